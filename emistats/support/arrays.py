"""Names for the array types used throughout the package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def constant_within(columns: FloatArray, groups: IntArray) -> BoolArray:
    """Which columns never vary within a group."""
    some_row = np.zeros(groups.max() + 1, dtype=np.int64)
    some_row[groups] = np.arange(len(groups))
    return np.all(columns == columns[some_row[groups]], axis=0)


def ranks(values: FloatArray | IntArray) -> IntArray:
    """Each value's place in their order, from 0. Ties keep the order given."""
    return np.argsort(np.argsort(values, kind="stable"))
