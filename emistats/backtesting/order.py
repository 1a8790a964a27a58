"""The dates of a table, wherever they stand, and the check that they run oldest first."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from emistats.errors import EmiError, typed
from emistats.inputs.dates import date_readings, first_time
from emistats.inputs.numbers import GAPS
from emistats.support.arrays import IntArray

_EIGHT_DIGITS = re.compile(r"^((?:1[6-9]|2[01])\d\d)(0\d|1[0-2])([0-3]\d)$")  # as in 20200131
# Twelve months of 30 days, as climate models write them.
_MODEL_DAY = re.compile(r"(\d{4})[-/.](0?[1-9]|1[0-2])[-/.](0?[1-9]|[12]\d|30)(?:[T ](\d\d(?::\d\d){0,2})Z?)?")


def ordered_dates(data: pd.DataFrame, covariates: Collection[str]) -> list[pd.Index]:
    """Each set of dates in the index or in a column other than `covariates`. Any that is out of order is an error.

    Those of a 360-day calendar, which no datetime can hold, come as ISO text.
    """
    found = []
    for place, values in _places(data, covariates):
        if not (readings := _readings(values, place)):
            continue
        dates = min(readings, key=lambda reading: len(_steps_back(reading)))
        if len(back := _steps_back(dates)):
            fault = "run newest first" if any(each.is_monotonic_decreasing for each in readings) else "are out of order"
            raise EmiError(
                f"the dates in {place} {fault} ({values[back[0]]} at position {back[0]:,} is earlier than the date "
                "before it), so windows would see the future: sort the rows oldest first, or drop these dates if "
                "they are not the time of the row"
            )
        if dates[0] != dates[-1]:
            found.append(dates)
    return found


def first_rows_of_dates(dates: list[pd.Index], n: int) -> IntArray:
    """The positions at which time moves on. Without dates, it does so at every row."""
    if not dates:
        return np.arange(1, n)
    return 1 + np.flatnonzero(np.any([each[1:] != each[:-1] for each in dates], axis=0))


def _places(data: pd.DataFrame, covariates: Collection[str]) -> Iterator[tuple[str, pd.Index]]:
    for level in range(data.index.nlevels):
        yield "the index", _plain(data.index.get_level_values(level))
    for name, column in data.items():
        if name not in covariates and column.dtype.kind not in "fbc":
            yield f"column {name!r}", _plain(column)


def _plain(values: pd.Index | pd.Series) -> pd.Index:
    return pd.Index(values.astype(object) if isinstance(values.dtype, pd.CategoricalDtype) else values)


def _readings(values: pd.Index, place: str) -> list[pd.Index]:
    """Each way to read the values as dates; 01/02/2020 has two. A missing date takes its neighbour's."""
    if isinstance(values, pd.PeriodIndex | pd.DatetimeIndex):
        return [_filled(values.to_timestamp() if isinstance(values, pd.PeriodIndex) else values)]
    if values.dtype.kind in "fmb":
        return []
    objects = pd.Series(values.astype(object))
    text = (
        objects.map(lambda each: str(getattr(each, "start_time", each)), na_action="ignore").astype(object).str.strip()
    )
    codes, distinct = pd.factorize(text.mask(text.isin(GAPS)))
    written = distinct.tolist()
    cells = [_EIGHT_DIGITS.sub(r"\1-\2-\3", cell) for cell in written]
    # A time of day orders nothing.
    if (example := first_time(cells)) is None or re.fullmatch(r"[\d:]+", str(example)):
        return []
    readings = date_readings(cells) or _by_pandas(written)
    if not readings and (days := _model_days(cells)):
        return [pd.Index(pd.Series(days).reindex(codes).ffill().bfill().to_numpy())]
    if not readings and first_time(written):  # eight digits may well be an identifier
        raise EmiError(
            f"{place} seems to hold dates (such as {example}), but they cannot all be read, so their order is "
            f"unknown: convert them with {typed('pandas.to_datetime', 'as.Date()')}, or drop them"
        )
    return [_filled(dates.tz_localize(None).take(codes, allow_fill=True, fill_value=pd.NaT)) for dates in readings]


def _by_pandas(cells: list[str]) -> list[pd.DatetimeIndex]:
    """Dates with an ending that the reader does not know, such as an hour alone, may still have a plain order."""
    readings = []
    ways: list[dict[str, object]] = [{"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}]
    for options in ways if all(sum(map(str.isdigit, cell)) > 3 and not cell.isdigit() for cell in cells) else []:
        with suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas remarks on each guess at a format
            readings.append(pd.to_datetime(cells, utc=True, **options))
    return readings


def _model_days(cells: list[str]) -> list[str]:
    """The cells as text that sorts in time order, if all are dates of a 360-day calendar."""
    days = [
        f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}" + (f" {found[4]}:00:00"[:9] if found[4] else "")
        for found in map(_MODEL_DAY.fullmatch, cells)
        if found
    ]
    return [day.removesuffix(" 00:00:00") for day in days] if len(days) == len(cells) else []


def _filled(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.Series(dates).ffill().bfill())


def _steps_back(dates: pd.Index) -> IntArray:
    return 1 + np.flatnonzero(dates[1:] < dates[:-1])
