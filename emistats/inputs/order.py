"""Whether a table's rows are one series in time order."""

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.calendar import own_days
from emistats.inputs.marks import TIME, with_marks
from emistats.support.arrays import FloatArray


def require_oldest_first(table: pd.DataFrame, time: str | None, option: str) -> None:
    if (days := known_days(table, time)) is None or len(steps := np.diff(days)) == 0:
        return
    if (steps < 0).any():
        raise EmiError(
            f"{keyword(option)} needs the rows oldest first, and their dates are not in that order: sort them"
        )
    if np.mean(steps == 0) > 0.01:
        raise EmiError(
            f"{keyword(option)} needs one series, and {np.count_nonzero(steps == 0):,} rows repeat a time: "
            "fit each site or asset on its own, or give finer times"
        )


def known_days(table: pd.DataFrame, time: str | None) -> FloatArray | None:
    if TIME not in table.columns and time in table.columns:
        table = with_marks(table, time, None)
    days = table[TIME].to_numpy() if TIME in table.columns else own_days(table)
    return None if days is None else days[~np.isnan(days)]
