"""A typical row, and rows that vary one variable at a time around it to show what drives a tail."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.exceedances.sample import are_counts
from emistats.inputs.date_columns import date_text, in_days
from emistats.inputs.frame import ModelFrame
from emistats.inputs.record.marks import STANDS_FOR
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_ENDS = (0.05, 0.95)
_LOWER_MEDIAN = 0.5 - 1e-12
_NEAR = 0.7  # standard deviations; no row of a sine and its cosine is this near to both their centres


def rows_at(values: FloatArray, weights: FloatArray, levels: Sequence[float]) -> IntArray:
    """The row nearest to each level's place in the order of the values, with each row repeated by its weight."""
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order] if are_counts(weights) else weights[order] / weights.mean())
    return order[reached[:-1].searchsorted(np.round(np.array(levels) * (reached[-1] - 1)), side="right")]


def means_are_a_row(frame: ModelFrame) -> bool:
    """Not with categories, dummies, several columns made from one variable, or harmonics that were made beforehand."""
    columns = {
        name: column
        for role, design in frame.designs.items()
        for name, column in zip(design.columns, frame.matrices[role].T, strict=True)
        if np.ptp(column)
    }
    if any(frame.covariates.values()) or len(columns) > len(frame.covariates):
        return False
    if any(((each == each.min()) | (each == each.max())).all() for each in columns.values()):
        return False
    return _has_rows_near([(each, np.average(each, weights=_weights(frame))) for each in columns.values()])


def central_row(frame: ModelFrame, among: BoolArray | None = None) -> int:
    """The position of the row that is nearest to the commonest levels, and then to the medians by rank."""
    if among is not None:
        used = frame.used.copy()
        used[used] = among
        return int(np.flatnonzero(among)[central_row(replace(frame, used=used, y=frame.y[among]))])
    data, weights, distance = frame.data[frame.used], _weights(frame), np.zeros(len(frame.y))
    for name, usual in _medians_and_modes(frame).items():
        if frame.covariates[name] is None:
            values, position = np.unique(data[name].to_numpy(), return_inverse=True)
            mass = np.bincount(position, weights) / weights.sum()
            ranks = np.cumsum(mass) - mass / 2
            distance += (ranks[position] - ranks[values.searchsorted(usual)]) ** 2
        else:
            distance += len(frame.covariates) * (data[name] != usual).to_numpy(bool, na_value=True)
    return int(np.argmin(distance.round(12)))


def typical_row(frame: ModelFrame) -> dict[str, Any]:
    """The medians and the commonest levels, or the central row if no row comes near to them."""
    usual, data = _medians_and_modes(frame), frame.data[frame.used]
    numbers = [(data[name].to_numpy(), usual[name]) for name, levels in frame.covariates.items() if levels is None]
    if _has_rows_near([(in_days(column), in_days(centre)) for column, centre in numbers]) and has_design(frame, usual):
        return usual
    at = central_row(frame)
    return {name: data[name].iloc[at] for name in usual}


def has_design(frame: ModelFrame, row: dict[str, Any]) -> bool:
    """A made-up row may fall in an empty cell of interaction(), or lack a value that ifelse() now reads."""
    designs = [design for design in frame.designs.values() if not all(f.expression.bare for f in design.factors)]
    try:
        return not any(np.isnan(design.matrix(row)).any() for design in designs)
    except EmiError:
        return False


def _has_rows_near(columns_and_centres: list[tuple[FloatArray, float]]) -> bool:
    """Whether, for every two columns, some row is near both centres."""
    near = np.array([np.abs(each - centre) <= _NEAR * each.std() for each, centre in columns_and_centres], np.float32)
    return bool((near @ near.T).all()) if len(near) else True


def _medians_and_modes(frame: ModelFrame) -> dict[str, Any]:
    """The median of each number and the commonest level of each category, by weight among the rows used."""
    data, weights = frame.data[frame.used], pd.Series(_weights(frame))
    return {
        name: _points(frame, name, [_LOWER_MEDIAN])[0]
        if levels is None
        else weights.groupby(data[name].reset_index(drop=True), observed=True).sum().idxmax()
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
            values = dict(zip(map("{} ({})".format, ("low", "high"), _texts(ends)), ends, strict=True))
        else:
            values = {str(level): level for level in levels}
        rows |= {
            (name, text): typical | {name: value}
            for text, value in values.items()
            if pd.isna(typical[name]) or value != typical[name]
        }
    rows = {key: row for key, row in rows.items() if has_design(frame, row)}
    return pd.DataFrame(list(rows.values()), index=pd.MultiIndex.from_tuples(list(rows), names=["variable", "value"]))


def _texts(ends: np.ndarray) -> list[str]:
    if ends.dtype.kind == "M":
        return list(map(date_text, ends))
    digits = 3 + max(0, int(np.log10(np.abs(ends).max() / np.ptp(ends)))) if np.ptp(ends) > 0 else 3
    return [f"{value:.{digits}g}" for value in ends]


def _points(frame: ModelFrame, name: str, levels: Sequence[float]) -> FloatArray:
    values = frame.data[name].to_numpy()[frame.used]
    known = ~pd.isna(values) | pd.isna(values).all()  # a row need not have a value that its terms do not read
    return values[known][rows_at(values[known], _weights(frame)[known], levels)]


def _weights(frame: ModelFrame) -> FloatArray:
    stands_for = frame.data[STANDS_FOR].to_numpy()[frame.used] if frame.gathered else np.ones(len(frame.y))
    return stands_for if frame.weights is None else stands_for * frame.weights
