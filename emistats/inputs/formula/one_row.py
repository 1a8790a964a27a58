"""The design columns of one row, without pandas or arrays: each expression becomes nested functions of floats.

This repeats `Design.matrix` for ordinary rows only. Wherever that might refuse a row or warn of it, one of `UNUSUAL`
is raised, and the caller must ask it instead. The formula has been through training, so its types are known to fit.
"""

import ast
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from emistats.inputs.columns import Kind
from emistats.inputs.date_columns import in_days, moment_of
from emistats.inputs.dates import iso_dates
from emistats.inputs.formula.categories import level_text
from emistats.inputs.formula.design import Design
from emistats.inputs.formula.expressions import Memory, columns_in, function_name, function_of, syntax_tree, value_of
from emistats.inputs.formula.factors import Factor
from emistats.inputs.formula.functions import CATEGORY_MAKERS, LEARNING, UFUNCS
from emistats.inputs.formula.row_transforms import on_one_value
from emistats.inputs.labels import as_seen

UNUSUAL = (ArithmeticError, LookupError, TypeError, ValueError)

# From the values of a row's variables to a finite float, a label's text, or the list that a basis gives.
Part = Callable[[list[Any]], Any]

# Python's arithmetic has NumPy's bits. Its `math` has not, which floor() or a comparison could turn into a whole step.
_OPERATIONS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: np.power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.And: lambda a, b: a != 0 and b != 0,
    ast.Or: lambda a, b: a != 0 or b != 0,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_DIRECT: dict[str, Callable[..., Any]] = {**UFUNCS, "pmin": min, "pmax": max}
_CHOICES = ("ifelse", "np.where")
_UNCHANGED = ("I", "as.numeric", "offset", *CATEGORY_MAKERS)


def row_builder(
    designs: Iterable[Design], numbers: Sequence[str], far_dates: Mapping[str, Callable[..., Any]] | None = None
) -> Callable[[list[Any], Mapping[str, Any]], list[float]] | None:
    """A function that gives each design's columns but the intercept, or None if a term is not covered.

    It takes a list of the floats that `numbers` names, which it extends, and the row, for the other variables.
    `far_dates` has, for each variable that is a date, the test of whether a day is far outside its range.
    """
    designs = list(designs)
    kinds = {name: kind for design in designs for name, kind in design.kinds.items()}
    readers = {name: partial(_read_date, is_far) for name, is_far in (far_dates or {}).items()}
    others = [(name, readers.get(name) or _READERS[kind]) for name, kind in kinds.items() if name not in numbers]
    slots = {name: slot for slot, name in enumerate([*numbers, *(name for name, _ in others)])}
    distinct = {factor.expression.code: factor for design in designs for factor in design.factors}
    compilers = [_Compiler(slots, kinds, factor.memory) for factor in distinct.values()]
    try:
        factors = [compiler.factor(factor) for compiler, factor in zip(compilers, distinct.values(), strict=True)]
    except NotImplementedError:
        return None
    blocks = []
    for design in designs:
        at = {factor.expression.label: list(distinct).index(factor.expression.code) for factor in design.factors}
        categories = {factor.expression.label for factor in design.factors if factor.levels}
        for block in filter(None, design.blocks):
            first, *rest = [(at[label], _lookup(coding, label in categories)) for label, coding in block]
            blocks.append((*first, rest))

    def build(values: list[Any], row: Mapping[str, Any]) -> list[float]:
        total = sum(values)
        for name, read in others:
            values.append(read(row[name]))
        found = [factor(values) for factor in factors]
        columns: list[float] = []
        for position, coding, rest in blocks:
            product = found[position] if coding is None else coding[found[position]]
            for other, contrasts in rest:
                each = found[other] if contrasts is None else contrasts[found[other]]
                product = [a * b for a in each for b in product]
            columns += product
        _finite(total + sum(columns))
        return columns

    def quietly(values: list[Any], row: Mapping[str, Any]) -> list[float]:
        with np.errstate(all="ignore"):
            return build(values, row)

    return quietly if any(compiler.calls_numpy for compiler in compilers) else build


def _lookup(contrasts: np.ndarray | None, is_category: bool) -> Any:
    """What gives a factor's columns when it is indexed by the factor's value."""
    if contrasts is None:
        return None
    return contrasts.tolist() if is_category else _LastColumns(contrasts.shape[1])


@dataclass
class _LastColumns:
    count: int

    def __getitem__(self, basis: list[float]) -> list[float]:
        return basis[-self.count :]


def _finite(value: float) -> float:
    if value - value:
        raise ValueError
    return value


def _read_label(value: Any) -> str:
    if type(value) is str and as_seen(value) == value:  # any other spelling must be matched to a level
        return value
    if type(value) not in (int, float, bool, np.str_, np.int64, np.float64, np.bool_) or value != value:
        raise TypeError
    return level_text(value)


def _read_number(value: Any) -> float:
    if not isinstance(value, (int, float, np.integer, np.floating, np.bool_)):
        raise TypeError
    return _finite(float(value))


def _read_date(is_far: Callable[..., Any], value: Any) -> float:
    dates = iso_dates([value]) if type(value) is str else None
    days = _finite(float(in_days(moment_of(value if dates is None else dates[0]))))
    if is_far(days):
        raise ValueError
    return days


_READERS: dict[Kind, Callable[[Any], Any]] = {
    "label": _read_label,
    "number": _read_number,
    "boolean": {False: 0.0, True: 1.0}.__getitem__,
}


