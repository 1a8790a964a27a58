"""The order of a backtest's rows, which must be that of time."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.date_columns import from_days
from emistats.inputs.messages import rows_affected
from emistats.inputs.record.found_dates import places_of, readings_of, steps_back
from emistats.inputs.record.marks import TIME, named, times_in, with_marks
from emistats.support.arrays import IntArray


def rows_in_time(
    data: pd.DataFrame, covariates: Collection[str], time: str | None, group: str | None
) -> tuple[IntArray, list[pd.Index]]:
    """The order in which to take the rows, and each set of their dates. Only a panel is sorted: it comes by group."""
    order, found = np.arange(len(data)), [] if time and group else _ordered_dates(data, covariates)
    if group and not (time or found):
        raise EmiError(f"a backtest forecasts all groups of a date together: name the dates with {keyword('time')}")
    if found or time is None:
        return order, found
    marked = with_marks(data, time=time, group=None, censored=None)
    times = pd.Series(times_in(marked))
    if group and times.hasnans:
        raise EmiError(
            f"{time!r} is missing in {rows_affected(data.index, times.isna().to_numpy())}, which therefore have no "
            "place among the other groups' rows: fill it in, or drop them"
        )
    order = np.argsort(times.to_numpy(), kind="stable") if group else order
    filled = times.iloc[order].ffill().bfill().to_numpy()
    dates = pd.DatetimeIndex(from_days(filled)) if TIME in marked.columns else pd.Index(filled, name=time)
    _require_oldest_first([dates], named(data, time).array, f"column {time!r}")
    return order, [dates]


def _ordered_dates(data: pd.DataFrame, covariates: Collection[str]) -> list[pd.Index]:
    """Each set of dates in the index or in a column other than `covariates`. Any that is out of order is an error."""
    found = []
    for place, values in places_of(data, covariates):
        if readings := readings_of(values, place):
            _require_oldest_first(readings, values, place)
            found += readings[:1] if readings[0][0] != readings[0][-1] else []
    return found


def first_rows_of_dates(dates: list[pd.Index], n: int) -> IntArray:
    """The positions at which time moves on. Without dates, it does so at every row."""
    if not dates:
        return np.arange(1, n)
    return 1 + np.flatnonzero(np.any([each[1:] != each[:-1] for each in dates], axis=0))


def _require_oldest_first(readings: list[pd.Index], written: pd.Index, place: str) -> None:
    if len(back := steps_back(readings[0])):
        fault = "run newest first" if any(each.is_monotonic_decreasing for each in readings) else "are out of order"
        raise EmiError(
            f"the dates in {place} {fault} ({written[back[0]]} at position {back[0]:,} is earlier than the date "
            "before it), so windows would see the future: sort the rows oldest first, or drop these dates if they "
            f"are not the time of the row. For several series, pass {keyword('group')} and {keyword('time')}"
        )
