"""Confidence intervals from bootstrap draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from emistats.errors import EmiError, argument
from emistats.support.arrays import FloatArray
from emistats.support.validators import choice, probability

_PHRASES = {
    "log": "t intervals, skewed as the likelihood is for the tail and its quantiles",
    "percentile": "percentile intervals",
    "basic": "basic intervals",
    "normal": "normal intervals",
}
METHODS = tuple(_PHRASES)


def describe(method: str) -> str:
    return _PHRASES[choice("method", method, METHODS)]


def fewest_draws(level: float, method: str) -> int:
    by_rank = choice("method", method, METHODS) in ("percentile", "basic")
    return int(np.ceil(2 / (1 - probability("level", level)) - 1 - 1e-6)) if by_rank else 2


@dataclass(frozen=True)
class Draws:
    """Estimates of several quantities, and a row of refitted values for each bootstrap draw."""

    estimate: FloatArray
    values: FloatArray
    freedom: float | FloatArray  # of their variance

    @classmethod
    def of(cls, values: FloatArray, freedom: float) -> "Draws":
        """The first row holds the estimates."""
        return cls(values[0], values[1:], freedom)

    def stretched(self, values: FloatArray) -> FloatArray:
        """The scale on which the draws are closest to normal."""
        return values

    def restored(self, values: FloatArray) -> FloatArray:
        return values

    def centre_and_spread(self) -> tuple[FloatArray, FloatArray]:
        """On that scale."""
        return self.stretched(self.estimate), self.stretched(self.values).std(axis=0, ddof=1)

    def limits(self, miss: float) -> FloatArray:
        """Those of the default method, each missed with this chance."""
        centre, spread = self.centre_and_spread()
        return self.restored(centre + stdtrit(self.freedom, [[miss], [1 - miss]]) * spread)

    def p_values(self) -> FloatArray:
        """Of the value 0, by the default method's interval."""
        centre, spread = self.centre_and_spread()
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.abs(centre - self.stretched(np.zeros(1))) / spread
        return np.where(spread > 0, 2 * stdtr(self.freedom, -statistic), np.nan)

    def interval(self, level: float, method: str) -> FloatArray:
        """Estimate, standard error, lower and upper limit. With an infinite value, only percentiles are defined."""
        miss = (1 - probability("level", level)) / 2
        if len(self.values) < (fewest := fewest_draws(level, method)):
            raise EmiError(
                f"{len(self.values)} draws cannot give a {method} interval at level {level:g}: "
                f"raise {argument('n_boot')} to at least {fewest}"
            )
        finite = np.isfinite(self.values).all(axis=0) & np.isfinite(self.estimate)
        with np.errstate(invalid="ignore"):
            error = np.where(finite, self.values.std(axis=0, ddof=1), np.inf)
            percentiles = np.quantile(self.values, [miss, 1 - miss], axis=0, method="weibull")
            # Beside an infinite draw, interpolation gives NaN.
            percentiles = np.where(np.isnan(percentiles), np.copysign(np.inf, self.values.sum(axis=0)), percentiles)
            if method == "log":
                limits = self.limits(miss)
            elif method == "normal":
                limits = self.estimate + ndtri([[miss], [1 - miss]]) * error
            else:
                limits = percentiles if method == "percentile" else 2 * self.estimate - percentiles[::-1]
        return np.array(
            [self.estimate, error, *np.where(finite | (method == "log") & ~np.isnan(limits), limits, percentiles)]
        )


@dataclass(frozen=True)
class PositiveDraws(Draws):
    def stretched(self, values: FloatArray) -> FloatArray:
        return np.log(values)

    def restored(self, values: FloatArray) -> FloatArray:
        return np.exp(values)
