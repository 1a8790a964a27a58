"""The filter of volatility=, which gives each row the variance that the rows before it in its group leave."""

import contextlib
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, counted, keyword, warn
from emistats.exceedances.sample import Rows
from emistats.filters.garch import FEWEST_ROWS, Garch, State
from emistats.filters.sequential import SequentialFilter, all_responses
from emistats.inputs.columns import as_frame
from emistats.inputs.frame import ModelFrame
from emistats.inputs.messages import first_few
from emistats.inputs.record.structure import require_oldest_first
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.side import Side

_UNCHECKED = {
    "the volatility filter": "R was given the standardised response. The volatility filter is arch's, and is unchecked."
}
_AS_KNOWN = "the intervals take the volatility filter as known, and leave out the error of its coefficients"


@dataclass(kw_only=True, eq=False)
class VolatilityFilter(SequentialFilter):
    noun, interval_notes, at_next_row = "the volatility", (_AS_KNOWN,), " at the next row's volatility"
    table_notes = ("This table is of the response less its mean, in units of each row's volatility",)
    unchecked = _UNCHECKED

    name: str
    garches: list[Garch]  # of each group. With group=, the last is a typical one, for any other group

    @classmethod
    def fit(cls, name: str, frame: ModelFrame, side: Side, time: str | None) -> "VolatilityFilter":
        y = all_responses(frame, side)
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
        y, times, series, at = self._read(table)
        self._warn_of_order(table, times, series, at)
        found, moved, has_response = np.empty((len(table), 2)), {}, self._has_response(table)
        if (at >= 0).any():  # a training row keeps its own
            found[at >= 0] = self._own[at[at >= 0]]
        for label, code, own in series:
            if len(own := own[at[own] < 0]):
                if times is not None:
                    self._check_dates(times[own if has_response else own[:1]], code, label not in self.states)
                variances, moved[label] = self.garches[code].follow(y[own], self.state(label, code))
                found[own] = np.column_stack([np.full(len(own), self.garches[code].mean), variances])
        if stale := next((each for each in moved.values() if each.collapse), None):
            warn(stale.describe_collapse(), CalibrationWarning)
        if has_response and self.moves:
            self.states |= {label: each._replace(collapse=None) for label, each in moved.items()}
        return _filtered(rows, found[complete])

    def saved_states(self) -> dict[str, list[Any]]:
        return {"volatility": [(label, each[:-1]) for label, each in self.states.items()]}

    def restore(self, saved: dict[str, list[Any]]) -> None:
        for label, numbers in saved["volatility"]:
            variance, last, repeats, before = np.array(numbers, dtype=float).tolist()
            self.states[label] = State(variance, last, int(repeats), before)

    def state(self, label: Hashable, code: int) -> State:
        if label not in self.states and code < 0:
            warn(
                f"{'a row has no' if label is None else f'{label!r} is a new'} {self.terms.group}, so its volatility "
                "starts from a typical group's, and is its own only after some dozens of its responses"
            )
        return self.states.get(label) or State(self.garches[code].next)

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

    def _next(self, table: pd.DataFrame) -> FloatArray:
        found = np.empty((len(table), 2))
        for label, code, rows in self.series(table):
            found[rows] = self.garches[code].mean, (self.states.get(label) or State(self.garches[code].next)).variance
        return found

    def _check_dates(self, times: FloatArray, code: int, is_first: bool) -> None:
        """Of one group's rows that are taken to follow its training rows; at once, if they are the first to."""
        require_oldest_first(times, np.zeros(len(times), dtype=np.int64), "volatility", bool(self.terms.groups))
        times, calendar = times[~np.isnan(times)], self.terms.group_calendars[code] if code >= 0 else None
        if calendar is None or not len(times):
            return
        if times[0] <= calendar.last:
            raise EmiError(f"some rows {self._too_early}")
        if (gap := np.diff(times, prepend=calendar.last if is_first else times[0]).max()) > 2 * calendar.longest_gap:
            warn(
                f"the volatility is carried over {gap:,.0f} days without a row, as if no time had elapsed: pass "
                "the rows in between too, or fit again"
            )

    @cached_property
    def _own(self) -> FloatArray:
        """The mean and variance of all the rows that were given, dropped ones too."""
        found = np.tile([self.garches[-1].mean, self.garches[-1].next], (len(self._responses), 1))
        for garch, rows in zip(self.garches, self._frame.record.series, strict=False):
            found[rows, 0], found[rows, 1] = garch.mean, garch.variances(self._responses[rows], garch.first)[:-1]
        return found


def _filtered(rows: Rows, means_and_variances: FloatArray) -> Rows:
    mean, variance = means_and_variances.T
    return replace(rows, filtered=np.column_stack([mean, np.sqrt(variance)]))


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
