"""The regression tail's prediction, compiled."""

import numpy as np

from emistats.numerics.compiled import kernel
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import clip, write


@kernel
def predict(x: FloatArray, out: FloatArray, slopes: FloatArray, constants: FloatArray) -> int:
    """Returns -1 where the shape leaves its bounds or the scale overflows, since those call for a warning."""
    size = len(out) // max(len(x), 1)
    for i in range(len(x)):
        threshold, shape, log_scale = constants[2], constants[3], constants[4]
        for j in range(x.shape[1]):
            threshold += slopes[j, 0] * x[i, j]
            shape += slopes[j, 1] * x[i, j]
            log_scale += slopes[j, 2] * x[i, j]
        if shape < constants[5] - 1e-8 or shape > constants[6] + 1e-8 or log_scale > 700:
            return -1
        shape = clip(shape, constants[5], constants[6])
        write(out, i, size, constants, threshold, shape, np.exp(log_scale))
    return 0
