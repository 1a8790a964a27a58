"""The automatic tail's steps, in order."""

from dataclasses import replace

import numpy as np

from emistats.errors import EmiError
from emistats.numerics.dictionary import LEVELS, Dictionary
from emistats.numerics.even import GOLDEN
from emistats.numerics.forest import FOLDS
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.numerics.weighted import weighted_median, weighted_quantile
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.body import Body, fit_body
from emistats.tails.automatic.estimate import fit_chance, fit_gpd, share_to_keep
from emistats.tails.automatic.features import ROWS_AT_ONCE, Features
from emistats.tails.automatic.learning import Learner, Search, folds_of
from emistats.tails.automatic.model import Foot, Given, Learnt, Standard
from emistats.tails.automatic.recorded import Recorded, as_recorded, atom_of
from emistats.tails.base import Cut, Options
from emistats.tails.params import Sample

_MOST_ROWS, _MOST_RISES = 100_000, 2
_APART = 1e-7
_CURVE = np.linspace(0, 1, 33)
_PLAIN_GROWTH = 1.15


def learn(sample: Sample, vertex: Vertex, level: float, options: Options, like: Learnt | None) -> Learnt:
    """`like` is the fit whose rows were resampled, if this is a bootstrap draw."""
    bounds = options.shape_bounds
    origin, unit, median_beta, start = _linear_start(sample, vertex)
    make_features = Features.learn(sample.rows.x, sample.weights, median_beta / unit, (sample.y - start) / unit)
    features = make_features(sample.rows.x)
    rows = as_recorded(sample.y, sample.weights, features[:, :-1], unit, options.repeats_rows)
    features, weights = features[rows.source], rows.weights
    y, start, floor = (rows.y - origin) / unit, (start[rows.source] - origin) / unit, (rows.edge - origin) / unit

    everywhere: BoolArray = np.ones(len(y), dtype=bool)
    some = _thinned(everywhere)
    dictionary = Dictionary(features[some], weights[some])
    learner = Learner.of(dictionary, features[some], weights[some], np.flatnonzero(some), None, _search(options, like))
    body, learner = fit_body(learner, rows.in_body[some], y[some], start[some])
    dictionary, dependence = learner.dictionary, learner.dependence
    grid = dictionary.grid
    if isinstance(vertex, Cut):
        learnt = _over_cut(sample, vertex, rows.place, learner, body, (origin, unit, make_features), level, bounds)
        return replace(learnt, growth=_growth(learnt, sample.rows.x, rows, vertex))
    centre, log_spread = _through_body(body, learner, features, np.arange(len(y)))
    spread, beyond_pile = np.exp(log_spread), rows.y > rows.pile
    standardised = np.where(beyond_pile, (y - centre) / spread, np.min((y - centre) / spread))

    def over(level: float) -> tuple[float, FloatArray, BoolArray]:
        """The threshold's spreads above the centre, the excesses over it, and the rows that pass it."""
        spreads = float(weighted_quantile(standardised, weights, level))
        excess = (y - np.maximum(centre + spreads * spread, floor)) / spread
        return spreads, excess, excess > _APART

    def among(which: BoolArray, values: np.ndarray) -> tuple[Learner, FloatArray, np.ndarray]:
        """What a function learns from at these rows: them, their terms and their values."""
        kept = _thinned(which)
        own = (
            learner.take(which)
            if some.all()
            else Learner.of(dictionary, features[kept], weights[kept], np.flatnonzero(kept), dependence, learner.search)
        )
        return own, standard.terms(centre[kept], log_spread[kept], own.rows), values[kept]

    spreads_above, excess, top = first = over(level)
    if (count := len(np.unique(np.round(excess[top], 7)))) < 2 or top.sum() < 3:
        raise EmiError(
            f"the automatic tail needs 3 excesses that are not all equal, and {len(y):,} rows leave {top.sum()}, with "
            f"{count} different values: add rows, or move tau0 towards 0.5"
        )
    standard = Standard.learn(centre, log_spread, standardised, weights, top)
    if raised_to := like.raised_to if like else None:
        spreads_above, excess, top = over(raised_to)
    for rises in range(_MOST_RISES + 1):
        found = fit_gpd(*among(top, excess), bounds, bool(body.forest))
        if like or options.keep_threshold or rises == _MOST_RISES or (kept := share_to_keep(found)) == 1:
            break
        raised_to = 1 - kept * float(np.average(top, weights=weights))
        spreads_above, excess, top = over(raised_to)

    foot, past = None, everywhere
    if rows.pile > -np.inf or raised_to:
        spreads, rise, past = (None, (y - floor) / spread, beyond_pile) if rows.pile > -np.inf else first
        curve = _ramp_curve(rise[past & ~top], -excess[past & ~top], weights[past & ~top])
        foot = Foot(spreads, fit_chance(*among(everywhere, past)), curve, rows.pile)
    below = origin, unit, make_features, grid, body, spreads_above, floor, standard, fit_chance(*among(past, top))
    above = found.scale, found.shape, found.shape_offset, bounds, level, vertex.beta
    learnt = Learnt(*below, *above, foot, None, rows.rounding, raised_to, found.converged, dependence)
    return replace(learnt, growth=_growth(learnt, sample.rows.x, rows, vertex))


