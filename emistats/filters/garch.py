"""The recursion of volatility=: each response gets a variance that only earlier responses decide.

    variance[t + 1] = omega + (alpha + gamma [e[t] > 0]) e[t]^2 + beta variance[t],    e = turned response - mean

The arch package estimates it, and the tail is then fitted to e / sqrt(variance) (McNeil and Frey, 2000).
"""

import warnings
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from emistats.errors import ConvergenceWarning, EmiError, keyword, warn
from emistats.support.arrays import FloatArray

VolatilityName = Literal["gjr", "garch", "ewma"]
_FEWEST_ROWS = 100
_DECAY = 0.94  # of RiskMetrics


@dataclass(frozen=True)
class Garch:
    mean: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    first: float  # the variance of the first training row
    next: float  # and of the row after the last

    @classmethod
    def fit(cls, y: FloatArray, name: str) -> "Garch":
        """`y` is turned, so that its large values are the bad news. NaN is a step at which nothing is learnt."""
        from arch.univariate import GARCH, ConstantMean, EWMAVariance

        known = y[~np.isnan(y)]
        if len(known) < _FEWEST_ROWS or not (unit := float(known.std())):
            raise EmiError(
                f"{keyword('volatility')} needs {_FEWEST_ROWS} responses that are not all equal, and there are "
                f"{len(known)}: add rows, or leave it out"
            )
        returns = -known / unit  # arch takes a fall for the bad news
        if name == "ewma":
            found = cls(0.0, 0.0, 1 - _DECAY, 0.0, _DECAY, unit**2 * float(EWMAVariance(_DECAY).backcast(returns)), 0.0)
        else:
            model = ConstantMean(returns, volatility=GARCH(1, int(name == "gjr"), 1), rescale=False)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of trial steps; the flag below tells of the end
                result = model.fit(disp="off", show_warning=False)
            if result.convergence_flag:
                warn(
                    f"the {name} filter's likelihood did not converge: compare with {keyword('volatility', 'ewma')}",
                    ConvergenceWarning,
                )
            at = result.params
            weights = (float(at.get(each, 0.0)) for each in ("alpha[1]", "gamma[1]", "beta[1]"))
            first = float(unit * result.conditional_volatility[0]) ** 2
            found = cls(-unit * float(at["mu"]), unit**2 * float(at["omega"]), *weights, first, 0.0)  # type: ignore[call-arg]
        variances = found.variances(y, found.first)
        if not variances.min() > 1e-12 * unit**2:
            raise EmiError(
                f"the {name} variance falls to zero, as after a long run of equal responses: drop those rows, or leave "
                f"out {keyword('volatility')}"
            )
        return replace(found, next=float(variances[-1]))

    def after(self, variance: float, y: float) -> float:
        """One step of the recursion."""
        error = y - self.mean
        return self.omega + (self.alpha + self.gamma * (error > 0)) * error * error + self.beta * variance

    def variances(self, y: FloatArray, start: float) -> FloatArray:
        """Before each response, and then after the last."""
        known = ~np.isnan(y)
        shocks = self.after(0.0, y[known])  # type: ignore[arg-type]
        path = lfilter([1.0], [1.0, -self.beta], np.append(start, shocks))
        return path[np.append(0, np.cumsum(known))]
