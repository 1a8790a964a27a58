"""`Stages.at` and the quantile that follows, compiled for one row at a time. It serves the tail's own threshold."""

from collections.abc import Callable

import numpy as np

from emistats.numerics.compiled import allocating_kernel
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import place
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.additive.forest import Forest, total
from emistats.tails.automatic.hyperparameters import ANCHORS, LOCATION_SCALE, PREPARATION, RATE
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.standardised import NAMED_TERMS
from emistats.tails.kernels import REFERENCE_RARITIES, Layout, Packed, clip, excess

# numba takes numbers, not records, so these name the places in its tables.
# The additive functions, side by side in each table's last axis. The curves' table has the ranks after them.
CENTRE, TREE_UNIT, SPREAD, UPPER, LOG_ODDS, LOG_SIZE, SHAPE, BULK_LOG_ODDS, FUNCTIONS = range(9)
RANK = FUNCTIONS
# What is known of each design column.
LOW, HIGH, SLOPE, MIDDLE, GROWTH_BELOW, GROWTH_ABOVE = range(6)
# The constants. The bulk's curve comes last.
SIGN, LOG_RATIO, GRAIN, ORIGIN, UNIT, SPREADS_ABOVE, FLOOR, CARRIED = range(8)
SPREAD_MEAN, SPREAD_LEAST, SPREAD_MOST, UPPER_MEAN, UPPER_LEAST, UPPER_MOST, CENTRE_MEAN, CENTRE_UNIT = range(8, 16)
SHAPE_OFFSET, SHAPE_LEAST, SHAPE_MOST, CHANCE, CENTRE_IS_INDEX, BULK, BULK_SPREADS, MASS, DEPTH = range(16, 25)
WANTED = DEPTH + 1
CURVE = WANTED + ANCHORS  # the chances of a blend's anchors lie between
REACH = ANCHORS + 1  # a blend gets each row's anchors, its shape, and here its probability of leaving any point mass
LINEAR_TABLE = -7  # among the kernel's arguments
# Where the bulk starts.
NO_BULK, AT_POINT_MASS, AT_LOWER_THRESHOLD = range(3)
# numba's cache does not notice a change in the file that these come from.
INDEX_GRAIN, TERM_BOUND, LEAST_RATE = 10.0**PREPARATION.digits, LOCATION_SCALE.term_bound, RATE.least_rate


def packed_by_group(tail: Stages, kernel: Packed) -> Callable[[int], Packed]:
    """A group's effects only add to the functions' intercepts, so all groups share the other tables."""
    function, arguments = kernel

    def of_group(code: int) -> Packed:
        linear = arguments[LINEAR_TABLE].copy()
        linear[0] += [each.groups.means[-1, code] if each.groups else 0.0 for each in _functions(tail)]
        return function, (*arguments[:LINEAR_TABLE], linear, *arguments[LINEAR_TABLE + 1 :])

    return of_group


def _functions(tail: Stages) -> list[Additive]:
    first, bulk = tail.location_scale, tail.threshold.bulk
    nothing = Additive(
        linear=np.zeros(len(tail.grid.knots)), curves=0 * first.centre.curves, pairs=0 * first.centre.pairs
    )
    later = [tail.log_odds, tail.gpd.log_size, tail.gpd.shape, bulk.log_odds if bulk else nothing]
    return [first.centre, first.forest_unit or nothing, first.spread, first.upper, *later]


def packed(tail: Stages, layout: Layout, anchors: FloatArray | None = None) -> Packed:
    first, features, functions = tail.location_scale, tail.features, _functions(tail)
    skipped = len(features.middle) - len(layout.slopes)

    # Features are affine in the design's distance from its mean, where they are all zero.
    standardised = np.hstack([np.eye(len(features.middle))[:, features.varying > 0], -features.categories])
    to_features = np.ascontiguousarray(np.column_stack([standardised / features.sd, features.median_beta])[skipped:].T)
    beyond = tail.extrapolation
    growth = np.zeros((2, len(beyond.slopes))) if beyond.growth is None else beyond.growth
    columns = np.column_stack([features.low, features.high, beyond.slopes / tail.units.unit, features.middle, *growth])
    trees = _tree_tables([first.forest, *(each.forest for each in functions[1:])])
    tables = _constants(tail, layout, anchors), to_features, *_function_tables(tail, functions), *trees
    return predict, (np.ascontiguousarray(columns[skipped:]), *tables)


