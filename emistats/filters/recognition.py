"""Which of a user's rows are training rows. Their labels say so, unless a slice or a copy has lost them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.record.structure import Record
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_BY_CHANCE = 1e-4  # responses identify rows only if later rows would be less likely than this to repeat them
_MOST_STARTS = 2000


@dataclass(frozen=True, eq=False)
class TrainingRows:
    index: pd.Index
    y: FloatArray
    record: Record

    def positions(
        self, index: pd.Index, y: FloatArray, times: FloatArray | None, series: list[tuple[int, IntArray]]
    ) -> IntArray:
        """Each row's among the training rows, or -1. `series` holds each group's code and rows."""
        at = self._by_label(index, y)
        if times is not None and self.record.times is not None:
            at = np.where(_same(self.record.times[at], times), at, -1)
        for code, rows in series:
            if code >= 0 and (at[rows] < 0).all():
                own = self.record.series[code]
                if times is None or self.record.times is None:
                    found = _by_response(self.y[own], y[rows])
                else:
                    found = _by_time(self.record.times[own], times[rows])
                    found[~_same(self.y[own[found]], y[rows])] = -1
                at[rows] = np.where(found < 0, -1, own[found])
        return at

    def _by_label(self, index: pd.Index, y: FloatArray) -> IntArray:
        own, nowhere = self.index, np.full(len(y), -1)
        at = np.arange(len(own)) if own.equals(index) else own.get_indexer(index) if own.is_unique else nowhere
        # Labels may recur by chance, as when both tables count from 0, so all that do must have their response too.
        return at if _same(self.y[at], y)[at >= 0].all() else nowhere


def _same(first: FloatArray, second: FloatArray | float) -> BoolArray:
    return np.isclose(first, second, rtol=1e-12, atol=0, equal_nan=True)


def _by_time(own: FloatArray, times: FloatArray) -> IntArray:
    at = np.minimum(np.searchsorted(own, times), len(own) - 1)
    return np.where(own[at] == times, at, -1)


def _by_response(own: FloatArray, y: FloatArray) -> IntArray:
    """A run of training rows, which later rows may follow, or else rows picked from among them."""
    at, known = np.full(len(y), -1), ~np.isnan(y)
    if not known.any() or not len(starts := np.flatnonzero(_same(own, y[0]))):
        return at
    values, first, counts = np.unique(own, return_index=True, return_counts=True)
    place = np.minimum(np.searchsorted(values, y), len(values) - 1)
    # The chance that a later response equals some training one. With all its digits, it never does.
    is_rounded = any(float(f"{each:.9g}") == each for each in y[known][:5])
    tie_rate = (counts[counts > 1].sum() + 1) / (len(own) + 1) if is_rounded or counts[place[0]] > 1 else 0.0
    for start in starts[:_MOST_STARTS]:
        size = min(len(y), len(own) - start)
        if _same(own[start : start + size], y[:size]).all():
            shares = np.where(known, counts[place] / len(own), 1.0)[:size]
            if tie_rate * len(starts) * shares[1:].prod() < _BY_CHANCE:
                at[:size] = start + np.arange(size)
                return at
    if not _same(values[place], y)[known].all() or tie_rate ** len(np.unique(y[known])) >= _BY_CHANCE:
        return at
    if (counts[place] > 1).any() or not known.all():
        raise EmiError(
            "these responses are all among the training rows', but the rows have lost their labels, so their "
            f"place is not known: keep the labels, or fit with {keyword('time')} and pass the dates too"
        )
    return first[place]
