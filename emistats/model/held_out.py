"""Refits without each fold of a fit's rows, in folds that match its use."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from emistats.errors import EmiError, counted
from emistats.exceedances.folds import By, Folds, of_dates, of_groups, of_rows
from emistats.exceedances.sample import Rows, Sample
from emistats.model.checks.thin import groupings
from emistats.model.estimator import Model
from emistats.model.fitted import Fitted
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import IntArray
from emistats.support.parallel import in_threads, run_tasks
from emistats.tails.params import TailParams

USUAL_FOLDS = 4
ABRIDGED_FROM = 10_000  # rows. A fit's own check then thins its refits' rows, and random rows need only half the folds
_MADE_OF = {"group": "whole groups", "time": "consecutive dates", "rows": "rows"}


def uses_of(fitted: Fitted) -> dict[By, IntArray | None]:
    """What the fit may be asked to predict, the boldest first, with each row's group or date."""
    record, has_dates = fitted.frame.record, fitted.settings.time or fitted.frame.record.shares_dates
    codes: dict[By, IntArray | None] = {"group": fitted.sample.rows.group, "time": record.dates if has_dates else None}
    return {by: each for by, each in codes.items() if each is not None and each.max() + 1 >= USUAL_FOLDS} | {
        "rows": None
    }


def folds_for(fits: list[Fitted], uses: dict[By, IntArray | None], count: int, seed: int = 0) -> Folds:
    """By the first use for which most rows can be scored, as they cannot if the groups or dates have fixed effects.

    A level that lies in one fold cannot be predicted without it, so its rows are never held out.
    """
    sample, rng = fits[0].sample, np.random.default_rng(seed) if seed else None
    levels = [codes for fit in fits for _, codes, _ in groupings(fit.frame)]
    for by, codes in uses.items():
        if codes is None:
            folds = of_rows(sample, count, rng)
        else:
            folds = of_dates(sample, codes, count) if by == "time" else of_groups(sample, codes, count, rng)
        is_spread = np.ones(len(folds.row), dtype=bool)
        for each in levels + ([] if by == "group" or sample.rows.group is None else [sample.rows.group]):
            is_spread &= _folds_of_levels(each, folds)[each[folds.row]] > 1
        if np.average(is_spread, weights=folds.weights) > 0.5:
            break
    return folds.take(is_spread)


def _folds_of_levels(codes: IntArray, folds: Folds) -> IntArray:
    """The number of folds in which each level occurs."""
    occurs = np.zeros((codes.max() + 1, folds.fold.max(initial=0) + 1), dtype=bool)
    occurs[codes[folds.row], folds.fold] = True
    return occurs.sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    sample: Sample
    folds: Folds  # those without which the model could be fitted
    models: list[Model]  # one for each of them
    failures: dict[int, str]  # the cause, for each of the others
    has_groups: bool  # the rows' own groups are among those fitted
    unscored: int  # rows that lie in no fold

    @classmethod
    def of(cls, fitted: Fitted, folds: Folds, n_jobs: int | None = None, is_own_check: bool = False) -> "HeldOut":
        groups = fitted.sample.rows.group
        has_groups = groups is not None and bool((_folds_of_levels(groups, folds) > 1).any())
        is_abridged = is_own_check and fitted.nobs >= ABRIDGED_FROM
        refit = fitted.refitter(
            serves="known" if has_groups else "new",
            min_exceed=(fitted.settings.min_exceed + 1) // 2,
            checked=fitted.model.tail if is_abridged else None,
        )
        unscored = len(fitted.sample.y) - np.count_nonzero(np.bincount(folds.row))
        if is_abridged and folds.by == "rows":
            folds = folds.take(folds.fold % 2 == 0)
        results = run_tasks(
            partial(_without, refit, fitted.sample, folds), folds.numbers, n_jobs, "held-out folds", rows=fitted.nobs
        )
        found = dict(zip(folds.numbers, results, strict=True))
        failures = {number: each for number, each in found.items() if isinstance(each, str)}
        return cls(
            sample=fitted.sample,
            folds=folds.take(~np.isin(folds.fold, list(failures))),
            models=[each for each in found.values() if not isinstance(each, str)],
            failures=failures,
            has_groups=has_groups,
            unscored=int(unscored),
        )

    @property
    def rows(self) -> list[Rows]:
        """Those of each fold."""
        rows = self.sample.rows if self.has_groups else replace(self.sample.rows, group=None)
        return [rows.take(self.folds.row[self.folds.fold == number]) for number in self.folds.numbers]

    @cached_property
    def tails(self) -> list[TailParams]:
        return in_threads(
            lambda each: each[0].params(each[1]), [*zip(self.models, self.rows, strict=True)], len(self.sample.y)
        )

    def describe(self) -> str:
        text = f"{counted(len(self.models), 'fold')} of {_MADE_OF[self.folds.by]}"
        if self.failures:
            return f"{text}; {len(self.failures)} could not be fitted, as {next(iter(self.failures.values()))}"
        unscored = self.unscored
        return text + f"; rows whose level lies in one fold ({unscored:,}) are not scored" * bool(unscored)


def _without(refit: Callable[[Sample], Model], sample: Sample, folds: Folds, number: int) -> Model | str:
    try:
        return refit(folds.without(number, sample))
    except DependentColumnsError:
        return "the other rows leave some columns linearly dependent"
    except EmiError as error:
        return str(error).partition(": ")[0]
