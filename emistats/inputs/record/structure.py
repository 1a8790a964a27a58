"""The one record of how a table's rows hang together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword, typed
from emistats.inputs.record.calendar import SLIPS, Calendar, steps_of
from emistats.numerics.runs import Timeline
from emistats.support.arrays import BoolArray, FloatArray, IntArray, ranks

_SHORT = 1.5  # years, which are too few to show a season that is never recorded


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """Its arrays cover every row given, dropped ones too. Without group=, all are in group 0."""

    groups: IntArray  # -1 for a row with none
    count: int  # of the groups
    times: FloatArray | None  # days or a counter, from time= or a dated index; NaN where missing
    used: BoolArray
    calendars: list[Calendar | None]  # of each group, if time= gave dates
    positions: FloatArray | None  # as the user gave the rows, if that was in another order; NaN if that is not known

    @cached_property
    def series(self) -> list[IntArray]:
        """The rows of each group."""
        return rows_by_group(self.groups, self.count)

    @cached_property
    def dates(self) -> IntArray | None:
        """For each row used, the rank of its time among the distinct ones."""
        return None if self.times is None else np.unique(self.times[self.used], return_inverse=True)[1]

    @property
    def shares_dates(self) -> bool:
        return self.dates is not None and self.dates.max() + 1 < (1 - SLIPS) * len(self.dates)

    @cached_property
    def timeline(self) -> Timeline:
        """Of the rows used. A dropped row is a step that was not observed."""
        among_used, parts = np.cumsum(self.used) - 1, []
        for rows, calendar in zip(self.series, self.calendars, strict=True):
            calm: FloatArray
            steps, calm = np.arange(len(rows)), np.zeros(len(rows))
            if calendar and self.times is not None:
                rows = rows[~np.isnan(self.times[rows])]
                steps, calm = steps_of(self.times[rows], calendar.event_step)
            used = self.used[rows]
            calm = np.diff(np.cumsum(calm)[used], prepend=0)
            parts.append((among_used[rows[used]], self.groups[rows[used]], steps[used], calm))
        return Timeline(*map(np.concatenate, zip(*parts, strict=True)))

    def in_fit_order(self, values: Any, name: str) -> pd.Series:
        """The values of the rows used, from one for each row given or for each row used, in the user's order."""
        given, used = np.asarray(values, dtype=object), np.flatnonzero(self.used)
        if given.shape not in ((len(self.used),), (len(used),)):
            raise EmiError(
                f"{name} must have one value for each of the {len(self.used):,} rows, not shape {given.shape}"
            )
        positions = np.arange(len(self.used), dtype=float) if self.positions is None else self.positions
        if np.isnan(positions).any():
            remedy = typed(f"{name} must be a Series with their labels", "fit again")
            raise EmiError(f"{keyword('time')} put the rows in another order, which was not saved, so {remedy}")
        is_whole = len(given) == len(self.used)
        return pd.Series(given[ranks(positions)[used] if is_whole else ranks(positions[used])]).infer_objects()


def rows_by_group(groups: IntArray, count: int) -> list[IntArray]:
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(count)))[1:]


def calendars_of(
    days: FloatArray | None, counts: FloatArray, series: list[IntArray]
) -> tuple[list[Calendar | None], Calendar | None]:
    """Each group's calendar, and that of a typical group."""
    own = [None if days is None else Calendar.of(days[rows], counts[rows]) for rows in series]
    known = [each for each in own if each]
    long = [each for each in known if each.years > _SHORT]
    by_size = sorted(long or known, key=lambda each: each.rows_per_year)
    return own, by_size[(len(by_size) - 1) // 2] if known else None


def rows_per_year_of(own: Calendar | None, typical: Calendar | None) -> float | None:
    """A group's own, unless its record is too short to show a year."""
    is_short = own is None or (typical is not None and own.years <= _SHORT < typical.years)
    calendar = typical if is_short else own
    return calendar.rows_per_year if calendar else None


def require_oldest_first(times: FloatArray | None, groups: IntArray, option: str, is_grouped: bool) -> None:
    if times is None:
        return
    order = np.flatnonzero(~np.isnan(times) & (groups >= 0))
    order = order[np.argsort(groups[order], kind="stable")]
    steps = np.diff(times[order])[np.diff(groups[order]) == 0]
    repeats = len(times[order]) - len(np.unique(times[order] + 1j * groups[order]))
    if repeats > SLIPS * len(steps):
        remedy = "give finer groups or times" if is_grouped else f"name each site or asset with {keyword('group')}"
        raise EmiError(
            f"{keyword(option)} needs one series{' in each group' * is_grouped}, and {repeats:,} rows repeat a time: "
            f"{remedy}{', or give finer times' * (not is_grouped)}"
        )
    if (steps < 0).any():
        raise EmiError(
            f"{keyword(option)} needs the rows oldest first, and their dates are not in that order: sort them"
        )
