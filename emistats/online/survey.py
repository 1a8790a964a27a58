"""The predictor's checks of its rows and results, compiled, since NumPy takes microseconds over even one."""

import numpy as np

from emistats.numerics.compiled import kernel
from emistats.support.arrays import FloatArray


@kernel
def survey(numbers: FloatArray, ranges: FloatArray) -> tuple[int, bool]:
    """The number of complete rows outside, or -1 on meeting an infinite value, and whether any value is far.

    `ranges` has a `Range` in each row.
    """
    outside, far = 0, False
    for i in range(len(numbers)):
        for j in range(numbers.shape[1]):
            if not ranges[j, 0] <= numbers[i, j] <= ranges[j, 1]:
                break
        else:
            continue
        complete = True
        for j in range(numbers.shape[1]):
            value = numbers[i, j]
            if abs(value) == np.inf:
                return -1, False
            complete &= value == value
            far |= (value < ranges[j, 2]) | (value > ranges[j, 3])
        outside += complete
    return outside, far


@kernel
def any_outside(results: FloatArray, low: float, high: float) -> bool:
    found = False
    for i in range(len(results)):
        found |= (results[i] < low) | (results[i] > high)
    return found