def _through_body(body: Body, learner: Learner, features: FloatArray, places: IntArray) -> FloatArray:
    """The centre and log spread of training rows. Their `features` become those that the later steps see."""
    grid, found = learner.dictionary.grid, np.empty((2, len(features)))
    folds = folds_of(grid, features, places, learner.dependence)
    for part in (slice(first, first + ROWS_AT_ONCE) for first in range(0, len(features), ROWS_AT_ONCE)):
        found[0, part], found[1, part], located = body(features[part], grid, folds[part])
        features[part] = located.columns
    return found


def _over_cut(
    sample: Sample,
    cut: Cut,
    places: IntArray,
    learner: Learner,
    body: Body,
    units: tuple[float, float, Features],
    level: float,
    bounds: tuple[float, float],
) -> Learnt:
    """The chance of counting and the GPD, over a threshold that the tail may not move."""
    (origin, unit, make_features), weights, top = units, sample.weights, cut.residuals > cut.tolerance
    centre, log_spread = _through_body(body, learner, features := make_features(sample.rows.x), places)
    spread = np.exp(log_spread)
    distance = ((cut.threshold - origin) / unit - centre) / spread
    standard = Standard.learn(centre, log_spread, ((sample.y - origin) / unit - centre) / spread, weights, top)
    given = Given.learn(cut.is_fixed, distance, weights, top)

    def among(kept: BoolArray, of_excess: bool) -> tuple[Learner, FloatArray]:
        own = Learner.of(
            learner.dictionary, features[kept], weights[kept], places[kept], learner.dependence, learner.search
        )
        return own, given.terms(standard.terms(centre[kept], log_spread[kept], own.rows), distance[kept], of_excess)

    some, beyond = _thinned(np.ones(len(top), dtype=bool)), _thinned(top)
    chance = fit_chance(*among(some, False), cut.passes[some], cut.is_fixed)
    censored = sample.censored[beyond] if sample.censored is not None and sample.censored[beyond].any() else None
    found = fit_gpd(*among(beyond, True), (cut.residuals / unit / spread)[beyond], bounds, bool(body.forest), censored)
    below = origin, unit, make_features, learner.dictionary.grid, body, 0.0, -np.inf, standard, chance
    above = found.scale, found.shape, found.shape_offset, bounds, level, cut.beta
    return Learnt(*below, *above, settled=found.converged, dependence=learner.dependence, given=given)


def _search(options: Options, like: Learnt | None) -> Search:
    search = Search(noise=1 + options.repeats_rows)
    if like is None:
        return search
    trees = like.has_trees
    # Older files do not say which curves are smooths.
    smooths = trees or any(each.smoothed is not False for each in like.surfaces)
    return replace(search, runs=bool(like.dependence), smooths=smooths, trees=trees, trees_expected=trees)


