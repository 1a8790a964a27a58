"""Weighted sums, and weighted quantiles that equal the plain quantiles of repeated rows."""

import numpy as np

from emistats.support.arrays import FloatArray

_CELLS_AT_ONCE = 16_000  # so few stay in the cache
_PILOT = 400


def weighted_quantile(values: FloatArray, weights: FloatArray, levels: FloatArray | float) -> FloatArray:
    """The inverse of the empirical distribution, averaged where it jumps (R's type 2)."""
    if len(values) > 5 * _PILOT:
        values, weights = _merged(np.ascontiguousarray(values), weights, levels)
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    target, rounding = levels * reached[-1], 1e-10 * reached[-1]
    left, right = reached[:-1].searchsorted(target - rounding), reached[:-1].searchsorted(target + rounding)
    return (values[order[left]] + values[order[right]]) / 2


def weighted_median(values: FloatArray, weights: FloatArray) -> float:
    return float(weighted_quantile(values, weights, 0.5))


def _merged(values: FloatArray, weights: FloatArray, levels: FloatArray | float) -> tuple[FloatArray, FloatArray]:
    """Fewer values to sort, with the same quantiles: those beyond the levels at either end become one."""
    pilot = np.sort(values[:: len(values) // _PILOT])
    least, most = np.min(levels), np.max(levels)
    low, high = pilot[np.clip(np.array([least - 0.08, most + 0.08]) * len(pilot), 0, len(pilot) - 1).astype(int)]
    inner, total = np.flatnonzero((values > low) & (values < high)), weights.sum()
    if (
        weights @ (values < low) > max(least - 1e-9, 0) * total
        or weights @ (values > high) > max(1 - most - 1e-9, 0) * total
    ):
        return values, weights
    ends = [weights @ (values <= low), weights @ (values >= high)]
    return np.append(values[inner], [low, high]), np.append(weights[inner], ends if high > low else [total, 0.0])


def weighted_gram(x: FloatArray, weights: FloatArray) -> FloatArray:
    """X'WX."""
    gram, size = np.zeros((x.shape[1], x.shape[1])), max(_CELLS_AT_ONCE // max(x.shape[1], 1), 1000)
    for first in range(0, len(x), size):
        gram += (x[first : first + size].T * weights[first : first + size]) @ x[first : first + size]
    return gram
