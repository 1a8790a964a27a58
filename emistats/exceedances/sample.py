"""The rows that an estimator takes, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray


def are_counts(weights: FloatArray) -> bool:
    return bool((weights == np.round(weights)).all())


@dataclass(frozen=True)
class Rows:
    """Design matrices of the same rows: the threshold's, and those of the scale and shape formulas if any."""

    x: FloatArray
    scale: FloatArray | None = None
    shape: FloatArray | None = None
    offset: FloatArray | None = None  # of the log scale
    cutoff: FloatArray | None = None  # a threshold that was given as a column, in the response's own sign
    filtered: FloatArray | None = None  # the turned mean and the volatility by which the response was standardised

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: IntArray | BoolArray | slice) -> "Rows":
        return self.map(lambda design: design[which])

    def map(self, change: Callable[[FloatArray], FloatArray]) -> "Rows":
        return Rows(*(None if each is None else change(each) for each in vars(self).values()))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Series:
    """All training rows in time order. A resample cannot tell by itself which of its rows are peaks."""

    rows: Rows
    y: FloatArray
    times: IntArray  # in steps of one row, so that gaps count


@dataclass(frozen=True)
class Sample:
    """Training rows. A weight is positive, and is the number of observations that its row stands for."""

    rows: Rows
    y: FloatArray
    weights: FloatArray
    censored: BoolArray | None = None  # where y is only a lower bound
    series: Series | None = None  # if clusters are reduced to their peaks
    places: IntArray | None = None  # each row's position in the series

    @property
    def has_counts(self) -> bool:
        """Whether the weights count repeated rows, as opposed to being relative."""
        return are_counts(self.weights)

    def reweighted(self, weights: FloatArray) -> "Sample":
        """The same rows with other weights; rows of weight zero leave."""
        kept = np.flatnonzero(weights)
        censored, places = (None if each is None else each[kept] for each in (self.censored, self.places))
        return Sample(self.rows.take(kept), self.y[kept], weights[kept], censored, self.series, places)  # type: ignore[arg-type]

    def means(self) -> Rows:
        """One row: the weighted mean of each design column."""
        share = self.weights[None, :] / self.weights.sum()
        # Averaging distances from the first row keeps the intercept exactly 1.
        return self.rows.map(lambda design: design[:1] + share @ (design - design[:1]))
