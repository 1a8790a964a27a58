"""The filter of volatility=, which gives each row the variance that the rows before it leave."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from emistats.errors import EmiError, warn
from emistats.exceedances.sample import Rows
from emistats.filters.base import Filter
from emistats.filters.garch import Garch
from emistats.inputs.columns import as_frame
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.order import known_days, require_oldest_first
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.side import Side

_AS_KNOWN = "the intervals take the volatility filter as known, and leave out the error of its coefficients"


@dataclass(frozen=True, kw_only=True, eq=False)
class VolatilityFilter(Filter):
    is_sequential, interval_notes, at_next_row = True, (_AS_KNOWN,), " at the next row's volatility"
    table_notes = ("This table is of the response less its mean, in units of each row's volatility",)
    unchecked: ClassVar[dict[str, str]] = {
        "the volatility filter": "R was given the standardised response. The volatility filter is arch's, and is "
        "unchecked."
    }

    name: str
    garch: Garch
    terms: Terms  # with the training rows, unless the model was saved without them
    side: Side
    time: str | None

    @classmethod
    def fit(cls, name: str, frame: ModelFrame, side: Side, time: str | None) -> "VolatilityFilter":
        return cls(name=name, garch=Garch.fit(_all_responses(frame, side), name), terms=frame, side=side, time=time)

    @cached_property
    def own_variances(self) -> FloatArray:
        """Of all the rows that were given, dropped ones too."""
        return self.garch.variances(self._responses, self.garch.first)[:-1]

    def standardised(self, y: FloatArray) -> FloatArray:
        return (y - self.garch.mean) / np.sqrt(self.own_variances[self._frame.used])

    def at_training_rows(self, rows: Rows) -> Rows:
        return self._with_variances(rows, self.own_variances[self._frame.used])

    def at_new_rows(self, rows: Rows, new: object, complete: BoolArray, as_next: bool) -> Rows:
        return self._with_variances(rows, self._variances(as_frame(new, "new"), as_next)[complete])

    def after(self, table: pd.DataFrame) -> Filter:
        path = self.garch.variances(self.side.turned(self.terms.response_of(table)), self.garch.next)
        return replace(self, garch=replace(self.garch, next=float(path[-1])))

    def coefficients(self) -> pd.Series:
        values = {name: getattr(self.garch, name) for name in ("omega", "alpha", "gamma", "beta")}
        return pd.Series({"mean": self.side.turned(self.garch.mean), **values})

    def next_state(self) -> dict[str, float]:
        return {"volatility": np.sqrt(self.garch.next)}

    def describe(self) -> list[tuple[str, str]]:
        terms = ", ".join(f"{name} {value:.3g}" for name, value in self.coefficients().items() if value)
        return [("Volatility", f"{self.name}, with {terms}; {self.garch.next**0.5:.3g} for the next row")]

    def response_name(self, response: str) -> str:
        return f"standardised {response}"

    def check_dates(self, table: pd.DataFrame, is_first: bool = True) -> None:
        """Of rows that are taken to follow the training rows; at once, if they are the first to."""
        require_oldest_first(table, self.time, "volatility")
        days, calendar = known_days(table, self.time), self.terms.calendar
        if calendar is None or days is None or not len(days):
            return
        if days[0] <= calendar.last:
            raise EmiError(
                "some rows are dated no later than the last training row, yet are not known as training rows, so "
                "their volatility would come from their future: pass later rows, or training rows with their own "
                "labels and responses to a fit that has its data"
            )
        if (gap := np.diff(days, prepend=calendar.last if is_first else days[0]).max()) > 2 * calendar.longest_gap:
            warn(
                f"the volatility is carried over {gap:,.0f} days without a row, as if no time had elapsed: pass "
                "the rows in between too, or fit again"
            )

    def training_positions(self, index: pd.Index, y: FloatArray) -> IntArray:
        """Of the training rows with the same label and turned response; -1 for other rows."""
        nowhere = np.full(len(y), -1)
        if not isinstance(self.terms, ModelFrame):
            return nowhere
        own = self.terms.data.index
        at = np.arange(len(own)) if own.equals(index) else own.get_indexer(index) if own.is_unique else nowhere
        same = np.isclose(self._responses[at], y, rtol=1e-12, atol=0, equal_nan=True)
        # Labels may recur by chance, as when both tables count from 0, so all that do must have their response too.
        return at if same[at >= 0].all() else nowhere

    def _variances(self, table: pd.DataFrame, as_next: bool) -> FloatArray:
        """A training row keeps its own. The others follow the training rows, in their order."""
        variances = np.full(len(table), self.garch.next)
        if as_next or not all(name in table.columns for name in self.terms.response_kinds):
            if not as_next:
                self.check_dates(table.iloc[:1])
            if len(table) > 1 and not as_next:
                warn(
                    f"these {len(table):,} rows lack {self.terms.response}, from which the volatility moves on, so "
                    "each is taken as the row after the last: add that column if they follow one another"
                )
            return variances
        y = self.side.turned(self.terms.response_of(table))
        at = self.training_positions(table.index, y)
        self.check_dates(table[at < 0])
        variances[at < 0] = self.garch.variances(y[at < 0], self.garch.next)[:-1]
        if (at >= 0).any():
            variances[at >= 0] = self.own_variances[at[at >= 0]]
        return variances

    def _with_variances(self, rows: Rows, variances: FloatArray) -> Rows:
        return replace(rows, filtered=np.column_stack([np.full(len(variances), self.garch.mean), np.sqrt(variances)]))

    @property
    def _frame(self) -> ModelFrame:
        assert isinstance(self.terms, ModelFrame)
        return self.terms

    @cached_property
    def _responses(self) -> FloatArray:
        return _all_responses(self._frame, self.side)


def _all_responses(frame: ModelFrame, side: Side) -> FloatArray:
    """Turned. A row that lacks only a covariate still moves the volatility."""
    return side.turned(frame.y if frame.used.all() else frame.response_of(frame.data))
