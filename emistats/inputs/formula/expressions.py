"""One factor of a formula, such as log(x): its checks and its values.

Expressions are interpreted node by node and never run as Python. So a formula reaches nothing but the
data and the fixed functions, and each row's value depends on that row and on what was learnt alone.
"""

import ast
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from patsy import PatsyError

from emistats.errors import EmiError, FormulaWarning, nan, warn
from emistats.inputs.columns import Column, Use, gaps, plain_label
from emistats.inputs.formula.categories import Categories
from emistats.inputs.formula.cycles import coverage_doubt
from emistats.inputs.formula.functions import CATEGORY_MAKERS, CONSTANTS, FUNCTIONS, LEARNING, numbers, sequence
from emistats.inputs.formula.syntax import BUILT_IN, COLUMN, readable, unalias
from emistats.inputs.formula.transforms import CubicSpline, Transform
from emistats.inputs.formula.versions import AS_IN_R, AS_IN_VERSION_1
from emistats.inputs.messages import rows_affected, shortened
from emistats.support.arrays import BoolArray
from emistats.support.limits import MAX_FORMULA_NESTING, MAX_SEQUENCE_LENGTH

_OPERATIONS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_ALLOWED = (
    *(ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Load, ast.In, ast.MatMult),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, *_OPERATIONS),
)

# What each learning call has learnt, by the call's place in its expression.
Memory = dict[int, Transform]


@dataclass(frozen=True)
class Expression:
    code: str  # rewritten text
    label: str
    variables: tuple[str, ...]
    bare: bool  # just a column
    declared_category: str | None  # g, if the expression is factor(g) or the like
    sees_gaps: bool = False  # its value may be known where a column has a gap, or the reverse

    @property
    def is_offset(self) -> bool:
        return not self.bare and is_call(syntax_tree(self.code), "offset")


@dataclass(frozen=True)
class Rows:
    """Columns with no infinity, and the labels of their rows. Only an expression that sees gaps meets any."""

    columns: Mapping[str, Column]
    index: pd.Index


@lru_cache(maxsize=4096)
def syntax_tree(code: str) -> ast.expr:
    return ast.parse(code, mode="eval").body


def parse_expression(code: str) -> Expression:
    label = readable(code)
    try:
        root = syntax_tree(code)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise EmiError(
            f"cannot read {shortened(label)!r} in the formula: look for a missing operator or comma, and "
            "put unusual column names in backticks"
        ) from None
    variables = tuple(dict.fromkeys(_variables(root, shortened(label), depth=0)))
    if not variables:
        raise EmiError(f"{shortened(label)} in the formula uses no column: write names bare or in backticks")
    match root:  # outside I(), R gives these signs a meaning of their own
        case ast.BoolOp(op=ast.Or()):
            raise EmiError(
                f"{label}: random effects and conditioning are not supported: use factor() for a group "
                "effect, or I(a | b) for a logical or"
            )
        case ast.Compare(ops=[ast.In()]):
            raise EmiError(f"{label}: write a:b for nesting, or put a test of membership inside I()")
    if any(is_call(node, "offset") for node in ast.walk(root) if node is not root):
        raise EmiError(
            f"{shortened(label)}: offset() must be a term of its own: put the arithmetic inside it, as in "
            "offset(2 * log(exposure))"
        )
    inner = root
    while isinstance(inner, ast.Call) and function_name(inner) in CATEGORY_MAKERS and inner.args:
        inner = inner.args[0]
    bare = isinstance(root, ast.Name)
    category = variables[0] if not bare and isinstance(inner, ast.Name) else None
    return Expression(code, variables[0] if bare else label, variables, bare, category, _sees_gaps(root, label))


def _deciders(node: ast.AST) -> list[ast.expr] | None:
    """The operands whose values settle where `node` has gaps. None if it has one wherever an operand has."""
    match node:
        case ast.BoolOp():
            return node.values
        case ast.BinOp(op=ast.Pow()) if columns_in(node.right):  # 1^NA and NA^0 are 1
            return [node.left, node.right]
        case ast.Call() if function_name(node) in ("ifelse", "cut"):
            return _arguments(node)[:1]
        case ast.Compare(ops=[ast.In()]):
            return []
    return [] if is_call(node, "is.na") or _is_na(node) else None


def _sees_gaps(root: ast.expr, label: str) -> bool:
    found = [each for node in ast.walk(root) if (each := _deciders(node)) is not None]
    deciding = (node for each in found for operand in each for node in ast.walk(operand))
    if not any(isinstance(node, ast.Call) and function_name(node) in LEARNING for node in deciding):
        return bool(found) and not AS_IN_VERSION_1.get()
    if any(is_call(node, "is.na") or _is_na(node) for node in ast.walk(root)):
        raise EmiError(
            f"{shortened(label)} picks its rows by a transform that is estimated from those rows: "
            "compute it as a column"
        )
    return False


