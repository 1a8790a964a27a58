"""The pooled tail's prediction, compiled."""

import numpy as np

from emistats.numerics.compiled import inlined, kernel
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import clip, write


@inlined
def _add_piece(pieces: FloatArray, k: int, position: float, shape: float, scale: float) -> tuple[float, float]:
    """Add column k's polynomials at a position counted in knot intervals. Unsigned indices need no wrap-around test."""
    intervals = pieces.shape[1]
    position = clip(position, 0.0, intervals)
    at = np.uint32(clip(position, 0.0, intervals - 1))
    t, c = position - at, pieces[np.uint64(k), at]
    shape += c[0, 0] + t * (c[1, 0] + t * (c[2, 0] + t * c[3, 0]))
    scale += c[0, 1] + t * (c[1, 1] + t * (c[2, 1] + t * c[3, 1]))
    if pieces.shape[2] > 4:
        shape += t * t * t * t * (c[4, 0] + t * c[5, 0])
        scale += t * t * t * t * (c[4, 1] + t * c[5, 1])
    return shape, scale


@kernel
def predict(x: FloatArray, out: FloatArray, columns: FloatArray, constants: FloatArray, pieces: FloatArray) -> int:
    """`pieces` is padded to degree 3 or 5. A row of `columns` holds a slope, and a spline's start and stretch.

    A last row beyond those of x is the threshold's spline.
    """
    p = x.shape[1]
    size = len(out) // max(len(x), 1)
    for i in range(len(x)):
        threshold, shape, scale = constants[2], 0.0, 0.0
        for j in range(p):
            value = x[i, j]
            threshold += columns[j, 0] * value
            if len(columns) == p:
                shape, scale = _add_piece(pieces, j, (value - columns[j, 1]) * columns[j, 2], shape, scale)
        if len(columns) > p:
            shape, scale = _add_piece(pieces, 0, (threshold - columns[p, 1]) * columns[p, 2], shape, scale)
        shape, scale = clip(shape, constants[3], constants[5]), clip(scale, constants[4], constants[6])
        write(out, i, size, constants, threshold, shape, scale)
    return 0
