"""Dates that a table holds although time= does not name them. No estimate uses them, but they can show a fault."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.date_columns import in_days
from emistats.inputs.record.calendar import YEAR, YEARS, Calendar
from emistats.inputs.record.found_dates import places_of, readings_of
from emistats.support.arrays import FloatArray, IntArray

_NAMES_A_TIME = re.compile(r"(?<![a-z])(year|yr|date|time)(?![a-z])", re.IGNORECASE)
_OFTEN = 0.01  # of the rows
_FAULTS = {
    "backwards": "run newest first",
    "restart": "start again and repeat, as those of several stations or firms do",
    "shuffled": "are out of order",
    "repeat": "repeat, as those of several stations or firms do",
}


@dataclass(frozen=True, kw_only=True)
class Undeclared:
    place: str  # such as "column 'date'"
    fault: str | None  # of their order within each group: a key of _FAULTS
    last: float  # in days since 1970
    dates_per_year: float
    has_shocks: bool = False  # rows that share one of them move together

    def doubt_of_order(self, what: str) -> str | None:
        """Why `what`, which takes the rows as one series in the order given, may be wrong."""
        if self.fault is None:
            return None
        group = f", and {keyword('group')} if there are several series" * self.fault.startswith("re")
        return (
            f"{what} takes the rows in the order given, but the dates in {self.place} {_FAULTS[self.fault]}, so the "
            f"result may be wrong: name them with {keyword('time')}{group}"
        )


def find_undeclared(table: pd.DataFrame, groups: IntArray) -> tuple[Undeclared, FloatArray] | None:
    """The dates that are most likely to be the rows' time, which are those in the best order, and their days."""
    found = [(_fault(days, groups, is_coarse), is_coarse, place, days) for place, days, is_coarse in dates_in(table)]
    if not found:
        return None
    # Years that merely repeat say nothing, so finer dates come first.
    fault, _, place, days = min(found, key=lambda each: (each[1], each[0] is not None, each[0] == "shuffled"))
    calendars = (Calendar.of(np.unique(each[3])) for each in found)
    about = Undeclared(
        place=place,
        fault=fault,
        last=float(np.nanmax(days)),
        dates_per_year=max((each.rows_per_year for each in calendars if each), default=0.0),
    )
    return about, days


def dates_in(table: pd.DataFrame) -> Iterator[tuple[str, FloatArray, bool]]:
    """Each place that holds dates, their days, and whether they are only years."""
    for place, values in places_of(table):
        with suppress(EmiError):
            if readings := readings_of(values, place):
                if not np.isnan(days := _days(readings[0])).any():  # a column of gaps has none
                    yield place, days, False
            elif values.dtype.kind in "fiu" and _NAMES_A_TIME.search(place):
                years = pd.Series(values.to_numpy(dtype=float, na_value=np.nan)).ffill().bfill().to_numpy()
                if YEARS[0] <= years.min() and years.max() <= YEARS[1]:
                    yield place, (years - 1970) * YEAR, True


def _days(dates: pd.Index) -> FloatArray:
    if isinstance(dates, pd.DatetimeIndex):
        return in_days(dates.tz_localize(None).to_numpy())
    codes, text = pd.factorize(dates)  # a 360-day calendar
    parts = np.array([[*map(int, re.findall(r"\d+", each)), 0][:4] for each in text])
    return ((parts - [1970, 1, 1, 0]) @ [360, 30, 1, 1 / 24] * YEAR / 360)[codes]


def _fault(days: FloatArray, groups: IntArray, is_coarse: bool) -> str | None:
    order = np.argsort(groups, kind="stable")
    steps = np.diff(days[order])[np.diff(groups[order]) == 0]
    back, forward = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    if not back:
        return "repeat" if not is_coarse and forward and len(steps) - forward > _OFTEN * len(steps) else None
    if 4 * forward < back:
        return "backwards"
    return "restart" if 2 * back < forward and 3 * len(np.unique(days)) < 2 * len(days) else "shuffled"
