"""FRED's download of the TED spread, as a lagged weekly covariate."""

import os

import numpy as np
import pandas as pd

from emistats.errors import EmiError

_REMEDY = "download the daily series TEDRATE from FRED as CSV and pass that file's path"
_DATE_COLUMNS = ("DATE", "OBSERVATION_DATE")
_GAPS = ("", ".", "#N/A", "NA")
# FRED writes the first form; a US spreadsheet saves it again in the second.
_DATE_FORMATS = ("%Y-%m-%d", "%m/%d/%Y")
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
        # Opened here because pandas would fetch a path that looks like a URL.
        with open(os.path.expanduser(path), encoding="utf-8-sig", newline="") as file:
            table = pd.read_csv(file, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise refusal(f"cannot be read ({str(error).strip()})") from error

    columns = {name.strip().upper(): table[name].fillna("").str.strip() for name in table}
    date_name = next((name for name in _DATE_COLUMNS if name in columns), None)
    if date_name is None or "TEDRATE" not in columns:
        raise refusal(f"needs the columns DATE (or observation_date) and TEDRATE, but has {list(table)}")

    observed = ~columns["TEDRATE"].isin(_GAPS)
    date_text, value_text = columns[date_name][observed], columns["TEDRATE"][observed]
    if value_text.empty:
        raise refusal("holds no value")
    values = pd.to_numeric(value_text, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise refusal(f"has the value {value_text[~np.isfinite(values)].iloc[0]!r}, which is not a number")
    readings = (pd.to_datetime(date_text, format=form, errors="coerce") for form in _DATE_FORMATS)
    dates = max(readings, key=lambda reading: reading.count())
    if dates.isna().any():
        raise refusal(f"has the date {date_text[dates.isna()].iloc[0]!r}, where 2008-10-31 is the form")
    if dates.duplicated().any():
        raise refusal(f"has the date {date_text[dates.duplicated()].iloc[0]!r} twice")

    daily = pd.Series(values, index=pd.DatetimeIndex(dates)).sort_index()
    # FRED dates a monthly mean at the month's first day, so it would leak later weeks into the covariate.
    if daily.index.to_series().diff().median() > pd.Timedelta(days=4):
        raise refusal("is not a daily series")
    return daily
