"""The application's weekly data: the user's file, or the bundled market data."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from emistats import datasets
from emistats.errors import EmiError

# Column: (name, level, first year), from Table 2 of Li, Wang and Hou.
SERIES = {
    "loss": ("S&P 500", 0.95, 1971),
    "loss_aapl": ("AAPL", 0.99, 1981),
    "loss_ba": ("BA", 0.99, 1971),
    "loss_jpm": ("JPM", 0.99, 1981),
}
# Their Table 1.
STATISTICS = ("mean", "sd", "skewness", "min", "max")
COVARIATES = {
    "marketret": (0.16, 2.23, -0.29, -15.35, 12.00),
    "yield3m": (-0.22, 24.43, -0.57, -182.00, 192.00),
    "mktsd": (0.83, 0.43, 3.06, 0.28, 4.70),
    "credit": (-0.02, 8.86, 0.74, -48.00, 60.00),
    "term": (0.15, 20.66, 0.09, -168.00, 146.00),
    "ted": (121.52, 94.42, 1.74, 6.34, 591.00),
    "housing": (-0.08, 2.38, 0.04, -14.49, 16.58),
}


def read_weeks(path: Path | None, until: str | None) -> pd.DataFrame:
    """The paper's columns that hold any value, by date, oldest first."""
    table = datasets.load_market() if path is None else _read(path)
    if "date" not in table or not any(name in table for name in SERIES):
        raise EmiError(f"{path} needs a date column and at least one of {', '.join(SERIES)}: rename its columns")
    dates = pd.to_datetime(table["date"].astype(str).str[:10], format="%Y-%m-%d", errors="coerce")
    _refuse(table["date"], dates.isna(), "is no date such as 2002-12-31")
    _refuse(table["date"], dates.duplicated(), "comes twice, and a week takes one row")
    weeks = pd.DataFrame({name: _numbers(table[name]) for name in (*SERIES, *COVARIATES) if name in table})
    weeks = weeks.set_index(pd.DatetimeIndex(dates)).sort_index()
    if until is not None:
        weeks = weeks[weeks.index <= _last_date(until)]
    if weeks.empty:
        raise EmiError("the data has no rows" + (f" up to {until}: give a later --until" if until else ": add some"))
    return weeks.dropna(axis="columns", how="all")


def _read(path: Path) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8-sig") as file:
            return pd.read_csv(file)
    except OSError as error:
        raise EmiError(f"cannot read {path} ({error.strerror}): check --data") from error
    except ValueError as error:
        raise EmiError(f"{path} is not a UTF-8 CSV file ({error}): save it as one") from error


def _numbers(column: pd.Series) -> pd.Series:
    values = pd.to_numeric(column, errors="coerce").astype(float)
    _refuse(column, column.notna() & ~np.isfinite(values), "is not a finite number")
    return values


def _refuse(column: pd.Series, bad: pd.Series, fault: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise EmiError(f"{column.name} in row {row + 1} of the data, '{column.iloc[row]}', {fault}: correct the file")


def _last_date(until: str) -> pd.Timestamp:
    text = f"{until}-12-31" if re.fullmatch(r"\d{4}", until) else until
    date = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    if pd.isna(date):
        raise EmiError(f"--until must be a date such as 2002-12-31, or a year, not {until!r}")
    return date
