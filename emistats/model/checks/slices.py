"""Rows sorted into twelve slices by each variable, so that a check needs one byte for each row and variable."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from emistats.support.arrays import FloatArray

Slices = NDArray[np.uint8]  # variables x rows
SLICES = 12
_AT_ONCE = 100_000


def slices_of(variables: Sequence[FloatArray], weights: FloatArray) -> Slices:
    """Slices of equal weight, from low to high. Ties stay together, and the greatest value is always in the last."""
    n, steps, is_even = len(weights), np.arange(1, SLICES), weights.min() == weights.max()
    slices = np.zeros((len(variables), n), dtype=np.uint8)
    for block in blocks(len(variables), n):
        values = np.array(variables[block])
        if is_even:
            cuts = np.sort(values, axis=1)[:, (steps * n - 1) // SLICES]
        else:
            cuts = np.array([_weighted_cuts(each, weights, steps) for each in values])
        slices[block] = (values > cuts.T[:, :, None]).view(np.uint8).sum(axis=0, dtype=np.uint8)
        slices[block][values == values.max(axis=1, keepdims=True)] = SLICES - 1
    return slices


def sums_by_slice(slices: Slices, terms: Sequence[FloatArray]) -> FloatArray:
    """Terms x variables x slices, where each term has a number for each row."""
    count, rows = slices.shape
    sums, first_slots = np.zeros((len(terms), count * SLICES)), SLICES * np.arange(count)[:, None]
    for block in blocks(rows, count):
        slots = slices[:, block] + first_slots
        spread = np.empty(slots.shape)
        for total, term in zip(sums, terms, strict=True):
            spread[:] = term[block]
            total += np.bincount(slots.ravel(), spread.ravel(), len(total))
    return sums.reshape(len(terms), count, SLICES)


def blocks(count: int, size: int) -> Iterator[slice]:
    """Runs among `count` items of `size` numbers each, short enough to copy."""
    step = max(_AT_ONCE // size, 1)
    return (slice(first, first + step) for first in range(0, count, step))


def _weighted_cuts(values: FloatArray, weights: FloatArray, steps: NDArray[np.int_]) -> FloatArray:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.searchsorted(below, below[-1] * steps / SLICES)]]
