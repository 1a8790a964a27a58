"""Rows that vary one variable at a time around a typical row, to show what drives a tail."""

from typing import Any

import numpy as np
import pandas as pd

from emistats.inputs.frame import ModelFrame

_ENDS = (0.05, 0.95)


def typical_row(frame: ModelFrame) -> dict[str, Any]:
    """The median of each number and the commonest level of each category, among the rows used."""
    data = frame.data[frame.used]
    return {
        name: data[name].quantile(0.5, interpolation="lower") if levels is None else data[name].mode().iloc[0]
        for name, levels in frame.covariates.items()
    }


def contrast_rows(frame: ModelFrame) -> pd.DataFrame:
    """The typical row, then the same with one variable at its 5% or 95% point or at another level.

    The index holds each row's variable and a description of its value.
    """
    typical, data = typical_row(frame), frame.data[frame.used]
    rows = {("", ""): typical}
    for name, levels in frame.covariates.items():
        if levels is None:
            ends = np.quantile(data[name], _ENDS, method="nearest")
            ends = ends if np.ptp(ends) else np.quantile(data[name], [0, 1])
            digits = 3 + max(0, int(np.log10(np.abs(ends).max() / np.ptp(ends)))) if np.ptp(ends) else 3
            values = {f"{side} ({value:.{digits}g})": value for side, value in zip(("low", "high"), ends, strict=True)}
        else:
            values = {str(level): level for level in levels}
        rows |= {(name, text): typical | {name: value} for text, value in values.items() if value != typical[name]}
    return pd.DataFrame(list(rows.values()), index=pd.MultiIndex.from_tuples(list(rows), names=["variable", "value"]))
