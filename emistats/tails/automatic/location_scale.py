"""The centre m(x) and the spread s(x), fitted to all rows: a first estimate of how the tail varies.

Each is an additive function that solves bounded estimating equations, so no error distribution is assumed:

    centre          psi(t) = tanh(t / omega),          t = (y - m) / s0                       (11)
    spread s0       psi(d) = d^2 / (7 + d^2) - mean,   d = |y - m| / s0, over its median      (12)
    upper spread    log s = 0.85 (log s0 - mean) + f,  by (12) on the rows above the centre   (14)

The upper spread is the one that later stages use, since skewness may vary too.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.additive.dependence import find_dependence
from emistats.tails.automatic.additive.dictionary import Dictionary, Grid, Located, Membership
from emistats.tails.automatic.additive.effects import Additive, Regression
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.learner import Learner
from emistats.tails.automatic.hyperparameters import GROUPS, LOCATION_SCALE, PREPARATION, PRIORS, SMOOTHS, TREES

_LEAST_DISTANCE = PREPARATION.least_distance


@dataclass(frozen=True, kw_only=True)
class LocationScale:
    centre: Additive
    spread: Additive  # log s0
    spread_summary: FloatArray  # its training mean, least and greatest value
    upper: Additive  # the correction to it above the centre
    carried: float  # the share of log s0 that is expected to hold there
    centre_grid: Grid | None = None  # if it differs from the tail's, whose index is then the centre itself
    forest: Forest | None = None  # a further shift of the centre
    forest_unit: Additive | None = None  # log of the unit of that shift

    def __call__(
        self, features: FloatArray, grid: Grid, membership: Membership
    ) -> tuple[FloatArray, FloatArray, Located]:
        """m, log s, and the rows on the tail's grid."""
        rows = (self.centre_grid or grid).locate(features, membership)
        centre = self.centre(_with_intercept(features[:, :-1]), rows)
        if self.centre_grid:
            rows = grid.locate(_with_index(features, centre), membership)
        terms = _with_intercept(rows.ranks)
        if self.forest and self.forest_unit:
            centre = centre + np.exp(self.forest_unit(terms, rows)) * self.forest(rows.columns, rows.folds)
        carried, terms = _upper_terms(self.spread(terms, rows), self.spread_summary, self.carried, rows)
        return centre, carried + self.upper(terms, rows), rows


class _Centre(NamedTuple):
    """The centre as fitted so far, and the spread about it."""

    function: Additive
    values: FloatArray  # at the rows outside any atom
    spread: Regression
    everywhere: Learner  # all rows. Where the centre has smooths, it is their index
    own_grid: Grid | None = None  # and then this is the grid on which it was fitted
    forest: Forest | None = None
    forest_unit: Additive | None = None


def fit_location_scale(
    everywhere: Learner, outside_atom: BoolArray, y: FloatArray, start: FloatArray
) -> tuple[LocationScale, Learner]:
    """`start` is the linear median. Also returns the rows as the later stages must see them."""
    y, start = y[outside_atom], start[outside_atom]
    centre = _fit_centre(everywhere, outside_atom, y, start)
    if dependent := _with_dependence(everywhere, centre, outside_atom, y):
        everywhere, centre = dependent, _fit_centre(dependent, outside_atom, y, start)
    centre = _with_trees(centre, everywhere, outside_atom, y)

    learner, residual = centre.everywhere.take(outside_atom), y - centre.values
    weights = learner.weights
    smoothed = learner.smoothed(centre.spread, lambda log_spread: _spread_scoring(residual, log_spread, weights))
    spread, log_spread = smoothed or (centre.spread.function(), centre.spread.fitted)
    if len(spread.surface_columns) or np.abs(spread.pairs).max(initial=0) > LOCATION_SCALE.plain_product:
        spread, log_spread = _sharper_spread(learner, residual, spread, log_spread)
    summary = np.array([learner.share @ log_spread, log_spread.min(), log_spread.max()])

    is_above = residual >= min(0.0, weighted_median(residual, weights))
    above = learner.take(is_above)
    carried, terms = _upper_terms(log_spread[is_above], summary, LOCATION_SCALE.carried, above.rows)
    distance = np.hypot(residual[is_above], _LEAST_DISTANCE**2) / np.exp(carried)
    found = LocationScale(
        centre=centre.function,
        spread=spread,
        spread_summary=summary,
        upper=_fit_upper(above, terms, distance, expects_trees=bool(centre.forest or smoothed)),
        carried=LOCATION_SCALE.carried,
        centre_grid=centre.own_grid,
        forest=centre.forest,
        forest_unit=centre.forest_unit,
    )
    return found, centre.everywhere


