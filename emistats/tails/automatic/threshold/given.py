"""The rule's threshold u(x) as the working one. The tail may not move it, as it decided which rows count.

That is so with threshold=, decluster= and censored=. Its distance above the centre then takes the centre's place
among the named terms, since it says most about both the rate and the excess:

    delta = arcsinh((u - m) / s), standardised
    F = (1, l, l^2 / 2, delta) for the GPD,    F = (1, l, sqrt(1 + delta^2) - 1, delta) for the rate    (18)
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from emistats.exceedances.rule import Exceedances
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.exceedance_rate import AnyRate, NearlyConstantRate, rate_of
from emistats.tails.automatic.hyperparameters import THRESHOLD
from emistats.tails.automatic.standardised import NAMED_TERMS, NamedTerms, Standardised, Units
from emistats.tails.automatic.threshold.base import AtRows, WorkingExceedances, WorkingThreshold
from emistats.tails.params import RatedTail, TailParams


@dataclass(frozen=True, kw_only=True)
class Distance:
    """What standardises delta."""

    is_fixed: bool  # the rule's linear fit is then of the log odds, and else of the threshold
    mean: float  # among the exceedances
    sd: float
    seen: FloatArray  # the least and greatest delta, among all rows and among the exceedances

    @classmethod
    def fit(cls, is_fixed: bool, distance: FloatArray, weights: FloatArray, exceeds: BoolArray) -> "Distance":
        bent, weights = np.arcsinh(distance), weights[exceeds]
        mean = float(np.average(bent[exceeds], weights=weights))
        sd = max(float(np.sqrt(np.average((bent[exceeds] - mean) ** 2, weights=weights))), THRESHOLD.least_distance_sd)
        ranges = np.array([[each.min(), each.max()] for each in (bent, bent[exceeds])])
        return cls(is_fixed=is_fixed, mean=mean, sd=sd, seen=(ranges - mean) / sd)


@dataclass(frozen=True, kw_only=True)
class GivenThreshold(WorkingThreshold):
    # A saved file has these keys of the tail's own threshold too.
    spreads_above: ClassVar[float] = 0.0
    floor: ClassVar[float] = -np.inf
    least_spreads: ClassVar[float] = np.inf
    bulk: ClassVar[None] = None
    raised_to: ClassVar[None] = None
    is_gathered: ClassVar[bool] = False

    distance: Distance

    def tail(self, at: AtRows, u: FloatArray, units: Units, level: float) -> TailParams:
        rate = rate_of(at.log_odds + at.slide * self.distance.is_fixed)
        return RatedTail(u, at.shape, units.unit * at.growth * at.scale, np.log(rate / (1 - level)))

    def responses(self, recorded: FloatArray, unrounded: FloatArray) -> FloatArray:
        return recorded

    def u_inside(self, u: FloatArray, slide: FloatArray) -> FloatArray:
        return u - slide * (not self.distance.is_fixed)

    def terms(self, named: FloatArray, distance: FloatArray) -> tuple[FloatArray, FloatArray]:
        standard = (np.arcsinh(distance) - self.distance.mean) / self.distance.sd
        of_rate, of_gpd = (np.clip(standard, *seen) for seen in self.distance.seen)
        return (
            np.column_stack([named[:, :2], np.hypot(1, of_rate) - 1, of_rate, named[:, NAMED_TERMS:]]),
            np.column_stack([named[:, : NAMED_TERMS - 1], of_gpd, named[:, NAMED_TERMS:]]),
        )


def given_exceedances(rows: Standardised, found: Exceedances, units: Units) -> WorkingExceedances:
    """`rows` are the sample's own, in its order."""
    distance, exceeds, is_fixed = rows.in_spreads(units.of(found.u)), found.counted, found.threshold.rule.is_fixed
    return WorkingExceedances(
        rows=rows,
        named=NamedTerms.fit(rows, rows.in_spreads(rows.y), exceeds),
        threshold=GivenThreshold(distance=Distance.fit(is_fixed, distance, rows.weights, exceeds)),
        distance=distance,
        excess=found.excess / units.unit / np.exp(rows.log_spread),
        exceeds=exceeds,
        passes=found.passes,
        at_risk=np.ones(len(exceeds), dtype=bool),
        rate_kind=AnyRate() if is_fixed else NearlyConstantRate(),
        censored=found.censored,
    )
