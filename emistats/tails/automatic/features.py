"""The columns from which the automatic tail learns."""

from dataclasses import dataclass

import numpy as np

from emistats.support.arrays import FloatArray


@dataclass(frozen=True)
class Features:
    """Standardised design columns, an indicator for each category's reference level, and an index.

    With every level indicated, the fit does not depend on which one is the reference. The index is the
    linear median, in units of a typical residual.
    """

    low: FloatArray  # the training range of each design column
    high: FloatArray
    middle: FloatArray
    varying: FloatArray  # 1 for each design column other than the intercept
    categories: FloatArray  # design column x category: 1 where the column indicates one of its levels
    mean: FloatArray
    sd: FloatArray
    median_beta: FloatArray

    @classmethod
    def learn(cls, x: FloatArray, weights: FloatArray, median_beta: FloatArray) -> "Features":
        low, high, share = x.min(axis=0), x.max(axis=0), weights / weights.sum()
        varying, categories = 1.0 * (high > low), _categories(x)
        columns = _columns(x, varying, categories)
        mean = share @ columns
        sd = np.sqrt(share @ (columns - mean) ** 2)
        return cls(low, high, share @ x, varying, categories, mean, sd, median_beta)

    def inside(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self.low, self.high)

    def __call__(self, x: FloatArray) -> FloatArray:
        # Rounding keeps rows of equal index tied, whatever order the products were summed in.
        index = np.round((x - self.middle) @ self.median_beta, 7)
        return np.column_stack([(_columns(x, self.varying, self.categories) - self.mean) / self.sd, index])


def _columns(x: FloatArray, varying: FloatArray, categories: FloatArray) -> FloatArray:
    return np.hstack([x[:, varying > 0], 1 - x @ categories])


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
    runs = [run for run in runs if len(run) > 1 and x[:, run].sum() < len(x)]
    return np.array([np.isin(np.arange(x.shape[1]), run) for run in runs], dtype=float).reshape(-1, x.shape[1]).T