def _linear_start(sample: Sample, vertex: Vertex) -> tuple[float, float, FloatArray, FloatArray]:
    """The response's median, a typical distance from the linear median, and that fit's coefficients and values."""
    x, y, weights = sample.rows.x, sample.y, sample.weights
    in_body = y != atom_of(y, weights)
    rows = slice(None) if in_body.all() else in_body
    try:
        beta = quantile_regression(x[rows], y[rows], 0.5, weights[rows]).beta
    except DependentColumnsError:  # a category lies wholly in the atom; this is only a start
        beta = vertex.beta * (not isinstance(vertex, Cut))
    start = x @ beta
    start += weighted_median((y - start)[rows], weights[rows])
    apart = np.abs(y - start) > vertex.tolerance
    apart &= in_body if (apart & in_body).any() else True
    return weighted_median(y, weights), weighted_median(np.abs(y - start)[apart], weights[apart]), beta, start


def _thinned(which: BoolArray) -> BoolArray:
    """At most about _MOST_ROWS of these rows, evenly through their order. More would only take memory."""
    share = _MOST_ROWS / np.count_nonzero(which)
    return which if share >= 1 else which & (np.arange(len(which)) // FOLDS * GOLDEN % 1 < share)


def _ramp_curve(above_foot: FloatArray, below_top: FloatArray, weights: FloatArray) -> FloatArray:
    """How far up from the foot to the working threshold the responses between them lie, at even steps of chance."""
    if not len(weights):
        return _CURVE
    parts = np.clip(above_foot / np.maximum(above_foot + below_top, _APART), 0, 1)
    return np.concatenate([[0], weighted_quantile(parts, weights, _CURVE[1:-1]), [1]])


def _growth(learnt: Learnt, x: FloatArray, rows: Recorded, vertex: Vertex) -> FloatArray:
    """How fast the scale grows towards each end of each column, over its value there.

    Beyond the range it goes on as a straight line, where a log-linear scale would explode. The slope is the lesser
    of two chords', so that growth which has stopped is not resumed.
    """
    growth, features = np.zeros((2, x.shape[1])), learnt.features
    varying = np.flatnonzero(features.varying)
    numeric = [j for j in varying if ((x[:, j] > features.low[j]) & (x[:, j] < features.high[j])).any()]
    if not numeric:
        return growth
    typical = x[rows.source[np.searchsorted(np.cumsum(rows.weights), rows.weights.sum() * (np.arange(4) + 0.493) / 4)]]
    own, quartiles = np.searchsorted(varying, numeric), np.searchsorted(LEVELS, [0, 0.25, 0.5, 0.75, 1])
    marks = features.mean[own, None] + features.sd[own, None] * learnt.grid.knots[own][:, quartiles]
    moved = np.tile(typical, (len(numeric), 5, 1, 1))
    for k, j in enumerate(numeric):
        moved[k, :, :, j] = marks[k, :, None]
    moved = moved.reshape(-1, x.shape[1])
    is_fixed = isinstance(vertex, Cut) and vertex.is_fixed
    tails = learnt.at(moved, np.full(len(moved), np.median(vertex.threshold)) if is_fixed else moved @ vertex.beta)  # type: ignore[attr-defined]
    scales = np.exp(np.log(tails.scale * (1 + tails.shape)).reshape(len(numeric), 5, -1).mean(axis=2))
    for side, (end, inner) in enumerate([(0, [1, 2]), (4, [3, 2])]):
        chords = (1 - scales[:, inner] / scales[:, [end]]) / np.maximum(
            np.abs(marks[:, inner] - marks[:, [end]]), 1e-300
        )
        plain = scales[:, end] > _PLAIN_GROWTH * scales[:, 2]
        growth[side, numeric] = np.where(plain, np.maximum(chords.min(axis=1), 0), 0.0)
    return growth
