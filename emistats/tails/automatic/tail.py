"""The automatic tail: each row's own excess, with threshold, scale and shape learnt from the data.

docs/conditional.md gives the method step by step.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError
from emistats.numerics import gpd
from emistats.numerics.dictionary import Candidates, Dictionary, Grid, Located
from emistats.numerics.effects import Surface
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.weighted import weighted_median, weighted_quantile
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.body import Body, fit_body
from emistats.tails.automatic.estimate import fit_chance, fit_gpd, linear_median, shape_offset, without_atom
from emistats.tails.automatic.features import Features
from emistats.tails.automatic.kernel import NAMED_TERMS, predict
from emistats.tails.base import Options, Tail
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import Rows, Sample, TailParams

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Standard:
    """Turns centre and log spread into the bounded, centred terms that the tail may depend on."""

    spread_summary: FloatArray  # mean, least and greatest log spread among the exceedances
    centre_mean: float
    centre_unit: float

    def terms(self, centre: FloatArray, log_spread: FloatArray, rows: Located) -> FloatArray:
        spread = np.clip(log_spread, *self.spread_summary[1:]) - self.spread_summary[0]
        level = 2 * np.tanh((centre - self.centre_mean) / self.centre_unit / 2)
        return np.column_stack([np.ones(len(centre)), spread, spread**2 / 2, level, rows.ranks])


@dataclass(frozen=True)
class AutomaticTail(Tail):
    """Responses are measured from `origin` in `unit`s."""

    kind, revision = "automatic", 1
    has_drivers, algorithm = True, "Fisher scoring"
    notes = (
        "Predictions of the automatic tail, the quantiles above among them, use a refined threshold, not the "
        "linear one.",
    )

    origin: float
    unit: float
    features: Features
    grid: Grid
    body: Body
    spreads_above: float  # the working threshold lies this many spreads above the centre
    floor: float  # and not below this pile of ties
    standard: Standard
    chance: Surface  # logit of the chance of passing the working threshold
    scale: Surface  # log of scale (1 + shape), in spreads
    shape: Surface
    shape_offset: float
    shape_bounds: tuple[float, float]
    level: float
    beta: FloatArray  # the linear threshold, whose slopes apply beyond the training range

    @classmethod
    def fit(cls, sample: Sample, vertex: Vertex, level: float, options: Options) -> tuple[Tail, None]:
        x, weights, bounds = sample.rows.x, sample.weights, options.shape_bounds
        in_body, floor = without_atom(sample.y, weights)
        median_beta = linear_median(sample, in_body, vertex)
        origin = weighted_median(sample.y, weights)
        residual = sample.y - x @ median_beta
        residual -= weighted_median(residual[in_body], weights[in_body])
        apart = np.abs(residual) > vertex.tolerance
        apart &= in_body if (apart & in_body).any() else True
        unit = weighted_median(np.abs(residual[apart]), weights[apart])
        y, floor = (sample.y - origin) / unit, (floor - origin) / unit

        make_features = Features.learn(x, weights, median_beta / unit)
        features = make_features(x)
        dictionary = Dictionary(features, weights)
        rows = dictionary.grid.locate(features)
        everywhere = Candidates(dictionary, rows)
        kept = np.flatnonzero(in_body)
        candidates = everywhere if in_body.all() else Candidates(dictionary, rows.take(kept))
        body = fit_body(features[kept], candidates, y[kept], (y - residual / unit)[kept], weights[kept])

        centre, log_spread = body(features, rows)
        spread = np.exp(log_spread)
        standardised = np.where(y > floor, (y - centre) / spread, np.min((y - centre) / spread))
        spreads_above = float(weighted_quantile(standardised, weights, level))
        excess = (y - np.maximum(centre + spreads_above * spread, floor)) / spread
        top = np.flatnonzero(excess > 1e-7)
        if len(top) < 3 or np.ptp(excess[top]) < 1e-7:
            raise EmiError("ties leave no distinct excesses over the working threshold: check the response's coding")

        share = weights / weights.sum()
        centre_sd = np.sqrt(share @ (centre - share @ centre) ** 2)
        typical = max(weighted_median(np.abs(standardised), weights), 0.05)
        standard = Standard(
            np.array([np.average(log_spread[top], weights=weights[top]), log_spread[top].min(), log_spread[top].max()]),
            float(share @ centre),
            # A centre that barely moves is mostly noise, and must not be blown up into a covariate.
            float(max(centre_sd, 0.4 * weighted_median(spread, weights) * typical)),
        )
        terms = standard.terms(centre, log_spread, rows)
        chance = fit_chance(terms, everywhere, excess > 1e-7, weights)
        scale, shape = fit_gpd(terms[top], Candidates(dictionary, rows.take(top)), excess[top], weights[top], bounds)
        below = origin, unit, make_features, dictionary.grid, body, spreads_above, floor, standard
        return cls(
            *below, chance, scale, shape, shape_offset(float(weights[top].sum())), bounds, level, vertex.beta
        ), None

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        blocks = [self._at(rows.x[first : first + _ROWS_AT_ONCE]) for first in range(0, len(rows), _ROWS_AT_ONCE)]
        return TailParams(*np.hstack([np.empty((3, 0)), *blocks]))

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        return f"{self.kind}, learnt from the data"

    def compiled(self, layout: Layout) -> Packed:
        body, standard, features = self.body, self.standard, self.features
        surfaces = self._surfaces()
        q, first = len(self.grid.knots) - 1, len(features.middle) - len(layout.slopes)
        linear = np.zeros((NAMED_TERMS + q, len(surfaces)))
        for s, surface in enumerate(surfaces):
            named = len(surface.linear) - q
            linear[:named, s], linear[NAMED_TERMS:, s] = surface.linear[:named], surface.linear[named:]
        # Features are affine in the design's distance from its mean, where they are all zero.
        standardised = (
            np.hstack([np.eye(len(features.middle))[:, features.varying > 0], -features.categories]) / features.sd
        )
        slopes = np.column_stack([standardised, features.median_beta])[first:]
        constants = [
            *layout.constants,
            self.origin,
            self.unit,
            self.spreads_above,
            self.floor,
            body.carried,
            *body.spread_summary,
        ]
        constants += [*standard.spread_summary, standard.centre_mean, standard.centre_unit]
        constants += [self.shape_offset, *self.shape_bounds, -np.log1p(-self.level)]
        return predict, (
            np.column_stack([features.low[first:], features.high[first:], layout.slopes, features.middle[first:]]),
            np.array(constants),
            np.ascontiguousarray(slopes.T),
            np.array(self.grid.knots),
            np.stack([*(surface.curves for surface in surfaces), self.grid.ranks], axis=-1),
            linear,
            np.stack([surface.pairs for surface in surfaces], axis=-1),
        )

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        tables = [self.grid.knots, self.grid.ranks, *(surface.curves for surface in self._surfaces())]
        due = (len(self.features.sd) + 1, max(self.grid.knots.shape[1], 2))
        summaries = self.body.spread_summary, self.standard.spread_summary
        return all(table.shape == due for table in tables) and all(len(each) == 3 for each in summaries)

    def _surfaces(self) -> list[Surface]:
        return [self.body.centre, self.body.spread, self.body.upper, self.chance, self.scale, self.shape]

    def _at(self, x: FloatArray) -> FloatArray:
        inside = self.features.inside(x)
        features = self.features(inside)
        rows = self.grid.locate(features)
        centre, log_spread = self.body(features, rows)
        terms = self.standard.terms(centre, log_spread, rows)
        working = np.maximum(centre + self.spreads_above * np.exp(log_spread), self.floor)
        shape = np.clip(self.shape_offset + self.shape(terms, rows), *self.shape_bounds)
        scale = np.exp(log_spread + self.scale(terms, rows)) / (1 + shape)

        # A GPD stays a GPD when its threshold moves, so move it to where the chance beyond is 1 - tau0.
        log_ratio = -np.logaddexp(0, -self.chance(terms, rows)) - np.log1p(-self.level)
        threshold = self.origin + self.unit * (working + gpd.excess_quantile(log_ratio, shape, scale))
        return np.array([threshold + (x - inside) @ self.beta, shape, self.unit * scale * np.exp(shape * log_ratio)])
