"""Case weights, and other arguments that hold a value for each row."""

from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.columns import as_numbers, column_of
from emistats.inputs.messages import rows_affected
from emistats.support.arrays import FloatArray


def read_weights(weights: object, frame: pd.DataFrame) -> FloatArray:
    """A copy of every row's weight: finite and at least 0, or NaN where missing."""
    if isinstance(weights, str):
        values = as_numbers(column_of(frame, weights), weights)
    else:
        values = as_numbers(on_rows(weights, frame.index, "weights", "data", "a column's name"), "weights")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise EmiError(
            f"weights are negative or infinite in {rows_affected(frame.index, bad)}: give finite weights of 0 or more"
        )
    if not (values > 0).any():
        raise EmiError("weights are all zero or missing: give some rows a weight above 0")
    return values.copy()


def on_rows(values: Any, index: pd.Index, name: str, table: str, alternative: str) -> pd.Series:
    """The argument `name` on the rows of `table`: a Series is matched by label, anything else by position."""
    if isinstance(values, pd.Series):
        if values.index.equals(index):
            return values
        if values.index.is_unique and index.is_unique and index.isin(values.index).all():
            return values.reindex(index)
        raise EmiError(
            f"the index of {name} does not match that of {table}, or has repeated labels: give it the same "
            f"index, or pass {name}.to_numpy() to match rows by position"
        )
    remedy = f"give {alternative}, or one number for each of the {len(index):,} rows of {table}"
    try:
        shape = np.shape(values)
    except ValueError:
        raise EmiError(f"{name} is not a flat list: {remedy}") from None
    if shape != (len(index),):
        raise EmiError(f"{name} ({type(values).__name__}) has shape {shape}: {remedy}")
    return pd.Series(values).set_axis(index)
