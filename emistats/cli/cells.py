"""Cells read one at a time, since a pipe cannot see the rest of a column as a file does."""

import re
from functools import lru_cache
from typing import Any

import pandas as pd

from emistats import EmiFit
from emistats.fit import fitted_of
from emistats.inputs.columns import column_of
from emistats.inputs.numbers import BOOLEANS, GAPS

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,30})(\.\d+(?:[eE][-+]?\d\d?)?|[eE]-\d\d?)?", re.ASCII)
_MOST_LABELS = 100_000


def copied_cell(cell: Any) -> Any:
    """A plain number becomes one, as in a file. Long identifiers stay exact, and codes such as 007 stay text."""
    if isinstance(cell, str) and (found := _PLAIN_NUMBER.fullmatch(cell)):
        return float(cell) if found[1] else int(cell)
    return cell


class GroupLabels:
    """Spells the groups of rows as a fit does, whatever type their column was read as."""

    def __init__(self, fit: EmiFit, declared_text: list[str]) -> None:
        self._terms = fitted_of(fit).terms
        self._groups = self._terms.groups or []
        self._texts = {label for label in self._groups if isinstance(label, str)}
        self._as_written = bool(self._texts) and self._terms.group in declared_text
        self._label_of = lru_cache(_MOST_LABELS, typed=True)(self._label)

    def __call__(self, rows: pd.DataFrame) -> pd.DataFrame:
        name = self._terms.group
        if name is None or name not in rows or name in self._terms.covariates:
            return rows
        labels = map(self._label_of, column_of(rows, name).tolist())
        return rows.assign(**{name: pd.Series(labels, rows.index, dtype=object)})

    def _label(self, cell: Any) -> Any:
        if cell in self._texts:
            return cell
        if pd.isna(cell) or cell in GAPS:
            return None
        if isinstance(cell, str) and not self._as_written:
            cell = BOOLEANS.get(cell.lower(), copied_cell(cell))
        (label,), (code,) = self._terms.groups_of(pd.DataFrame({self._terms.group: [cell]}))
        # A new group keeps one spelling, under which a filter follows it.
        return self._groups[code] if code >= 0 else str(label) if self._texts else label
