"""The columns to which the automatic tail's functions are fitted."""

from dataclasses import dataclass

import numpy as np

from emistats.support.arrays import FloatArray
from emistats.tails.automatic.hyperparameters import PREPARATION

_ROWS_AT_ONCE = 8000  # few enough to stay in the cache


@dataclass(frozen=True, kw_only=True)
class Features:
    """Standardised design columns, an indicator for each category's reference level, and an index.

    A category with many well-filled levels is held as a few scores instead, which spares a column for each.
    With every level indicated, the fit does not depend on which one is the reference. The index is the
    linear median, in units of a typical residual.
    """

    low: FloatArray  # the training range of each design column
    high: FloatArray
    middle: FloatArray
    varying: FloatArray  # 1 for each design column other than the intercept
    categories: FloatArray  # design column x feature: the feature is 1 - x @ this
    mean: FloatArray
    sd: FloatArray
    median_beta: FloatArray
    digits: int | None = None  # rounding keeps values that differ by rounding error tied

    @classmethod
    def fit(cls, x: FloatArray, weights: FloatArray, median_beta: FloatArray, residual: FloatArray) -> "Features":
        low, high, share = x.min(axis=0), x.max(axis=0), weights / weights.sum()
        varying, combinations = 1.0 * (high > low), []
        for members in _categories(x).T:
            if PREPARATION.most_levels < members.sum() < len(x) / PREPARATION.rows_per_level:
                varying[members > 0] = 0.0
                combinations += _scores(x, members, weights, median_beta, residual)
            else:
                combinations.append(members)
        categories = np.reshape(combinations, (-1, x.shape[1])).T
        columns = _columns(x, varying, categories)
        mean = share @ columns
        sd = np.sqrt(share @ (columns - mean) ** 2)
        return cls(
            low=low,
            high=high,
            middle=share @ x,
            varying=varying,
            categories=categories,
            mean=mean,
            sd=sd,
            median_beta=median_beta,
            digits=PREPARATION.digits,
        )

    def inside(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self.low, self.high)

    def __call__(self, x: FloatArray) -> FloatArray:
        if len(x) > _ROWS_AT_ONCE:
            return np.vstack([self(x[part]) for part in in_blocks(len(x))])
        # Rounding keeps rows of equal index tied, whatever order the products were summed in.
        index = np.round((x - self.middle) @ self.median_beta, PREPARATION.digits)
        standard = (_columns(x, self.varying, self.categories) - self.mean) / self.sd
        return np.column_stack([standard if self.digits is None else np.round(standard, self.digits), index])


def in_blocks(count: int) -> list[slice]:
    size = -(-count // max(-(-count // _ROWS_AT_ONCE), 1)) or 1
    return [slice(first, first + size) for first in range(0, count, size)]


def _columns(x: FloatArray, varying: FloatArray, categories: FloatArray) -> FloatArray:
    return np.hstack([x[:, varying > 0], 1 - x @ categories])


def _scores(
    x: FloatArray, members: FloatArray, weights: FloatArray, beta: FloatArray, residual: FloatArray
) -> list[FloatArray]:
    """The levels' effects on the median, the spread above it and the far tail, where they differ beyond chance."""
    level, above = (x @ (members * np.cumsum(members))).astype(np.int64), weights * (residual > 0)
    effects, size = [np.append(0.0, beta[members > 0])], np.bincount(level, above)
    values = np.log(np.abs(residual) + PREPARATION.least_distance)
    for _ in range(2):
        values = values - np.average(values, weights=above)
        sums, noise = np.bincount(level, above * values), np.average(values**2, weights=above)
        ratio = np.mean(sums**2 / np.maximum(size, 1)) / noise
        means = (
            sums / (size + size.mean() / (ratio - 1))
            if ratio > PREPARATION.least_variance_ratio
            else np.zeros(len(size))
        )
        effects.append(means)
        values = np.maximum(values - means[level] - np.sqrt(noise) / 2, 0)
    return [members * (each[np.cumsum(members).astype(np.int64)] - each[0]) for each in effects if np.ptp(each) > 0]


def _categories(x: FloatArray) -> FloatArray:
    """Runs of two or more 0/1 columns of which at most one is 1 in any row, and in some row none."""
    runs: list[list[int]] = []
    covered: FloatArray = np.ones(len(x))
    for j in np.flatnonzero(((x == 0) | (x == 1)).all(axis=0)).tolist():
        if runs and runs[-1][-1] == j - 1 and not covered @ x[:, j]:
            runs[-1].append(j)
            covered = covered + x[:, j]
        else:
            runs.append([j])
            covered = x[:, j]
    runs = [run for run in runs if len(run) > 1 and x[:, run[0] : run[-1] + 1].sum() < len(x)]
    return np.array([np.isin(np.arange(x.shape[1]), run) for run in runs], dtype=float).reshape(-1, x.shape[1]).T
