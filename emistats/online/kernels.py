"""Compiled copies of each tail's prediction, for formulas whose columns are the variables themselves.

A kernel takes (x, out, columns, constants, ...). `columns` has a row for each variable, which begins
with its least and greatest training value and its slope in the linear threshold; `constants` begins
with the response's sign, log r and the intercept. It returns the number of rows outside the training
range, or -1 on meeting an infinite value. A row with a gap gets NaN.
"""

import numpy as np

from emistats.arrays import FloatArray
from emistats.numerics.compiled import allocating_kernel, inlined, kernel

CENTRE, SPREAD, UPPER, CHANCE, SCALE, SHAPE, RANK = range(7)
NAMED_TERMS = 4


@kernel
def _excess(log_ratio: float, shape: float, scale: float) -> float:
    power = shape * log_ratio
    if abs(power) > 0.1:  # exp is the quicker, and loses no accuracy here
        return scale * (np.exp(power) - 1) / shape
    return scale * (np.expm1(power) / shape if power != 0 else log_ratio)


@kernel
def _clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@kernel
def _is_infinite(x: FloatArray, i: int) -> bool:
    largest = 0.0
    for j in range(x.shape[1]):
        largest = abs(x[i, j]) if abs(x[i, j]) > largest else largest
    return largest == np.inf


@inlined
def _add_piece(pieces: FloatArray, k: int, position: float, shape: float, scale: float) -> tuple[float, float]:
    """Add column k's polynomials at a position counted in knot intervals. Unsigned indices need no wrap-around test."""
    intervals = pieces.shape[1]
    position = _clip(position, 0.0, intervals)
    at = np.uint32(_clip(position, 0.0, intervals - 1))
    t, c = position - at, pieces[np.uint64(k), at]
    shape += c[0, 0] + t * (c[1, 0] + t * (c[2, 0] + t * c[3, 0]))
    scale += c[0, 1] + t * (c[1, 1] + t * (c[2, 1] + t * c[3, 1]))
    if pieces.shape[2] > 4:
        shape += t * t * t * t * (c[4, 0] + t * c[5, 0])
        scale += t * t * t * t * (c[4, 1] + t * c[5, 1])
    return shape, scale


@kernel
def pooled(x: FloatArray, out: FloatArray, columns: FloatArray, constants: FloatArray, pieces: FloatArray) -> int:
    """`pieces` is padded to degree 3 or 5. A last row of `columns` beyond the variables' is the threshold's spline."""
    p, outside = x.shape[1], 0
    for i in range(len(out)):
        threshold, shape, scale, moved = constants[2], 0.0, 0.0, 0.0
        for j in range(p):
            value = x[i, j]
            threshold += columns[j, 2] * value
            moved += abs(value - _clip(value, columns[j, 0], columns[j, 1]))
            if len(columns) == p:
                shape, scale = _add_piece(pieces, j, (value - columns[j, 0]) * columns[j, 3], shape, scale)
        if len(columns) > p:
            shape, scale = _add_piece(pieces, 0, (threshold - columns[p, 0]) * columns[p, 3], shape, scale)
        if not moved < np.inf and _is_infinite(x, i):
            return -1
        shape, scale = _clip(shape, constants[3], constants[5]), _clip(scale, constants[4], constants[6])
        out[i] = constants[0] * (threshold + _excess(constants[1], shape, scale))
        outside += moved > 0
    return outside


@kernel
def regression(x: FloatArray, out: FloatArray, columns: FloatArray, constants: FloatArray) -> int:
    """Returns -1 also where the shape leaves its bounds, since that calls for a warning."""
    outside = 0
    for i in range(len(out)):
        threshold, shape, log_scale, beyond = constants[2], constants[3], constants[4], False
        for j in range(x.shape[1]):
            threshold += columns[j, 2] * x[i, j]
            shape += columns[j, 3] * x[i, j]
            log_scale += columns[j, 4] * x[i, j]
            beyond |= (x[i, j] < columns[j, 0]) | (x[i, j] > columns[j, 1])
        if _is_infinite(x, i) or shape < constants[5] - 1e-8 or shape > constants[6] + 1e-8:
            return -1
        shape = _clip(shape, constants[5], constants[6])
        out[i] = constants[0] * (threshold + _excess(constants[1], shape, np.exp(log_scale)))
        outside += beyond and threshold == threshold
    return outside


@allocating_kernel
def conditional(
    x: FloatArray,
    out: FloatArray,
    columns: FloatArray,
    constants: FloatArray,
    features: FloatArray,
    knots: FloatArray,
    curves: FloatArray,
    linear: FloatArray,
    pairs: FloatArray,
) -> int:
    """ConditionalTail.params row by row, with its six surfaces side by side in the last axis of each table."""
    p, q, size = x.shape[1], len(knots) - 1, knots.shape[1]
    f, ranks, inside = np.empty(RANK), np.empty(q + 1), np.empty(p)
    origin, unit, spreads_above, floor = constants[3], constants[4], constants[5], constants[6]
    outside = 0
    for i in range(len(out)):
        if _is_infinite(x, i):
            return -1
        slide, beyond = 0.0, False
        for j in range(p):
            inside[j] = _clip(x[i, j], columns[j, 0], columns[j, 1])
            slide += (x[i, j] - inside[j]) * columns[j, 2]
            beyond |= x[i, j] != inside[j]
        outside += beyond and slide == slide

        for s in range(RANK):
            f[s] = linear[0, s]
        for k in range(q + 1):
            value = 0.0
            for j in range(p):
                value += features[k, j] * (inside[j] - columns[j, 3])
            value = np.rint(value * 1e7) / 1e7 if k == q else value
            left, right = 0, size - 1
            while right - left > 1:
                middle = (left + right) >> 1
                left, right = (middle, right) if knots[k, middle] <= value else (left, middle)
            width = knots[k, right] - knots[k, left]
            t = _clip((value - knots[k, left]) / width, 0.0, 1.0) if width > 0 else 0.0
            ranks[k] = (1 - t) * curves[k, left, RANK] + t * curves[k, right, RANK]
            for s in range(RANK):
                f[s] += (1 - t) * curves[k, left, s] + t * curves[k, right, s]
                if k < q:
                    f[s] += linear[NAMED_TERMS + k, s] * (value if s == CENTRE else ranks[k])
        for j in range(len(pairs)):
            for k in range(j + 1, len(pairs)):
                for s in range(RANK):
                    f[s] += pairs[j, k, s] * ranks[j] * ranks[k]

        carried = constants[7] * (_clip(f[SPREAD], constants[9], constants[10]) - constants[8])
        log_spread = carried + f[UPPER] + carried * (linear[1, UPPER] + carried / 2 * linear[2, UPPER])
        spread = _clip(log_spread, constants[12], constants[13]) - constants[11]
        level = 2 * np.tanh((f[CENTRE] - constants[14]) / constants[15] / 2)
        for s in range(CHANCE, RANK):
            f[s] += spread * (linear[1, s] + spread / 2 * linear[2, s]) + level * linear[3, s]

        working = _clip(f[CENTRE] + spreads_above * np.exp(log_spread), floor, np.inf)
        shape = _clip(constants[16] + f[SHAPE], constants[17], constants[18])
        log_ratio = constants[1] + constants[19] - np.log1p(np.exp(-f[CHANCE]))
        excess = _excess(log_ratio, shape, np.exp(log_spread + f[SCALE]) / (1 + shape))
        out[i] = constants[0] * (origin + unit * (working + excess) + slide)
    return outside
