"""The filter of adapt=True, which moves a fitted tail's threshold and scale with each response; see `tracking.py`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Self

from emistats.errors import EmiError, warn
from emistats.exceedances.sample import Rows, Sample
from emistats.filters import tracking
from emistats.filters.base import Filter
from emistats.filters.sequential import SequentialFilter, Series
from emistats.filters.tracking import COMMON, TIME
from emistats.inputs.columns import as_frame
from emistats.inputs.record.structure import rows_by_group
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.kernels import REFERENCES
from emistats.tails.params import TailParams

_AS_KNOWN = "the intervals take the adaptation as known, and leave out the error of its shift and scale"


@dataclass(frozen=True, kw_only=True)
class Tracks:
    """What the training rows left. Each group has an entry, and the last is for any other group."""

    experts: FloatArray
    constants: FloatArray
    ends: FloatArray  # the states after the last training rows

    def is_sound(self, groups: int) -> bool:
        """Whether its tables have the sizes due, since compiled code does not check its indices."""
        kinds = self.experts[:, tracking.ORIGIN]
        return (
            self.experts.shape[1] == tracking.EXPERTS.shape[1]
            and bool(np.isin(kinds, tracking.EXPERTS[:, tracking.ORIGIN]).all() and len(kinds) > tracking.SUM_FACTOR)
            and self.constants.shape == (groups + 1, tracking.CONSTANTS)
            and self.ends.shape == (groups + 1, 1, COMMON + 1, len(kinds))
        )


@dataclass(kw_only=True, eq=False)
class AdaptiveFilter(SequentialFilter):
    """It acts on the tail that was fitted to what `inner` leaves of the response."""

    noun, at_next_row = "the adaptation", ", adapted to the next row"

    inner: Filter
    tail_at: Callable[[Rows], TailParams]
    sample: Sample | None  # None if the model was saved without its rows
    tracks: Tracks

    def __post_init__(self) -> None:
        self.interval_notes, self.unchecked = (*self.inner.interval_notes, _AS_KNOWN), self.inner.unchecked
        self.table_notes = (*self.inner.table_notes, "The estimates and checks are of the tail before it adapts")

    @classmethod
    def fit(cls, sample: Sample, chance: float, tolerance: float, delay: int, **fields: Any) -> Self:
        """With a `delay`, each forecast may use only the responses that are that many steps old."""
        tail, record = fields["tail_at"](sample.rows), fields["terms"].record
        (u, _, far), constants = _references(tail), []
        for rows in [*rows_by_group(record.groups[record.used], record.count), np.arange(len(u))]:
            width, y = max(np.mean((far - u)[rows]), tolerance), sample.y[rows]
            origins = 0.0, u[rows].mean(), y.min(), y.max()
            constants.append([fields["side"].sign, chance, tolerance, width, tail.point_mass, *origins])
        ends = np.array([tracking.initial(delay)] * len(constants))
        found = cls(
            sample=sample, tracks=Tracks(experts=tracking.EXPERTS, constants=np.array(constants), ends=ends), **fields
        )
        found._own = found._through_training(ends)
        return found

    def copy(self, moves: bool, knows_training: bool = True) -> Self:
        found = super().copy(moves, knows_training)
        found.inner = self.inner.copy(moves, knows_training)
        return found

    def standardised(self, y: FloatArray) -> FloatArray:
        return self.inner.standardised(y)

    def at_training_rows(self, rows: Rows) -> Rows:
        return _within(self.inner.at_training_rows(rows), self._own[self._frame.used])

    def at_new_rows(self, rows: Rows, new: object, complete: BoolArray, as_next: bool) -> Rows:
        table, references = as_frame(new, "new"), _references(self.tail_at(rows))
        rows = self.inner.at_new_rows(rows, table, complete, as_next)
        if as_next:
            y, times, series, at = np.full(len(table), np.nan), None, list(self.series(table)), np.full(len(table), -1)
        else:
            y, times, series, at = self._read(table)
            if not self.inner.is_sequential:
                self._warn_of_order(table, times, series, at)
            if not np.isnan(y[at < 0]).all():
                self._warn_of_lacking(times, series, at)
        y, among_complete = y[complete], np.cumsum(complete) - 1
        y = y if rows.filtered is None else (y - rows.filtered[:, 0]) / rows.filtered[:, 1]
        found, places = np.empty((len(y), 2)), at[complete]
        if (is_old := places >= 0).any():  # one that the fit dropped has no forecast yet
            is_known = self._frame.used[places[is_old]].all()
            found = (self._own if is_known else self._through_training(None, places[is_old], references[:, is_old]))[
                places
            ]
        for label, code, own in series:
            own, state = own[complete[own] & (at[own] < 0)], self.state(label, code).copy()
            when, own = np.full(len(own), np.nan) if times is None else times[own], among_complete[own]
            if (when < state[0, COMMON, TIME]).any():
                late = "are dated before rows that this stream has seen: send them in order"
                raise EmiError(f"some rows {late if label in self.states else self._too_early}")
            found[own] = self._followed(state, code, y[own], when, references[:, own])
            if self.moves and not np.isnan(y[own]).all():
                self.states[label] = state
        return _within(rows, found)

    def _warn_of_lacking(self, times: FloatArray | None, series: Series, at: IntArray) -> None:
        """Of what later rows need, if their responses are to be followed."""
        if times is None and self.time and self.tracks.ends[:, 0, COMMON, tracking.ROWS].max() > 1:
            warn(f"these rows lack {self.time}, so each is taken as a date of its own: add that column")
        if self.inner.is_sequential:  # it has said the rest
            return
        if self.terms.groups and any(label is None for label, _, _ in series):
            warn(f"some rows have no {self.terms.group}, so they are followed as one new group: give each its own")
        for label, code, rows in series if times is not None else ():
            calendar, later = self.terms.group_calendars[code] if code >= 0 else None, times[rows[at[rows] < 0]]  # type: ignore[index]
            if (
                calendar
                and len(later)
                and label not in self.states
                and later.min() - calendar.last > 2 * calendar.longest_gap
            ):
                warn(
                    f"these rows start {later.min() - calendar.last:,.0f} days after the last training row, and the "
                    "adaptation goes on from there: if there are rows in between, pass them too"
                )
                return

    def state(self, label: Hashable, code: int) -> FloatArray:
        return self.states.get(label, self.tracks.ends[code])

    def saved_states(self) -> dict[str, list[Any]]:
        return self.inner.saved_states() | {"adaptation": [*self.states.items()]}

    def restore(self, saved: dict[str, list[Any]]) -> None:
        self.inner.restore(saved)
        shape = self.tracks.ends.shape[1:]
        self.states = {label: np.array(each, dtype=float).reshape(shape) for label, each in saved["adaptation"]}

    def faults(self) -> list[str]:
        return self.inner.faults()

    def coefficients(self) -> pd.Series | pd.DataFrame | None:
        return self.inner.coefficients()

    def forecast_columns(self, table: pd.DataFrame) -> dict[str, FloatArray]:
        return self.inner.forecast_columns(table)

    def describe(self) -> list[tuple[str, str]]:
        assert self.sample
        tail = self.tail_at(self.sample.rows).unstandardised(*self._own[self._frame.used].T)
        chance, tolerance = self.tracks.constants[0, [tracking.CHANCE, tracking.TOLERANCE]]
        seen, due = (
            np.sum(self.sample.y > tail.quantile(REFERENCES[-1]) + tolerance),
            chance * tail.expected_share(REFERENCES[-1]).sum(),
        )
        each, level = (
            f" in each {self.terms.group}" * bool(self.terms.groups),
            self.side.level_beyond(chance / tracking.FAR),
        )
        text = (
            f"threshold and scale follow the response{each}; the adapted {level:.10g} quantile was exceeded in "
            f"{seen:,} training rows, with {due:,.1f} expected"
        )
        return [*self.inner.describe(), ("Adaptation", text)]

    def response_name(self, response: str) -> str:
        return self.inner.response_name(response)

    def _followed(
        self, state: FloatArray, code: int, y: FloatArray, times: FloatArray, references: FloatArray
    ) -> FloatArray:
        """The mean and unit of some rows of one group, which move `state` on in the order of their times."""
        order, found = (
            np.argsort(np.nan_to_num(pd.Series(times).ffill(), nan=-np.inf), kind="stable"),
            np.empty((len(y), 2)),
        )
        ordered = y[order], times[order], np.ascontiguousarray(references[:, order])
        found[order] = tracking.follow(state, self.tracks.experts, self.tracks.constants[code], *ordered)
        found[:, 0] -= found[:, 1] * references[0]
        return found

    def _through_training(self, states: FloatArray | None, at: Any = slice(0), given: Any = 0.0) -> FloatArray:
        """The mean and unit of all the rows that were given. Dropped ones need their references, `given` `at` them."""
        assert self.sample
        record, y = self._frame.record, np.full(len(self._frame.used), np.nan)
        known, found = np.full((len(REFERENCES), len(y)), np.nan), np.tile([0.0, 1.0], (len(y), 1))
        known[:, at] = given
        y[record.used], known[:, record.used] = self.sample.y, _references(self.tail_at(self.sample.rows))
        times = np.full(len(y), np.nan) if record.times is None else record.times
        for code, rows in enumerate(record.series):
            state = self.tracks.ends[-1].copy() if states is None else states[code]
            found[rows] = self._followed(state, code, y[rows], times[rows], known[:, rows])
        return found

    @cached_property
    def _own(self) -> FloatArray:
        return self._through_training(None)


def _references(tail: TailParams) -> FloatArray:
    return np.array([tail.quantile(each) for each in REFERENCES])


def _within(rows: Rows, means_and_units: FloatArray) -> Rows:
    """The rows with this change made first, and then any that they already have."""
    if rows.filtered is not None:
        means_and_units = means_and_units * rows.filtered[:, 1:] + rows.filtered * [1, 0]
    return replace(rows, filtered=means_and_units)
