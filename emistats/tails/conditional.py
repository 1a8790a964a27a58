"""The automatic conditional tail: each row's own excess, with threshold, scale and shape learnt from the data.

docs/conditional.md gives the method step by step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from emistats.arrays import BoolArray, FloatArray
from emistats.errors import EmiError
from emistats.numerics import gpd
from emistats.numerics.dictionary import Candidates, Dictionary, Grid, Located
from emistats.numerics.effects import FLAT, Prior, Regression, Surface
from emistats.numerics.gpd_path import Ladder, fit_path
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.numerics.weighted import weighted_median, weighted_quantile
from emistats.numerics.whitening import DependentColumnsError
from emistats.settings import Settings
from emistats.tails.base import Rows, Sample, TailParams
from emistats.tails.body import RIDGE_SDS, Body, fit_body
from emistats.tails.features import Features

# Named terms: intercept, log spread, half its square, centre.
_CHANCE = Prior((FLAT, 0.05, 0.02, 0.02), RIDGE_SDS, 0.9, (0.3, 1.0), 0.9, 6)
_SCALE = Prior((FLAT, 0.2, 0.2, 0.08), RIDGE_SDS, 0.8, (0.1, 0.3), 0.8, 4)
_SHAPE = Prior((0.12, 0.12, 0.06, 0.03), (0.02, 0.05), 0.9, (0.05, 0.12), 0.8, 2)
_USUAL_SHAPE = 0.15
_SHAPE_BIAS = 3.0  # maximum likelihood falls short of the shape by about this over the number of excesses
_MOST_ROUNDS = 8
_ATOM_SHARE = 1 / 3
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
class ConditionalTail:
    """Responses are measured from `origin` in `unit`s."""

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

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        blocks = [self._at(rows.x[first : first + _ROWS_AT_ONCE]) for first in range(0, len(rows), _ROWS_AT_ONCE)]
        return TailParams(*np.hstack([np.empty((3, 0)), *blocks]))

    def exact_params(self, rows: Rows, threshold: FloatArray, sample: Sample) -> TailParams:
        return self.params(rows, threshold)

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


def fit_conditional(sample: Sample, vertex: Vertex, settings: Settings) -> ConditionalTail:
    x, weights = sample.rows.x, sample.weights
    in_body, floor = _without_atom(sample.y, weights)
    median_beta = _linear_median(sample, in_body, vertex)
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
    spreads_above = float(weighted_quantile(standardised, weights, settings.level))
    excess = (y - np.maximum(centre + spreads_above * spread, floor)) / spread
    top = np.flatnonzero(excess > 1e-7)
    if len(top) < 3 or np.ptp(excess[top]) < 1e-7:
        raise EmiError("ties leave no distinct excesses over the conditional threshold: check the response's coding")

    share = weights / weights.sum()
    centre_sd = np.sqrt(share @ (centre - share @ centre) ** 2)
    standard = Standard(
        np.array([np.average(log_spread[top], weights=weights[top]), log_spread[top].min(), log_spread[top].max()]),
        float(share @ centre),
        # A centre that barely moves is mostly noise, and must not be blown up into a covariate.
        float(max(centre_sd, 0.4 * weighted_median(spread, weights) * _typical(standardised, weights))),
    )
    terms = standard.terms(centre, log_spread, rows)
    chance = _fit_chance(Regression(terms, everywhere, _CHANCE), excess > 1e-7, weights)
    scale, shape = _fit_gpd(terms[top], Candidates(dictionary, rows.take(top)), excess[top], weights[top], settings)
    return ConditionalTail(
        origin,
        unit,
        make_features,
        dictionary.grid,
        body,
        spreads_above,
        floor,
        standard,
        chance,
        scale,
        shape,
        _USUAL_SHAPE + _SHAPE_BIAS / float(weights[top].sum() + 30),
        settings.shape_bounds,
        settings.level,
        vertex.beta,
    )


def _typical(standardised: FloatArray, weights: FloatArray) -> float:
    return max(weighted_median(np.abs(standardised), weights), 0.05)


def _without_atom(y: FloatArray, weights: FloatArray) -> tuple[BoolArray, float]:
    """Leave out a value that holds a third of the rows, such as the zeros of claims: it has no spread.

    Also returns that value if it is the lowest, as a floor for the threshold.
    """
    values, position = np.unique(y, return_inverse=True)
    mass = np.bincount(position, weights)
    mode = int(mass.argmax())
    if mass[mode] < _ATOM_SHARE * mass.sum():
        return np.ones(len(y), dtype=bool), -np.inf
    return position != mode, float(values[0]) if mode == 0 else -np.inf


def _linear_median(sample: Sample, rows: BoolArray, vertex: Vertex) -> FloatArray:
    try:
        return quantile_regression(sample.rows.x[rows], sample.y[rows], 0.5, sample.weights[rows]).beta
    except DependentColumnsError:  # a category lies wholly in the atom; this is only a start
        return vertex.beta


def _fit_chance(regression: Regression, exceeds: BoolArray, weights: FloatArray) -> Surface:
    """Logistic regression, which mends the threshold where centre and spread do not tell the whole story."""
    overall = float(weights @ exceeds / weights.sum())
    fitted = np.full(len(weights), logit(overall))
    for _ in range(_MOST_ROUNDS):
        chance = expit(fitted)
        information = np.maximum(chance * (1 - chance), 0.1 * overall * (1 - overall))
        regression.set_weights(weights * information)
        previous, fitted = fitted, regression.update(fitted + (exceeds - chance) / information)
        if np.average((fitted - previous) ** 2, weights=weights) < 0.05**2:
            break
    return regression.surface()


def _fit_gpd(
    terms: FloatArray, candidates: Candidates, excess: FloatArray, weights: FloatArray, settings: Settings
) -> tuple[Surface, Surface]:
    """Scoring in log(scale (1 + shape)) and shape, which are orthogonal and so can be updated apart."""
    low, high = settings.shape_bounds
    start_shape, start_scale = fit_path(Ladder.of(excess, weights, 0.0), np.zeros(1), (min(low, 0.0), max(high, 0.0)))
    log_size = np.full(len(excess), np.log(start_scale * (1 + start_shape)))
    shape = np.full(len(excess), start_shape)
    scale_fit, shape_fit = Regression(terms, candidates, _SCALE), Regression(terms, candidates, _SHAPE)
    for _ in range(_MOST_ROUNDS):
        # The second bound keeps each excess inside its own support.
        held = np.maximum(np.clip(shape, low, high), -0.95 / (excess * np.exp(-log_size) + 0.95))
        by_shape, by_size, _ = gpd.log_density_derivatives(excess, held, log_size - np.log1p(held)).first
        by_shape -= by_size / (1 + held)
        typical = max(float(np.average(held, weights=weights)), -0.25)
        # Mixing the squared score into the expected information stops one huge excess from steering the fit.
        size_information = 0.7 / (1 + 2 * typical) + 0.3 * by_size**2
        shape_information = 0.7 / (1 + typical) ** 2 + 0.3 * by_shape**2
        scale_fit.set_weights(weights * size_information)
        shape_fit.set_weights(weights * shape_information)
        previous = np.array([log_size, shape])
        log_size = scale_fit.update(log_size + by_size / size_information)
        shape = _USUAL_SHAPE + shape_fit.update(shape - _USUAL_SHAPE + by_shape / shape_information)
        if np.average((previous - [log_size, shape]) ** 2, axis=1, weights=weights).sum() < 0.02**2:
            break
    return scale_fit.surface(), shape_fit.surface()
