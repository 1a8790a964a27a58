"""The automatic tail's prediction, compiled."""

import numpy as np

from emistats.numerics.compiled import allocating_kernel, inlined
from emistats.numerics.effects import Surface
from emistats.numerics.forest import total
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.model import Learnt
from emistats.tails.kernels import Layout, Packed, clip, excess

CENTRE, UNIT, SPREAD, UPPER, CHANCE, SCALE, SHAPE, FOOT, RANK = range(9)
NAMED_TERMS = 4
NO_FOOT, PILE, LOWER_THRESHOLD = range(3)


def packed(tail: Learnt, layout: Layout) -> Packed:
    """The tables with the surfaces side by side in their last axis. A last row of knots holds the centre as index."""
    body, features, standard, foot = tail.body, tail.features, tail.standard, tail.foot
    q, first = len(tail.grid.knots) - 1, len(features.middle) - len(layout.slopes)
    nothing = Surface(np.zeros(q + 1), 0 * body.centre.curves, 0 * body.centre.pairs)
    surfaces = [body.centre, body.forest_unit or nothing, body.spread, body.upper, tail.chance, tail.scale, tail.shape]
    surfaces.append(foot.chance if foot else nothing)
    linear = np.zeros((NAMED_TERMS + q, RANK))
    for s, surface in enumerate(surfaces):
        named = len(surface.linear) - q
        linear[:named, s], linear[NAMED_TERMS:, s] = surface.linear[:named], surface.linear[named:]
    curves = np.stack([*(surface.curves for surface in surfaces), tail.grid.ranks], axis=-1)[[*range(q + 1), q]]
    curves[q, :, CENTRE + 1 :], curves[q + 1, :, CENTRE] = 0.0, 0.0
    knots = np.vstack([(body.centre_grid or tail.grid).knots, tail.grid.knots[q]])

    # Features are affine in the design's distance from its mean, where they are all zero.
    standardised = (
        np.hstack([np.eye(len(features.middle))[:, features.varying > 0], -features.categories]) / features.sd
    )
    slopes = np.ascontiguousarray(np.column_stack([standardised, features.median_beta])[first:].T)
    growth = np.zeros((2, len(tail.beta))) if tail.growth is None else tail.growth
    columns = np.column_stack([features.low, features.high, tail.beta / tail.unit, features.middle, *growth])[first:]
    kind = NO_FOOT if foot is None else PILE if foot.spreads_above is None else LOWER_THRESHOLD
    constants = [
        *layout.constants[:2],
        10.0 ** (features.digits or 0),
        tail.origin,
        tail.unit,
        tail.spreads_above,
        tail.floor,
    ]
    constants += [
        body.carried,
        *body.spread_summary,
        *standard.spread_summary,
        standard.centre_mean,
        standard.centre_unit,
    ]
    constants += [tail.shape_offset, *tail.shape_bounds, 1 - tail.level, bool(body.centre_grid), kind]
    constants += [foot.spreads_above or 0.0, foot.pile, *foot.curve] if foot else []

    mapped = np.array([[s, *pair] for s, surface in enumerate(surfaces) for pair in surface.mapped], dtype=np.int64)
    maps = np.array([table for surface in surfaces for table in surface.maps]).reshape(
        len(mapped), *[knots.shape[1]] * 2
    )
    nodes, values, roots, ends = [np.empty((0, 3), dtype=np.int64)], [np.empty(0)], [np.empty(0, dtype=np.int64)], [0]
    for forest in [body.forest, *(surface.forest for surface in surfaces[1:])]:
        if forest:
            before = sum(map(len, values))
            nodes.append(forest.nodes + np.array([0, before, before]))
            values.append(forest.values / np.where(forest.nodes[:, 0] < 0, len(forest.roots), 1))
            roots.append(forest.roots.ravel() + before)
        ends.append(sum(map(len, roots)))
    tables = (
        slopes,
        knots,
        curves,
        linear,
        np.stack([surface.pairs for surface in surfaces], axis=-1),
        mapped.reshape(-1, 3),
        maps,
    )
    trees = np.vstack(nodes), np.concatenate(values), np.concatenate([ends, *roots])
    return predict, (np.ascontiguousarray(columns), np.array(constants, dtype=float), *tables, *trees)


@inlined
def _locate(knots: FloatArray, k: int, value: float) -> tuple[int, float]:
    left, right = 0, knots.shape[1] - 1
    while right - left > 1:
        middle = (left + right) >> 1
        left, right = (middle, right) if knots[k, middle] <= value else (left, middle)
    width = knots[k, right] - knots[k, left]
    return left, clip((value - knots[k, left]) / width, 0.0, 1.0) if width > 0 else 0.0


