"""The automatic tail's prediction, compiled."""

import numpy as np

from emistats.numerics.compiled import allocating_kernel
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import clip, excess, is_infinite

CENTRE, SPREAD, UPPER, CHANCE, SCALE, SHAPE, RANK = range(7)
NAMED_TERMS = 4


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
) -> int:
    """AutomaticTail.params row by row, with its six surfaces side by side in the last axis of each table."""
    p, q, size = x.shape[1], len(knots) - 1, knots.shape[1]
    f, ranks, inside = np.empty(RANK), np.empty(q + 1), np.empty(p)
    origin, unit, spreads_above, floor = constants[3], constants[4], constants[5], constants[6]
    outside = 0
    for i in range(len(out)):
        if is_infinite(x, i):
            return -1
        slide, beyond = 0.0, False
        for j in range(p):
            inside[j] = clip(x[i, j], columns[j, 0], columns[j, 1])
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
            t = clip((value - knots[k, left]) / width, 0.0, 1.0) if width > 0 else 0.0
            ranks[k] = (1 - t) * curves[k, left, RANK] + t * curves[k, right, RANK]
            for s in range(RANK):
                f[s] += (1 - t) * curves[k, left, s] + t * curves[k, right, s]
                if k < q:
                    f[s] += linear[NAMED_TERMS + k, s] * (value if s == CENTRE else ranks[k])
        for j in range(len(pairs)):
            for k in range(j + 1, len(pairs)):
                for s in range(RANK):
                    f[s] += pairs[j, k, s] * ranks[j] * ranks[k]

        carried = constants[7] * (clip(f[SPREAD], constants[9], constants[10]) - constants[8])
        log_spread = carried + f[UPPER] + carried * (linear[1, UPPER] + carried / 2 * linear[2, UPPER])
        spread = clip(log_spread, constants[12], constants[13]) - constants[11]
        level = 2 * np.tanh((f[CENTRE] - constants[14]) / constants[15] / 2)
        for s in range(CHANCE, RANK):
            f[s] += spread * (linear[1, s] + spread / 2 * linear[2, s]) + level * linear[3, s]

        working = clip(f[CENTRE] + spreads_above * np.exp(log_spread), floor, np.inf)
        shape = clip(constants[16] + f[SHAPE], constants[17], constants[18])
        log_ratio = constants[1] + constants[19] - np.log1p(np.exp(-f[CHANCE]))
        height = excess(log_ratio, shape, np.exp(log_spread + f[SCALE]) / (1 + shape))
        out[i] = constants[0] * (origin + unit * (working + height) + slide)
    return outside
