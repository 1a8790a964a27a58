"""What the tails' compiled predictions share.

A kernel is called as `function(x, out, *arguments)`. `x` holds design columns without the intercept: the threshold's,
in order, and then those of any other formula. None is infinite, and a row with a NaN must get NaN. The kernel returns
a negative number to leave the rows to `Tail.params`, as it must where a warning is due, and otherwise any other.
If `out` has four entries for each row, the last three get the quantiles that are `REFERENCE_RARITIES` beyond tau0.

numba's cache does not notice a change in this file: after one, delete the tails' `__pycache__` folders.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emistats.numerics.compiled import inlined, kernel
from emistats.support.arrays import FloatArray

REFERENCE_RARITIES = (1.0, 4.0, 20.0)
REFERENCES = tuple(map(float, np.log(REFERENCE_RARITIES)))
Packed = tuple[Callable[..., int], tuple[np.ndarray, ...]]  # a kernel, and its arguments after x and out


class Layout(NamedTuple):
    slopes: FloatArray  # of the linear threshold, for each column of x
    constants: list[float]  # the response's sign, log r and the threshold's intercept
    by_column: Callable[[str, FloatArray], tuple[float, FloatArray]]  # a formula's intercept, and its slopes in x


@kernel
def excess(log_ratio: float, shape: float, scale: float) -> float:
    power = shape * log_ratio
    if abs(power) > 0.1:  # exp is the quicker, and loses no accuracy here
        return scale * (np.exp(power) - 1) / shape
    return scale * (np.expm1(power) / shape if power != 0 else log_ratio)


@inlined
def write(
    out: FloatArray, i: int, size: int, constants: FloatArray, threshold: float, shape: float, scale: float
) -> None:
    """The `size` quantiles of row i under one GPD. `constants` start as a `Layout`'s do."""
    out[size * i] = constants[0] * (threshold + excess(constants[1], shape, scale))
    for j in range(1, size):
        out[size * i + j] = constants[0] * (threshold + excess(REFERENCES[j - 1], shape, scale))


@kernel
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high
