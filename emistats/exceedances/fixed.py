"""The rule of threshold=: u is a number or a column, and logit zeta(x) = x'beta is a logistic regression."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from emistats.errors import EmiError, keyword
from emistats.exceedances.rule import Exceedances, Rule, Threshold, exceedances_over
from emistats.exceedances.sample import Rows, Sample, Series
from emistats.numerics.logistic import logistic_regression
from emistats.support.arrays import BoolArray, FloatArray

NEARLY_ALL = 1 - 1e-9  # stands in for a rate of 1, whose log odds are infinite


@dataclass(frozen=True, kw_only=True)
class FixedRule(Rule):
    """No user sets its `tau0`, which `settled` measures on the training rows. No quantile depends on it."""

    is_fixed = True
    setting, component, title = "the threshold", "chance", "Log odds of exceeding"
    typical_of = " of the exceedances"

    value: float | str  # in the response's own sign, or the column that `Rows.cutoff` holds
    is_dated: bool = False  # then the rows may be a list of peaks, all of which exceed it

    @property
    def keywords(self) -> dict[str, Any]:
        return super().keywords | {"threshold": self.value}

    def settled(self, fit: Callable[[], Exceedances]) -> Rule:
        return replace(self, tau0=self.side.level_beyond(min(fit().rate, NEARLY_ALL)))

    def fit(self, sample: Sample, start: FloatArray | None) -> Exceedances:
        x, tolerance = sample.rows.x, 1e-12 * float(np.median(np.abs(sample.y)))
        found = exceedances_over(self._declustered(sample, np.zeros(x.shape[1]), tolerance), sample)
        self._check(sample, sample.y - found.u > tolerance)
        if not found.counted.any():
            return found
        log_odds = logistic_regression(
            x, np.minimum(found.passes, NEARLY_ALL) if found.counted.all() else found.passes, sample.weights, start
        )
        return replace(found, threshold=replace(found.threshold, coefficients=log_odds))

    def threshold(self, rows: Rows, coefficients: FloatArray) -> FloatArray:
        return self.side.sign * (np.full(len(rows), self.value) if rows.cutoff is None else rows.cutoff)

    def log_rate_ratio(self, rows: Rows, fitted: Threshold) -> FloatArray:
        return log_expit(rows.x @ fitted.coefficients) - np.log(self.chance)

    def signed(self, coefficients: FloatArray) -> FloatArray:
        return coefficients

    def modelled(self, u: FloatArray, rate_ratio: FloatArray) -> FloatArray:
        return np.log(rate_ratio)

    def modelled_rates(self, rate_ratio: FloatArray) -> FloatArray:
        return rate_ratio

    def telling_counts(self, sizes: FloatArray, passed: FloatArray) -> tuple[FloatArray, str]:
        """The logit of a group that never passes, or always does, has no limit."""
        return np.minimum(passed, sizes - passed), ", all on one side of the threshold"

    def reaches(self, level: float) -> bool:
        return self.side.chance_beyond(level) <= max(self.chance, 0.5)

    def log_ratio(self, level: float) -> float:
        if not self.reaches(level):
            raise EmiError(
                f"{keyword('tau', level)} lies outside the {self.side.name} tail that was fitted: "
                f"ask for a level in it, or change {keyword('side')}"
            )
        return math.log(self.chance / self.side.chance_beyond(level))

    def period_ratio(self, period: float, rows_per_period: float) -> float:
        return math.log(period) - math.log(1 / (self.chance * rows_per_period))

    @property
    def name(self) -> str:
        return keyword("threshold", self.value)

    @property
    def argument(self) -> tuple[str, Any]:
        return "threshold", self.value

    @property
    def call(self) -> str:
        return self.name

    def describe(self, beyond: str, share: float) -> str:
        where = f"the column {self.value}" if isinstance(self.value, str) else f"{self.value:g}"
        peaks = ", as in a list of peaks, so the log odds mean nothing" * bool(share == 1)
        return f"{where}; {beyond} ({100 * share:.3g}%){peaks}"

    def axis_label(self, response: str) -> str:
        return f"Threshold ({self.value})"

    def _rates_by_row(self, series: Series, exceeds: BoolArray) -> FloatArray | None:
        """Or a season would pass for a cluster."""
        if not 0 < exceeds.mean() < 1:
            return None
        beta = logistic_regression(series.rows.x, 1.0 * exceeds, np.ones(len(exceeds)), None)
        return expit(series.rows.x @ beta)

    def _check(self, sample: Sample, exceeds: BoolArray) -> None:
        if exceeds.all() and not self.is_dated:
            raise EmiError(
                f"all {len(exceeds):,} rows lie {self.side.direction} {self.name}, so the chance of exceeding it is "
                f"not known: move it into the {self.side.name} tail, or check {keyword('side')}. For a list of peaks, "
                f"give their dates with {keyword('time')}"
            )
        if sample.censored is not None and (count := np.count_nonzero(sample.censored & ~exceeds)):
            raise EmiError(
                f"{count:,} rows are censored at or below {self.name}, so it is not known whether they exceeded it: "
                f"lower it, or use {keyword('tau0')} in its place"
            )
