"""A factor of a formula together with what it learnt from the training rows."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, FormulaWarning, warn
from emistats.inputs.columns import Column, Kind, as_frame, clean_as, column_of, gaps, plain_label, take
from emistats.inputs.formula.categories import Categories, level_text, levels_present
from emistats.inputs.formula.expressions import (
    Expression,
    Memory,
    Rows,
    evaluate,
    gaps_of,
    is_call,
    require_finite,
    syntax_tree,
)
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

    def learn(self, rows: Rows) -> tuple[np.ndarray, list[Any] | None, Any]:
        """The training rows' values, as `values` gives them, the names of the levels, and the contrast asked for."""
        value = evaluate(self.expression, rows, self.memory)
        if not isinstance(value, Categories):
            return value, None, None
        self.levels, names = self._learn_levels(value)
        return self._codes(value, rows.index), names, value.contrast

    def values(self, rows: Rows) -> np.ndarray:
        """Floats, or for a category each row's position among the levels."""
        value = evaluate(self.expression, rows, self.memory)
        return self._codes(value, rows.index) if isinstance(value, Categories) else value

    def _learn_levels(self, category: Categories) -> tuple[list[Any], list[Any]]:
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
        names = list(levels)
        if category.labels is not None:
            listed = [level_text(level) for level in category.order or levels]
            if len(listed) != len(category.labels):
                raise EmiError(
                    f"{label} has {len(category.labels)} labels for the levels {first_few(listed)}: "
                    "list the levels in levels=, and give a label for each"
                )
            names = [category.labels[listed.index(level_text(level))] for level in levels]
        if category.reference is not None:
            at = self._reference_position(category.reference, names)
            for each in (levels, names):
                each.insert(0, each.pop(at))
        return levels, names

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
                f"{rows_affected(index, found[codes] < 0)}, a level that no training row has: "
                f"use one of {first_few(self.levels)}, or refit with rows of that level"
            )
        return found[codes]


def needed_gaps(expressions: Iterable[Expression], rows: Rows, *, warns: bool = True) -> dict[str, BoolArray]:
    """The rows in which some expression has no value, under the column, or else the expression, that is the cause."""
    found: dict[str, BoolArray] = {}
    for expression in expressions:
        causes = {name: gaps(rows.columns[name]) for name in expression.variables}
        if expression.sees_gaps:
            lost = gaps_of(expression, rows)
            made = lost & ~np.any(list(causes.values()), axis=0)
            causes = {name: gap & lost for name, gap in causes.items()} | {expression.label: made}
            if warns and made.any() and any(is_call(node, "cut") for node in ast.walk(syntax_tree(expression.code))):
                warn(
                    f"{expression.label} has no interval for {rows_affected(rows.index, made)}, which count as "
                    "missing: widen the breaks, to -Inf and Inf if need be, or pass include.lowest=TRUE",
                    FormulaWarning,
                )
        found |= {name: found[name] | gap if name in found else gap for name, gap in causes.items()}
    return found


def select_rows(columns: dict[str, Column], index: pd.Index, keep: BoolArray) -> Rows:
    """The rows in `keep`. An infinite value among them is an error."""
    rows = None if keep.all() else keep
    selected = Rows({n: _taken(c, rows) for n, c in columns.items()}, index if rows is None else index[rows])
    for name, column in selected.columns.items():
        if column.dtype.kind == "f" and np.isinf(column).any():
            require_finite(np.where(np.isnan(column), 0, column), f"column {name!r}", selected.index)
    return selected


def _taken(column: Column, rows: BoolArray | None) -> Column:
    column = column if rows is None else column[rows]
    return column if isinstance(column, pd.arrays.BooleanArray) and gaps(column).any() else take(column, None)


def read_new_rows(
    new: object, kinds: dict[str, Kind], factors: Iterable[Factor], levels: dict[str, list[Any]] | None = None
) -> tuple[Rows, BoolArray]:
    """The complete rows of new data, read as the training columns were, and which rows those are."""
    frame = as_frame(new, "new")
    columns = {
        name: clean_as(kind, column_of(frame, name, "new"), name, (levels or {}).get(name, ()))
        for name, kind in kinds.items()
    }
    complete = np.ones(len(frame), dtype=bool)
    for gap in needed_gaps((factor.expression for factor in factors), Rows(columns, frame.index)).values():
        complete &= ~gap
    return select_rows(columns, frame.index, complete), complete