def _applied(function: Callable[..., Any], first: Part, second: Part | None = None) -> Part:
    """`_finite` is written out, since a call costs as much as all the rest."""

    def part(values: list[Any]) -> float:
        result = float(function(first(values)) if second is None else function(first(values), second(values)))
        if result - result:
            raise ValueError
        return result

    return part


def _folded(function: Callable[..., Any], parts: Iterable[Part]) -> Part:
    return reduce(lambda first, second: _applied(function, first, second), parts)


def _fixed(value: Any) -> Part:
    return lambda _: value


@dataclass
class _Compiler:
    slots: dict[str, int]
    kinds: dict[str, Kind]
    memory: Memory
    calls_numpy: bool = False  # whose own warnings must then be silenced, at the cost of a microsecond

    def factor(self, factor: Factor) -> Part:
        """Its columns, or for a category the level's position."""
        root = syntax_tree(factor.expression.code)
        part = self.part(root)
        if factor.levels is None:
            return lambda values: (value,) if type(value := part(values)) is float else value
        if self.is_label(root):
            positions: dict[Any, int] = {level_text(level): i for i, level in enumerate(factor.levels)}
        else:  # a float cannot tell larger whole numbers apart
            positions = {level: i for i, level in enumerate(factor.levels) if abs(level) < 2**53}
        return lambda values: positions[part(values)]

    def is_label(self, node: ast.expr) -> bool:
        match node:
            case ast.Name():
                return any(self.kinds[name] == "label" for name in columns_in(node))
            case ast.Call(args=[first, *_]) if function_name(node) in _UNCHANGED:
                return self.is_label(first)
            case ast.Call(args=[_, yes, _]) if function_name(node) in _CHOICES:
                return self.is_label(yes)
        return isinstance(node, ast.Constant) and isinstance(node.value, str)

    def part(self, node: ast.expr, as_text: bool = False) -> Part:
        if not (names := columns_in(node)):
            return _fixed(self.constant(value_of(node, self.memory), as_text))
        match node:
            case ast.Name():
                return operator.itemgetter(self.slots[names[0]])
            case ast.UnaryOp():
                return _applied(_OPERATIONS[type(node.op)], self.part(node.operand))
            case ast.BinOp():
                self.calls_numpy |= isinstance(node.op, ast.Pow)
                return _applied(_OPERATIONS[type(node.op)], self.part(node.left), self.part(node.right))
            case ast.BoolOp():
                return _folded(_OPERATIONS[type(node.op)], map(self.part, node.values))
            case ast.Compare():
                pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
                return _folded(min, [self.comparison(op, *sides) for op, sides in pairs])
            case ast.Call():
                return self.call(node, str(function_name(node)))
        raise NotImplementedError

    def constant(self, value: Any, as_text: bool) -> float | str:
        value = value.item() if isinstance(value, np.ndarray) else value
        if not isinstance(value, str | int | float | np.generic) or value != value:
            raise NotImplementedError
        return level_text(value) if as_text or isinstance(value, str) else float(value)

    def comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Part:
        as_text = self.is_label(left) or self.is_label(right)
        if isinstance(op, ast.In) and not columns_in(right):
            options = value_of(right, self.memory)
            members = {self.constant(each, as_text) for each in (options if isinstance(options, list) else [options])}
            return _applied(members.__contains__, self.part(left, as_text))
        test = operator.eq if isinstance(op, ast.In) else _OPERATIONS[type(op)]
        return _applied(test, self.part(left, as_text), self.part(right, as_text))

    def call(self, node: ast.Call, name: str) -> Part:
        if name in ("cut", "interaction"):
            raise NotImplementedError
        if name == "is.na" and node.args:  # a gap never gets this far
            return _applied(lambda _: False, self.part(node.args[0]))
        if name in LEARNING:
            transform, argument = on_one_value(self.memory[node.col_offset]), self.part(node.args[0])
            if name in ("center", "scale", "standardize"):
                return _applied(transform, argument)
            return lambda values: transform(argument(values))
        if name in (*_UNCHANGED, *_CHOICES) and len(node.args) < (3 if name in _CHOICES else 1):
            raise NotImplementedError  # the columns are passed by keyword
        if name in _UNCHANGED:
            return self.part(node.args[0])
        if name in _CHOICES:
            return self.choice(*node.args)
        self.calls_numpy = True
        direct = np.log if name == "log" and len(node.args) == 1 else _DIRECT.get(name)
        if direct and not node.keywords:
            parts = [*map(self.part, node.args)]
            return _folded(direct, parts) if direct in (min, max) else _applied(direct, *parts)
        # The formula's own function is slower, and takes its options as they were typed.
        function, arguments = function_of(node), [*map(self.argument, node.args)]
        options = {str(option.arg): self.argument(option.value) for option in node.keywords}
        return lambda values: _finite(
            float(function(*[each(values) for each in arguments], **{key: options[key](values) for key in options}))
        )

    def argument(self, node: ast.expr) -> Part:
        return self.part(node) if columns_in(node) else _fixed(value_of(node, self.memory))

    def choice(self, *nodes: ast.expr) -> Part:
        """A branch that is not taken may be undefined, as in ifelse(x > 0, log(x), 0), unless it tests or learns."""
        test, yes, no = map(self.part, nodes)
        for node in (each for branch in nodes[1:] for each in ast.walk(branch)):
            learns = isinstance(node, ast.Call) and function_name(node) in LEARNING
            if learns or isinstance(node, ast.cmpop | ast.boolop | ast.Not):
                return lambda values: (no(values), yes(values))[test(values) != 0]
        return lambda values: yes(values) if test(values) else no(values)
