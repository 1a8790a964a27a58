"""What a fit needs of its training rows alone: their times, and which responses are censored.

Each becomes a column of numbers under a name of its own, and so is saved, dropped and joined with the rows.
"""

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword, typed
from emistats.inputs.calendar import days_of
from emistats.inputs.columns import column_of
from emistats.inputs.messages import rows_affected
from emistats.inputs.weights import on_rows

TIME, CENSORED = "(time)", "(censored)"


def with_marks(table: pd.DataFrame, time: str | None, censored: object) -> pd.DataFrame:
    marks = {}
    if time is not None:
        in_index = time not in table.columns and time in table.index.names
        values = pd.Series(table.index.get_level_values(time)) if in_index else column_of(table, time)
        marks[TIME] = days_of(values, time)
    if censored is not None:
        if isinstance(censored, str):
            given = column_of(table, censored)
        else:
            given = on_rows(censored, table.index, "censored", "data", "a column's name")
        given = given.astype(object).map(lambda each: int(each) if isinstance(each, bool | np.bool_) else each)
        flags = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        if (bad := ~np.isin(flags, (0, 1)) & given.notna().to_numpy()).any():
            raise EmiError(
                f"{keyword('censored')} must be {typed('True', 'TRUE')} or 1 where the response is only a lower bound, "
                f"and {typed('False', 'FALSE')} or 0 "
                f"elsewhere, but is neither in {rows_affected(table.index, bad)}: for limits, give response >= limit"
            )
        marks[CENSORED] = flags
    return table.assign(**marks) if marks else table
