"""What the automatic tail has learnt, and the tail that it gives at any rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from emistats.numerics import gpd
from emistats.numerics.dictionary import Grid, Located
from emistats.numerics.effects import Surface
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.body import Body
from emistats.tails.automatic.features import ROWS_AT_ONCE, Features
from emistats.tails.automatic.runs import Dependence
from emistats.tails.params import TailParams
from emistats.tails.ramp import Ramp


@dataclass(frozen=True)
class Standard:
    """Turns centre and log spread into the bounded, centred terms that the tail may depend on."""

    spread_summary: FloatArray  # mean, least and greatest log spread among the exceedances
    centre_mean: float
    centre_unit: float

    @classmethod
    def learn(
        cls, centre: FloatArray, log_spread: FloatArray, standardised: FloatArray, weights: FloatArray, top: BoolArray
    ) -> "Standard":
        summary = [np.average(log_spread[top], weights=weights[top]), log_spread[top].min(), log_spread[top].max()]
        mean = float(np.average(centre, weights=weights))
        # A centre that barely moves is mostly noise, and must not be blown up into a covariate.
        least = (
            0.4
            * weighted_median(np.exp(log_spread), weights)
            * max(weighted_median(np.abs(standardised), weights), 0.05)
        )
        return cls(
            np.array(summary), mean, max(float(np.sqrt(np.average((centre - mean) ** 2, weights=weights))), least)
        )

    def terms(self, centre: FloatArray, log_spread: FloatArray, rows: Located) -> FloatArray:
        spread = np.clip(log_spread, *self.spread_summary[1:]) - self.spread_summary[0]
        level = 2 * np.tanh((centre - self.centre_mean) / self.centre_unit / 2)
        return np.column_stack([np.ones(len(centre)), spread, spread**2 / 2, level, rows.ranks])


@dataclass(frozen=True)
class Foot:
    """Where the ramp up to the working threshold starts: at a pile, or at the tau0 threshold."""

    spreads_above: float | None  # None for a pile
    chance: Surface  # logit of the chance of exceeding it
    curve: FloatArray
    pile: float  # in the response's units; -inf if there is none


@dataclass(frozen=True)
class Given:
    """A working threshold that is not the tail's own. Its distance from the centre, in spreads, becomes a term."""

    is_fixed: bool  # else it is the linear threshold
    mean: float  # of the distance's arcsinh among the exceedances
    sd: float
    seen: FloatArray  # the least and greatest standardised distance, among all rows and among the exceedances

    @classmethod
    def learn(cls, is_fixed: bool, distance: FloatArray, weights: FloatArray, top: BoolArray) -> "Given":
        bent = np.arcsinh(distance)
        mean = float(np.average(bent[top], weights=weights[top]))
        sd = max(float(np.sqrt(np.average((bent[top] - mean) ** 2, weights=weights[top]))), 0.1)
        return cls(is_fixed, mean, sd, (np.array([[each.min(), each.max()] for each in (bent, bent[top])]) - mean) / sd)

    def terms(self, usual: FloatArray, distance: FloatArray, of_excess: bool) -> FloatArray:
        standard = np.clip((np.arcsinh(distance) - self.mean) / self.sd, *self.seen[int(of_excess)])
        bend = usual[:, 2] if of_excess else np.hypot(1, standard) - 1
        return np.column_stack([usual[:, :2], bend, standard, usual[:, 4:]])


