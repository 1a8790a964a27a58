"""A rule sets a threshold u(x) and the rate zeta(x) at which it is exceeded. Beyond it, any tail fits a GPD:

    P(Y > y | x) = zeta(x) (1 + shape (y - u(x)) / scale)^(-1 / shape)

The formula's coefficients are those of u for a quantile rule, and of logit zeta for a fixed threshold.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from emistats.errors import EmiError
from emistats.exceedances.declustering import Declustering
from emistats.exceedances.sample import Rows, Sample, Series
from emistats.numerics.quantile_regression import Vertex
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.side import Side


@dataclass(frozen=True)
class Threshold:
    """A fitted rule, which carries u and zeta to any rows. All is for the turned response."""

    rule: "Rule"  # with decluster="auto" settled
    coefficients: FloatArray
    tolerance: float  # an excess counts only above this
    peak_share: float = 1.0  # of the exceedances

    def __call__(self, rows: Rows) -> FloatArray:
        return self.rule.threshold(rows, self.coefficients)

    def log_rate_ratio(self, rows: Rows) -> FloatArray | None:
        """log(zeta / (1 - tau0)), or None where zeta is 1 - tau0 by construction."""
        return self.rule.log_rate_ratio(rows, self)

    def counted(self, sample: Sample) -> BoolArray:
        """The exceedances, or with declustering the peaks among them."""
        return self.rule.clusters.counted(sample, self, self.tolerance)


@dataclass(frozen=True, kw_only=True)
class Exceedances:
    """What a rule found in a sample, row by row."""

    threshold: Threshold
    u: FloatArray
    excess: FloatArray  # y - u, but 0 for an exceedance that is not its cluster's peak
    passes: FloatArray  # the probability that the row counts, given what was recorded of it
    weights: FloatArray
    censored: BoolArray | None  # where the excess is only a lower bound
    vertex: Vertex | None = None  # the linear program's solution, if the paper's program applies

    @property
    def tolerance(self) -> float:
        return self.threshold.tolerance

    @property
    def level(self) -> float:
        """tau0, for the turned response."""
        return self.threshold.rule.level

    @property
    def counted(self) -> BoolArray:
        return self.excess > self.tolerance

    @property
    def rate(self) -> float:
        """The mean of zeta, as observed."""
        return float(np.average(self.counted, weights=self.weights))


@dataclass(frozen=True, kw_only=True)
class Rule(ABC):
    """How the exceedances are picked, and what tables and messages call that."""

    is_fixed: ClassVar[bool]  # the threshold is given, and the formula models its rate
    setting: ClassVar[str]  # what the user changes to get more exceedances
    component: ClassVar[str]  # the coefficients' part of a tidy table
    title: ClassVar[str]  # and their heading in a printed one
    typical_of: ClassVar[str]  # the end of the sentence that says how a table's typical row was picked

    side: Side
    tau0: float  # the share of rows below the threshold. Every rarer level is counted from it
    clusters: Declustering = field(default_factory=Declustering)
    censored: str | None = None  # the column that marks lower bounds

    @property
    def level(self) -> float:
        """The threshold's quantile level for the turned response."""
        return self.side.turned_level(self.tau0)

    @property
    def chance(self) -> float:
        """The probability of exceeding the threshold."""
        return self.side.chance_beyond(self.tau0)

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of `emi` that give this rule."""
        own = {"threshold": None, "decluster": self.clusters.run, "censored": self.censored}
        return {"tau0": self.tau0, "side": self.side.name, **own}

    @property
    def is_joint(self) -> bool:
        """Whether it is a plain quantile regression, which the paper's program joins with the tail."""
        return all(self.keywords[name] is None for name in ("threshold", "decluster", "censored"))

    @abstractmethod
    def fit(self, sample: Sample, start: FloatArray | None) -> Exceedances:
        """`start` holds nearby coefficients, and only saves time."""

    @abstractmethod
    def threshold(self, rows: Rows, coefficients: FloatArray) -> FloatArray: ...

    @abstractmethod
    def log_rate_ratio(self, rows: Rows, fitted: Threshold) -> FloatArray | None: ...

    @abstractmethod
    def signed(self, coefficients: FloatArray) -> FloatArray:
        """In the user's sign."""

    @abstractmethod
    def modelled(self, u: FloatArray, rate_ratio: FloatArray) -> FloatArray:
        """Of a tail's threshold and rate, the one that the formula describes, on a scale on which it is linear."""

    @abstractmethod
    def modelled_rates(self, rate_ratio: FloatArray) -> FloatArray:
        """A tail's rates, or 1 at every row if the formula does not let them vary."""

    @abstractmethod
    def telling_counts(self, sizes: FloatArray, passed: FloatArray) -> tuple[FloatArray, str]:
        """For groups of rows, how many of each inform its coefficient, and what to say of one with none."""

    @abstractmethod
    def log_ratio(self, level: float) -> float:
        """log r: how many times rarer than the threshold that quantile is. It refuses one outside the tail."""

    @abstractmethod
    def period_ratio(self, period: float, rows_per_period: float) -> float:
        """The same for the level that is exceeded once in `period` periods."""

    @abstractmethod
    def reaches(self, level: float) -> bool:
        """Whether that quantile may lie beyond the threshold."""

    @property
    @abstractmethod
    def name(self) -> str:
        """In a sentence."""

    @property
    @abstractmethod
    def argument(self) -> tuple[str, Any]:
        """The keyword that sets the threshold, and its value."""

    @property
    @abstractmethod
    def call(self) -> str:
        """That, as it is typed."""

    @abstractmethod
    def describe(self, beyond: str, share: float) -> str:
        """For a summary, given the number of exceedances in words and their share of the rows."""

    @abstractmethod
    def axis_label(self, response: str) -> str: ...

    def settled(self, fit: Callable[[], Exceedances]) -> "Rule":
        """With what the training rows decide once, for every later refit. `fit` gives their exceedances."""
        return self

    def _declustered(self, sample: Sample, coefficients: FloatArray, tolerance: float) -> Threshold:
        """The threshold with its clusters settled, and the share of the exceedances that are their peaks."""
        u = partial(self.threshold, coefficients=coefficients)
        rule = replace(self, clusters=self.clusters.settled(sample, u, tolerance, self._rates_by_row))
        counted, exceeds = rule.clusters.counted(sample, u, tolerance), sample.y - u(sample.rows) > tolerance
        share = float(sample.weights @ counted / (sample.weights @ exceeds + 1e-300))
        return Threshold(rule, coefficients, tolerance, share)

    def _rates_by_row(self, series: Series, exceeds: BoolArray) -> FloatArray | None:
        return None


