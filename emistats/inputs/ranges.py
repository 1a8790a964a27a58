"""The training range of each numeric variable, and the rows that lie far outside it.

Far means beyond the range by more than a quarter of its width, on the scale on which the formula reads the variable:
in logarithms under log(), and round the circle in a cycle. Of several readings, the strictest counts.
"""

import ast
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from emistats.errors import EmiError, ExtrapolationWarning, counted, warn
from emistats.inputs.columns import Kind
from emistats.inputs.date_columns import date_text, from_days
from emistats.inputs.formula.expressions import Memory, Rows, columns_in, function_name, is_call, syntax_tree, value_of
from emistats.inputs.formula.functions import LOGARITHMS
from emistats.inputs.frame import Terms
from emistats.inputs.messages import rows_affected
from emistats.support.arrays import BoolArray, FloatArray

_MARGIN = 0.25
_MOST_NAMED = 5

Ends = tuple[float, float]


class Range(NamedTuple):
    low: float
    high: float
    far_below: float
    far_above: float

    def is_outside(self, values: FloatArray) -> BoolArray:
        return (values < self.low) | (values > self.high)

    def is_far(self, values: FloatArray) -> BoolArray:
        return (values < self.far_below) | (values > self.far_above)

    def text(self, value: float) -> str:
        low, high = self.low, self.high
        # A narrow range far from zero, as of years, needs more digits.
        digits = 4 + max(0, int(math.log10(max(-low, high) / (high - low)))) if low < high else 15
        return f"{value:.{digits}g}"


class DateRange(Range):
    """In days since 1970."""

    def text(self, value: float) -> str:
        return date_text(from_days(value))


def training_ranges(terms: Terms, kind: Kind = "number") -> dict[str, Range]:
    """Those of the numbers, or of the dates."""
    designs, levels = terms.designs.values(), terms.covariates
    seen = {
        name: ends
        for design in designs
        for name, ends in design.ranges.items()
        if levels[name] is None and design.kinds[name] == kind
    }
    limits = dict.fromkeys(seen, (-math.inf, math.inf))
    for factor in (factor for design in designs for factor in design.factors):
        for name, (below, above) in _limits(syntax_tree(factor.expression.code), seen, factor.memory):
            limits[name] = max(below, limits[name][0]), min(above, limits[name][1])
    return {name: (DateRange if kind == "date" else Range)(*seen[name], *limits[name]) for name in seen}


def warn_of_far_rows(
    ranges: Mapping[str, Range], numbers: Mapping[str, FloatArray], complete: BoolArray, index: pd.Index
) -> None:
    """A row that is not complete has no result, so it does not count."""
    far, causes = np.zeros(len(index), dtype=bool), []
    for name, seen in ranges.items():
        if (here := seen.is_far(numbers[name]) & complete).any():
            far |= here
            values, low, high = numbers[name][here], seen.low, seen.high
            furthest = values[np.argmax(np.maximum(low - values, values - high))]
            causes.append(
                f"{name!r} reaches {seen.text(furthest)} in {rows_affected(index, here)}, "
                f"and ran from {seen.text(low)} to {seen.text(high)} in training"
            )
    if causes:
        more = f"; and {counted(len(causes) - _MOST_NAMED, 'more column')}" if len(causes) > _MOST_NAMED else ""
        warn(
            f"the covariates lie far outside the training range in {np.count_nonzero(far):,} of "
            f"{counted(len(index), 'row')}: {'; '.join(causes[:_MOST_NAMED])}{more}. No data support the results "
            "there: check those values and their units, or refit with rows like them",
            ExtrapolationWarning,
        )


def _widened(low: float, high: float) -> Ends:
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _limits(node: ast.AST, seen: Mapping[str, Ends], memory: Memory) -> Iterator[tuple[str, Ends]]:
    """Where far begins, for each reading of a variable under `node`."""
    if isinstance(node, ast.Name):
        yield from ((name, _widened(*seen[name])) for name in columns_in(node) if name in seen)
        return
    function = str(function_name(node)).removeprefix("np.") if isinstance(node, ast.Call) else None
    operands = node.args if isinstance(node, ast.Call) else [node.left] if isinstance(node, ast.BinOp) else []
    if operands and (line := _as_line(operands[0], seen, memory)) and columns_in(node) == [line[0]]:
        name, ends = line
        if (1 + 2 * _MARGIN) * abs(ends[1] - ends[0]) >= _period(node, function, memory):
            return  # no point of the cycle is far from those seen
        ends = ends + (function == "log1p")
        if function in (*LOGARITHMS, "log1p") and ends.min() > 0:
            (low, high), widened = seen[name], np.exp(np.minimum(_widened(*np.log(ends)), 700))
            first, last = low + (widened - ends[0]) / (ends[1] - ends[0]) * (high - low)
            yield name, (min(float(first), low), max(float(last), high))
            return
    for child in ast.iter_child_nodes(node):
        yield from _limits(child, seen, memory)


def _as_line(node: ast.expr, seen: Mapping[str, Ends], memory: Memory) -> tuple[str, FloatArray] | None:
    """If `node` is a straight line in one variable, as 2 * pi * t / 24 is: that variable, and the line at its ends."""
    names = columns_in(node)
    calls = any(isinstance(each, ast.Call) and not is_call(each, "as.numeric") for each in ast.walk(node))
    if len(names) != 1 or names[0] not in seen or calls:
        return None
    grid = np.linspace(*seen[names[0]], 7)
    try:
        values = np.asarray(value_of(node, memory, Rows({names[0]: grid}, pd.RangeIndex(len(grid)))), dtype=float)
    except EmiError:  # it is undefined somewhere between the training values
        return None
    straight = np.isfinite(values).all() and np.abs(np.diff(values, 2)).max() < 1e-6 * np.ptp(values)
    return (names[0], values[[0, -1]]) if straight else None


def _period(node: ast.AST, function: str | None, memory: Memory) -> float:
    """The step in its first operand after which `node` repeats itself, which is infinite if it never does."""
    match node:
        case ast.Call() if function in ("sin", "cos"):
            return 2 * math.pi
        case ast.Call() if function == "cc":
            return float(np.ptp(memory[node.col_offset].ends))  # type: ignore[union-attr]
        case ast.BinOp(op=ast.Mod()) if not columns_in(node.right):
            return abs(float(value_of(node.right, memory)))
    return math.inf
