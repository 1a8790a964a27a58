"""A sample's rows dealt into folds. The dealing depends on neither the rows' order nor their labels or units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emistats.exceedances.sample import Sample
from emistats.support.arrays import BoolArray, FloatArray, IntArray

By = Literal["group", "time", "rows"]
_BLOCKS = 40  # of dates, which are taken as independent
_DIGITS = 9  # hides rounding error


@dataclass(frozen=True, kw_only=True)
class Folds:
    """Its arrays have an entry for each row that is held out, fold by fold. Tied rows may stand in several folds."""

    by: By
    fold: IntArray
    row: IntArray
    weights: FloatArray
    unit: IntArray  # entries of different units are independent
    draws: FloatArray  # the independent observations in each unit

    @property
    def numbers(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.fold)).tolist()

    def take(self, which: BoolArray) -> "Folds":
        parts = {name: getattr(self, name)[which] for name in ("fold", "row", "weights", "unit")}
        return Folds(by=self.by, draws=self.draws, **parts)

    def without(self, number: int, sample: Sample) -> Sample:
        held = np.bincount(self.row, self.weights * (self.fold == number), len(sample.y))
        return sample.reweighted(np.where(held < sample.weights, sample.weights - held, 0.0))

    def mean(self, values: FloatArray) -> tuple[float, float]:
        """With its standard error."""
        mean = float(np.average(values, weights=self.weights))
        sums, count = np.bincount(self.unit, self.weights * (values - mean), len(self.draws)), self.draws.sum()
        return mean, float(np.sqrt(sums @ (sums / self.draws) * count / max(count - 1, 1)) / self.weights.sum())


def of_dates(sample: Sample, dates: IntArray, count: int) -> Folds:
    """Runs of consecutive dates, of about equal weight."""
    sizes = np.bincount(dates, sample.weights)
    reached = np.round((np.cumsum(sizes) - sizes / 2) / sizes.sum(), _DIGITS)[dates]
    return _whole("time", sample, (reached * count).astype(np.int64), (reached * max(_BLOCKS, count)).astype(np.int64))


def of_groups(sample: Sample, groups: IntArray, count: int, rng: np.random.Generator | None) -> Folds:
    """Whole groups, dealt in the order of their responses unless `rng` shuffles them."""
    places = rng.permutation(groups.max() + 1)[groups] if rng else group_ranks(sample.y, sample.weights, groups)
    return _whole("group", sample, places % count, groups)


def of_rows(sample: Sample, count: int, rng: np.random.Generator | None) -> Folds:
    """Rows, dealt in the same way. Copies of one row stay together, but rows that tie by chance are dealt singly."""
    x, weights, rank = sample.rows.x, sample.weights, np.unique(sample.y, return_inverse=True)[1]
    # A least-squares fit tells the rows apart, and is the same however the covariates are coded.
    z = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / np.maximum(x.std(axis=0), 1e-300)])
    weighted = z.T * weights
    key = z @ np.linalg.lstsq(weighted @ z, weighted @ np.sqrt(rank / rank.max()), 1e-12)[0]
    key = np.unique(np.round(key, _DIGITS), return_inverse=True)[1]
    _, first, unit = np.unique(rank * len(key) + key, return_index=True, return_inverse=True)
    may_tie = sample.has_counts & (np.bincount(key[first])[key[first]] > 1)
    draws = np.where(may_tie, np.bincount(unit, weights), 1.0)
    order = rng.permutation(len(draws)) if rng else np.arange(len(draws))
    ends = np.cumsum(draws[order])[np.argsort(order)] - np.arange(count)[:, None] - 1
    shares = ((ends // count - (ends - draws) // count) / draws)[:, unit]
    fold, row = np.nonzero(shares)
    return Folds(by="rows", fold=fold, row=row, weights=shares[fold, row] * weights[row], unit=unit[row], draws=draws)


def group_ranks(y: FloatArray, weights: FloatArray, groups: IntArray) -> IntArray:
    """The place of each row's group in the order of the groups' mean ranks, which does not depend on their labels."""
    sizes = np.bincount(groups, weights)
    means = np.bincount(groups, weights * np.searchsorted(np.unique(y), y)) / np.maximum(sizes, 1e-300)
    return np.argsort(np.lexsort((sizes, np.round(means, _DIGITS - 2))))[groups]


def _whole(by: By, sample: Sample, fold: IntArray, unit: IntArray) -> Folds:
    row, unit = np.argsort(fold, kind="stable"), np.unique(unit, return_inverse=True)[1]
    return Folds(
        by=by, fold=fold[row], row=row, weights=sample.weights[row], unit=unit[row], draws=np.ones(unit.max() + 1)
    )
