"""Confidence intervals from bootstrap draws."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri, stdtrit

from emistats.errors import EmiError, argument
from emistats.support.arrays import FloatArray
from emistats.support.validators import choice, probability

_PHRASES = {
    "log": "normal intervals, on a log scale for the scale and the quantiles",
    "percentile": "percentile intervals",
    "basic": "basic intervals",
    "normal": "normal intervals",
}
METHODS = tuple(_PHRASES)


def describe(method: str) -> str:
    return _PHRASES[choice("method", method, METHODS)]


@dataclass(frozen=True)
class Draws:
    """Estimates of several quantities, and a row of refitted values for each bootstrap draw."""

    estimate: FloatArray
    values: FloatArray
    bias_share: ClassVar[float] = 0.0  # how much of the draws' bias the "log" interval corrects

    @classmethod
    def of(cls, values: FloatArray) -> "Draws":
        """The first row holds the estimates."""
        return cls(values[0], values[1:])

    def stretched(self, values: FloatArray) -> FloatArray:
        """The scale on which the draws are closest to normal."""
        return values

    def restored(self, values: FloatArray) -> FloatArray:
        return values

    def interval(self, level: float, method: str) -> FloatArray:
        """Estimate, standard error, lower and upper limit. With an infinite value, only percentiles are defined."""
        miss = (1 - probability("level", level)) / 2
        if choice("method", method, METHODS) in ("percentile", "basic") and (len(self.values) + 1) * miss < 1 - 5e-10:
            raise EmiError(
                f"{len(self.values)} draws cannot give a {method} interval at level {level:g}: "
                f"raise {argument('n_boot')} to at least {np.ceil(1 / miss - 1 - 1e-9):.0f}"
            )
        finite = np.isfinite(self.values).all(axis=0) & np.isfinite(self.estimate)
        reach = np.array([[ndtri(miss)], [-ndtri(miss)]])
        with np.errstate(invalid="ignore"):
            error = np.where(finite, self.values.std(axis=0, ddof=1), np.inf)
            percentiles = np.quantile(self.values, [miss, 1 - miss], axis=0, method="weibull")
            # Beside an infinite draw, interpolation gives NaN.
            percentiles = np.where(np.isnan(percentiles), np.copysign(np.inf, self.values.sum(axis=0)), percentiles)
            if method == "log":
                own, values = self.stretched(self.estimate), self.stretched(self.values)
                centre = own - self.bias_share * (values.mean(axis=0) - own)
                t_reach = stdtrit(len(values) - 1, [[miss], [1 - miss]])  # the spread is itself an estimate
                limits = self.restored(centre + t_reach * values.std(axis=0, ddof=1))
            elif method == "normal":
                limits = self.estimate + reach * error
            else:
                limits = percentiles if method == "percentile" else 2 * self.estimate - percentiles[::-1]
        return np.array([self.estimate, error, *np.where(finite, limits, percentiles)])


@dataclass(frozen=True)
class PositiveDraws(Draws):
    def stretched(self, values: FloatArray) -> FloatArray:
        return np.log(values)

    def restored(self, values: FloatArray) -> FloatArray:
        return np.exp(values)


@dataclass(frozen=True)
class ExcessDraws(Draws):
    """Responses beyond a threshold. Their errors grow with the excess; arcsinh is a log that can cross zero."""

    threshold: FloatArray
    scale: FloatArray
    possible: tuple[float, float] = (-np.inf, np.inf)  # no response lies short of a pile
    bias_share: ClassVar[float] = 0.5  # repeated rows overfit, so the draws overstate the bias about twofold

    def stretched(self, values: FloatArray) -> FloatArray:
        return np.arcsinh((values - self.threshold) / self.scale)

    def restored(self, values: FloatArray) -> FloatArray:
        return np.clip(self.threshold + self.scale * np.sinh(values), *self.possible)
