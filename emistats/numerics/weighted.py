"""Weighted quantiles that equal the plain quantiles of repeated rows."""

import numpy as np

from emistats.support.arrays import FloatArray


def weighted_quantile(values: FloatArray, weights: FloatArray, levels: FloatArray | float) -> FloatArray:
    """The inverse of the empirical distribution, averaged where it jumps (R's type 2)."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order])
    target, rounding = levels * reached[-1], 1e-10 * reached[-1]
    left, right = reached[:-1].searchsorted(target - rounding), reached[:-1].searchsorted(target + rounding)
    return (values[order[left]] + values[order[right]]) / 2


def weighted_median(values: FloatArray, weights: FloatArray) -> float:
    return float(weighted_quantile(values, weights, 0.5))