@allocating_kernel
def predict(
    x: FloatArray,
    out: FloatArray,
    columns: FloatArray,
    constants: FloatArray,
    features: FloatArray,
    knots: FloatArray,
    curves: FloatArray,
    linear: FloatArray,
    pairs: FloatArray,
    mapped: IntArray,
    maps: FloatArray,
    nodes: IntArray,
    leaves: FloatArray,
    roots: IntArray,
) -> int:
    """Learnt.at row by row. `roots` begins with where each surface's own roots end."""
    p, q = x.shape[1], len(knots) - 2
    work = np.empty(RANK + 3 * (q + 1) + p)
    f, values, ranks = work[:RANK], work[RANK : RANK + q + 1], work[RANK + q + 1 : RANK + 2 * q + 2]
    places, inside = work[RANK + 2 * q + 2 : RANK + 3 * q + 3], work[RANK + 3 * q + 3 :]
    grain, origin, unit, spreads_above, floor = constants[2], constants[3], constants[4], constants[5], constants[6]
    chance, kind = constants[19] * np.exp(-constants[1]), constants[21]
    for i in range(len(out)):
        slide, grown = 0.0, 1.0
        for j in range(p):
            inside[j] = clip(x[i, j], columns[j, 0], columns[j, 1])
            distance = x[i, j] - inside[j]
            slide += distance * columns[j, 2]
            grown += distance * columns[j, 5] if distance > 0 else -distance * columns[j, 4]
        if slide != slide:
            out[i] = np.nan
            continue

        for s in range(RANK):
            f[s] = linear[0, s]
        for k in range(q + 1):
            value = 0.0
            for j in range(p):
                value += features[k, j] * (inside[j] - columns[j, 3])
            values[k] = np.rint(value * 1e7) / 1e7 if k == q else np.rint(value * grain) / grain if grain > 1 else value
            left, t = _locate(knots, k, values[k])
            places[k], ranks[k] = left + t, (1 - t) * curves[k, left, RANK] + t * curves[k, left + 1, RANK]
            for s in range(RANK):
                f[s] += (1 - t) * curves[k, left, s] + t * curves[k, left + 1, s]
            if k < q:
                f[CENTRE] += linear[NAMED_TERMS + k, CENTRE] * values[k]
                for s in range(UNIT, RANK):
                    f[s] += linear[NAMED_TERMS + k, s] * ranks[k]
        for j in range(len(pairs)):
            for k in range(j + 1, len(pairs)):
                for s in range(RANK):
                    f[s] += pairs[j, k, s] * ranks[j] * ranks[k]
        for m in range(len(mapped)):
            u, v = places[mapped[m, 1]], places[mapped[m, 2]]
            j, k = int(clip(u, 0, knots.shape[1] - 2)), int(clip(v, 0, knots.shape[1] - 2))
            u, v = u - j, v - k
            near, far = (
                (1 - v) * maps[m, j, k] + v * maps[m, j, k + 1],
                (1 - v) * maps[m, j + 1, k] + v * maps[m, j + 1, k + 1],
            )
            f[mapped[m, 0]] += (1 - u) * near + u * far
        values[q] = np.rint(f[CENTRE] * 1e7) / 1e7 if constants[20] else values[q]
        left, t = _locate(knots, q + 1, values[q])
        for s in range(UNIT, RANK):
            f[s] += (1 - t) * curves[q + 1, left, s] + t * curves[q + 1, left + 1, s]
        for s in range(RANK if len(nodes) else 0):
            grown_trees = total(values, nodes, leaves, roots[RANK + 1 + roots[s] : RANK + 1 + roots[s + 1]])
            f[s] += grown_trees * np.exp(f[UNIT]) if s == CENTRE else grown_trees

        carried = constants[7] * (clip(f[SPREAD], constants[9], constants[10]) - constants[8])
        log_spread = carried + f[UPPER] + carried * (linear[1, UPPER] + carried / 2 * linear[2, UPPER])
        centred = clip(log_spread, constants[12], constants[13]) - constants[11]
        level, spread = 2 * np.tanh((f[CENTRE] - constants[14]) / constants[15] / 2), np.exp(log_spread)
        for s in range(CHANCE, RANK):
            f[s] += centred * (linear[1, s] + centred / 2 * linear[2, s]) + level * linear[3, s]

        high = clip(f[CENTRE] + spreads_above * spread, floor, np.inf)
        low = floor if kind == PILE else clip(f[CENTRE] + constants[22] * spread, floor, np.inf) if kind else high
        low_chance = clip(1 / (1 + np.exp(-f[FOOT])), 1e-12, 1.0) if kind else 1.0
        high_chance = low_chance * clip(1 / (1 + np.exp(-f[CHANCE])), 1e-12, 1.0)
        start = low if kind == PILE else clip(low + slide, floor, np.inf) if kind else low + slide
        rise = clip(high + slide - low, 0.0, np.inf) if kind == PILE else grown * (high - low)
        if not kind or chance < high_chance:
            shape = clip(constants[16] + f[SHAPE], constants[17], constants[18])
            scale = spread * np.exp(f[SCALE]) / (1 + shape)
            height = excess(np.log(high_chance / chance), shape, scale)
            if not kind and grown > 1:  # only the part beyond the tau0 quantile grows
                start -= (grown - 1) * excess(np.log(high_chance / constants[19]), shape, scale)
            quantile = origin + unit * (start + rise + grown * height)
        elif chance < low_chance:
            at = (len(constants) - 25) * (low_chance - chance) / (low_chance - high_chance)
            k = 24 + int(clip(at, 0, len(constants) - 26))
            quantile = origin + unit * (
                start + rise * (constants[k] + (at + 24 - k) * (constants[k + 1] - constants[k]))
            )
        elif kind == PILE:
            quantile = constants[23]
        else:
            return -1  # short of the ramp, which is rare
        out[i] = constants[0] * quantile
    return 0
