"""The regression tail's prediction, compiled."""

import numpy as np

from emistats.numerics.compiled import kernel
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import clip, excess, is_infinite


@kernel
def predict(x: FloatArray, out: FloatArray, columns: FloatArray, constants: FloatArray) -> int:
    """Returns -1 also where the shape leaves its bounds, since that calls for a warning."""
    outside = 0
    for i in range(len(out)):
        threshold, shape, log_scale, beyond = constants[2], constants[3], constants[4], False
        for j in range(x.shape[1]):
            threshold += columns[j, 2] * x[i, j]
            shape += columns[j, 3] * x[i, j]
            log_scale += columns[j, 4] * x[i, j]
            beyond |= (x[i, j] < columns[j, 0]) | (x[i, j] > columns[j, 1])
        if is_infinite(x, i) or shape < constants[5] - 1e-8 or shape > constants[6] + 1e-8:
            return -1
        shape = clip(shape, constants[5], constants[6])
        out[i] = constants[0] * (threshold + excess(constants[1], shape, np.exp(log_scale)))
        outside += beyond and threshold == threshold
    return outside
