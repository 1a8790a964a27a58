"""The rows that an estimator takes, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emistats.numerics.distinct import distinct_rows
from emistats.numerics.runs import Timeline
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_MERGED_FROM = 20_000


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
    group: IntArray | None = None  # each row's among the fit's groups; -1, or None for all, is a new group

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: IntArray | BoolArray | slice) -> "Rows":
        return Rows(*(None if each is None else each[which] for each in vars(self).values()))  # type: ignore[arg-type]

    @property
    def are_alike(self) -> bool:
        return all(bool((each == each[0]).all()) for each in vars(self).values() if each is not None)

    @classmethod
    def stacked(cls, parts: list["Rows"]) -> "Rows":
        fields = zip(*(vars(each).values() for each in parts), strict=True)
        return cls(*(None if each[0] is None else np.concatenate(each) for each in fields))  # type: ignore[arg-type]

    def averaged(self, average: Callable[[FloatArray], FloatArray]) -> "Rows":
        """Made-up rows, which belong to no group."""
        numbers = {name: each for name, each in vars(self).items() if each is not None and name != "group"}
        return Rows(**{name: average(each) for name, each in numbers.items()})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Series:
    """All training rows, with their times. A resample cannot tell by itself which of its rows are peaks."""

    rows: Rows
    y: FloatArray
    timeline: Timeline


@dataclass(frozen=True)
class Sample:
    """Training rows. A weight is positive, and is the number of observations that its row stands for."""

    rows: Rows
    y: FloatArray
    weights: FloatArray
    censored: BoolArray | None = None  # where y is only a lower bound
    series: Series | None = None  # if clusters are reduced to their peaks
    places: IntArray | None = None  # each row's position in the series
    stands_for: FloatArray | None = None  # how many of a Dask table's rows, if only some were gathered
    strata: IntArray | None = None  # of those rows. Each stratum's weight was counted in the whole table

    @property
    def has_counts(self) -> bool:
        """Whether the weights count repeated rows, as opposed to being relative."""
        return are_counts(self.weights)

    def reweighted(self, weights: FloatArray) -> "Sample":
        """The same rows with other weights; rows of weight zero leave."""
        kept = np.flatnonzero(weights)
        if self.strata is not None and self.stands_for is not None:
            # A stratum's weight may vary only as much as it would if all the table's rows were drawn from.
            terms = self.weights, weights / np.mean(weights / self.weights), self.weights**2
            own, drawn, squares = (np.bincount(self.strata, each)[self.strata] for each in terms)
            damping = np.sqrt(np.bincount(self.strata, terms[2] / self.stands_for)[self.strata] / squares)
            weights = weights * (damping + (1 - damping) * own / np.where(drawn > 0, drawn, 1))
        by_row: dict[str, Any] = {name: each[kept] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        by_row.update(rows=self.rows.take(kept), weights=weights[kept])
        return replace(self, **by_row)

    def merged(self) -> "Sample":
        """Identical rows as one with their summed weight, where that saves much time."""
        if len(self.y) < _MERGED_FROM or self.series or self.strata is not None:
            return self
        firsts, numbers = distinct_rows(self.y, self.censored, *vars(self.rows).values())
        if not self.rows.x.shape[1] < len(firsts) < len(self.y) / 2:
            return self
        return self.reweighted(np.bincount(firsts[numbers], self.weights, len(self.y)).astype(float))

    @property
    def lumps(self) -> FloatArray | None:
        """For gathered rows, the usual weight in each one's stratum."""
        if self.strata is None:
            return None
        return (
            np.bincount(self.strata, self.weights**2)[self.strata] / np.bincount(self.strata, self.weights)[self.strata]
        )

    @property
    def worth(self) -> float:
        """Gathered rows weigh as much as the whole table. Times this, they weigh Kish's effective size."""
        return 1.0 if self.strata is None else float(self.weights.sum() / (self.weights @ self.weights))

    def as_evidence(self) -> "Sample":
        return replace(self, weights=self.weights * self.worth)

    def means(self) -> Rows:
        """One row: the weighted mean of each design column."""
        share = self.weights[None, :] / self.weights.sum()
        # Averaging distances from the first row keeps the intercept exactly 1.
        return self.rows.averaged(lambda design: design[:1] + share @ (design - design[:1]))
