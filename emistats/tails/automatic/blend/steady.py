"""Steadier models of a few quantiles, the anchors. Each has the form

    Q_j(x) = g^-1(b_j' (1, h(x)) + R_j(x)),    g(y) = arcsinh((y - origin) / width), or y itself    (31)

where h bends each skewed column as g does, and R_j is the quantile of the residuals in a forest's leaves that hold x
(Meinshausen, 2006). A model may lack b, R or the bends.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from emistats.numerics.compiled import allocating_kernel, inlined
from emistats.numerics.quantile_regression import quantile_regression
from emistats.numerics.weighted import weighted_median, weighted_quantile
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.forest import Forest, leaf_value
from emistats.tails.automatic.additive.trees import Binned, Grower, Growth
from emistats.tails.automatic.hyperparameters import ANCHORS, BLEND, PREPARATION

ORIGIN, WIDTH = range(2)


@dataclass(frozen=True, kw_only=True)
class Steady:
    bends: FloatArray  # (origin, width) of each column, and last of the response; a width of 0 is no bend
    bounds: FloatArray  # of g(Q)
    coefficients: FloatArray  # (intercept, then each column) x anchor
    forest: Forest | None = None  # a leaf's value is its row of `beyond`
    knots: FloatArray  # values of the residual
    beyond: FloatArray  # leaf x knot: the share of the leaf's residuals that exceed the knot

    def is_sound(self, width: int) -> bool:
        """Whether its tables have the sizes due, since compiled code does not check its indices."""
        shapes = self.bends.shape, self.bounds.shape, self.coefficients.shape, self.beyond.shape[1:]
        leaves = self.forest.values[self.forest.nodes[:, 0] < 0] if self.forest else np.empty(0)
        return (
            shapes == ((width + 1, 2), (2,), (width + 1, ANCHORS), self.knots.shape)
            and len(self.knots) > 1
            and (not self.forest or self.forest.is_sound(width))
            and bool(np.isin(leaves, range(len(self.beyond))).all())
        )


def fit_steady(name: str, columns: FloatArray, y: FloatArray, weights: FloatArray, chances: FloatArray) -> Steady:
    """`columns` are the tail's features, whose last is a sum of the others. `chances` are the anchors'."""
    bends, coefficients = np.zeros((columns.shape[1] + 1, 2)), np.zeros((columns.shape[1] + 1, ANCHORS))
    bounds, residual, forest = np.array([-np.inf, np.inf]), y, None
    if name == "log-linear":
        bends[:-2], bends[-1] = [_bend_if_skewed(each, weights) for each in columns.T[:-1]], _bend(y, weights)
        z, terms = _bent(y, *bends[-1]), _with_ones(np.transpose([*map(_bent, columns.T, *bends[:-1].T)]))
        bounds = np.array([z.min(), z.max() + np.log(BLEND.most_growth)])
        coefficients += (median := _linear_quantile(terms, z, weights, 0.5))[:, None]
        residual = z - terms @ median
        target = np.maximum(residual, weighted_median(residual, weights))
        forest = random_forest(columns, target, weights, BLEND.least_leaves[1], uses_index=True)
    elif name == "forest":
        forest = random_forest(columns, y, weights, BLEND.least_leaves[0], uses_index=False)
    elif name == "linear":
        coefficients = _linear_anchors(_with_ones(columns), y, weights, chances)
    else:
        coefficients[0] = weighted_quantile(y, weights, 1 - chances)
    knots, beyond = _leaf_shares(forest, columns, residual, weights)
    return Steady(bends=bends, bounds=bounds, coefficients=coefficients, forest=forest, knots=knots, beyond=beyond)


def random_forest(
    columns: FloatArray, target: FloatArray, weights: FloatArray, least_leaf: float, uses_index: bool
) -> Forest:
    """Regression trees on subsamples (Breiman, 2001). Each leaf's value is its number."""
    shares, rng, trees = weights / weights.mean(), np.random.default_rng(0), []
    binned = Binned(columns, np.arange(columns.shape[1]) < columns.shape[1] - 1 + uses_index, shares, target)
    growth = Growth(leaves=BLEND.leaves, least_leaf=least_leaf, column_share=BLEND.column_share)
    for number in range(BLEND.trees):
        grower = Grower(binned, shares * (rng.random(len(shares)) < BLEND.row_share), growth, number)
        grower.grow(target, 1.0)
        trees += grower.trees
    forest = binned.forest([trees], 1.0)
    is_leaf = forest.nodes[:, 0] < 0
    return replace(forest, values=np.where(is_leaf, np.cumsum(is_leaf) - 1, forest.values))


