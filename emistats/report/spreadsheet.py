"""CSV in which a spreadsheet finds no formula."""

import pandas as pd
from pandas.api.types import is_numeric_dtype


def as_csv(frame: pd.DataFrame, *, index: bool = True) -> str:
    """Numbers keep their full precision. Text that starts with = + - or @ gets an apostrophe in front."""
    safe = frame.rename(index=inert, columns=inert)
    safe.index, safe.columns = (axis.set_names(list(map(inert, axis.names))) for axis in safe.axes)
    for position, dtype in enumerate(safe.dtypes):
        if not is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(inert))
    return safe.to_csv(index=index, lineterminator="\n")


def inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A bare carriage return is not quoted by every Python version, and would start a new row.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
