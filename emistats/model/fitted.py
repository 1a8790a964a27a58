"""A fitted model, with the few operations that every service needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from emistats.errors import (
    CalibrationWarning,
    EmiError,
    OutsideTailWarning,
    RevisionWarning,
    ShapeWarning,
    keyword,
    nan,
    typed,
    warn,
)
from emistats.exceedances.sample import Rows, Sample
from emistats.filters.adaptation import AdaptiveFilter, Tracks
from emistats.filters.base import NO_FILTER, Filter
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.ranges import Range, training_ranges, warn_of_far_rows
from emistats.inputs.record.marks import GROUP
from emistats.model.combinations import GATHERED, refuse_conflicts
from emistats.model.contrasts import central_row, means_are_a_row
from emistats.model.estimator import Model, estimate
from emistats.model.implausible import Plausible, range_fault
from emistats.model.new_rows import NewRows, new_rows
from emistats.model.samples import sample_of
from emistats.model.settings import Settings
from emistats.model.years import shared_dates, warn_of_blanks
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.validators import flag
from emistats.tails.params import SidedTail, TailParams

Results = TypeVar("Results", bound=FloatArray | pd.Series | pd.DataFrame)


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    terms: Terms  # a whole ModelFrame, unless the model was saved without its data
    settings: Settings
    model: Model
    nobs: int
    averages: Rows | None = None  # in place of the data: averaged rows, at which a saved file is checked
    history: str | None = None  # what a reader must know of how this model came about
    filter: Filter = NO_FILTER  # `sample` and the model are for the response that it leaves
    shown_row: int | None = None  # in place of the usual `reference`, to share it with other fits

    @property
    def frame(self) -> ModelFrame:
        if not isinstance(self.terms, ModelFrame):
            raise EmiError(
                "this needs the training rows, and the model was saved without its data: it can still predict new "
                "rows, but for anything else fit it again, or load a copy that was saved with its data"
            )
        return self.terms

    @property
    def options(self) -> set[str]:
        """What this fit has that does not go with everything."""
        return self.settings.options | {GATHERED} if self.terms.gathered else self.settings.options

    @property
    def rows_used(self) -> int:
        """Of the user's table. `nobs` counts those that the fit holds."""
        return self.terms.gathered.nobs if self.terms.gathered else self.nobs

    def count(self, rows: BoolArray) -> int:
        """How many of the user's rows these stand for."""
        return int(rows.sum()) if self.sample.stands_for is None else round(float(rows @ self.sample.stands_for))

    @cached_property
    def sample(self) -> Sample:
        return sample_of(self.frame, self.settings, self.filter)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        return training_ranges(self.terms)

    @cached_property
    def date_ranges(self) -> dict[str, Range]:
        """Apart from the numbers, whose rows outside are counted: every forecast's date lies outside."""
        return training_ranges(self.terms, "date")

    @cached_property
    def plausible(self) -> Plausible:
        found = Plausible.of(self.terms, self.model.tolerance)
        return Plausible(found.floor, np.inf, found.floor) if self.settings.adapt else found  # a drift may go anywhere

    @cached_property
    def in_sample(self) -> tuple[Sample, TailParams]:
        """The training rows and their tail, for checks. Both are for the turned response."""
        return self.model.in_sample(self.sample)

    @cached_property
    def as_predicted(self) -> tuple[Sample, TailParams]:
        """The same with any blend, which has seen those rows and so leaves no true residuals."""
        sample, tail = self.in_sample
        return sample, self.model.params(sample.rows) if self.model.tail.blends else tail

    @property
    def has_one_tail(self) -> bool:
        """Whether all rows share it."""
        return not (self.terms.covariates or self.model.tail.has_groups)

    @cached_property
    def reference(self) -> int | None:
        """The position of the row that tables describe, or None where the covariate means can stand for a row."""
        if self.shown_row is not None:
            return self.shown_row
        if self.settings.rule.is_fixed and self.terms.covariates:  # most rows may have next to no chance of exceeding
            return central_row(self.frame, self.passes_linear_threshold)
        return None if means_are_a_row(self.frame) else central_row(self.frame)

    @property
    def reference_row(self) -> Rows:
        at = self.reference
        return self.sample.means() if at is None else replace(self.sample.rows.take(slice(at, at + 1)), group=None)

    @cached_property
    def reference_tail(self) -> TailParams:
        return self.model.exact_params(self.reference_row, self.sample)

    @property
    def passes_linear_threshold(self) -> BoolArray:
        return self.model.threshold.counted(self.sample)

    @property
    def params(self) -> pd.Series:
        return pd.Series(
            self.settings.rule.signed(self.model.threshold.coefficients), index=self.terms.columns["threshold"]
        )

    @property
    def tail_coefficients(self) -> pd.Series:
        named = self.model.tail.coefficients(self.terms.columns)
        return pd.Series({": ".join(name): value for name, value in named.items()}, dtype=float)

    def rows(self, new: object, as_next: bool = False, filter: Filter | None = None) -> NewRows:
        """The design of the user's rows, or with None of the training rows.

        With a filter, `as_next` makes each the row after the last. A stream gives its own `filter`.
        """
        if new is None:
            refuse_conflicts(self.options, "results for the training rows")
            design = self.filter.at_training_rows(self.sample.rows)
            labels = self.frame.data[GROUP].array[self.frame.used] if self.terms.groups else None
            rows = NewRows(design, np.ones(self.nobs, dtype=bool), self.frame.index, {}, labels, self.frame.record)
        else:
            rows = new_rows(self.terms, new)
            warn_of_far_rows(self.ranges | self.date_ranges, rows.numbers, rows.complete, rows.index)
            rows = replace(rows, rows=(filter or self.filter).at_new_rows(rows.rows, new, rows.complete, as_next))
        if caution := self.model.tail.caution(rows.rows):
            warn(caution, ShapeWarning)
        return rows

    def tail_at(self, new: object, exact: bool = False, as_next: bool = False) -> tuple[NewRows, SidedTail]:
        rows, side = self.rows(new, as_next), self.settings.side
        if flag("exact", exact) and self.model.tail.interpolates:
            return rows, SidedTail(self.current().model.exact_params(rows.rows, self.sample), side)
        return rows, SidedTail(self.model.params(rows.rows), side)

    def probabilities(self, new: object, value: object, exact: bool = False) -> tuple[NewRows, FloatArray, FloatArray]:
        """The rows, and at the complete ones the values and the chances of exceeding them."""
        rows, tail = self.tail_at(new, exact)
        values, chance = rows.values_of("value", value), self.settings.chance
        share = tail.share_beyond(values, self.model.tolerance)
        least = "that of exceeding it" if tail.upper.has_own_rate else f"{chance:g}"
        if count := np.count_nonzero(np.isnan(share) & ~np.isnan(values)):
            warn(
                f"value falls short of {self.settings.rule.name} in {count:,} of {len(rows.index):,} "
                f"rows. The tail says only that their probability is above {least}, so they get {nan()}: "
                "ask about a more extreme value, or fit with a less extreme threshold",
                OutsideTailWarning,
            )
        return rows, values, chance * share

    def measured(
        self, what: str, rows: NewRows, results: list[FloatArray], names: list[Any], many: bool
    ) -> pd.Series | pd.DataFrame:
        """A column of results for each level on the user's rows, after any warning."""
        self.warn_of_short(what, np.isnan(np.sum(results, axis=0)))
        return self.range_checked(what, rows.labelled(results, names, many))

    def warn_of_short(self, what: str, is_short: BoolArray) -> None:
        if count := np.count_nonzero(is_short):
            warn(
                f"in {count:,} of {len(is_short):,} rows {self.settings.rule.name} is exceeded less often than "
                f"the level asked for, so their {what} is unknown and they get {nan()}: ask for a more extreme "
                "level, or fit with a less extreme threshold",
                OutsideTailWarning,
            )

    def period_ratio(self, period: object, rows_per_period: float | None) -> float:
        """The log ratio of a return period, which is counted in rows unless the user says otherwise."""
        log_ratio = self.settings.return_log_ratio(period, 1 if rows_per_period is None else rows_per_period)
        if rows_per_period is not None:
            warn_of_blanks(self.terms, rows_per_period, "rows_per_period")
        elif self.terms.is_dated or (self.terms.rows_per_year or 0) > 1.5:
            count, annual = self.terms.rows_per_year, typed("annual_return_level()", 'type = "annual_return_level"')
            warn(
                f"the period counts rows, not years, and the rows are dated. For years, use {annual}, or "
                f"pass {keyword('rows_per_period', round(count, 2) if count else ...)}; "
                f"for rows, pass {keyword('rows_per_period', 1)}"
                + (f". But {doubt}" if (doubt := shared_dates(self.terms)) else "")
            )
        return log_ratio

    def range_checked(self, measure: str, results: Results) -> Results:
        """The same results, in the response's units and a row for each of the user's, after any warning."""
        if len(results):
            by_row = np.asarray(results).reshape(len(results), -1)
            if fault := range_fault(self.terms, measure, by_row, self.plausible):
                warn(fault, CalibrationWarning)
        return results

    def refitter(self, **changes: Any) -> Callable[[Sample], Model]:
        """The same estimator for another sample, as a function that is light enough to send to a worker."""
        settings = self.settings.for_refits(**{"blended_as": self.model.tail} | changes)
        return partial(estimate, settings=settings, start=self.model.threshold.coefficients)

    def current(self) -> "Fitted":
        """What to use wherever the estimator runs again: an old estimate must not meet a newer estimator's."""
        if self.model.revision == self.model.tail.revision:
            return self
        warn(str(self._refitted.history), RevisionWarning)
        return self._refitted

    @cached_property
    def _refitted(self) -> "Fitted":
        tail = self.model.tail
        history = (
            f"this model was saved by revision {self.model.revision} of the {tail.kind} tail, whose estimator is now "
            f"at revision {tail.revision}. These results, estimates included, are of a refit to the same rows, with "
            "no blend, while predict() still gives the saved model's: fit it again to make the two agree"
        )
        return replace(
            self, model=estimate(self.sample, self.settings, self.model.threshold.coefficients), history=history
        )