def _is_na(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and node.id.startswith(BUILT_IN) and unalias(node.id) == "NA"


def _arguments(call: ast.Call) -> list[ast.expr]:
    """Those by position, and then those by name, with the names of ifelse() and cut() in their order."""
    named = {option.arg: option.value for option in call.keywords}
    first = [named.pop(name) for name in ("x", "test", "yes", "no") if name in named]
    return [*call.args, *first, *named.values()]


def function_name(call: ast.Call) -> str | None:
    named = isinstance(call.func, ast.Name) and call.func.id.startswith(BUILT_IN)
    return unalias(call.func.id).removeprefix(AS_IN_R) if named else None  # type: ignore[attr-defined]


def function_of(call: ast.Call) -> Callable[..., Any]:
    return FUNCTIONS[unalias(call.func.id)]  # type: ignore[attr-defined]


def is_call(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and function_name(node) == name


def only_in_as_numeric(expressions: Iterable[Expression]) -> set[str]:
    """The columns that may hold dates, since as.numeric() wraps each use of them."""
    uses, wrapped = Counter[str](), Counter[str]()
    for node in (node for expression in expressions for node in ast.walk(syntax_tree(expression.code))):
        match node:
            case ast.Name():
                uses[node.id] += 1
            case ast.Call(args=[ast.Name() as column]) if function_name(node) in ("as.numeric", "as.integer", "is.na"):
                wrapped[column.id] += 1
    return {unalias(name) for name, count in wrapped.items() if count == uses[name]}


def uses_in(node: ast.AST, use: Use) -> Iterator[tuple[str, Use]]:
    """Each mention of a column under `node`, whose own value has this `use`."""
    match node:
        case ast.Name() if node.id.startswith(COLUMN):
            yield unalias(node.id), use
        case ast.Compare(ops=[ast.Eq() | ast.NotEq() | ast.In()]):
            has_text = any(isinstance(each, ast.Constant) and isinstance(each.value, str) for each in ast.walk(node))
            use = "text" if has_text or len(columns_in(node)) > 1 else "number"
        case ast.Call() if function_name(node) in (*CATEGORY_MAKERS, "interaction", "is.na"):
            use = "label"
        case ast.Call() if function_name(node) in ("I", "ifelse"):
            pass
        case ast.Call() | ast.BinOp() | ast.UnaryOp() | ast.BoolOp() | ast.Compare():
            use = "arithmetic"
    for child in ast.iter_child_nodes(node):
        yield from uses_in(child, use)


def _variables(node: ast.AST, label: str, depth: int) -> list[str]:
    """The columns under `node`, from left to right, once every node is known to be allowed."""
    if depth > MAX_FORMULA_NESTING:
        raise EmiError(f"{label} chains more than {MAX_FORMULA_NESTING} operations: compute it as a column")
    if (
        not isinstance(node, _ALLOWED)
        or (isinstance(node, ast.Call) and function_name(node) not in FUNCTIONS)
        or (isinstance(node, ast.Name) and not node.id.startswith((COLUMN, BUILT_IN)))
        or (isinstance(node, ast.keyword) and node.arg is None)
    ):
        raise EmiError(
            f"{label} is not supported in a formula, whose terms are row-by-row arithmetic, comparisons and "
            "function calls on named columns: compute it as a column of the data"
        )
    if isinstance(node, ast.Name):
        return [unalias(node.id)] if node.id.startswith(COLUMN) else []
    return [name for child in ast.iter_child_nodes(node) for name in _variables(child, label, depth + 1)]


def columns_in(node: ast.AST) -> list[str]:
    """The distinct columns under a node of a checked expression."""
    return list(dict.fromkeys(_variables(node, "", depth=0)))


def value_of(node: ast.expr, memory: Memory, rows: Rows | None = None) -> Any:
    """A part of an expression that has been through training. One without columns needs no rows."""
    with np.errstate(all="ignore"):
        return _Interpreter("", rows or Rows({}, pd.RangeIndex(0)), memory).value(node)


def evaluate(expression: Expression, rows: Rows, memory: Memory) -> Any:
    """Finite floats (a column or a matrix) or Categories. Calls not yet in `memory` learn from `rows`."""
    if expression.bare:
        value = rows.columns[expression.label]
    else:
        with _explained(expression):
            value = _Interpreter(expression.label, rows, memory).value(syntax_tree(expression.code))
    values = value.values if isinstance(value, Categories) else value
    if not isinstance(values, np.ndarray | pd.Categorical) or values.shape[:1] != (len(rows.index),):
        raise EmiError(f"{expression.label} does not give one value a row: change the term")
    if values.dtype.kind == "f" and not expression.bare:
        require_finite(values, expression.label, rows.index)
    if isinstance(values, pd.Categorical) and not expression.bare and values.isna().any():
        _refuse_rows(values.isna(), expression.label, rows.index)
    if isinstance(value, Categories):
        if values.ndim > 1:
            raise EmiError(f"{expression.label} makes a category of several columns: change the term")
        return value
    return value.astype(np.float64, copy=False) if values.dtype.kind in "fi" else Categories(value)


def gaps_of(expression: Expression, rows: Rows) -> BoolArray:
    """Where R's value would be NA, for an expression that sees gaps. `rows` may hold anything."""
    with _explained(expression):
        return _Interpreter(expression.label, rows, {}, refuses=False).gaps(syntax_tree(expression.code))


@contextmanager
def _explained(expression: Expression) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except EmiError:
        raise
    except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError, PatsyError) as error:
        cause = re.sub(r"^\S+\(\) ", "the function ", str(error))
        raise EmiError(f"cannot compute {expression.label}: {cause}; change the term") from None


def require_finite(values: np.ndarray, label: str, index: pd.Index) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        _refuse_rows(~finite.reshape(len(values), -1).all(axis=1), label, index)


def _refuse_rows(affected: np.ndarray, label: str, index: pd.Index) -> None:
    hint = " (a logarithm needs values above 0)" if re.search(r"\blog\w*\(", label) else ""
    raise EmiError(
        f"{label} is infinite or undefined in {rows_affected(index, affected)}{hint}: correct those rows, "
        f"set them to {nan()} to leave them out, or change the term"
    )


@dataclass
class _Interpreter:
    """A node's value means nothing in the rows where it has a gap."""

    label: str
    rows: Rows
    memory: Memory
    refuses: bool = True  # undefined values; not while the rows are being chosen
    known_gaps: dict[ast.AST, BoolArray] = field(default_factory=dict)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                value = (self.rows.columns if node.id.startswith(COLUMN) else CONSTANTS)[unalias(node.id)]
                return value.to_numpy(bool, na_value=False) if isinstance(value, pd.arrays.BooleanArray) else value
            case ast.List() | ast.Tuple():
                return [self.option(element) for element in node.elts]
            case ast.BinOp(op=ast.MatMult()):
                return sequence(self.value(node.left), self.value(node.right))
            case ast.BinOp():
                return _operate(node.op, self.value(node.left), self.value(node.right))
            case ast.UnaryOp():
                return _operate(node.op, (self.tested if isinstance(node.op, ast.Not) else self.value)(node.operand))
            case ast.BoolOp():
                return reduce(partial(_operate, node.op), map(self.tested, node.values))
            case ast.Compare(ops=[ast.In()], comparators=[right]):
                options = self.value(right)
                takes_gaps = isinstance(options, list) and any(option != option for option in options)
                found = _compare(ast.In(), self.tested(node.left), options)
                return np.where(self.gaps(node.left), takes_gaps, found) if np.ndim(found) else found
            case ast.Compare():
                sides = [self.tested(side) for side in (node.left, *node.comparators)]
                return reduce(np.logical_and, map(_compare, node.ops, sides, sides[1:]))
        assert isinstance(node, ast.Call)
        return self.call(node)

    def tested(self, node: ast.expr) -> Any:
        """A value that is about to become True or False, which would hide that it is undefined."""
        value = self.value(node)
        is_column = isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind == "f"
        if self.refuses and is_column and (undefined := np.isnan(value) & ~self.gaps(node)).any():
            _refuse_rows(undefined, self.label, self.rows.index)
        return value

    def gaps(self, node: ast.AST) -> BoolArray:
        if node not in self.known_gaps:
            self.known_gaps[node] = np.broadcast_to(self.find_gaps(node), len(self.rows.index))
        return self.known_gaps[node]

    def find_gaps(self, node: ast.AST) -> Any:
        match node:
            case ast.Name():
                return gaps(self.rows.columns[unalias(node.id)]) if node.id.startswith(COLUMN) else _is_na(node)
            case ast.Call() if is_call(node, "ifelse") and len(_arguments(node)) == 3:
                test, yes, no = _arguments(node)
                return self.gaps(test) | np.where(numbers(self.value(test)), self.gaps(yes), self.gaps(no))
        if (deciders := _deciders(node)) == []:
            return False
        found = np.any([*map(self.gaps, ast.iter_child_nodes(node))], axis=0)
        match node:
            case ast.BoolOp():  # one known operand can settle it
                for operand in node.values:
                    settles = (numbers(self.value(operand)) != 0) == isinstance(node.op, ast.Or)
                    found = found & (self.gaps(operand) | ~settles)
            case ast.BinOp() if deciders:
                for operand, settling in ((node.left, 1), (node.right, 0)):
                    found = found & (self.gaps(operand) | (numbers(self.value(operand)) != settling))
            case ast.Call() if deciders and is_call(node, "cut"):
                is_defined = ~np.isnan(numbers(self.value(deciders[0])))
                found = found | (pd.isna(self.value(node)) & is_defined)
        return found

    def option(self, node: ast.expr) -> Any:
        """A value that must be the same for every row."""
        value = self.value(node)
        if np.ndim(value) == 0 and isinstance(value, np.ndarray | np.generic | float):
            return plain_label(np.asarray(value).item())
        if isinstance(value, np.ndarray | pd.Categorical | Categories):
            raise ValueError("only its first argument can be a column")
        return value

    def call(self, node: ast.Call) -> Any:
        name, function = str(function_name(node)), function_of(node)
        if name == "c":
            named = node.keywords if function is not FUNCTIONS["c"] else []  # older files left them out
            if (
                len(values := function(*map(self.option, [*node.args, *(each.value for each in named)])))
                > MAX_SEQUENCE_LENGTH
            ):
                raise ValueError(f"c() takes at most {MAX_SEQUENCE_LENGTH:,} values")
            return values
        if name not in LEARNING:
            options = {str(option.arg): self.value(option.value) for option in node.keywords}
            arguments = [*map(self.value, node.args)]
            if name == "ifelse" and arguments and np.ndim(arguments[0]):  # a gap must not change the result's type
                arguments[0] = np.where(self.gaps(node.args[0]), 0, numbers(arguments[0]))
            value = function(*arguments, **options)
            return value | self.gaps(_arguments(node)[0]) if name == "is.na" and np.ndim(value) else value
        if not node.args or (x := numbers(self.value(node.args[0]))).ndim != 1:
            raise ValueError(f"the first argument of {name}() must be a column")
        known = ~self.gaps(node.args[0])
        require_finite(np.where(known, x, 0), self.label, self.rows.index)
        if node.col_offset not in self.memory:
            options = {str(option.arg): self.option(option.value) for option in node.keywords}
            learnt = self.memory[node.col_offset] = function(x[known], *map(self.option, node.args[1:]), **options)
            if isinstance(learnt, CubicSpline) and learnt.cyclic:
                bounded = len(node.args) > 3 or bool({"lower_bound", "upper_bound"} & options.keys())
                if doubt := coverage_doubt(x[known], learnt.ends, bounded, readable(ast.unparse(node.args[0]))):
                    warn(f"{self.label} {doubt}", FormulaWarning)
        transform = self.memory[node.col_offset]
        x = x if transform.bounds is None else self.held_within(np.where(known, x, np.nan), *transform.bounds)
        return transform(x)

    def held_within(self, x: np.ndarray, lower: float, upper: float) -> np.ndarray:
        if (outside := (x < lower) | (x > upper)).any():
            warn(
                f"{self.label} meets values outside its range, {lower:g} to {upper:g}, in "
                f"{rows_affected(self.rows.index, outside)}, and is held at its boundary value there: "
                "widen lower_bound and upper_bound, or use ns(), which continues as a straight line",
                FormulaWarning,
            )
        return np.clip(x, lower, upper)


def _operate(operator: ast.AST, *operands: Any) -> Any:
    lists = [each for each in operands if isinstance(each, list)]
    if len(lists) == 1 and not any(np.ndim(each) for each in operands if each is not lists[0]):  # as in 0:4 * 10
        each_in_turn = ([item if each is lists[0] else each for each in operands] for item in lists[0])
        return [plain_label(_OPERATIONS[type(operator)](*map(numbers, each))) for each in each_in_turn]
    return _OPERATIONS[type(operator)](*map(numbers, operands))


def _compare(operator: ast.cmpop, left: Any, right: Any) -> Any:
    if isinstance(operator, ast.In):
        options = right if isinstance(right, list) else [right]
        return reduce(np.logical_or, (_compare(ast.Eq(), left, option) for option in options))
    sides = (left, right)
    if not any(isinstance(side, pd.Categorical) for side in sides):
        return _operate(operator, left, right)
    if not isinstance(operator, ast.Eq | ast.NotEq):
        raise ValueError("categories can be compared only by ==, != and %in%")
    return _OPERATIONS[type(operator)](*map(_as_text, sides))


def _as_text(value: Any) -> np.ndarray:
    """Labels are compared as text, as in R, so that 2 and "2" are the same level."""
    if isinstance(value, pd.Categorical):
        return np.array([*(str(plain_label(level)) for level in value.categories), None], dtype=object)[value.codes]
    if not isinstance(value, str | int | float | np.generic):
        raise ValueError("a category can be compared only with a level or another category")
    return np.array(str(plain_label(value)), dtype=object)
