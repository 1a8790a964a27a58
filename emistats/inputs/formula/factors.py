"""A factor of a formula together with what it learnt from the training rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.columns import Column, Kind, as_frame, clean_as, column_of, gaps, plain_label, take
from emistats.inputs.formula.expressions import Expression, Memory, Rows, evaluate, require_finite
from emistats.inputs.formula.functions import Categories
from emistats.inputs.formula.transforms import CubicSpline
from emistats.inputs.messages import first_few, rows_affected
from emistats.support.arrays import BoolArray
from emistats.support.limits import MAX_CATEGORY_LEVELS


@dataclass
class Factor:
    expression: Expression
    memory: Memory = field(default_factory=dict)
    levels: list[Any] | None = None  # None for numbers

    @property
    def sums_to_one(self) -> bool:
        """Whether its columns hold a constant, as those of cr() and cc() do unless they are constrained."""
        outermost = self.memory.get(0)
        return isinstance(outermost, CubicSpline) and outermost.constraints is None

    def learn(self, rows: Rows) -> tuple[np.ndarray, Any]:
        """The values of the training rows, as `values` gives them, and the contrast that was asked for."""
        value = evaluate(self.expression, rows, self.memory)
        if not isinstance(value, Categories):
            return value, None
        self.levels = self._learn_levels(value)
        return self._codes(value, rows.index), value.contrast

    def values(self, rows: Rows) -> np.ndarray:
        """Floats, or for a category each row's position among the levels."""
        value = evaluate(self.expression, rows, self.memory)
        return self._codes(value, rows.index) if isinstance(value, Categories) else value

    def _learn_levels(self, category: Categories) -> list[Any]:
        label, values = self.expression.label, category.values
        count = len(pd.unique(values.codes if isinstance(values, pd.Categorical) else values))
        if count > MAX_CATEGORY_LEVELS:
            raise EmiError(
                f"{label} has {count:,} levels and the limit is {MAX_CATEGORY_LEVELS:,}: merge levels, "
                "use it as a number, or leave it out if it only identifies rows"
            )
        levels = levels_present(values)
        if len(levels) < 2:
            raise EmiError(f"{label} is {first_few(levels)} in every row used: remove it from the formula")
        if category.order is not None:
            by_text = {level_text(level): level for level in levels}
            asked = dict.fromkeys(map(level_text, category.order))
            if left_out := [level for text, level in by_text.items() if text not in asked]:
                raise EmiError(f"the levels listed in {label} lack {first_few(left_out)}: list every level")
            levels = [by_text[text] for text in asked if text in by_text]
        if category.reference is not None:
            levels.insert(0, levels.pop(self._reference_position(category.reference, levels)))
        return levels

    def _reference_position(self, reference: Any, levels: list[Any]) -> int:
        if type(reference) is int and 1 <= reference <= len(levels):  # a number is a position, as in R
            return reference - 1
        texts = [level_text(level) for level in levels]
        if level_text(reference) not in texts:
            raise EmiError(
                f"{self.expression.label}: no row used has the level {reference!r}: choose one of {first_few(levels)}"
            )
        return texts.index(level_text(reference))

    def _codes(self, category: Categories, index: pd.Index) -> np.ndarray:
        assert self.levels is not None
        position = {level_text(level): i for i, level in enumerate(self.levels)}
        codes, distinct = pd.factorize(category.values)
        labels = [plain_label(value) for value in distinct.tolist()]
        found = np.array([position.get(str(label), -1) for label in labels])
        if (found < 0).any():
            unseen = [label for label, at in zip(labels, found, strict=True) if at < 0]
            raise EmiError(
                f"{self.expression.declared_category or self.expression.label} is {first_few(unseen)} in "
                f"{rows_affected(index, found[codes] < 0)}, a level that the fit has not seen: "
                f"use one of {first_few(self.levels)}, or refit with rows of that level"
            )
        return found[codes]


def level_text(level: object) -> str:
    return str(plain_label(level))


def levels_present(values: Column) -> list[Any]:
    """The values that occur: in a Categorical's own order, else sorted."""
    if isinstance(values, pd.Categorical):
        present = values.categories[np.sort(pd.unique(values.codes))]
    else:
        present = np.sort(pd.unique(values))
    return [plain_label(value) for value in present.tolist()]


def select_rows(columns: dict[str, Column], index: pd.Index, keep: BoolArray) -> Rows:
    """The rows in `keep`, which must have no gap. An infinite value among them is an error."""
    rows = None if keep.all() else keep
    selected = Rows({n: take(c, rows) for n, c in columns.items()}, index if rows is None else index[rows])
    for name, column in selected.columns.items():
        if column.dtype.kind == "f":
            require_finite(column, f"column {name!r}", selected.index)
    return selected


def read_new_rows(
    new: object, kinds: dict[str, Kind], levels: dict[str, list[Any]] | None = None
) -> tuple[Rows, BoolArray]:
    """The complete rows of new data, read as the training columns were, and which rows those are."""
    frame = as_frame(new, "new")
    columns = {
        name: clean_as(kind, column_of(frame, name, "new"), name, (levels or {}).get(name, ()))
        for name, kind in kinds.items()
    }
    complete = np.ones(len(frame), dtype=bool)
    for column in columns.values():
        complete &= ~gaps(column)
    return select_rows(columns, frame.index, complete), complete
