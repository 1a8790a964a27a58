"""A new fit from an old one and further rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.columns import Column, as_frame, clean_as, column_of, kind_of
from emistats.inputs.frame import ModelFrame, model_frame
from emistats.inputs.record.marks import CENSORED, POSITION, times_in, with_marks
from emistats.inputs.weights import read_weights
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted
from emistats.model.fitting import fit_frame
from emistats.support.arrays import FloatArray
from emistats.support.validators import whole_number


def update(fitted: Fitted, rows: object, window: int | None, weights: object) -> Fitted:
    old, settings = fitted.frame, fitted.settings
    refuse_conflicts(fitted.options, *["censoring given as values"] * (settings.rule.censored == CENSORED), "update()")
    new = as_frame(rows, "rows")
    new = with_marks(new, time=settings.time, group=settings.group, censored=settings.rule.censored, like=old.marks)
    if POSITION in old.marks:
        new = new.assign(**{POSITION: old.data[POSITION].max() + 1 + np.arange(len(new))})
    kept: Any = slice(None if window is None else -whole_number("window", window, 1), None)
    data = pd.DataFrame({name: _joined(old, new, name) for name in old.named}, _joined_index(old.data.index, new))
    all_weights, times = _joined_weights(old, new, weights), times_in(data)
    if window is not None and times is not None and (np.diff(times[~np.isnan(times)]) < 0).any():
        if not (settings.group and settings.time):
            raise EmiError(
                "window keeps the last rows, but the dates do not run oldest first: sort them, and add later rows only"
            )
        kept = np.sort(np.argsort(times, kind="stable")[kept])  # a panel's new rows may come group by group
    frame = model_frame(
        old.formula,
        data.iloc[kept],
        extra=old.extra,
        weights=old.weights_name if all_weights is None else all_weights[kept],
        missing=old.missing,
        hidden=settings.columns,
        group=settings.group,
    )
    frame = replace(frame, is_dated=old.is_dated)
    same_columns = frame.designs["threshold"].columns == old.designs["threshold"].columns
    return fit_frame(frame, fitted.settings.for_refits(), fitted.model.threshold.coefficients if same_columns else None)


def _joined(old: ModelFrame, new: pd.DataFrame, name: str) -> Column:
    """An old column and its continuation, read as the same kind."""
    if name not in old.needed:  # named only to be removed from the formula
        return np.full(len(old.data) + len(new), np.nan)
    before = old.data[name]
    after = pd.Series(clean_as(kind_of(before.array), column_of(new, name, "rows"), name))
    if isinstance(before.dtype, pd.CategoricalDtype):
        known = before.cat.categories
        levels = [*known, *(level for level in after.cat.categories if level not in known)]
        if known.is_monotonic_increasing and len({type(level) for level in levels}) == 1:
            levels.sort()  # as a fresh fit would
        before, after = before.cat.set_categories(levels), after.cat.set_categories(levels)
    return pd.concat([before, after], ignore_index=True).array


def _joined_index(index: pd.Index, new: pd.DataFrame) -> pd.Index:
    """Row numbers go on counting where the new rows merely start theirs again at 0."""
    if isinstance(index, pd.RangeIndex) and index.step == 1 and new.index.equals(pd.RangeIndex(len(new))):
        return pd.RangeIndex(index.start, index.stop + len(new))
    return index.append(new.index)


def _joined_weights(old: ModelFrame, new: pd.DataFrame, weights: object) -> FloatArray | None:
    """Weights that were given as values. Those in a column travel with the rows."""
    if old.all_weights is None or old.weights_name is not None:
        if weights is not None:
            held = "has no weights" if old.all_weights is None else f"reads its weights from {old.weights_name!r}"
            raise EmiError(
                f"this fit {held}, so update takes no {keyword('weights')}: leave it out, or call emi() afresh"
            )
        return None
    if weights is None:
        raise EmiError(f"this fit has weights, so the new rows need theirs: pass {keyword('weights')}")
    return np.concatenate([old.all_weights, read_weights(weights, new)])
