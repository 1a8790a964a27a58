"""FRED's download of the TED spread, as a lagged weekly covariate."""

import os

import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.columns import as_days, as_numbers
from emistats.inputs.formula.expressions import require_finite
from emistats.inputs.reader import read_table

_REMEDY = "download the daily series TEDRATE from FRED as CSV and pass that file's path"
_BASIS_POINTS_PER_PERCENT = 100


def lagged_weekly_ted(path: str | os.PathLike[str]) -> pd.Series:
    """Each week's mean spread in basis points, indexed by the Friday of the week after."""
    try:
        daily = _daily(read_table(path))
    except EmiError as error:
        raise EmiError(f"{keyword('ted', str(path))}: {error}; or {_REMEDY}") from None
    return _BASIS_POINTS_PER_PERCENT * daily.resample("W-FRI").mean().shift(freq="W-FRI")


def _daily(table: pd.DataFrame) -> pd.Series:
    rows = table.rename(columns=lambda name: str(name).upper().removeprefix("OBSERVATION_"))
    if not {"DATE", "TEDRATE"} <= set(rows):
        raise EmiError(f"it needs the columns DATE (or observation_date) and TEDRATE, but has {list(table)}")
    if (rows := rows.dropna(subset="TEDRATE")).empty:
        raise EmiError("it holds no value")
    daily = pd.Series(as_numbers(rows["TEDRATE"], "TEDRATE"), as_days(rows["DATE"], "DATE")).sort_index()
    require_finite(daily.to_numpy(), "TEDRATE", daily.index)
    # FRED dates a monthly mean at the month's first day, so it would leak later weeks into the covariate.
    if len(daily) > 1 and daily.index.to_series().diff().median() > pd.Timedelta(days=4):
        raise EmiError("it is not a daily series")
    return daily
