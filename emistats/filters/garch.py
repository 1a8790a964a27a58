"""The recursion of volatility=: each response gets a variance that only earlier responses decide.

    variance[t + 1] = omega + (alpha + gamma [e[t] > 0]) e[t]^2 + beta variance[t],    e = turned response - mean

The arch package estimates it, and the tail is then fitted to e / sqrt(variance) (McNeil and Frey, 2000).
"""

import warnings
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from emistats.errors import ConvergenceWarning, EmiError, keyword, nan, warn
from emistats.support.arrays import FloatArray

VolatilityName = Literal["gjr", "garch", "ewma"]
FEWEST_ROWS = 100
_DECAY = 0.94  # of RiskMetrics
_STALE_RUN, _COLLAPSED = 5, 0.5  # so many equal responses, and the share of the variance that they leave
_FEWEST_FOR_A_VARIANCE = 10


class State(NamedTuple):
    """Of one series, after its last response."""

    variance: float
    last: float = np.nan
    repeats: int = 0  # the length of the run of equal responses that it ends
    before: float = np.nan  # the variance after the first of those
    collapse: tuple[int, float] | None = None  # the length of such a run, and the share of the variance that it left

    def describe_collapse(self) -> str:
        assert self.collapse
        return (
            f"a run of {self.collapse[0]:,} equal responses has cut the volatility to {self.collapse[1] ** 0.5:.0%} of "
            f"what it was. If they are stale, as in a trading halt, the quantiles that follow are too close: make them "
            f"{nan()}, which leaves the volatility as it is"
        )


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
        if len(known) < FEWEST_ROWS or not (unit := float(known.std())):
            raise EmiError(
                f"{keyword('volatility')} needs {FEWEST_ROWS} responses that are not all equal, and there are "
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

    @classmethod
    def typical(cls, garches: list["Garch"], variances: list[float]) -> "Garch":
        """That of median persistence, scaled to the median of the series' variances and starting there."""
        at = int(np.argsort([each.alpha + each.gamma / 2 + each.beta for each in garches])[len(garches) // 2])
        variance, mean = float(np.median(variances)), float(np.median([each.mean for each in garches]))
        omega = garches[at].omega * variance / variances[at]
        return replace(garches[at], mean=mean, omega=omega, first=variance, next=variance)

    def borrowed_by(self, y: FloatArray) -> "Garch":
        """A typical one's coefficients for a short series, in that series' own units if it shows them."""
        known = y[~np.isnan(y)]
        variance = float(known.var()) if len(known) >= _FEWEST_FOR_A_VARIANCE and np.ptp(known) else self.first
        scaled = replace(self, omega=self.omega * variance / self.first, first=variance)
        return replace(scaled, next=float(scaled.variances(y, variance)[-1]))

    def step(self, state: State, y: float) -> State:
        """`follow` for one known response, without its arrays."""
        variance = self.after(state.variance, y)
        if y != state.last:
            return State(variance, y, 1, variance)
        is_first = state.variance >= _COLLAPSED * state.before or state.repeats < _STALE_RUN
        collapsed = is_first and state.repeats + 1 >= _STALE_RUN and variance < _COLLAPSED * state.before
        return State(
            variance,
            y,
            state.repeats + 1,
            state.before,
            (state.repeats + 1, variance / state.before) if collapsed else None,
        )

    def follow(self, y: FloatArray, state: State) -> tuple[FloatArray, State]:
        """The variance before each response, and the state after the last, with the worst collapse on the way."""
        path, known = self.variances(y, state.variance), ~np.isnan(y)
        if not known.any():
            return path[:-1], state
        values, after, steps = y[known], path[1:][known], np.arange(known.sum())
        starts = np.maximum.accumulate(np.where(values != np.append(state.last, values[:-1]), steps, -1))
        repeats = np.where(starts < 0, state.repeats + 1 + steps, steps - starts + 1)
        before = np.where(starts < 0, state.before, after[starts])
        left = np.where(repeats >= _STALE_RUN, after / before, 1.0)
        collapse = (int(repeats[left.argmin()]), float(left.min())) if left.min() < _COLLAPSED else None
        return path[:-1], State(float(path[-1]), float(values[-1]), int(repeats[-1]), float(before[-1]), collapse)

    def after(self, variance: float, y: float) -> float:
        """One step of the recursion."""
        error = y - self.mean
        return self.omega + (self.alpha + self.gamma * (error > 0)) * error * error + self.beta * variance

    def variances(self, y: FloatArray, start: float) -> FloatArray:
        """Before each response, and then after the last."""
        known = ~np.isnan(y)
        shocks = self.after(0.0, y[known])  # type: ignore[arg-type]
        from scipy.signal import lfilter  # it is slow to import

        path = lfilter([1.0], [1.0, -self.beta], np.append(start, shocks))
        return path[np.append(0, np.cumsum(known))]
