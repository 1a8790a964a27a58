"""Case weights, from a column's name or from a value for each row."""

from typing import Any

import numpy as np
import pandas as pd

from emistats.arrays import FloatArray
from emistats.errors import EmiError
from emistats.inputs.columns import as_numbers, column_of
from emistats.inputs.messages import rows_affected


def read_weights(weights: object, frame: pd.DataFrame) -> FloatArray:
    """A copy of every row's weight: finite and at least 0, or NaN where missing."""
    if isinstance(weights, str):
        values = as_numbers(column_of(frame, weights), weights)
    else:
        values = as_numbers(_on_rows(weights, frame.index), "weights")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise EmiError(
            f"weights are negative or infinite in {rows_affected(frame.index, bad)}: give finite weights of 0 or more"
        )
    if not (values > 0).any():
        raise EmiError("weights are all zero or missing: give some rows a weight above 0")
    return values.copy()


def _on_rows(weights: Any, index: pd.Index) -> pd.Series:
    if isinstance(weights, pd.Series):
        if weights.index.equals(index):
            return weights
        if weights.index.is_unique and index.is_unique and index.isin(weights.index).all():
            return weights.reindex(index)
        raise EmiError(
            "the index of weights does not match that of data, or has repeated labels: give it the same "
            "index, or pass weights.to_numpy() to match rows by position"
        )
    remedy = f"give a column's name, or one number for each of the {len(index):,} rows of data"
    try:
        shape = np.shape(weights)
    except ValueError:
        raise EmiError(f"weights is not a flat list: {remedy}") from None
    if shape != (len(index),):
        raise EmiError(f"weights ({type(weights).__name__}) has shape {shape}: {remedy}")
    return pd.Series(weights).set_axis(index)
