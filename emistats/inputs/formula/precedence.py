"""Brackets that make Python and patsy group a formula's operators as R does.

They are added only where the two would differ, so that other terms keep their names. Text that is not well formed
passes through unchanged, and is refused later.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from emistats.errors import EmiError
from emistats.support.limits import MAX_FORMULA_NESTING

RANGE = "@"  # stands for the colon of 1:4, which Python lacks
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_TESTS = {*_COMPARISONS, "and", "not"}
_JOINS = {"+", "-", "*", "/", ":", "**"}  # of terms


class _Operator(NamedTuple):
    text: str  # in Python
    in_r: int  # how tightly it binds
    in_python: int


_BINARY = {
    "or": _Operator("or", 1, 1),
    "and": _Operator("and", 2, 2),
    **{sign: _Operator(sign, 4, 4) for sign in _COMPARISONS},
    **{sign: _Operator(sign, 5, 5) for sign in "+-"},
    **{sign: _Operator(sign, 6, 6) for sign in ("*", "/", "%", "//")},
    "%%": _Operator("%", 7, 6),
    "%/%": _Operator("//", 7, 6),
    "%in%": _Operator("in", 7, 4),
    ":": _Operator(RANGE, 8, 6),
    "**": _Operator("**", 10, 10),
}
_UNARY = {"not": _Operator("not", 3, 3), "+": _Operator("+", 9, 9), "-": _Operator("-", 9, 9)}
_OPERAND = _Operator("", 11, 11)


@dataclass
class _Group:
    opening: str  # the bracket, after its function if it has one
    items: list["str | _Group"]

    @property
    def closing(self) -> str:
        return ")" if self.opening.endswith("(") else "]"


_Items = list[str | _Group]


def as_they_stand(words: list[str]) -> str:
    return " ".join(_BINARY[word].text if word in _BINARY and word != ":" else word for word in words)


def as_arithmetic(words: list[str]) -> str:
    """`words` has matching brackets, and each function is one word with its opening bracket."""
    return _arithmetic(_nested(words))


def as_terms(words: list[str], identity: str) -> str:
    """`identity` opens a call of I()."""
    return _terms(_nested(words), identity)


def has_loose_operator(words: list[str]) -> bool:
    """Whether R would take other terms into an operation that has no brackets, as in x + z > 0 or g:t %% 7."""
    items = _nested(words)
    signs = [item for item in items if isinstance(item, str)]
    reached = signs if (_TESTS - {"not"}) & set(signs) else signs[signs.index("not") :] if "not" in signs else []
    return bool(_JOINS & set(reached)) or _has_loose_remainder(items)


def _has_loose_remainder(items: _Items) -> bool:
    signs = [item for item in items if isinstance(item, str) and item in _BINARY]
    if any({"%%", "%/%"} & set(pair) and {":", "**"} & set(pair) for pair in pairwise(signs)):
        return not _TESTS & set(signs)
    return any(_has_loose_remainder(each.items) for each in items if isinstance(each, _Group) and each.opening == "(")


def _nested(words: list[str]) -> _Items:
    open_groups = [_Group("", [])]
    for word in words:
        if word.endswith(("(", "[")):
            open_groups[-1].items.append(group := _Group(word, []))
            open_groups.append(group)
        elif word == open_groups[-1].closing:
            open_groups.pop()
        else:
            open_groups[-1].items.append(word)
    return open_groups[0].items


def _terms(items: _Items, identity: str) -> str:
    words = []
    for item in items:
        if isinstance(item, str) or item.opening != "(":
            words.append(_operand(item))
            continue
        signs = {each for each in item.items if isinstance(each, str)}
        # A test binds more loosely than the signs that join terms, so within its brackets those are arithmetic.
        is_compound = signs & _JOINS or any(isinstance(each, _Group) and each.opening == "(" for each in item.items[:1])
        if is_compound and signs & _TESTS and "or" not in signs:
            words.append(f"{identity} {_arithmetic(item.items)} )")
        else:
            words.append(f"( {_terms(item.items, identity)} )")
    return as_they_stand(words)


def _operand(item: str | _Group) -> str:
    if isinstance(item, str):
        return item
    arguments: list[_Items] = [[]]
    for each in item.items:
        if each == ",":
            arguments.append([])
        else:
            arguments[-1].append(each)
    texts = [
        f"{_operand(each[0])} = {_arithmetic(each[2:])}" if each[1:2] == ["="] else _arithmetic(each)
        for each in arguments
    ]
    return f"{item.opening} {' , '.join(texts)} {item.closing}"


def _arithmetic(items: _Items) -> str:
    words = [_operand(item) for item in items]
    pending = words[::-1]
    try:
        text = _expression(pending, 0, 0)[0]
    except IndexError:
        return as_they_stand(words)
    return as_they_stand(words) if pending else text


def _expression(pending: list[str], loosest: int, depth: int) -> tuple[str, _Operator]:
    """Take from the end of `pending` all that binds more tightly than `loosest`. Gives its outermost operator too."""
    if depth > MAX_FORMULA_NESTING:
        raise EmiError(f"the formula chains more than {MAX_FORMULA_NESTING} operations: compute that term as a column")
    text, last = pending.pop(), _OPERAND
    if text in _UNARY:
        last = _UNARY[text]
        operand, inner = _expression(pending, max(last.in_r, loosest) if text != "not" else last.in_r, depth + 1)
        text = f"{last.text} {_bracketed(operand, inner.in_python < last.in_python)}"
    while pending and (operator := _BINARY.get(pending[-1])) and operator.in_r > loosest:
        is_power = pending.pop() == "**"  # which groups from the right, and may be followed by a sign
        right, inner = _expression(pending, operator.in_r - is_power, depth + 1)
        is_chain = last.in_python == operator.in_python and "in" in (last.text, operator.text)
        left = _bracketed(text, last.in_python < operator.in_python or is_chain)
        right = _bracketed(right, inner.in_python <= operator.in_python - 2 * is_power)
        text, last = f"{left} {operator.text} {right}", operator
    return text, last


def _bracketed(text: str, is_needed: bool) -> str:
    return f"( {text} )" if is_needed else text
