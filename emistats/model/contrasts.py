"""Rows that vary one variable at a time around a typical row, to show what drives a tail."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from emistats.inputs.frame import ModelFrame
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.params import are_counts

_ENDS = (0.05, 0.95)
_LOWER_MEDIAN = 0.5 - 1e-12


def rows_at(values: FloatArray, weights: FloatArray, levels: Sequence[float]) -> IntArray:
    """The row nearest to each level's place in the order of the values, with each row repeated by its weight."""
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order] if are_counts(weights) else weights[order] / weights.mean())
    return order[reached[:-1].searchsorted(np.round(np.array(levels) * (reached[-1] - 1)), side="right")]


def typical_row(frame: ModelFrame) -> dict[str, Any]:
    """The median of each number and the commonest level of each category, by weight among the rows used."""
    data, weights = frame.data[frame.used], pd.Series(_weights(frame))
    return {
        name: _points(frame, name, [_LOWER_MEDIAN])[0]
        if levels is None
        else weights.groupby(data[name].array, observed=True).sum().idxmax()
        for name, levels in frame.covariates.items()
    }


def contrast_rows(frame: ModelFrame) -> pd.DataFrame:
    """The typical row, then the same with one variable at its 5% or 95% point or at another level.

    The index holds each row's variable and a description of its value.
    """
    typical = typical_row(frame)
    rows = {("", ""): typical}
    for name, levels in frame.covariates.items():
        if levels is None:
            ends = _points(frame, name, _ENDS)
            ends = ends if np.ptp(ends) else _points(frame, name, [0, 1])
            digits = 3 + max(0, int(np.log10(np.abs(ends).max() / np.ptp(ends)))) if np.ptp(ends) else 3
            values = {f"{side} ({value:.{digits}g})": value for side, value in zip(("low", "high"), ends, strict=True)}
        else:
            values = {str(level): level for level in levels}
        rows |= {(name, text): typical | {name: value} for text, value in values.items() if value != typical[name]}
    return pd.DataFrame(list(rows.values()), index=pd.MultiIndex.from_tuples(list(rows), names=["variable", "value"]))


def _points(frame: ModelFrame, name: str, levels: Sequence[float]) -> FloatArray:
    values = frame.data[name].to_numpy()[frame.used]
    return values[rows_at(values, _weights(frame), levels)]


def _weights(frame: ModelFrame) -> FloatArray:
    return np.ones(len(frame.y)) if frame.weights is None else frame.weights