def _fit_centre(everywhere: Learner, outside_atom: BoolArray, y: FloatArray, fitted: FloatArray) -> _Centre:
    """Scoring steps for the centre and the spread in turn, and then the centre's smooths."""
    learner = everywhere.take(outside_atom)
    weights, share = learner.weights, learner.share
    # Its ridge acts on the columns themselves, and not their ranks, so that a linear centre is fitted exactly.
    centre = learner.regression(_with_intercept(learner.rows.columns[:, :-1]), PRIORS.centre)
    spread = _first_spread(learner, y - fitted)
    for _ in range(GROUPS.rounds if learner.search.group_effects else LOCATION_SCALE.rounds):
        scale = np.exp(spread.fitted)
        step, precision = _location_score((y - fitted) / scale, share)
        centre.set_weights(weights / scale**2)
        fitted = centre.update(fitted + scale * step, precision)
        _update_spread(spread, y - fitted, weights)
    scale = np.exp(spread.fitted)

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        step, precision = _location_score((y - fitted) / scale, share)
        return scale * step, precision * weights / scale**2

    if not (smoothed := learner.smoothed(centre, scoring, SMOOTHS.centre_passes)):
        return _Centre(function=centre.function(), values=fitted, spread=spread, everywhere=everywhere)
    # The linear median is then a poor index of the rows, and the centre takes its place.
    (function, fitted), rows = smoothed, everywhere.rows
    features = _with_index(rows.columns, function(_with_intercept(rows.columns[:, :-1]), rows))
    indexed = replace(everywhere, dictionary=Dictionary(features, everywhere.weights)).relocated(features)
    return _Centre(
        function=function,
        values=fitted,
        spread=_fresh_spread(indexed.take(outside_atom), y - fitted),
        everywhere=indexed,
        own_grid=everywhere.dictionary.grid,
    )


def _with_dependence(everywhere: Learner, centre: _Centre, outside_atom: BoolArray, y: FloatArray) -> Learner | None:
    """The rows with their design effects, if the scores of a first fit show them to be dependent."""
    if not everywhere.search.runs:
        return None
    learner, residual, log_spread = centre.everywhere.take(outside_atom), y - centre.values, centre.spread.fitted
    scores = [
        _location_score(residual / np.exp(log_spread), learner.share)[0],
        _spread_scoring(residual, log_spread, learner.weights)[0],
    ]
    if learner.groups and learner.search.is_marginal:  # their effects are allowed for already
        scores = [learner.groups.centred(each, learner.weights) for each in scores]
    dependence = find_dependence(learner.rows, learner.weights, scores)
    return replace(everywhere, dependence=dependence).relocated(everywhere.rows.columns) if dependence else None


def _with_trees(centre: _Centre, first: Learner, outside_atom: BoolArray, y: FloatArray) -> _Centre:
    """The centre plus trees in units of the spread, if they earn their place. `first` has the linear index."""
    learner, scale = centre.everywhere.take(outside_atom), np.exp(centre.spread.fitted)
    forest, shift = _centre_trees(learner, (y - centre.values) / scale, bool(centre.own_grid), TREES.most_rounds)
    if not forest:
        return centre
    found = centre._replace(values=centre.values + scale * shift, forest=forest, forest_unit=centre.spread.function())
    share = learner.share
    # Curves only get in the way of sharp edges, so where trees did much, they are also tried alone.
    if (error := share @ np.abs(y - found.values)) < LOCATION_SCALE.large_gain * share @ np.abs(y - centre.values):
        alone, shift = _centre_trees(first.take(outside_atom), y, True, LOCATION_SCALE.rounds_alone)
        level = weighted_median(y - shift, share)
        if alone and share @ np.abs(y - shift - level) < error:
            found = _Centre(
                function=centre.function.constant(level),
                values=level + shift,
                spread=centre.spread,
                everywhere=first,
                forest=alone,
                forest_unit=centre.spread.function().constant(0.0),
            )
    return found._replace(spread=_fresh_spread(found.everywhere.take(outside_atom), y - found.values))


def _centre_trees(
    learner: Learner, residual: FloatArray, expected: bool, most_rounds: int
) -> tuple[Forest | None, FloatArray]:
    """Trees for the residuals under the pseudo-Huber loss (13), and their out-of-fold values."""
    share = learner.share
    width = LOCATION_SCALE.huber_width * max(weighted_median(np.abs(residual), share), _LEAST_DISTANCE)
    psi = residual / np.hypot(residual, width)
    sd = np.sqrt(_variance(psi, share))
    unit = sd * width / max(float(share @ (1 - psi**2) ** (3 / 2)), LOCATION_SCALE.least_slope)

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        loss = np.sqrt((left := residual - shift) ** 2 + width**2)
        return loss / (sd * unit), left / loss / sd

    forest = learner.boosted(objective, unit, expected, most_rounds)
    return forest, forest(learner.rows.columns, learner.rows.folds) if forest else np.zeros(len(residual))


def _first_spread(learner: Learner, residual: FloatArray) -> Regression:
    """Regressing log distances gets close in one step, however widely the spread varies."""
    log_distance = np.log(np.abs(residual) + _LEAST_DISTANCE)
    spread = learner.regression(_with_intercept(learner.rows.ranks), PRIORS.spread)
    spread.set_weights(learner.weights)
    spread.update(log_distance, 1 / _variance(log_distance, learner.share))
    return spread


