"""R reads each formula on the raw columns, and its rows, response and design are compared with ours."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.columns import clean, kind_of
from emistats.inputs.date_columns import in_days
from emistats.inputs.formula.categories import level_text
from emistats.inputs.formula.terms import parse_model, parse_one_sided
from emistats.inputs.frame import CUTOFF, ModelFrame
from emistats.rbridge.formula_text import FUNCTIONS, NotRError, RFormula, names_in
from emistats.rbridge.session import RError, call_r
from emistats.support.arrays import FloatArray
from emistats.tails.comparison import TOLERANCE, Answers, Line, line

_SCRIPT = Path(__file__).with_name("design.R")
_NAMES = {"threshold": "the formula", "scale": "scale=", "shape": "shape=", CUTOFF: "threshold="}
_ROUNDING = 1e-12


def compare_designs(frame: ModelFrame, hidden: Collection[str]) -> tuple[list[Line], list[str], list[str]]:
    """The comparisons, what they cover, and what R could not check. The dot leaves out the `hidden` columns."""
    lines, checked, unchecked, answers = [], [], [], []
    for role, design in frame.designs.items():
        if role != "threshold" and not design.factors:
            continue
        try:
            r = _ask(frame, role, hidden)
        except NotRError as error:
            unchecked.append(f"the design of {_NAMES[role]} (R has no {error})")
        except RError as error:
            unchecked.append(f"the design of {_NAMES[role]} (R said: {error.said})")
        except EmiError:  # a file of an older release
            unchecked.append(f"the design of {_NAMES[role]} (its text is no longer accepted)")
        else:
            answers.append(r)
            checked.append(f"the design of {_NAMES[role]}")
            lines += _design_lines(frame, role, r)
    if unchecked:
        return lines, checked, ["the rows kept", *unchecked]
    kept = np.all([r["known"] for r in answers], axis=0) & frame.data[frame.marks].notna().all(axis=1).to_numpy()
    kept &= True if frame.all_weights is None else frame.all_weights > 0
    rows = Line("rows kept (model.frame)", frame.used.sum(), kept.sum(), (kept != frame.used).sum(), 0)
    return [rows, *lines], ["the rows kept", *checked], []


def _design_lines(frame: ModelFrame, role: str, r: Answers) -> list[Line]:
    matrix, offsets, lines = frame.matrices[role], list(frame.designs[role].offsets), []
    if role == "threshold":
        lines.append(_worst("response", frame.y, r["y"]))
    if offsets:
        lines.append(_worst("offset", matrix[:, offsets].sum(axis=1), r["offset"]))
    ours, theirs = np.delete(matrix, offsets, axis=1), r["x"].reshape(-1, len(matrix)).T
    return [*lines, Line(f"{role} columns (model.matrix)", *span_gap(ours, theirs), TOLERANCE)]


def _worst(name: str, ours: FloatArray, theirs: FloatArray) -> Line:
    at = int(np.abs(ours - theirs).argmax())
    return line(f"{name} (model.frame)", ours[at], theirs[at], float(np.ptp(ours)) or 1)


def span_gap(ours: FloatArray, theirs: FloatArray) -> tuple[int, int, float]:
    """The two ranks, and the largest share of a column of either matrix that lies outside the other's span."""
    if not np.isfinite(theirs).all():
        return ours.shape[1], theirs.shape[1], np.nan
    ranks, gaps = [], []
    first, second = (each / np.maximum(np.abs(each).max(axis=0), 1e-300) for each in (ours, theirs))
    for basis, other in ((first, second), (second, first)):
        coefficients, _, rank, _ = np.linalg.lstsq(basis, other, rcond=_ROUNDING)
        # A column far from zero is measured by its spread, or any error in it would look small.
        spread = np.ptp(other, axis=0)
        outside = (other - basis @ coefficients) / np.where(spread, np.maximum(spread, 1e-7), 1)
        ranks.append(int(rank))
        gaps.append(np.abs(outside).max(initial=0))
    return ranks[0], ranks[1], float(max(gaps))


def _ask(frame: ModelFrame, role: str, hidden: Collection[str]) -> Answers:
    # Every formula gets the response, so that R's dot leaves it out.
    formula = frame.formula if role == "threshold" else frame.response + frame.extra[role]
    offered = [name for name in frame.data if name not in frame.marks and name not in hidden]
    names = list(dict.fromkeys([*offered, *names_in(formula)]))
    # A saved file's text is not taken on trust.
    response = parse_model(frame.formula, tuple(dict.fromkeys([*offered, *names_in(frame.formula)])))[1]
    if role != "threshold":
        parse_one_sided(role, frame.extra[role], tuple(names), response)
    writer = RFormula({name: f"column_{at}" for at, name in enumerate(names)})
    text = writer.written(formula)
    columns = _columns(frame, names)
    arguments: dict[str, Any] = {
        "names": list(writer.names.values()),
        "texts": writer.texts,
        "used": frame.used,
    } | columns
    return call_r(_SCRIPT, formula=[text], functions=FUNCTIONS, **arguments)[0]


def _columns(frame: ModelFrame, names: list[str]) -> dict[str, Any]:
    values, kinds, owners = [], [], []
    levels: list[str] = []
    for at, name in enumerate(names, start=1):
        # One that is named only to be removed may hold anything, and a saved file lacks it.
        series = frame.data[name] if name in frame.needed else pd.Series(np.arange(1.0, len(frame.used) + 1))
        column = clean(series, name, takes_dates=series.dtype.kind == "M")
        kinds.append(kind_of(column))
        if isinstance(column, pd.Categorical):
            levels += map(level_text, column.categories)
            owners += [at] * len(column.categories)
            column = np.where(column.codes < 0, np.nan, column.codes + 1.0)
        values.append(pd.Series(in_days(column)).to_numpy(dtype=float, na_value=np.nan))
    return {"values": np.column_stack(values), "kinds": kinds, "levels": levels, "level_owners": np.array(owners)}
