"""The centre and spread of the response, learnt from all rows: a first guess at how the tail varies."""

from dataclasses import dataclass, replace

import numpy as np

from emistats.numerics.dictionary import Dictionary, Grid, Located
from emistats.numerics.effects import FLAT, Prior, Regression, Surface
from emistats.numerics.forest import Forest
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.learning import Learner
from emistats.tails.automatic.runs import find_dependence

RIDGE_SDS = (0.02, 0.04, 0.08, 0.16, 0.3)
_CENTRE = Prior((FLAT,), (0.03, 0.1, 0.3, 1, 3, 10, 1e2, 1e4, 1e6, 1e9), 0.2, (0.15, 0.5, 2), 0.5, 8)
_SPREAD = Prior((FLAT,), RIDGE_SDS, 0.7, (0.1, 0.3, 0.8), 0.5, 8)
_UPPER = Prior((FLAT, 0.2, 0.15), RIDGE_SDS, 0.7, (0.1, 0.3, 0.8), 0.8, 8)
_CARRIED = 0.85
_ROUNDS = 3
_TREE_WIDTH = 4.0  # in typical residuals
_UPPER_WIDTH = 40  # the same squared, for the upper spread
_MUCH, _FEW_ROUNDS = 0.9, 40
_SMALLEST = 0.05  # of a typical residual; keeps ties from pulling the spread to zero


@dataclass(frozen=True)
class Body:
    centre: Surface
    spread: Surface  # log of the typical distance from the centre
    spread_summary: FloatArray  # its training mean, least and greatest value
    upper: Surface  # the correction to it above the centre
    carried: float  # the share of the two-sided log spread that is expected to hold there
    centre_grid: Grid | None = None  # if it differs from the tail's, whose index is then the centre itself
    forest: Forest | None = None  # a further shift of the centre
    forest_unit: Surface | None = None  # log of the unit of that shift

    def __call__(
        self, features: FloatArray, grid: Grid, folds: IntArray | None = None
    ) -> tuple[FloatArray, FloatArray, Located]:
        """The centre, the log spread above it, and the rows on the tail's grid."""
        rows = (self.centre_grid or grid).locate(features, folds)
        centre = self.centre(_with_intercept(features[:, :-1]), rows)
        if self.centre_grid:
            rows = grid.locate(_with_index(features, centre), folds)
        terms = _with_intercept(rows.ranks)
        if self.forest and self.forest_unit:
            centre = centre + np.exp(self.forest_unit(terms, rows)) * self.forest(rows.columns, folds)
        carried, terms = _upper_terms(self.spread(terms, rows), self.spread_summary, self.carried, rows)
        return centre, carried + self.upper(terms, rows), rows


