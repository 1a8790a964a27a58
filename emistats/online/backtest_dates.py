"""The dates of a table, wherever they stand, and the check that they run oldest first."""

import datetime
import re
import warnings
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from emistats.arrays import IntArray
from emistats.errors import EmiError
from emistats.inputs.columns import DATE_TEXT

_CLOCK = re.compile(r"\d\d?:\d\d:\d\d")
_OTHER_DATES = re.compile(r"[a-z]{3,9},? .*\d.* \d{4}|\d{4}[-/.]\d\d?[-/.]\d\d?[_ T].*|\d{8}", re.IGNORECASE)
_FORMATS: list[dict[str, object]] = [
    {"format": "ISO8601"},
    {"dayfirst": False},
    {"dayfirst": True},
    {"format": "%Ym%m"},
]
_SAMPLE = 100


def ordered_dates(data: pd.DataFrame, covariates: Collection[str]) -> list[pd.DatetimeIndex]:
    """Each set of dates in the index or in a column other than `covariates`. Any that is out of order is an error."""
    found = []
    for place, values in _places(data, covariates):
        if not _holds_dates(values):
            continue
        readings = _readings(values)
        if not readings:
            if _in_a_known_form(values):
                raise EmiError(
                    f"{place} seems to hold dates (such as {values.dropna()[0]}), but they cannot all be read, so "
                    "their order is unknown: convert them with pandas.to_datetime, or drop them"
                )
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


def first_rows_of_dates(dates: list[pd.DatetimeIndex], n: int) -> IntArray:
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


def _holds_dates(values: pd.Index) -> bool:
    known = values.dropna()
    if known.dtype.kind in "iu" and len(known):  # such as 20200131
        return bool(known.min() >= 1600_01_01 and known.max() <= 2200_12_31)
    sample = known[:_SAMPLE]
    other = sum(isinstance(value, str) and bool(_OTHER_DATES.fullmatch(value.strip())) for value in sample)
    return _in_a_known_form(values) or 2 * other > len(sample)


def _in_a_known_form(values: pd.Index) -> bool:
    sample = values.dropna()[:_SAMPLE]
    return 2 * sum(map(_is_date, sample)) > len(sample)


def _is_date(value: object) -> bool:
    if isinstance(value, str):
        return bool(DATE_TEXT.fullmatch(value.strip())) and not _CLOCK.fullmatch(value.strip())
    return isinstance(value, datetime.date | np.datetime64 | pd.Period)


def _readings(values: pd.Index) -> list[pd.DatetimeIndex]:
    """Each way to read all the values; 01/02/2020 has two. A missing date takes its neighbour's."""
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        return [_filled(values)]
    text = pd.Series(values.astype(object)).map(lambda value: str(value).strip() or None, na_action="ignore")
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each guess at a format
        for options in _FORMATS:
            try:
                readings.append(_filled(pd.DatetimeIndex(pd.to_datetime(text, utc=True, **options)).tz_localize(None)))
            except (ValueError, OverflowError):
                continue
            if readings[-1].is_monotonic_increasing or options.get("format") == "ISO8601":
                break
    return readings


def _filled(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.Series(dates).ffill().bfill())


def _steps_back(dates: pd.DatetimeIndex) -> IntArray:
    return 1 + np.flatnonzero(dates[1:] < dates[:-1])
