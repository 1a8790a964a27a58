"""What the tails' compiled predictions share. They serve formulas whose columns are the variables themselves.

A kernel takes (x, out, columns, constants, ...), whose third and fourth begin as in `Layout`. It returns the number
of rows outside the training range, or -1 on meeting an infinite value. A row with a gap gets NaN.

numba's cache does not notice a change in this file: after one, delete the tails' `__pycache__` folders.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emistats.numerics.compiled import kernel
from emistats.support.arrays import FloatArray

Packed = tuple[Callable[..., int], tuple[FloatArray, ...]]  # a kernel, and its arguments after x and out


class Layout(NamedTuple):
    columns: FloatArray  # for each variable: its least and greatest training value, and its slope in the threshold
    constants: list[float]  # the response's sign, log r and the threshold's intercept
    by_variable: Callable[[str, FloatArray], tuple[float, list[float]]]  # a formula's intercept, and its slopes


@kernel
def excess(log_ratio: float, shape: float, scale: float) -> float:
    power = shape * log_ratio
    if abs(power) > 0.1:  # exp is the quicker, and loses no accuracy here
        return scale * (np.exp(power) - 1) / shape
    return scale * (np.expm1(power) / shape if power != 0 else log_ratio)


@kernel
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@kernel
def is_infinite(x: FloatArray, i: int) -> bool:
    largest = 0.0
    for j in range(x.shape[1]):
        largest = abs(x[i, j]) if abs(x[i, j]) > largest else largest
    return largest == np.inf