def fit_body(everywhere: Learner, in_body: BoolArray, y: FloatArray, start: FloatArray) -> tuple[Body, Learner]:
    """Robust Fisher scoring, in turn for centre and spread. y is in units of a typical distance from `start`.

    Also returns the rows as the later steps must see them.
    """
    y, start, first = y[in_body], start[in_body], everywhere
    surface, fitted, spread, everywhere = _fit_centre(first, in_body, y, start)
    learner = everywhere.take(in_body)
    weights, share = learner.weights, learner.weights / learner.weights.sum()
    scores = [
        _location_score((y - fitted) / np.exp(spread.fitted), share),
        _spread_scoring(y - fitted, spread.fitted, weights),
    ]
    steps, search = [step for step, _ in scores], learner.search
    if search.runs and (dependence := find_dependence(learner.rows, weights, steps, search.noise)):
        first = Learner.of(first.dictionary, first.rows.columns, first.weights, first.places, dependence, search)
        surface, fitted, spread, everywhere = _fit_centre(first, in_body, y, start)
        learner = everywhere.take(in_body)

    first_grid = None if everywhere is first else first.dictionary.grid
    forest, shift = _centre_trees(learner, (y - fitted) / np.exp(spread.fitted), bool(first_grid))
    unit = spread.surface() if forest else None
    if forest:
        before, fitted = np.abs(y - fitted), fitted + np.exp(spread.fitted) * shift
        # Curves only get in the way of sharp edges, so where trees did much, they are also tried alone.
        if share @ np.abs(y - fitted) < _MUCH * share @ before:
            alone, shift = _centre_trees(first.take(in_body), y, True, _FEW_ROUNDS)
            level = weighted_median(y - shift, share)
            if alone and share @ np.abs(y - shift - level) < share @ np.abs(y - fitted):
                surface, unit = surface.constant(level), spread.surface().constant(0.0)
                forest, fitted, first_grid = alone, level + shift, None
                everywhere, learner = first, first.take(in_body)
        spread = _fresh_spread(learner, y - fitted)

    residual = y - fitted
    smoothed = learner.smoothed(spread, lambda log_spread: _spread_scoring(residual, log_spread, weights))
    spread_surface, log_spread = smoothed or (spread.surface(), spread.fitted)
    summary = np.array([share @ log_spread, log_spread.min(), log_spread.max()])
    top = residual >= min(0.0, weighted_median(residual, weights))
    above = learner.take(top)
    carried, terms = _upper_terms(log_spread[top], summary, _CARRIED, above.rows)
    upper = _fit_upper(above, terms, np.hypot(residual[top], _SMALLEST**2) / np.exp(carried), bool(forest or smoothed))
    return Body(surface, spread_surface, summary, upper, _CARRIED, first_grid, forest, unit), everywhere


def _fit_centre(
    everywhere: Learner, in_body: BoolArray, y: FloatArray, fitted: FloatArray
) -> tuple[Surface, FloatArray, Regression, Learner]:
    """The centre without trees, its values, the spread about it, and the rows, with a smooth centre as their index."""
    learner = everywhere.take(in_body)
    weights, share = learner.weights, learner.weights / learner.weights.sum()
    centre = learner.regression(_with_intercept(learner.rows.columns[:, :-1]), _CENTRE)
    spread = _first_spread(learner, y - fitted)
    for _ in range(_ROUNDS):
        scale = np.exp(spread.fitted)
        step, precision = _location_score((y - fitted) / scale, share)
        centre.set_weights(weights / scale**2)
        fitted = centre.update(fitted + scale * step, precision)
        _update_spread(spread, y - fitted, weights)
    scale = np.exp(spread.fitted)

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        step, precision = _location_score((y - fitted) / scale, share)
        return scale * step, precision * weights / scale**2

    if not (smoothed := learner.smoothed(centre, scoring, passes=3)):
        return centre.surface(), fitted, spread, everywhere
    (surface, fitted), rows = smoothed, everywhere.rows
    features = _with_index(rows.columns, surface(_with_intercept(rows.columns[:, :-1]), rows))
    kept = everywhere.weights, everywhere.places, everywhere.dependence, everywhere.search
    everywhere = Learner.of(Dictionary(features, everywhere.weights), features, *kept)
    return surface, fitted, _fresh_spread(everywhere.take(in_body), y - fitted), everywhere


def _first_spread(learner: Learner, residual: FloatArray) -> Regression:
    """Regressing log distances gets close in one step, however widely the spread varies."""
    log_distance = np.log(np.abs(residual) + _SMALLEST)
    spread = learner.regression(_with_intercept(learner.rows.ranks), _SPREAD)
    spread.set_weights(learner.weights)
    spread.update(log_distance, 1 / _variance(log_distance, learner.weights / learner.weights.sum()))
    return spread


def _fresh_spread(learner: Learner, residual: FloatArray) -> Regression:
    """What the centre lacked passed for spread, so after each gain the spread is learnt anew."""
    spread = _first_spread(learner, residual)
    for _ in range(_ROUNDS - 1):
        _update_spread(spread, residual, learner.weights)
    return spread


def _update_spread(spread: Regression, residual: FloatArray, weights: FloatArray) -> None:
    step, precision = _spread_scoring(residual, spread.fitted, weights)
    spread.update(spread.fitted + step, float(precision[0] / weights[0]))


