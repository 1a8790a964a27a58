"""The filter of volatility=, which gives each row the variance that the rows before it in its group leave."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, counted, keyword, warn
from emistats.exceedances.sample import Rows
from emistats.filters.base import Filter
from emistats.filters.garch import FEWEST_ROWS, Garch, State
from emistats.filters.recognition import TrainingRows
from emistats.inputs.columns import as_frame
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.messages import first_few
from emistats.inputs.record.marks import has_named
from emistats.inputs.record.structure import require_oldest_first, rows_by_group
from emistats.inputs.record.undeclared import dates_in
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.side import Side

_AS_KNOWN = "the intervals take the volatility filter as known, and leave out the error of its coefficients"
States = dict[Hashable, State]  # of the groups that have moved on since their last training row, by label


@dataclass(frozen=True, kw_only=True, eq=False)
class VolatilityFilter(Filter):
    is_sequential, interval_notes, at_next_row = True, (_AS_KNOWN,), " at the next row's volatility"
    table_notes = ("This table is of the response less its mean, in units of each row's volatility",)
    unchecked: ClassVar[dict[str, str]] = {
        "the volatility filter": "R was given the standardised response. The volatility filter is arch's, and is "
        "unchecked."
    }

    name: str
    garches: list[Garch]  # of each group. With group=, the last is a typical one, for any other group
    terms: Terms  # with the training rows, unless the model was saved without them
    side: Side
    time: str | None
    states: States = field(default_factory=dict)

    @classmethod
    def fit(cls, name: str, frame: ModelFrame, side: Side, time: str | None) -> "VolatilityFilter":
        y = _all_responses(frame, side)
        garches = _group_garches(name, y, frame) if frame.groups else [Garch.fit(y, name)]
        return cls(name=name, garches=garches, terms=frame, side=side, time=time)

    def standardised(self, y: FloatArray) -> FloatArray:
        mean, variance = self._own[self._frame.used].T
        return (y - mean) / np.sqrt(variance)

    def at_training_rows(self, rows: Rows) -> Rows:
        return _filtered(rows, self._own[self._frame.used])

    def at_new_rows(self, rows: Rows, new: object, complete: BoolArray, as_next: bool) -> Rows:
        table = as_frame(new, "new")
        if as_next:
            return _filtered(rows, self._next(table)[complete])
        if not self._has_response(table) and (most := max(len(each) for _, _, each in self._series(table))) > 1:
            warn(
                f"these {most:,} rows lack {self.terms.response}, from which the volatility moves on, so "
                "each is taken as the row after the last: add that column if they follow one another"
            )
        return _filtered(rows, self.follow(table, dict(self.states))[complete])

    def after(self, table: pd.DataFrame) -> Filter:
        self.follow(table, states := dict(self.states))
        return replace(self, states=states)

    def follow(self, table: pd.DataFrame, states: States, may_be_training: bool = True) -> FloatArray:
        """Each row's mean and variance. A training row keeps its own, and the others move `states` on in turn."""
        has_response, found, moved = self._has_response(table), np.empty((len(table), 2)), {}
        y = self.side.turned(self.terms.response_of(table)) if has_response else np.full(len(table), np.nan)
        times, series = self.terms.times_of(table, self.time), list(self._series(table))
        at = np.full(len(table), -1)
        if has_response and may_be_training and self._training:
            at = self._training.positions(table.index, y, times, [(code, rows) for _, code, rows in series])
            found[at >= 0] = self._own[at[at >= 0]]
        for label, code, rows in series:
            if len(rows := rows[at[rows] < 0]):
                if times is not None:
                    self._check_dates(times[rows if has_response else rows[:1]], code, is_first=label not in states)
                variances, moved[label] = self.garches[code].follow(y[rows], self.state(label, code, states))
                found[rows] = np.column_stack([np.full(len(rows), self.garches[code].mean), variances])
        if times is None and has_response and may_be_training and (at < 0).any():
            self._check_undeclared_dates(table[at < 0])
        if stale := next((each for each in moved.values() if each.collapse), None):
            warn(stale.describe_collapse(), CalibrationWarning)
        if has_response:  # only now, so that a refusal moves nothing
            states |= {label: each._replace(collapse=None) for label, each in moved.items()}
        return found

    def state(self, label: Hashable, code: int, states: States) -> State:
        if label not in states and code < 0:
            warn(
                f"{'a row has no' if label is None else f'{label!r} is a new'} {self.terms.group}, so its volatility "
                "starts from a typical group's, and is its own only after some dozens of its responses"
            )
        return states.get(label) or State(self.garches[code].next)

    def faults(self) -> list[str]:
        for label, garch, rows in zip(
            self.terms.groups or [None], self.garches, self._frame.record.series, strict=False
        ):
            if (state := garch.follow(self._responses[rows], State(garch.first))[1]).collapse:
                return [f"for {self.terms.group} {label!r}, " * bool(self.terms.groups) + state.describe_collapse()]
        return []

    def coefficients(self) -> pd.Series | pd.DataFrame:
        table = pd.DataFrame(map(vars, self.garches))[["mean", "omega", "alpha", "gamma", "beta"]]
        table["mean"] = self.side.turned(table["mean"])
        return table[:-1].set_axis(self.terms.group_index) if self.terms.groups else table.iloc[0].rename(None)

    def forecast_columns(self, table: pd.DataFrame) -> dict[str, FloatArray]:
        return {"volatility": np.sqrt(self._next(table)[:, 1])}

    def describe(self) -> list[tuple[str, str]]:
        found, last = self.coefficients(), np.sqrt([each.next for each in self.garches[: self.terms.group_count]])
        values = found.median() if self.terms.groups else found
        terms = ", ".join(f"{name} {value:.3g}" for name, value in values.items() if value)
        kind = f"{self.name} for each group, with medians" if self.terms.groups else f"{self.name}, with"
        ends = " to ".join(dict.fromkeys(f"{each:.3g}" for each in (last.min(), last.max())))
        return [("Volatility", f"{kind} {terms}; {ends} for the next row")]

    def response_name(self, response: str) -> str:
        return f"standardised {response}"

    def _has_response(self, table: pd.DataFrame) -> bool:
        return all(name in table.columns for name in self.terms.response_kinds)

    def _series(self, table: pd.DataFrame) -> Iterator[tuple[Hashable, int, IntArray]]:
        """Each group's label, its code, and its rows."""
        if not self.terms.groups:
            yield None, 0, np.arange(len(table))
        elif not has_named(table, self.terms.group):
            yield None, -1, np.arange(len(table))
        else:
            labels, codes = self.terms.groups_of(table)
            for rows in rows_by_group(labels.codes + 1, len(labels.categories) + 1):
                if len(rows):
                    yield (None if pd.isna(label := labels[rows[0]]) else label), codes[rows[0]], rows

    def _next(self, table: pd.DataFrame) -> FloatArray:
        found = np.empty((len(table), 2))
        for label, code, rows in self._series(table):
            found[rows] = self.garches[code].mean, (self.states.get(label) or State(self.garches[code].next)).variance
        return found

    def _check_dates(self, times: FloatArray, code: int, is_first: bool) -> None:
        """Of one group's rows that are taken to follow its training rows; at once, if they are the first to."""
        require_oldest_first(times, np.zeros(len(times), dtype=np.int64), "volatility", bool(self.terms.groups))
        times, calendar = times[~np.isnan(times)], self.terms.group_calendars[code] if code >= 0 else None
        if calendar is None or not len(times):
            return
        if times[0] <= calendar.last:
            raise EmiError(f"some rows {_EARLIER}")
        if (gap := np.diff(times, prepend=calendar.last if is_first else times[0]).max()) > 2 * calendar.longest_gap:
            warn(
                f"the volatility is carried over {gap:,.0f} days without a row, as if no time had elapsed: pass "
                "the rows in between too, or fit again"
            )

    def _check_undeclared_dates(self, table: pd.DataFrame) -> None:
        if (known := self.terms.undeclared) is None or self.terms.groups:
            return
        for place, days, is_coarse in dates_in(table):
            if place == known.place and days.min() < known.last + (not is_coarse) * 1e-9:
                warn(f"by {place}, some rows {_EARLIER}, and name the dates with {keyword('time')}")
            elif place == known.place and (np.diff(days) < 0).any():
                warn(
                    f"the volatility follows these rows in the order given, but the dates in {place} do not: sort them"
                )

    @property
    def _frame(self) -> ModelFrame:
        assert isinstance(self.terms, ModelFrame)
        return self.terms

    @cached_property
    def _responses(self) -> FloatArray:
        return _all_responses(self._frame, self.side)

    @cached_property
    def _training(self) -> TrainingRows | None:
        if not isinstance(self.terms, ModelFrame):
            return None
        return TrainingRows(self.terms.data.index, self._responses, self.terms.record)

    @cached_property
    def _own(self) -> FloatArray:
        """The mean and variance of all the rows that were given, dropped ones too."""
        found = np.tile([self.garches[-1].mean, self.garches[-1].next], (len(self._responses), 1))
        for garch, rows in zip(self.garches, self._frame.record.series, strict=False):
            found[rows, 0], found[rows, 1] = garch.mean, garch.variances(self._responses[rows], garch.first)[:-1]
        return found


