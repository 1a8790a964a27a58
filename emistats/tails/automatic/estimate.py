"""The steps of the automatic tail beyond its body: the chance of passing the working threshold, and the GPD."""

import numpy as np
from scipy.special import expit, logit

from emistats.numerics import gpd
from emistats.numerics.dictionary import Candidates
from emistats.numerics.effects import FLAT, Prior, Regression, Surface
from emistats.numerics.gpd_path import Ladder, fit_path
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.body import RIDGE_SDS
from emistats.tails.params import Sample

# Named terms: intercept, log spread, half its square, centre.
_CHANCE = Prior((FLAT, 0.05, 0.02, 0.02), RIDGE_SDS, 0.9, (0.3, 1.0), 0.9, 6)
_SCALE = Prior((FLAT, 0.2, 0.2, 0.08), RIDGE_SDS, 0.8, (0.1, 0.3), 0.8, 4)
_SHAPE = Prior((0.12, 0.12, 0.06, 0.03), (0.02, 0.05), 0.9, (0.05, 0.12), 0.8, 2)
_USUAL_SHAPE = 0.15
_SHAPE_BIAS = 3.0  # maximum likelihood falls short of the shape by about this over the number of excesses
_MOST_ROUNDS = 8
_ATOM_SHARE = 1 / 3


def shape_offset(count: float) -> float:
    """What is added to the shape's surface, once it has been fitted to `count` excesses."""
    return _USUAL_SHAPE + _SHAPE_BIAS / (count + 30)


def without_atom(y: FloatArray, weights: FloatArray) -> tuple[BoolArray, float]:
    """Leave out a value that holds a third of the rows, such as the zeros of claims: it has no spread.

    Also returns that value if it is the lowest, as a floor for the threshold.
    """
    values, position = np.unique(y, return_inverse=True)
    mass = np.bincount(position, weights)
    mode = int(mass.argmax())
    if mass[mode] < _ATOM_SHARE * mass.sum():
        return np.ones(len(y), dtype=bool), -np.inf
    return position != mode, float(values[0]) if mode == 0 else -np.inf


def linear_median(sample: Sample, rows: BoolArray, vertex: Vertex) -> FloatArray:
    try:
        return quantile_regression(sample.rows.x[rows], sample.y[rows], 0.5, sample.weights[rows]).beta
    except DependentColumnsError:  # a category lies wholly in the atom; this is only a start
        return vertex.beta


def fit_chance(terms: FloatArray, candidates: Candidates, exceeds: BoolArray, weights: FloatArray) -> Surface:
    """Logistic regression, which mends the threshold where centre and spread do not tell the whole story."""
    regression = Regression(terms, candidates, _CHANCE)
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


def fit_gpd(
    terms: FloatArray, candidates: Candidates, excess: FloatArray, weights: FloatArray, bounds: tuple[float, float]
) -> tuple[Surface, Surface]:
    """Scoring in log(scale (1 + shape)) and shape, which are orthogonal and so can be updated apart."""
    low, high = bounds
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