def exceedances_over(threshold: Threshold, sample: Sample, short_passes: FloatArray | float = 0.0) -> Exceedances:
    """`short_passes` is the probability that a row counts although what was recorded of it lies short of u."""
    u, counted = threshold(sample.rows), threshold.counted(sample)
    exceeds = sample.y - u > threshold.tolerance
    return Exceedances(
        threshold=threshold,
        u=u,
        excess=np.where(exceeds & ~counted, 0.0, sample.y - u),
        passes=np.where(exceeds, counted, short_passes),
        weights=sample.weights,
        censored=sample.censored,
    )


def require_a_tail(sample: Sample, found: Exceedances, needed: int, leniency: float = 1.0) -> None:
    """Refuse exceedances that are too few or all alike. `leniency` is the part of `needed` that will do."""
    rule, exceeds = found.threshold.rule, found.counted
    ease, _ = rule.side.ordered(("lower", "raise"))
    where = f"{rule.side.direction} {rule.name}{rule.clusters.counted_as}"
    if found.censored is not None:
        exceeds, where = exceeds & ~found.censored, f"{where} uncensored"
    count, total = found.weights[exceeds].sum(), found.weights.sum()
    if count < needed * leniency - 1e-9:
        on_it = np.count_nonzero(np.abs(found.excess) <= found.tolerance)
        has_ties = found.vertex and on_it > 2 * len(found.threshold.coefficients)
        ties = f" ({on_it} more are ties that lie exactly on it)" if has_ties else ""
        raise EmiError(
            f"only {np.floor(count + 1e-9):.0f} of {total:.0f} rows lie {where}{ties} and "
            f"{needed} are needed: {ease} {rule.setting} or add rows"
        )
    if np.ptp(found.excess[exceeds]) <= found.tolerance or np.ptp(sample.y[exceeds]) <= found.tolerance:
        raise EmiError(
            f"all {count:.0f} of the {total:.0f} rows that lie {where} are ties with equal values or equal excesses, "
            f"so there is no tail to fit: check whether the response is capped or coded, or {ease} {rule.setting}"
        )
