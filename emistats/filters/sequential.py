"""What the filters that move with the response share: a state for each group, and knowing the training rows."""

import copy
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from typing_extensions import Self

from emistats.errors import keyword, warn
from emistats.filters.base import Filter
from emistats.filters.recognition import TrainingRows
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.record.marks import has_named
from emistats.inputs.record.structure import rows_by_group
from emistats.inputs.record.undeclared import dates_in
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.side import Side

Series = list[tuple[Hashable, int, IntArray]]  # each group's label, its code, and its rows


@dataclass(kw_only=True, eq=False)
class SequentialFilter(Filter):
    is_sequential = True
    noun: ClassVar[str]  # what messages call it

    terms: Terms  # with the training rows, unless the model was saved without them
    side: Side
    time: str | None
    states: dict[Hashable, Any] = field(default_factory=dict)  # of the groups that have moved on, by label
    moves: bool = False  # new rows move `states` on, as in a stream
    knows_training: bool = True  # new rows may be training rows
    is_later: BoolArray | None = None  # of the rows that last moved it, those that were none

    def copy(self, moves: bool, knows_training: bool = True) -> Self:
        found = copy.copy(self)
        found.states, found.moves, found.knows_training = dict(self.states), moves, knows_training
        return found

    def _read(self, table: pd.DataFrame) -> tuple[FloatArray, FloatArray | None, Series, IntArray]:
        """A user's turned responses, times and groups, and each row's position among the training rows, or -1."""
        has_response = self._has_response(table)
        y = self.side.turned(self.terms.response_of(table)) if has_response else np.full(len(table), np.nan)
        times, series = self.terms.times_of(table, self.time), list(self.series(table))
        at = np.full(len(table), -1)
        if has_response and self.knows_training and self._training:
            at = self._training.positions(table.index, y, times, [each[1:] for each in series])
        self.is_later = at < 0 if self.moves else None
        return y, times, series, at

    def _warn_of_order(self, table: pd.DataFrame, times: FloatArray | None, series: Series, at: IntArray) -> None:
        """Of rows that cannot be followed as they seem meant to be."""
        if not self._has_response(table):
            most = max(
                (len(rows) if times is None else len(np.unique(times[rows])) for _, _, rows in series), default=0
            )
            if most > 1:
                warn(
                    f"these {most:,} rows lack {self.terms.response}, from which {self.noun} moves on, so "
                    "each is taken as the row after the last: add that column if they follow one another"
                )
        elif times is None and self.knows_training and (known := self.terms.undeclared) and not self.terms.groups:
            for place, days, is_coarse in dates_in(table[at < 0]) if (at < 0).any() else ():
                if place == known.place and days.min() < known.last + (not is_coarse) * 1e-9:
                    warn(f"by {place}, some rows {self._too_early}, and name the dates with {keyword('time')}")
                elif place == known.place and (np.diff(days) < 0).any():
                    warn(
                        f"{self.noun} follows these rows in the order given, but the dates in {place} do not: sort them"
                    )

    @property
    def _too_early(self) -> str:
        return (
            f"are dated no later than the last training row, yet are not known as training rows, so {self.noun} would "
            "come from their future: pass later rows, or training rows with their own responses to a fit that has its "
            "data"
        )

    def _has_response(self, table: pd.DataFrame) -> bool:
        return all(name in table.columns for name in self.terms.response_kinds)

    def series(self, table: pd.DataFrame) -> Iterator[tuple[Hashable, int, IntArray]]:
        if not self.terms.groups:
            yield None, 0, np.arange(len(table))
        elif not has_named(table, self.terms.group):
            yield None, -1, np.arange(len(table))
        else:
            labels, codes = self.terms.groups_of(table)
            for rows in rows_by_group(labels.codes + 1, len(labels.categories) + 1):
                if len(rows):
                    label = self.terms.groups[code] if (code := codes[rows[0]]) >= 0 else labels[rows[0]]
                    yield (None if pd.isna(label) else label), code, rows

    @property
    def _frame(self) -> ModelFrame:
        assert isinstance(self.terms, ModelFrame)
        return self.terms

    @cached_property
    def _responses(self) -> FloatArray:
        return all_responses(self._frame, self.side)

    @cached_property
    def _training(self) -> TrainingRows | None:
        if not isinstance(self.terms, ModelFrame):
            return None
        return TrainingRows(self.terms.data.index, self._responses, self.terms.record)


def all_responses(frame: ModelFrame, side: Side) -> FloatArray:
    """Turned, of dropped rows too."""
    return side.turned(frame.y if frame.used.all() else frame.response_of(frame.data))
