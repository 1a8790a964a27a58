"""The paper's rule: u(x) = x'beta is the linear tau0 quantile, so it is exceeded at the rate 1 - tau0."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emistats.errors import EmiError, argument, keyword
from emistats.exceedances.rule import Exceedances, Rule, Threshold, exceedances_over
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.censored_quantile import censored_quantile_regression
from emistats.numerics.quantile_regression import quantile_regression
from emistats.support.arrays import FloatArray


@dataclass(frozen=True, kw_only=True)
class QuantileRule(Rule):
    is_fixed = False
    setting, component, title = "tau0", "threshold", "Threshold coefficients"
    typical_of = ", since the means of the design's columns make no row"

    def fit(self, sample: Sample, start: FloatArray | None) -> Exceedances:
        x, y, weights = sample.rows.x, sample.y, sample.weights
        if sample.censored is not None:
            vertex, passes = censored_quantile_regression(x, y, sample.censored, self.level, weights, start)
            return exceedances_over(self._declustered(sample, vertex.beta, vertex.tolerance), sample, passes)
        vertex = quantile_regression(x, y, self.level, weights, start)
        if not self.is_joint:
            return exceedances_over(self._declustered(sample, vertex.beta, vertex.tolerance), sample)
        return Exceedances(
            threshold=Threshold(self, vertex.beta, vertex.tolerance),
            u=x @ vertex.beta,
            excess=vertex.residuals,
            passes=1.0 * (vertex.residuals > vertex.tolerance),
            weights=weights,
            censored=None,
            vertex=vertex,
        )

    def threshold(self, rows: Rows, coefficients: FloatArray) -> FloatArray:
        return rows.x @ coefficients

    def log_rate_ratio(self, rows: Rows, fitted: Threshold) -> FloatArray | None:
        return self.clusters.log_rate_ratio(rows, fitted.peak_share)

    def signed(self, coefficients: FloatArray) -> FloatArray:
        return self.side.turned(coefficients)

    def modelled(self, u: FloatArray, rate_ratio: FloatArray) -> FloatArray:
        return u

    def modelled_rates(self, rate_ratio: FloatArray) -> FloatArray:
        return np.ones(len(rate_ratio))

    def telling_counts(self, sizes: FloatArray, passed: FloatArray) -> tuple[FloatArray, str]:
        """With less than one exceedance expected, a group's threshold is its greatest value."""
        return sizes * self.chance, ""

    def reaches(self, level: float) -> bool:
        return not self.side.beyond(self.tau0, level)

    def log_ratio(self, level: float) -> float:
        side = self.side
        if not self.reaches(level):
            raise EmiError(
                f"{keyword('tau', level)} lies {side.other.direction} tau0={self.tau0:g}, outside the {side.name} "
                f"tail that was fitted: ask for a level beyond tau0, or fit the {side.other.name} tail with "
                f"{keyword('tau0', round(1 - self.tau0, 15))}"
            )
        return math.log(self.chance / side.chance_beyond(level))

    def period_ratio(self, period: float, rows_per_period: float) -> float:
        shortest = 1 / (self.chance * rows_per_period)
        if period < shortest * (1 - 1e-12):
            raise EmiError(
                f"the level for period={period:g} falls short of {self.name}, which is exceeded "
                f"once in {shortest:.4g} periods: ask for a longer period, or check {argument('rows_per_period')}"
            )
        return max(math.log(period) - math.log(shortest), 0.0)

    @property
    def name(self) -> str:
        return f"the tau0={self.tau0:g} threshold"

    @property
    def argument(self) -> tuple[str, Any]:
        return "tau0", self.tau0

    @property
    def call(self) -> str:
        return f"tau0={self.tau0:g}"

    def describe(self, beyond: str, share: float) -> str:
        return f"linear quantile regression at tau0 = {self.tau0:.10g}; {beyond}"

    def axis_label(self, response: str) -> str:
        return f"Threshold ({self.tau0:g} quantile of {response})"
