"""What every tail model takes and gives. Here the tail of interest is always the upper one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from emistats.arrays import BoolArray, FloatArray, IntArray
from emistats.numerics import gpd


def are_counts(weights: FloatArray) -> bool:
    return bool((weights == np.round(weights)).all())


@dataclass(frozen=True)
class Rows:
    """Design matrices of the same rows: the threshold's, and those of the scale and shape formulas if any."""

    x: FloatArray
    scale: FloatArray | None = None
    shape: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: IntArray | BoolArray | slice) -> "Rows":
        return self.map(lambda design: design[which])

    def map(self, change: Callable[[FloatArray], FloatArray]) -> "Rows":
        scale, shape = (None if design is None else change(design) for design in (self.scale, self.shape))
        return Rows(change(self.x), scale, shape)


@dataclass(frozen=True)
class Sample:
    """Training rows. A weight is positive, and is the number of observations that its row stands for."""

    rows: Rows
    y: FloatArray
    weights: FloatArray

    @property
    def has_counts(self) -> bool:
        """Whether the weights count repeated rows, as opposed to being relative."""
        return are_counts(self.weights)

    def reweighted(self, weights: FloatArray) -> "Sample":
        """The same rows with other weights; rows of weight zero leave."""
        kept = np.flatnonzero(weights)
        return Sample(self.rows.take(kept), self.y[kept], weights[kept])

    def means(self) -> Rows:
        """One row: the weighted mean of each design column."""
        share = self.weights[None, :] / self.weights.sum()
        # Averaging distances from the first row keeps the intercept exactly 1.
        return self.rows.map(lambda design: design[:1] + share @ (design - design[:1]))


class TailParams(NamedTuple):
    """For each row, the conditional quantile at the threshold level and the GPD of the excess over it."""

    threshold: FloatArray
    shape: FloatArray
    scale: FloatArray

    def quantile(self, log_ratio: FloatArray | float) -> FloatArray:
        """The quantile that is exp(log_ratio) times rarer than the threshold."""
        return self.threshold + gpd.excess_quantile(log_ratio, self.shape, self.scale)

    def shortfall(self, log_ratio: float) -> FloatArray:
        """The mean response beyond that quantile; infinite from shape 1."""
        excess = gpd.excess_quantile(log_ratio, self.shape, self.scale)
        return self.threshold + gpd.mean_beyond(excess, self.shape, self.scale)

    def share_beyond(self, value: FloatArray, tolerance: float) -> FloatArray:
        """P(Y > value | Y > threshold); NaN where the value is below the threshold by more than rounding."""
        excess = value - self.threshold
        share = np.exp(-gpd.cumulative_hazard(np.maximum(excess, 0.0), self.shape, self.scale))
        return np.where(excess >= -tolerance, share, np.nan)


class Tail(Protocol):
    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        """The tail at any rows, given their linear threshold, with no refit."""

    def exact_params(self, rows: Rows, threshold: FloatArray, sample: Sample) -> TailParams:
        """The same without interpolation, which may need the training sample."""