def _spread_scoring(residual: FloatArray, log_spread: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    distance, above = np.hypot(residual, _SMALLEST**2) / np.exp(log_spread), residual > 0
    for side in (above, ~above):  # each side in its own units, so that skewness is no evidence
        if side.any():
            distance[side] /= weighted_median(distance[side], weights[side])
    step, precision = _scale_score(distance, weights / weights.sum())
    return step, precision * weights


def _fit_upper(learner: Learner, terms: FloatArray, distance: FloatArray, expected: bool) -> Surface:
    weights, share = learner.weights, learner.weights / learner.weights.sum()

    def relative(fitted: FloatArray) -> FloatArray:
        return (scaled := distance / np.exp(fitted)) / weighted_median(scaled, weights)

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        step, precision = _scale_score(relative(fitted), share)
        return step, precision * weights

    upper = learner.regression(terms, _UPPER)
    upper.set_weights(weights)
    for _ in range(_ROUNDS):
        step, precision = _scale_score(relative(upper.fitted), share)
        upper.update(upper.fitted + step, precision)
    smoothed = learner.smoothed(upper, scoring)
    surface, fitted = smoothed or (upper.surface(), upper.fitted)
    squares = relative(fitted) ** 2
    psi = 1 - _UPPER_WIDTH / (_UPPER_WIDTH + squares)
    mean, size = float(share @ psi), np.sqrt(_variance(psi, share))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        scaled = squares * np.exp(-2 * shift)
        return (np.log1p(scaled / _UPPER_WIDTH) / 2 + mean * shift) / (size * unit), (
            scaled / (_UPPER_WIDTH + scaled) - mean
        ) / size

    unit = size / (2 * float(share @ (psi * (1 - psi))))
    return replace(surface, forest=learner.boosted(objective, unit, expected or bool(smoothed)))


def _centre_trees(
    learner: Learner, residual: FloatArray, expected: bool, most_rounds: int = 300
) -> tuple[Forest | None, FloatArray]:
    """Trees for the residuals under a pseudo-Huber loss, and their out-of-fold values."""
    share = learner.weights / learner.weights.sum()
    width = _TREE_WIDTH * max(weighted_median(np.abs(residual), share), _SMALLEST)
    psi = residual / np.hypot(residual, width)
    size = np.sqrt(_variance(psi, share))
    unit = size * width / max(float(share @ (1 - psi**2) ** 1.5), 0.1)

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        loss = np.sqrt((left := residual - shift) ** 2 + width**2)
        return loss / (size * unit), left / loss / size

    forest = learner.boosted(objective, unit, expected, most_rounds)
    return forest, forest(learner.rows.columns, learner.rows.folds) if forest else np.zeros(len(residual))


def _with_index(features: FloatArray, centre: FloatArray) -> FloatArray:
    return np.column_stack([features[:, :-1], np.round(centre, 7)])


def _with_intercept(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def _upper_terms(spread: FloatArray, summary: FloatArray, share: float, rows: Located) -> tuple[FloatArray, FloatArray]:
    carried = share * (np.clip(spread, summary[1], summary[2]) - summary[0])
    return carried, np.column_stack([np.ones(len(spread)), carried, carried**2 / 2, rows.ranks])


def _location_score(residual: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The Fisher step and its precision for psi(t) = tanh(t / k), a smoothed median."""
    width = 0.6 * max(weighted_median(np.abs(residual), share), _SMALLEST)
    psi = np.tanh(residual / width)
    slope = max(float(share @ (1 - psi**2)), 0.1) / width
    return psi / slope, slope**2 / _variance(psi, share)


def _scale_score(distance: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The same for log scale, with the bounded score of Student's t on about 4 degrees of freedom.

    `distance` has median 1. The precision is estimated from the scores, so no distribution is assumed.
    """
    psi = 1 - 7 / (7 + distance**2)
    slope = 2 * float(share @ (psi * (1 - psi)))
    return (psi - share @ psi) / slope, slope**2 / _variance(psi, share)


def _variance(values: FloatArray, share: FloatArray) -> float:
    return max(float(share @ (values - share @ values) ** 2), 0.01)
