"""What a fit needs of its training rows alone: their times, their groups, and which responses are censored.

Each becomes a column under a name of its own, and so is saved, dropped and joined with the rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword, typed
from emistats.inputs.columns import clean, clean_as, column_of
from emistats.inputs.messages import rows_affected
from emistats.inputs.record.calendar import are_counter, days_of, own_days
from emistats.inputs.weights import on_rows
from emistats.support.arrays import FloatArray, IntArray

TIME, COUNTER = "(time)", "(counter)"  # days since 1970, or numbers that give only the order
GROUP, CENSORED = "(group)", "(censored)"
POSITION = "(position)"  # of each row as the user gave it, if the times put the rows in another order
STANDS_FOR, STRATUM = "(stands for)", "(stratum)"  # of a row that was gathered from a Dask table
MARKS = (TIME, COUNTER, GROUP, CENSORED, POSITION, STANDS_FOR, STRATUM)


def with_marks(
    table: pd.DataFrame, *, time: str | None, group: str | None, censored: object, like: Sequence[str] = ()
) -> pd.DataFrame:
    """`like` are a fit's marks, if these rows are to follow its own: 1,500 may be a year, or the 1,500th row."""
    marks: dict[str, Any] = {}
    if time is not None:
        values = named(table, time)
        if COUNTER in like or (TIME not in like and are_counter(values)):
            marks[COUNTER] = clean_as("number", values, time)
        else:
            marks[TIME] = days_of(values, time)
    if group is not None:
        marks[GROUP] = labels_of(named(table, group), group)
    if censored is not None:
        marks[CENSORED] = _flags(table, censored)
    return table.assign(**marks) if marks else table


def has_named(table: pd.DataFrame, name: str | None) -> bool:
    return name is not None and (name in table.columns or name in table.index.names)


def named(table: pd.DataFrame, name: str) -> pd.Series:
    """A column, or a level of the index."""
    if name not in table.columns and name in table.index.names:
        return pd.Series(table.index.get_level_values(name), table.index)
    return column_of(table, name)


def labels_of(values: pd.Series, name: str) -> pd.Categorical:
    """Whatever their type. Text stays as it is written, so that station 007 is not station 7."""
    is_text = isinstance(next(iter(values.dropna()), None), str)
    return clean(values, name, text_is_label=True) if is_text else clean_as("label", values, name)


def codes_among(labels: pd.Categorical, groups: Sequence[Any]) -> IntArray:
    """Each row's position among a fit's groups; -1 for another group, or none."""
    known = {str(label): code for code, label in enumerate(groups)}  # one word turns a column's numbers into text
    return np.array([*(known.get(str(label), -1) for label in labels.categories), -1], dtype=np.int64)[labels.codes]


def times_in(table: pd.DataFrame) -> FloatArray | None:
    """Those of a table with marks, or else the days of a dated index."""
    return next((table[mark].to_numpy() for mark in (TIME, COUNTER) if mark in table.columns), own_days(table))


def _flags(table: pd.DataFrame, censored: object) -> FloatArray:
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
    return flags