def adapted(fitted: Fitted, tracks: Tracks | None = None) -> Fitted:
    """The fit with the filter of adapt=True, if it has one. `tracks` are those of a saved file."""
    settings, model, terms = fitted.settings, fitted.model, fitted.terms
    if not settings.adapt:
        return fitted
    sample = fitted.sample if isinstance(terms, ModelFrame) else None
    fields: dict[str, Any] = {
        "terms": terms,
        "side": settings.side,
        "time": settings.time,
        "inner": fitted.filter,
        "tail_at": model.params,
    }
    if tracks is None:
        return replace(
            fitted,
            filter=AdaptiveFilter.fit(fitted.sample, settings.chance, model.tolerance, settings.horizon, **fields),
        )
    return replace(fitted, filter=AdaptiveFilter(sample=sample, tracks=tracks, **fields))


def require_same_rows(fits: Sequence[Fitted], taker: str) -> None:
    first = fits[0]
    refuse_conflicts({name for fit in fits for name in fit.options}, "comparing fits row by row")
    for fit in fits[1:]:
        if not fit.frame.index.equals(first.frame.index):
            raise EmiError(
                f"{taker} needs fits to the same rows, and these use different ones ({first.nobs:,} and {fit.nobs:,}), "
                "as when one has a column with missing values: drop the incomplete rows first, and fit both again"
            )
        if not (
            np.array_equal(fit.sample.y, first.sample.y) and np.array_equal(fit.sample.weights, first.sample.weights)
        ):
            raise EmiError(f"{taker} needs fits with the same response, side and weights, and these differ: refit one")
