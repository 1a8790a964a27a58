"""From the rows that a user asks about to design matrices, and from results back to those rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, shown, warn
from emistats.exceedances.sample import Rows
from emistats.inputs.columns import as_frame, as_numbers, clean_as
from emistats.inputs.date_columns import in_days
from emistats.inputs.frame import CUTOFF, Terms
from emistats.inputs.record.marks import has_named
from emistats.inputs.record.structure import Record
from emistats.inputs.weights import on_rows
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.spelling import near_names
from emistats.support.validators import is_number


@dataclass(frozen=True)
class NewRows:
    rows: Rows  # the complete rows only
    complete: BoolArray
    index: pd.Index
    numbers: dict[str, FloatArray]  # the numbers and dates (in days) at every row; empty for the training rows
    groups: pd.Categorical | None = None  # the label of every row, if the fit has groups and the rows name them
    record: Record | None = None  # if these are the training rows

    def values_of(self, name: str, value: object) -> FloatArray:
        """An argument that is one number, or one for each row, at the complete rows. Missing values are NaN."""
        if is_number(value):
            return np.full(len(self.rows), value, dtype=float)
        if value is None or np.isscalar(value):
            raise EmiError(f"{name} must be a finite number, or a number for each row, not {shown(value)}")
        if self.record and not isinstance(value, pd.Series) and np.asarray(value, dtype=object).ndim == 1:
            value = self.record.in_fit_order(value, name).set_axis(self.index)
        return as_numbers(on_rows(value, self.index, name, "new", "a single number"), name)[self.complete]

    def labelled(self, columns: Sequence[FloatArray], names: Sequence[object], many: bool) -> pd.Series | pd.DataFrame:
        """Results for the complete rows, on the user's index, with NaN at the others."""
        values = np.full((len(columns), len(self.index)), np.nan)
        for target, column in zip(values, columns, strict=True):
            target[self.complete] = column
        if many:
            return pd.DataFrame(values.T, index=self.index, columns=list(names))
        return pd.Series(values[0], index=self.index, name=names[0])


def rows_of(terms: Terms, matrices: Mapping[str, FloatArray], groups: IntArray | None) -> Rows:
    scale, offset, cutoff = matrices.get("scale"), None, matrices.get(CUTOFF)
    if scale is not None and (offsets := list(terms.designs["scale"].offsets)):
        scale, offset = np.delete(scale, offsets, axis=1), scale[:, offsets].sum(axis=1)
    cutoff = None if cutoff is None else cutoff[:, 0]
    return Rows(matrices["threshold"], scale, matrices.get("shape"), offset, cutoff, group=groups)


def _nearly_known(labels: pd.Index, groups: list[Any]) -> tuple[str, str] | None:
    """A new label, and the group from which it differs only in case or spaces."""
    if not (unknown := set(map(str, labels)).difference(map(str, groups))):
        return None
    known = {"".join(str(each).casefold().split()): str(each) for each in groups}
    pairs = ((each, known.get("".join(each.casefold().split()), "")) for each in sorted(unknown))
    return next((pair for pair in pairs if pair[1]), None)


def new_rows(terms: Terms, new: object) -> NewRows:
    table = as_frame(new, "new")
    matrices = {role: design.matrix(table) for role, design in terms.designs.items()}
    complete = ~np.isnan(sum(matrix[:, 0] for matrix in matrices.values()))
    labels, codes = terms.groups_of(table) if has_named(table, terms.group) else (None, None)
    if terms.group and labels is None and (near := near_names(terms.group, map(str, table.columns))):
        warn(f"the rows have {near[0]!r} and no {terms.group!r}, so they are taken as of a new group: rename it")
    if labels is not None and (alike := _nearly_known(labels.categories, terms.groups or [])):
        warn(f"{alike[0]!r} is taken as a new {terms.group}, although the fit has {alike[1]!r}: spell them alike")
    rows = rows_of(terms, matrices, codes)
    kinds = {name: design.kinds[name] for design in terms.designs.values() for name in design.ranges}
    names = [name for name, levels in terms.covariates.items() if levels is None]
    numbers = {name: in_days(clean_as(kinds[name], table[name], name)) for name in names}
    return NewRows(rows if complete.all() else rows.take(complete), complete, table.index, numbers, labels)
