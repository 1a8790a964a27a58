"""The dates of a table, wherever they stand and however they are spelt."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from emistats.errors import EmiError, typed
from emistats.inputs.date_columns import from_days
from emistats.inputs.dates import date_readings, first_time
from emistats.inputs.numbers import GAPS
from emistats.inputs.record.calendar import packed_days
from emistats.inputs.record.marks import MARKS
from emistats.support.arrays import IntArray

_EIGHT_DIGITS = re.compile(r"^((?:1[6-9]|2[01])\d\d)(0\d|1[0-2])([0-3]\d)$")  # as in 20200131
# Twelve months of 30 days, as climate models write them.
_MODEL_DAY = re.compile(r"(\d{4})[-/.](0?[1-9]|1[0-2])[-/.](0?[1-9]|[12]\d|30)(?:[T ](\d\d(?::\d\d){0,2})Z?)?")
_SAMPLED = 200


def places_of(data: pd.DataFrame, skipped: Collection[str] = ()) -> Iterator[tuple[str, pd.Index]]:
    """Each level of the index and each column, with what to call it."""
    for level in range(data.index.nlevels):
        if not isinstance(data.index, pd.RangeIndex):
            yield "the index", data.index.get_level_values(level)
    for name, column in data.items():
        if name not in skipped and name not in MARKS and column.dtype.kind not in "bc":
            yield f"column {name!r}", column.array


def readings_of(values: pd.Index, place: str) -> list[pd.Index]:
    """Each way to read the values as dates, the best ordered first; 01/02/2020 has two.

    A missing date takes its neighbour's. Those of a 360-day calendar, which no datetime can hold, come as ISO text.
    """
    return sorted(_readings(values, place), key=lambda reading: len(steps_back(reading)))


def steps_back(dates: pd.Index) -> IntArray:
    return 1 + np.flatnonzero(dates[1:] < dates[:-1])


def _readings(values: pd.Index, place: str) -> list[pd.Index]:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        dates = pd.Index(values)
        return [_filled(dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates)]
    if values.dtype.kind in "fiu":
        days = packed_days(values.to_numpy(dtype=float, na_value=np.nan))
        return (
            [] if days is None else [_filled(pd.DatetimeIndex(from_days(pd.Series(days).ffill().bfill().to_numpy())))]
        )
    if values.dtype.kind in "mb" or not _look_like_dates(_as_text(values[~pd.isna(values)][:_SAMPLED])[1]):
        return []
    codes, written = _as_text(values)
    if (example := _look_like_dates(written)) is None:
        return []
    cells = [_EIGHT_DIGITS.sub(r"\1-\2-\3", cell) for cell in written]
    readings = date_readings(cells) or _by_pandas(written)
    if not readings and (texts := _model_days(cells)):
        return [pd.Index(pd.Series(texts).reindex(codes).ffill().bfill().to_numpy())]
    if not readings and first_time(written):  # eight digits may well be an identifier
        raise EmiError(
            f"{place} seems to hold dates (such as {example}), but they cannot all be read, so their order is "
            f"unknown: convert them with {typed('pandas.to_datetime', 'as.Date()')}, or drop them"
        )
    return [_filled(dates.tz_localize(None).take(codes, allow_fill=True, fill_value=pd.NaT)) for dates in readings]


def _as_text(values: pd.Index) -> tuple[IntArray, list[str]]:
    """A code for each value, which is -1 for a gap, and the distinct texts."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists
        return np.full(len(values), -1), []
    texts = pd.Series([str(getattr(each, "start_time", each)).strip() for each in distinct], dtype=object)
    merged, written = pd.factorize(texts.mask(texts.isin(GAPS)))
    return np.append(merged, -1)[codes], written.tolist()


def _look_like_dates(written: list[str]) -> object | None:
    """An example, if they do. A time of day orders nothing."""
    example = first_time([_EIGHT_DIGITS.sub(r"\1-\2-\3", cell) for cell in written[:_SAMPLED]])
    return None if example is None or re.fullmatch(r"[\d:]+", str(example)) else example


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


def _filled(dates: pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.Series(dates).ffill().bfill())
