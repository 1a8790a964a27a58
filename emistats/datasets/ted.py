"""FRED's download of the TED spread, as a lagged weekly covariate."""

import os

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.messages import first_few
from emistats.inputs.tables import read_table

_REMEDY = "download the daily series TEDRATE from FRED as CSV and pass that file's path"
_DATE_COLUMNS = ("DATE", "OBSERVATION_DATE")
_BASIS_POINTS_PER_PERCENT = 100


def lagged_weekly_ted(path: str | os.PathLike[str]) -> pd.Series:
    """Each week's mean spread in basis points, indexed by the Friday of the week after."""
    daily = _read_daily(path)
    return _BASIS_POINTS_PER_PERCENT * daily.resample("W-FRI").mean().shift(freq="W-FRI")


def _read_daily(path: str | os.PathLike[str]) -> pd.Series:
    if not isinstance(path, str | os.PathLike):
        raise EmiError(f"ted must be a path, not {type(path).__name__}: {_REMEDY}")

    def refusal(cause: str) -> EmiError:
        return EmiError(f"ted: {os.fspath(path)!r} {cause}: {_REMEDY}")

    try:
        table = read_table(path)
    except EmiError as error:
        raise EmiError(f"ted: {error}; or {_REMEDY}") from None

    columns = {str(name).upper(): column for name, column in table.items()}
    date_name = next((name for name in _DATE_COLUMNS if name in columns), None)
    if date_name is None or "TEDRATE" not in columns:
        raise refusal(f"needs the columns DATE (or observation_date) and TEDRATE, but has {list(table)}")

    observed = columns["TEDRATE"].notna()
    dates, given = columns[date_name][observed], columns["TEDRATE"][observed]
    if given.empty:
        raise refusal("holds no value")
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise refusal(f"has the value {str(given[~np.isfinite(values)].iloc[0])!r}, which is not a number")
    if dates.dtype.kind != "M" or dates.isna().any():
        unread = dates[pd.to_datetime(dates.astype(str), format="ISO8601", errors="coerce").isna()]
        raise refusal(f"has dates that cannot be read ({first_few(unread.tolist())}), where 2008-10-31 is the form")
    if dates.duplicated().any():
        raise refusal(f"has the date {dates[dates.duplicated()].iloc[0]:%Y-%m-%d} twice")

    daily = pd.Series(values, index=pd.DatetimeIndex(dates)).sort_index()
    # FRED dates a monthly mean at the month's first day, so it would leak later weeks into the covariate.
    if daily.index.to_series().diff().median() > pd.Timedelta(days=4):
        raise refusal("is not a daily series")
    return daily