def _constants(tail: Stages, layout: Layout, anchors: FloatArray | None) -> FloatArray:
    first, named, threshold, bulk = tail.location_scale, tail.named_terms, tail.threshold, tail.threshold.bulk
    table = np.zeros(CURVE)
    table[[SIGN, LOG_RATIO]] = layout.constants[:2]
    table[[GRAIN, ORIGIN, UNIT]] = 10.0 ** (tail.features.digits or 0), tail.units.origin, tail.units.unit
    table[[SPREADS_ABOVE, FLOOR, CARRIED]] = threshold.spreads_above, threshold.floor, first.carried
    table[[SPREAD_MEAN, SPREAD_LEAST, SPREAD_MOST]] = first.spread_summary
    table[[UPPER_MEAN, UPPER_LEAST, UPPER_MOST]] = named.spread_summary
    table[[CENTRE_MEAN, CENTRE_UNIT]] = named.centre_mean, named.centre_unit
    table[[SHAPE_OFFSET, SHAPE_LEAST, SHAPE_MOST]] = tail.gpd.shape_offset, *tail.gpd.shape_bounds
    table[[CHANCE, CENTRE_IS_INDEX]] = 1 - tail.level, bool(first.centre_grid)
    table[DEPTH] = threshold.least_spreads
    table[WANTED:] = 0.0 if anchors is None else anchors
    if bulk is None:
        return table
    table[BULK] = AT_POINT_MASS if bulk.spreads_above is None else AT_LOWER_THRESHOLD
    table[[BULK_SPREADS, MASS]] = bulk.spreads_above or 0.0, bulk.point_mass
    return np.append(table, bulk.curve)


def _function_tables(tail: Stages, functions: list[Additive]) -> tuple[np.ndarray, ...]:
    """The index has two rows of knots and curves: the centre's, and then that of all other functions."""
    q = len(tail.grid.knots) - 1
    knots = np.vstack([(tail.location_scale.centre_grid or tail.grid).knots, tail.grid.knots[q]])
    curves = np.stack([*(each.curves for each in functions), tail.grid.ranks], axis=-1)[[*range(q + 1), q]]
    curves[q, :, CENTRE + 1 :], curves[q + 1, :, CENTRE] = 0.0, 0.0
    linear = np.zeros((NAMED_TERMS + q, FUNCTIONS))
    for s, each in enumerate(functions):
        named = len(each.linear) - q
        linear[:named, s], linear[NAMED_TERMS:, s] = each.linear[:named], each.linear[named:]
    pairs = np.stack([each.pairs for each in functions], axis=-1)
    owners = np.array([[s, *pair] for s, each in enumerate(functions) for pair in each.surface_columns], dtype=np.int64)
    surfaces = np.array([table for each in functions for table in each.surfaces])
    return knots, curves, linear, pairs, owners.reshape(-1, 3), surfaces.reshape(len(owners), *[knots.shape[1]] * 2)


def _tree_tables(forests: list[Forest | None]) -> tuple[np.ndarray, ...]:
    """All nodes, their values, and the roots after a list of where each function's own begin and end."""
    nodes, values, roots, ends = [np.empty((0, 3), dtype=np.int64)], [np.empty(0)], [np.empty(0, dtype=np.int64)], [0]
    for forest in forests:
        if forest:
            before = sum(map(len, values))
            nodes.append(forest.nodes + np.array([0, before, before]))
            values.append(forest.values / np.where(forest.nodes[:, 0] < 0, len(forest.roots), 1))
            roots.append(forest.roots.ravel() + before)
        ends.append(sum(map(len, roots)))
    return np.vstack(nodes), np.concatenate(values), np.concatenate([ends, *roots])


