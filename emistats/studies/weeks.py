"""The application's weekly data: the user's file, or the bundled market data."""

from pathlib import Path

import pandas as pd

from emistats import datasets
from emistats.errors import EmiError
from emistats.inputs.columns import as_days, as_numbers
from emistats.inputs.dates import date_readings
from emistats.inputs.formula.expressions import require_finite
from emistats.inputs.reader import read_table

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
    table = datasets.load_market() if path is None else read_table(path)
    if "date" not in table or not any(name in table for name in SERIES):
        raise EmiError(f"{path} needs a date column and at least one of {', '.join(SERIES)}: rename its columns")
    columns = {name: as_numbers(table[name], name) for name in (*SERIES, *COVARIATES) if name in table}
    weeks = pd.DataFrame(columns, as_days(table["date"], "date")).sort_index()
    require_finite(weeks.fillna(0).to_numpy(), "the data", weeks.index)
    if until is not None:
        weeks = weeks[weeks.index <= _last_date(until)]
    if weeks.empty:
        raise EmiError("the data has no rows" + (f" up to {until}: give a later --until" if until else ": add some"))
    return weeks.dropna(axis="columns", how="all")


def _last_date(until: str) -> pd.Timestamp:
    readings = date_readings([f"{until}-12-31" if until.isdigit() else until])
    if len({each[0] for each in readings}) != 1:
        raise EmiError(f"--until must be a date such as 2002-12-31, or a year, not {until!r}")
    return readings[0][0]
