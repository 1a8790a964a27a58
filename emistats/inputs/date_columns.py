"""Columns of dates in a formula. They are held in UTC, and count as days since 1970 whatever their type."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, nan
from emistats.inputs.dates import date_readings
from emistats.inputs.messages import first_few, rows_affected

_MOMENT = "datetime64[us]"
_EPOCH, _DAY = np.datetime64(0, "us"), np.timedelta64(1, "D")


def in_days(values: Any) -> Any:
    """Moments as days since 1970, with NaN for a gap. Anything else stays as it is."""
    is_moment = isinstance(values, np.ndarray | np.datetime64) and values.dtype.kind == "M"
    return (values - _EPOCH) / _DAY if is_moment else values


def from_days(days: Any) -> Any:
    return _EPOCH + np.round(np.multiply(days, 86_400e6)).astype("timedelta64[us]")


def date_text(moment: np.datetime64) -> str:
    return str((moment + np.timedelta64(500, "ms")).astype("datetime64[s]")).replace("T", " ").removesuffix(" 00:00:00")


def typed_moments(series: pd.Series) -> np.ndarray | None:
    """The column if its dtype is one of pandas' own for dates, else None."""
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    return (
        series.to_numpy().astype(_MOMENT) if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M" else None
    )


def read_moments(codes: np.ndarray, distinct: list[Any], name: str, index: pd.Index) -> np.ndarray:
    """A column of date objects or text, from its distinct values. A number is refused, since its unit is unknown."""
    moments = np.array([*map(moment_of, distinct), None], dtype=_MOMENT)
    texts = {i: value.strip() for i, value in enumerate(distinct) if isinstance(value, str)}
    cells = {i: text for i, text in texts.items() if text}
    readings = [each.tz_localize(None) for each in date_readings(list(cells.values()))] if cells else []
    bad = [i for i in np.flatnonzero(np.isnat(moments[:-1])).tolist() if i not in texts]
    cause = "values that are no dates"
    if cells and not readings:
        unread = [i for i, text in cells.items() if not date_readings([text])]
        bad, cause = bad + (unread or list(cells)), cause if unread else "dates that are written in different ways"
    elif not bad and (other := next((each for each in readings if not each.equals(readings[0])), None)) is not None:
        bad, cause = np.array(list(cells))[other != readings[0]].tolist(), "dates that can be read in several ways"
    if bad:
        raise EmiError(
            f"column {name!r} has {cause} ({first_few([distinct[i] for i in bad])}) in "
            f"{rows_affected(index, np.isin(codes, bad))}: give dates, or text such as 2008-10-31, "
            f"with {nan()} for a missing value"
        )
    if cells:
        moments[list(cells)] = readings[0].to_numpy()
    return moments[codes]


def moment_of(value: object) -> np.datetime64 | None:
    """None if `value` is no date object. A period counts from its start."""
    if isinstance(value, pd.Period):
        value = value.start_time
    if not isinstance(value, datetime.date | np.datetime64) or value is pd.NaT:
        return None
    return pd.Timestamp(value).to_datetime64().astype(_MOMENT)
