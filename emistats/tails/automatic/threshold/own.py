"""The tail's own threshold, which follows the centre and the spread:

    v(x) = max(m(x) + q s(x), floor),    q = the tau0 quantile of (y - m) / s    (16)

Where it has to rise, or the least value is a point mass, an empirical bulk gives the quantiles short of it.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from emistats.errors import EmiError
from emistats.numerics import gpd
from emistats.numerics.weighted import weighted_quantile
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.additive.dictionary import Located
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.exceedance_rate import NearlyConstantRate, fit_rate, rate_of
from emistats.tails.automatic.hyperparameters import PREPARATION, THRESHOLD
from emistats.tails.automatic.recorded import Recorded
from emistats.tails.automatic.standardised import NamedTerms, Standardised, Units
from emistats.tails.automatic.threshold.base import AtRows, WorkingExceedances, WorkingThreshold
from emistats.tails.bulk import EmpiricalBulk
from emistats.tails.params import SplicedTail, TailParams


@dataclass(frozen=True, kw_only=True)
class Bulk:
    """It runs up to the working threshold from a point mass, or else from the threshold as it was before it rose."""

    spreads_above: float | None  # the q of that lower threshold; None for a point mass
    log_odds: Additive  # of passing its lower end
    curve: FloatArray  # see `EmpiricalBulk`
    point_mass: float  # in the response's units; -inf if there is none


@dataclass(frozen=True, kw_only=True)
class OwnThreshold(WorkingThreshold):
    notes = (
        "Predictions of the automatic tail, the quantiles above among them, use a refined threshold, not the "
        "linear one.",
    )
    distance: ClassVar[None] = None  # in a saved file, this tells it from a given threshold

    spreads_above: float  # q
    floor: float  # where the responses beyond a point mass begin; else -inf
    bulk: Bulk | None = None
    raised_to: float | None = None  # its quantile level, if it had to rise
    least_spreads: float = np.inf  # the furthest below the centre that the tau0 quantile may lie
    is_gathered: bool = False  # it rose because the rows beyond it are all of a larger table's

    def tail(self, at: AtRows, u: FloatArray, units: Units, level: float) -> TailParams:
        high, slide = self._at(at, self.spreads_above), at.slide / units.unit
        low_share = np.full(len(high), 1 / (1 - level)) * rate_of(at.bulk_log_odds)
        high_share = low_share * rate_of(at.log_odds)
        # Equation (26): a GPD stays a GPD when its threshold moves, so move it to where the rate is 1 - tau0.
        log_ratio, scale = np.log(high_share), at.scale
        if self.bulk is None:  # carried far back, it would run off below all the responses
            room = high - at.centre + self.least_spreads * np.exp(at.log_spread)
            depth = -gpd.excess_quantile(log_ratio, at.shape, scale)
            scale = scale * np.divide(room, depth, out=np.ones(len(room)), where=(depth > room) & (room > 0))
        threshold = high + gpd.excess_quantile(log_ratio, at.shape, scale)
        scale = units.unit * (scale * np.exp(at.shape * log_ratio)) * at.growth
        if (bulk := self.bulk) is None:
            return TailParams(units.restored(threshold + slide), at.shape, scale)
        if bulk.spreads_above is None:  # a point mass does not slide
            start = np.full(len(high), self.floor)
            rise = np.maximum(high + slide - start, 0)
        else:
            low = self._at(at, bulk.spreads_above)
            start, rise = np.maximum(low + slide, self.floor), at.growth * (high - low)
        short = EmpiricalBulk(
            low=units.restored(start),
            high=units.restored(start + rise),
            low_share=low_share,
            high_share=high_share,
            curve=bulk.curve,
            point_mass=bulk.point_mass,
        )
        return SplicedTail(units.restored(start + rise + at.growth * (threshold - high)), at.shape, scale, short)

    def responses(self, recorded: FloatArray, unrounded: FloatArray) -> FloatArray:
        return unrounded

    def bulk_log_odds(self, named: FloatArray, rows: Located) -> FloatArray:
        return self.bulk.log_odds(named, rows) if self.bulk else super().bulk_log_odds(named, rows)

    @property
    def functions(self) -> list[Additive]:
        return [self.bulk.log_odds] if self.bulk else []

    def describe(self) -> list[str]:
        parts = []
        if self.raised_to:
            share = f"{100 * (1 - self.raised_to):.2g}% of the rows"
            cause = "the table has rows to spare" if self.is_gathered else "the excesses over tau0 do not follow a GPD"
            parts.append(f"{cause}, so its threshold was raised to one that {share} exceed")
        if self.bulk and self.bulk.spreads_above is None:
            parts.append("the point mass at the other end has a probability of its own")
        return parts

    def _at(self, at: AtRows, spreads_above: float) -> FloatArray:
        return np.maximum(at.centre + spreads_above * np.exp(at.log_spread), self.floor)


@dataclass(frozen=True, kw_only=True)
class _LowerEnd:
    """Where a bulk would start, at the training rows."""

    spreads_above: float | None
    excess: FloatArray
    exceeds: BoolArray
    point_mass: float


@dataclass(frozen=True, kw_only=True)
class OwnExceedances(WorkingExceedances):
    may_rise = True

    threshold: OwnThreshold
    residuals: FloatArray  # (y - m) / s, with the rows of a point mass put at the bottom
    lower: _LowerEnd

    @classmethod
    def of(cls, rows: Standardised, recorded: Recorded, units: Units, level: float) -> "OwnExceedances":
        floor, leaves_mass = (recorded.edge - units.origin) / units.unit, recorded.y > recorded.point_mass
        residuals = rows.in_spreads(rows.y)
        residuals[~leaves_mass] = residuals.min()
        threshold, excess, exceeds = _placed(rows, residuals, floor, level)
        _require_excesses(excess, exceeds)
        lower = _LowerEnd(spreads_above=threshold.spreads_above, excess=excess, exceeds=exceeds, point_mass=-np.inf)
        if recorded.point_mass > -np.inf:
            beyond = (rows.y - floor) / np.exp(rows.log_spread)
            lower = _LowerEnd(spreads_above=None, excess=beyond, exceeds=leaves_mass, point_mass=recorded.point_mass)
        return cls(
            rows=rows,
            named=NamedTerms.fit(rows, residuals, exceeds),
            threshold=threshold,
            distance=np.full(len(excess), threshold.spreads_above),
            excess=excess,
            exceeds=exceeds,
            passes=exceeds,
            at_risk=leaves_mass,
            rate_kind=NearlyConstantRate(),
            rounding=recorded.rounding,
            residuals=residuals,
            lower=lower,
        )

    def raised(self, level: float) -> "OwnExceedances":
        threshold, excess, exceeds = _placed(self.rows, self.residuals, self.threshold.floor, level)
        return replace(
            self,
            threshold=replace(threshold, raised_to=level, is_gathered=self.rows.lumps is not None),
            distance=np.full(len(excess), threshold.spreads_above),
            excess=excess,
            exceeds=exceeds,
            passes=exceeds,
            at_risk=self.lower.exceeds,
        )

    def completed(self) -> OwnThreshold:
        lower = self.lower
        if lower.point_mass == -np.inf and not self.threshold.raised_to:
            return self.threshold
        kept, learner, terms = self.rows.among(np.ones(len(self.excess), dtype=bool), self.named, lower.exceeds)
        within = lower.exceeds & ~self.exceeds
        points, weights = THRESHOLD.bulk_points, self.rows.weights
        if self.rows.lumps is not None:  # the bulk may reach far out, where its steps must still be small
            points = max(points, int(THRESHOLD.steps_per_tail * (weights @ within) / (weights @ self.exceeds)))
        bulk = Bulk(
            spreads_above=lower.spreads_above,
            log_odds=fit_rate(learner, terms, lower.exceeds[kept], self.rate_kind),
            curve=_bulk_curve(lower.excess[within], -self.excess[within], weights[within], points),
            point_mass=lower.point_mass,
        )
        return replace(self.threshold, bulk=bulk)


def _placed(
    rows: Standardised, residuals: FloatArray, floor: float, level: float
) -> tuple[OwnThreshold, FloatArray, BoolArray]:
    """The threshold (16) at this level, the excesses over it, and the rows that exceed it."""
    spreads_above, spread = float(weighted_quantile(residuals, rows.weights, level)), np.exp(rows.log_spread)
    excess = (rows.y - np.maximum(rows.centre + spreads_above * spread, floor)) / spread
    return (
        OwnThreshold(spreads_above=spreads_above, floor=floor, least_spreads=THRESHOLD.least_spreads),
        excess,
        excess > THRESHOLD.least_excess,
    )


def _require_excesses(excess: FloatArray, exceeds: BoolArray) -> None:
    distinct, needed = len(np.unique(np.round(excess[exceeds], PREPARATION.digits))), THRESHOLD.fewest_excesses
    if distinct < 2 or exceeds.sum() < needed:
        raise EmiError(
            f"the automatic tail needs {needed} excesses that are not all equal, and {len(excess):,} rows leave "
            f"{exceeds.sum()}, with {distinct} different values: add rows, or move tau0 towards 0.5"
        )


def _bulk_curve(above_low: FloatArray, below_high: FloatArray, weights: FloatArray, points: int) -> FloatArray:
    """How far up from one end of the bulk to the other its responses lie, at even steps of probability."""
    levels = np.linspace(0, 1, points)
    if not len(weights):
        return levels
    parts = np.clip(above_low / np.maximum(above_low + below_high, THRESHOLD.least_excess), 0, 1)
    return np.concatenate([[0], weighted_quantile(parts, weights, levels[1:-1]), [1]])