def _fresh_spread(learner: Learner, residual: FloatArray) -> Regression:
    """What the centre lacked passed for spread, so after each gain the spread is fitted anew."""
    spread = _first_spread(learner, residual)
    for _ in range(LOCATION_SCALE.rounds - 1):
        _update_spread(spread, residual, learner.weights)
    return spread


def _update_spread(spread: Regression, residual: FloatArray, weights: FloatArray) -> None:
    step, precision = _spread_scoring(residual, spread.fitted, weights)
    spread.update(spread.fitted + step, float(precision[0] / weights[0]))


def _spread_scoring(residual: FloatArray, log_spread: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    distance, above = np.hypot(residual, _LEAST_DISTANCE**2) / np.exp(log_spread), residual > 0
    for side in (above, ~above):  # each side in its own units, so that skewness is no evidence
        if side.any():
            distance[side] /= weighted_median(distance[side], weights[side])
    step, precision = _scale_score(distance, weights / weights.sum())
    return step, precision * weights


def _sharper_spread(
    learner: Learner, residual: FloatArray, spread: Additive, log_spread: FloatArray
) -> tuple[Additive, FloatArray]:
    """Sharp trees in place of the spread's curves, if the residuals are likelier under them, by Student's t."""
    distance, width = np.hypot(residual, _LEAST_DISTANCE**2), LOCATION_SCALE.scale_width

    def loss(values: FloatArray) -> float:
        values = values + np.log(weighted_median(distance / np.exp(values), learner.weights))
        return float(
            learner.share @ (values + LOCATION_SCALE.t_power * np.log1p((distance / np.exp(values)) ** 2 / width))
        )

    forest = _spread_trees(learner, (distance / weighted_median(distance, learner.weights)) ** 2, True, True)
    if not forest or loss(alone := forest(learner.rows.columns, learner.rows.folds)) >= loss(log_spread):
        return spread, log_spread
    return replace(spread.constant(0.0), forest=forest), alone


def _fit_upper(learner: Learner, terms: FloatArray, distance: FloatArray, expects_trees: bool) -> Additive:
    """The f of (14), from the distances above the centre in units of the carried spread."""
    weights, share = learner.weights, learner.share

    def relative(fitted: FloatArray) -> FloatArray:
        return (scaled := distance / np.exp(fitted)) / weighted_median(scaled, weights)

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        step, precision = _scale_score(relative(fitted), share)
        return step, precision * weights

    upper = learner.regression(terms, PRIORS.upper_spread)
    upper.set_weights(weights)
    for _ in range(LOCATION_SCALE.rounds):
        step, precision = _scale_score(relative(upper.fitted), share)
        upper.update(upper.fitted + step, precision)
    smoothed = learner.smoothed(upper, scoring)
    function, fitted = smoothed or (upper.function(), upper.fitted)
    return replace(function, forest=_spread_trees(learner, relative(fitted) ** 2, expects_trees or bool(smoothed)))


def _spread_trees(learner: Learner, squares: FloatArray, expected: bool, sharp: bool = False) -> Forest | None:
    """Trees for the log scale of these squared distances, under the loss (15)."""
    share, width = learner.share, LOCATION_SCALE.upper_width
    psi = 1 - width / (width + squares)
    mean, sd = float(share @ psi), np.sqrt(_variance(psi, share))
    unit = sd / (2 * float(share @ (psi * (1 - psi))))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        scaled = squares * np.exp(-2 * shift)
        loss = np.log1p(scaled / width) / 2 + mean * shift
        return loss / (sd * unit), (scaled / (width + scaled) - mean) / sd

    return learner.boosted(
        objective, unit, expected, LOCATION_SCALE.rounds_alone if sharp else TREES.most_rounds, sharp
    )


def _with_index(features: FloatArray, centre: FloatArray) -> FloatArray:
    return np.column_stack([features[:, :-1], np.round(centre, PREPARATION.digits)])


def _with_intercept(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def _upper_terms(spread: FloatArray, summary: FloatArray, share: float, rows: Located) -> tuple[FloatArray, FloatArray]:
    """The carried part of (14), and the terms of its f."""
    mean, least, greatest = summary
    carried = share * (np.clip(spread, least, greatest) - mean)
    return carried, np.column_stack([np.ones(len(spread)), carried, carried**2 / 2, rows.ranks])


def _location_score(residual: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The step psi / E psi' and its precision (E psi')^2 / var psi, for the smoothed median (11)."""
    width = LOCATION_SCALE.score_width * max(weighted_median(np.abs(residual), share), _LEAST_DISTANCE)
    psi = np.tanh(residual / width)
    slope = max(float(share @ (1 - psi**2)), LOCATION_SCALE.least_slope) / width
    return psi / slope, slope**2 / _variance(psi, share)


def _scale_score(distance: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The same for the log scale (12). `distance` has median 1."""
    psi = 1 - LOCATION_SCALE.scale_width / (LOCATION_SCALE.scale_width + distance**2)
    slope = 2 * float(share @ (psi * (1 - psi)))
    return (psi - share @ psi) / slope, slope**2 / _variance(psi, share)


def _variance(values: FloatArray, share: FloatArray) -> float:
    return max(float(share @ (values - share @ values) ** 2), LOCATION_SCALE.least_variance)