@allocating_kernel
def predict(
    x: FloatArray,
    out: FloatArray,
    columns: FloatArray,
    c: FloatArray,
    to_features: FloatArray,
    knots: FloatArray,
    curves: FloatArray,
    linear: FloatArray,
    pairs: FloatArray,
    owners: IntArray,
    surfaces: FloatArray,
    nodes: IntArray,
    leaves: FloatArray,
    roots: IntArray,
) -> int:
    """`c` holds the constants, and `f` the functions' values. It is one body, as a call would show in its time."""
    p, q = x.shape[1], len(knots) - 2
    work = np.empty(FUNCTIONS + 3 * (q + 1) + p)
    f, rest = work[:FUNCTIONS], work[FUNCTIONS:]
    values, ranks, places, inside = (
        rest[: q + 1],
        rest[q + 1 : 2 * q + 2],
        rest[2 * q + 2 : 3 * q + 3],
        rest[3 * q + 3 :],
    )
    asked, bulk, floor, points = c[CHANCE] * np.exp(-c[LOG_RATIO]), c[BULK], c[FLOOR], len(c) - CURVE
    size, for_blend = len(out) // max(len(x), 1), c[WANTED] > 0
    for i in range(len(x)):
        # Extrapolation (27).
        slide, growth = 0.0, 1.0
        for j in range(p):
            inside[j] = clip(x[i, j], columns[j, LOW], columns[j, HIGH])
            distance = x[i, j] - inside[j]
            slide += distance * columns[j, SLOPE]
            growth += distance * columns[j, GROWTH_ABOVE] if distance > 0 else -distance * columns[j, GROWTH_BELOW]
        if slide != slide:
            out[size * i] = np.nan
            continue

        # The additive functions (4): each feature's curves and ridge terms, then products, surfaces and trees.
        for s in range(FUNCTIONS):
            f[s] = linear[0, s]
        for k in range(q + 1):
            value = 0.0
            for j in range(p):
                value += to_features[k, j] * (inside[j] - columns[j, MIDDLE])
            grain = INDEX_GRAIN if k == q else c[GRAIN]
            values[k] = np.rint(value * grain) / grain if grain > 1 else value
            left, t = place(knots, k, values[k])
            places[k], ranks[k] = left + t, (1 - t) * curves[k, left, RANK] + t * curves[k, left + 1, RANK]
            for s in range(FUNCTIONS):
                f[s] += (1 - t) * curves[k, left, s] + t * curves[k, left + 1, s]
            if k < q:
                f[CENTRE] += linear[NAMED_TERMS + k, CENTRE] * values[k]
                for s in range(CENTRE + 1, FUNCTIONS):
                    f[s] += linear[NAMED_TERMS + k, s] * ranks[k]
        for j in range(len(pairs)):
            for k in range(j + 1, len(pairs)):
                for s in range(FUNCTIONS):
                    f[s] += pairs[j, k, s] * ranks[j] * ranks[k]
        for m in range(len(owners)):
            u, v = places[owners[m, 1]], places[owners[m, 2]]
            j, k = int(clip(u, 0, knots.shape[1] - 2)), int(clip(v, 0, knots.shape[1] - 2))
            u, v = u - j, v - k
            near = (1 - v) * surfaces[m, j, k] + v * surfaces[m, j, k + 1]
            far = (1 - v) * surfaces[m, j + 1, k] + v * surfaces[m, j + 1, k + 1]
            f[owners[m, 0]] += (1 - u) * near + u * far
        values[q] = np.rint(f[CENTRE] * INDEX_GRAIN) / INDEX_GRAIN if c[CENTRE_IS_INDEX] else values[q]
        left, t = place(knots, q + 1, values[q])
        for s in range(CENTRE + 1, FUNCTIONS):
            f[s] += (1 - t) * curves[q + 1, left, s] + t * curves[q + 1, left + 1, s]
        for s in range(FUNCTIONS if len(nodes) else 0):
            trees = total(values, nodes, leaves, roots[FUNCTIONS + 1 + roots[s] : FUNCTIONS + 1 + roots[s + 1]])
            f[s] += trees * np.exp(f[TREE_UNIT]) if s == CENTRE else trees

        # The upper spread (14), and the named terms (17) of the later functions.
        carried = c[CARRIED] * (clip(f[SPREAD], c[SPREAD_LEAST], c[SPREAD_MOST]) - c[SPREAD_MEAN])
        log_spread = carried + f[UPPER] + carried * (linear[1, UPPER] + carried / 2 * linear[2, UPPER])
        centred, spread = clip(log_spread, c[UPPER_LEAST], c[UPPER_MOST]) - c[UPPER_MEAN], np.exp(log_spread)
        level = TERM_BOUND * np.tanh((f[CENTRE] - c[CENTRE_MEAN]) / c[CENTRE_UNIT] / TERM_BOUND)
        for s in range(UPPER + 1, FUNCTIONS):
            f[s] += centred * (linear[1, s] + centred / 2 * linear[2, s]) + level * linear[3, s]

        # The working threshold (16), the bulk's lower end, and the rate beyond each (25).
        high = clip(f[CENTRE] + c[SPREADS_ABOVE] * spread, floor, np.inf)
        low_rate = clip(1 / (1 + np.exp(-f[BULK_LOG_ODDS])), LEAST_RATE, 1.0) if bulk else 1.0
        high_rate = low_rate * clip(1 / (1 + np.exp(-f[LOG_ODDS])), LEAST_RATE, 1.0)
        if bulk == AT_POINT_MASS:
            start, rise = floor, clip(high + slide - floor, 0.0, np.inf)
        elif bulk == AT_LOWER_THRESHOLD:
            low = clip(f[CENTRE] + c[BULK_SPREADS] * spread, floor, np.inf)
            start, rise = clip(low + slide, floor, np.inf), growth * (high - low)
        else:
            start, rise = high + slide, 0.0

        shape = clip(c[SHAPE_OFFSET] + f[SHAPE], c[SHAPE_LEAST], c[SHAPE_MOST])
        scale, reach = spread * np.exp(f[LOG_SIZE]) / (1 + shape), low_rate if bulk == AT_POINT_MASS else 1.0
        if not bulk and high_rate < c[CHANCE]:
            room, depth = high - f[CENTRE] + c[DEPTH] * spread, -excess(np.log(high_rate / c[CHANCE]), shape, scale)
            scale *= room / depth if depth > room > 0 else 1.0
        if not bulk and growth > 1:  # only the part beyond the tau0 quantile grows
            start -= (growth - 1) * excess(np.log(high_rate / c[CHANCE]), shape, scale)

        # The quantile (26), or a blend's anchors: in the GPD, in the bulk, or short of it.
        for j in range(ANCHORS if for_blend else size):
            chance = reach * c[WANTED + j] if for_blend else c[CHANCE] / REFERENCE_RARITIES[j - 1] if j else asked
            if not bulk or chance < high_rate:
                quantile = start + rise + growth * excess(np.log(high_rate / chance), shape, scale)
            elif chance < low_rate:
                at = (points - 1) * (low_rate - chance) / (low_rate - high_rate)
                k = CURVE + int(clip(at, 0, points - 2))
                quantile = start + rise * (c[k] + (at + CURVE - k) * (c[k + 1] - c[k]))
            else:
                slope = rise * 4 * c[CURVE + points // 4] * low_rate / max(low_rate - high_rate, 1e-300)
                quantile = start if bulk == AT_POINT_MASS else start - slope * np.log(chance / low_rate)
            if not for_blend:
                is_mass = bulk == AT_POINT_MASS and chance >= low_rate
                quantile = c[SIGN] * (c[MASS] if is_mass else c[ORIGIN] + c[UNIT] * quantile)
            out[size * i + j] = quantile
        if for_blend:
            out[size * i + ANCHORS], out[size * i + REACH] = shape, reach
    return 0