def _bend(values: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """A logarithm that needs no natural zero, and so does not depend on the units' origin."""
    origin = float(weighted_quantile(values, weights, BLEND.origin_level))
    above = values > origin
    return origin, BLEND.width_share * weighted_median(values[above] - origin, weights[above]) if above.any() else 0.0


def _bend_if_skewed(column: FloatArray, weights: FloatArray) -> tuple[float, float]:
    low, middle, high = weighted_quantile(column, weights, np.array([BLEND.origin_level, 0.5, 1 - BLEND.origin_level]))
    short, long = sorted([high - middle, middle - low])
    if long <= BLEND.skew * short or len(np.unique(column)) <= 2:
        return 0.0, 0.0
    sign = 1 if high - middle > middle - low else -1
    origin, width = _bend(sign * column, weights)
    return sign * origin, sign * width


def _bent(values: FloatArray, origin: float, width: float) -> FloatArray:
    return np.arcsinh((values - origin) / width) if width else values


def _with_ones(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def _linear_quantile(terms: FloatArray, y: FloatArray, weights: FloatArray, level: float) -> FloatArray:
    """A term that repeats others, as the index and a category's last indicator do, gets 0."""
    sizes, order = qr(terms[:, :-1].T @ terms[:, :-1], mode="r", pivoting=True)
    kept, found = order[np.abs(sizes.diagonal()) > 1e-9 * abs(sizes[0, 0])], np.zeros(terms.shape[1])
    found[kept] = quantile_regression(terms[:, kept], y, level, weights).beta
    return found


def _linear_anchors(terms: FloatArray, y: FloatArray, weights: FloatArray, chances: FloatArray) -> FloatArray:
    """Two linear quantiles give a location and a scale, and the residuals in that scale give the anchors."""
    low, high = (_linear_quantile(terms, y, weights, level) for level in BLEND.linear_levels)
    scale = terms @ (high - low)
    scale = np.maximum(
        scale, BLEND.least_scale * np.average(np.abs(scale), weights=weights) + PREPARATION.least_distance**2
    )
    return high[:, None] + np.outer(high - low, weighted_quantile((y - terms @ high) / scale, weights, 1 - chances))


def _leaf_shares(
    forest: Forest | None, columns: FloatArray, residual: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The knots, which lie closer in the tail, and the share of each leaf's rows beyond each."""
    even, far = BLEND.knots
    chances = np.append(
        np.linspace(1, BLEND.tail_from, even + 1)[:-1], np.geomspace(BLEND.tail_from, 0.5 / len(weights), far)
    )
    knots = weighted_quantile(residual, weights, 1 - chances)
    if forest is None:
        return 0 * knots, np.empty((0, len(knots)))
    leaves, size = forest.sums(columns, forest.roots.reshape(-1, 1)).astype(np.int64), len(knots) + 1
    cells = leaves * size + np.searchsorted(knots, residual - 1e-9)
    mass = np.bincount(
        cells.ravel(), np.tile(weights, len(leaves)), (int(forest.values[forest.nodes[:, 0] < 0].max()) + 1) * size
    )
    below = np.cumsum(mass.reshape(-1, size), axis=1)
    return knots, np.round(1 - below[:, :-1] / np.maximum(below[:, -1:], 1e-300), BLEND.share_digits)


def stacked(models: list[Steady], weights: FloatArray) -> tuple[np.ndarray, ...]:
    """The tables of several models, as `add_anchors` takes them."""
    nodes, values, roots = [np.empty((0, 3), dtype=np.int64)], [np.empty(0)], [np.empty(0, dtype=np.int64)]
    ends, leaves = [0], 0
    for model in models:
        if forest := model.forest:
            before = sum(map(len, values))
            nodes.append(forest.nodes + np.array([0, before, before]))
            values.append(forest.values + leaves * (forest.nodes[:, 0] < 0))
            roots.append(forest.roots.ravel() + before)
        ends.append(sum(map(len, roots)))
        leaves += len(model.beyond)
    linear = np.array([np.hstack([each.bends, each.coefficients]) for each in models])
    scalars = np.array([[weight, *each.bounds, *each.knots] for weight, each in zip(weights, models, strict=True)])
    trees = np.vstack(nodes), np.concatenate(values), np.concatenate([ends, *roots])
    return linear, scalars, np.vstack([each.beyond for each in models]), *trees


@inlined
def add_anchors(
    row: FloatArray,
    chances: FloatArray,
    out: FloatArray,
    work: FloatArray,
    linear: FloatArray,
    scalars: FloatArray,
    beyond: FloatArray,
    nodes: IntArray,
    values: FloatArray,
    roots: IntArray,
) -> None:
    """Add each model's weighted anchors (31) at one row. `work` has room for the knots and the anchors."""
    count, size, q = len(linear), beyond.shape[1], len(row)
    for m in range(count):
        work[:] = 0.0
        for k in range(q):
            origin, width = linear[m, k, ORIGIN], linear[m, k, WIDTH]
            term = np.arcsinh((row[k] - origin) / width) if width else row[k]
            for j in range(ANCHORS):
                work[size + j] += linear[m, k + 1, 2 + j] * term
        for t in range(roots[m], roots[m + 1]):
            leaf = int(leaf_value(row, nodes, values, roots[count + 1 + t]))
            for k in range(size):
                work[k] += beyond[leaf, k]
        k, origin, width = 1, linear[m, q, ORIGIN], linear[m, q, WIDTH]
        for j in range(ANCHORS):
            target = chances[j] * (roots[m + 1] - roots[m])
            while k < size - 1 and work[k] > target:
                k += 1
            part = min(max((work[k - 1] - target) / max(work[k - 1] - work[k], 1e-12), 0.0), 1.0)
            z = linear[m, 0, 2 + j] + work[size + j] + (1 - part) * scalars[m, 2 + k] + part * scalars[m, 3 + k]
            z = min(max(z, scalars[m, 1]), scalars[m, 2])
            out[j] += scalars[m, 0] * (origin + width * np.sinh(z) if width else z)


@allocating_kernel
def anchors_at(columns: FloatArray, chances: FloatArray, tables: tuple[np.ndarray, ...]) -> FloatArray:
    """Row x anchor."""
    linear, scalars, beyond, nodes, values, roots = tables
    out, work = np.zeros((len(columns), ANCHORS)), np.empty(beyond.shape[1] + ANCHORS)
    for i in range(len(columns)):
        add_anchors(columns[i], chances, out[i], work, linear, scalars, beyond, nodes, values, roots)
    return out