_EARLIER = (
    "are dated no later than the last training row, yet are not known as training rows, so their volatility would "
    "come from their future: pass later rows, or training rows with their own responses to a fit that has its data"
)


def _filtered(rows: Rows, means_and_variances: FloatArray) -> Rows:
    mean, variance = means_and_variances.T
    return replace(rows, filtered=np.column_stack([mean, np.sqrt(variance)]))


def _all_responses(frame: ModelFrame, side: Side) -> FloatArray:
    """Turned. A row that lacks only a covariate still moves the volatility."""
    return side.turned(frame.y if frame.used.all() else frame.response_of(frame.data))


def _group_garches(name: str, y: FloatArray, frame: ModelFrame) -> list[Garch]:
    """Each group's own, and last a typical one, whose coefficients also serve the groups that are too short."""
    assert frame.groups
    series, own = frame.record.series, {}
    for code, rows in enumerate(series):
        if np.count_nonzero(~np.isnan(y[rows])) >= FEWEST_ROWS:
            with _naming_group(frame, code):
                own[code] = Garch.fit(y[rows], name)
    if not own:
        raise EmiError(
            f"{keyword('volatility')} needs {FEWEST_ROWS} responses in at least one {frame.group}: add rows, or leave "
            "it out"
        )
    typical = Garch.typical(list(own.values()), [float(np.nanvar(y[series[code]])) for code in own])
    if short := [label for code, label in enumerate(frame.groups) if code not in own]:
        warn(
            f"{counted(len(short), 'group')} ({first_few(short)}) cannot fit a volatility with under {FEWEST_ROWS} "
            "responses, and will use a typical group's coefficients"
        )
    return [own.get(code) or typical.borrowed_by(y[rows]) for code, rows in enumerate(series)] + [typical]


@contextlib.contextmanager
def _naming_group(frame: ModelFrame, code: int) -> Iterator[None]:
    try:
        yield
    except EmiError as error:
        raise EmiError(f"for {frame.group} {frame.group_index[code]!r}, {error}") from None
