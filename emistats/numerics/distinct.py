"""The distinct rows of a matrix, by hashing. `np.unique` sorts them, which takes a hundred times as long."""

import numpy as np

from emistats.numerics.compiled import allocating_kernel
from emistats.support.arrays import FloatArray, IntArray

_MIX = np.uint64(0x9E3779B97F4A7C15)


def distinct_rows(*columns: np.ndarray | None) -> tuple[IntArray, IntArray]:
    """Where each distinct row first stands, and each row's number among those."""
    rows: FloatArray = np.column_stack([each for each in columns if each is not None]) + 0.0  # no -0.0
    return _numbered(np.ascontiguousarray(rows).view(np.uint64))


@allocating_kernel
def _numbered(rows: np.ndarray) -> tuple[IntArray, IntArray]:
    table, count = np.full(2 * len(rows) + 1, -1, dtype=np.int32), 0
    firsts, numbers = np.empty((2, len(rows)), dtype=np.int64)
    for i in range(len(rows)):
        key = np.uint64(0)
        for j in range(rows.shape[1]):
            key = (key ^ rows[i, j] ^ (key >> np.uint64(32))) * _MIX
        at, j = np.int64((key >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32)), 0
        while table[at] >= 0 and j < rows.shape[1]:
            at, j = (at, j + 1) if rows[firsts[table[at]], j] == rows[i, j] else ((at + 1) % len(table), 0)
        if table[at] < 0:
            table[at], firsts[count], count = count, i, count + 1
        numbers[i] = table[at]
    return firsts[:count], numbers