@dataclass(frozen=True)
class Learnt:
    """Responses are measured from `origin` in `unit`s. The defaults are what revision 1 had."""

    origin: float
    unit: float
    features: Features
    grid: Grid
    body: Body
    spreads_above: float  # the working threshold lies this many spreads above the centre
    floor: float  # and not below this pile of ties
    standard: Standard
    chance: Surface  # logit of the chance of exceeding the working threshold, once past the foot
    scale: Surface  # log of scale (1 + shape), in spreads
    shape: Surface
    shape_offset: float
    shape_bounds: tuple[float, float]
    level: float
    beta: FloatArray  # the linear threshold, whose slopes apply beyond the training range
    foot: Foot | None = None
    growth: FloatArray | None = None  # (below, above) x design column: of the excess, for each unit beyond the range
    rounding: tuple[float, float] | None = None
    raised_to: float | None = None  # the working threshold's level, if it had to rise
    settled: bool = True
    dependence: Dependence | None = None
    given: Given | None = None

    @property
    def surfaces(self) -> list[Surface]:
        body, foot = self.body, self.foot and self.foot.chance
        every = body.centre, body.forest_unit, body.spread, body.upper, self.chance, self.scale, self.shape, foot
        return [surface for surface in every if surface]

    @property
    def has_maps(self) -> bool:
        return bool(self.body.centre_grid) or any(len(each.mapped) for each in self.surfaces)

    @property
    def has_trees(self) -> bool:
        return bool(self.body.forest) or any(each.forest for each in self.surfaces)

    def at(self, x: FloatArray, linear: FloatArray, folds: IntArray | None = None) -> TailParams:
        """`linear` is the linear or fixed threshold at these rows."""
        parts = (slice(first, first + ROWS_AT_ONCE) for first in range(0, len(x), ROWS_AT_ONCE))
        if self.given:
            over = [self._over(x[part], linear[part], None if folds is None else folds[part]) for part in parts]
            shape, scale, lift = np.hstack([np.empty((3, 0)), *over])
            return TailParams(linear, shape, scale, lift=lift)
        blocks = [self._block(x[part], None if folds is None else folds[part]) for part in parts]
        threshold, shape, scale, low, high, low_share, high_share = np.hstack([np.empty((7, 0)), *blocks])
        ramp = Ramp(low, high, low_share, high_share, self.foot.curve, self.foot.pile) if self.foot else None
        return TailParams(threshold, shape, scale, ramp, self.rounding)

    def _block(self, x: FloatArray, folds: IntArray | None) -> FloatArray:
        inside = self.features.inside(x)
        centre, log_spread, rows = self.body(self.features(inside), self.grid, folds)
        terms, spread = self.standard.terms(centre, log_spread, rows), np.exp(log_spread)
        low = high = np.maximum(centre + self.spreads_above * spread, self.floor)
        shape = np.clip(self.shape_offset + self.shape(terms, rows), *self.shape_bounds)
        scale = np.exp(log_spread + self.scale(terms, rows)) / (1 + shape)
        low_share = np.full(len(x), 1 / (1 - self.level))
        if self.foot:
            above = self.foot.spreads_above
            low = np.full(len(x), self.floor) if above is None else np.maximum(centre + above * spread, self.floor)
            low_share *= _chance(self.foot.chance(terms, rows))
        high_share = low_share * _chance(self.chance(terms, rows))

        # A GPD stays a GPD when its threshold moves, so move it to where the chance beyond is 1 - tau0.
        log_ratio = np.log(high_share)
        threshold, scale = high + gpd.excess_quantile(log_ratio, shape, scale), scale * np.exp(shape * log_ratio)
        grown, slide = self._grown(x - inside), (x - inside) @ self.beta / self.unit
        if self.foot is None:
            threshold = threshold + slide
        else:
            start = np.maximum(low + slide, self.floor) if self.foot.spreads_above is not None else low
            rise = grown * (high - low) if self.foot.spreads_above is not None else np.maximum(high + slide - low, 0)
            threshold, low, high = start + rise + grown * (threshold - high), start, start + rise
        threshold, low, high = self.origin + self.unit * np.array([threshold, low, high])
        return np.array([threshold, shape, self.unit * scale * grown, low, high, low_share, high_share])

    def _over(self, x: FloatArray, threshold: FloatArray, folds: IntArray | None) -> FloatArray:
        """Beyond the training range, the linear fit carries on the threshold or, if that is fixed, the logit."""
        assert self.given
        inside = self.features.inside(x)
        centre, log_spread, rows = self.body(self.features(inside), self.grid, folds)
        slide, is_fixed = (x - inside) @ self.beta, self.given.is_fixed
        distance = ((threshold - slide * (not is_fixed) - self.origin) / self.unit - centre) / np.exp(log_spread)
        of_chance, terms = (
            self.given.terms(self.standard.terms(centre, log_spread, rows), distance, each) for each in (False, True)
        )
        shape = np.clip(self.shape_offset + self.shape(terms, rows), *self.shape_bounds)
        scale = self.unit * self._grown(x - inside) * np.exp(log_spread + self.scale(terms, rows)) / (1 + shape)
        return np.array(
            [shape, scale, np.log(_chance(self.chance(of_chance, rows) + slide * is_fixed) / (1 - self.level))]
        )

    def _grown(self, beyond: FloatArray) -> FloatArray | float:
        if self.growth is None:
            return 1.0
        return 1 + (np.maximum(-beyond, 0) @ self.growth[0] + np.maximum(beyond, 0) @ self.growth[1])


def _chance(logit: FloatArray) -> FloatArray:
    return np.maximum(expit(logit), 1e-12)
