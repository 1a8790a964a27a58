"""Pieces of the messages about columns and rows."""

import keyword
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from emistats.errors import counted
from emistats.support.arrays import BoolArray
from emistats.support.spelling import near_names

BARE_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_SHOWN = 5


def as_typed(name: str) -> str:
    """A column's name as it must be written in a formula."""
    if re.fullmatch(BARE_NAME, name) and not keyword.iskeyword(name) and name != ".":
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def shortened(text: str, width: int = 80) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def first_few(values: Sequence[object]) -> str:
    shown = ", ".join(shortened(repr(v) if isinstance(v, str) else str(v)) for v in values[:_SHOWN])
    return shown + (f" and {len(values) - _SHOWN:,} more" if len(values) > _SHOWN else "")


def rows_affected(index: pd.Index, affected: BoolArray) -> str:
    """For example "2 rows (index 4, 17)"."""
    positions = np.flatnonzero(affected)
    labels = first_few(index[positions[:_SHOWN]].tolist())
    return f"{counted(len(positions), 'row')} (index {labels}{', ...' if len(positions) > _SHOWN else ''})"


def absent_column(name: str, labels: Sequence[object], argument: str = "data") -> str:
    """Say that no column is called `name`, and what was probably meant."""
    cause = f"{argument} has no column {shortened(name)!r}"
    names = [label for label in labels if isinstance(label, str)]
    if near := near_names(name, names):
        return f"{cause}: did you mean {' or '.join(map(as_typed, near))}?"
    if len(names) < len(labels):
        return f"{cause}, and some of its column names are not text: use {argument}.rename(columns=str)"
    return f"{cause} (its columns: {first_few(names) or 'none'}): add it, since nothing else is searched"
