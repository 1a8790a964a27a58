"""R-style formula text, rewritten as text that patsy and Python can parse.

Every name is replaced by an alias that spells it in hexadecimal, so that any column name is legal and
none can be mistaken for a function.
"""

import ast
import keyword
import re
from collections.abc import Collection
from typing import NamedTuple

from emistats.errors import EmiError
from emistats.inputs.formula.functions import CONSTANTS, FUNCTIONS, unknown_function
from emistats.inputs.formula.precedence import RANGE, as_arithmetic, as_terms, as_they_stand, has_loose_operator
from emistats.inputs.formula.versions import AS_IN_R, AS_IN_VERSION_1, CORRECTED
from emistats.inputs.messages import BARE_NAME, absent_column, as_typed, shortened
from emistats.support.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING

COLUMN, BUILT_IN = "column_", "builtin_"
DOT = "other_columns"

_STRING = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |`(?P<backticked>[^`]+)`
    |Q\(\s*(?P<quoted>{_STRING})\s*\)
    |(?P<string>{_STRING})
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?
    |(?:(?:splines|stats|base|dplyr|data\.table)::)?(?P<function>{BARE_NAME})(?=\s*\()
    |(?P<option>{BARE_NAME})(?=\s*=(?!=))
    |(?P<name>{BARE_NAME})
    |(?P<operator>%in%|%/%|%%|\*\*|//|&&|\|\||[<>=!]=|[-+*/:^~()\[\],<>=!&|%])
    |(?P<other>.)""",
    re.VERBOSE,
)
# Python's & and | bind tighter than comparisons and R's do not; Python's words bind as R's signs do.
_LOGICAL = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_OPERATORS = {"^": "**", **_LOGICAL}
_ALIAS = re.compile(rf"{_STRING}|\b(?:{COLUMN}|{BUILT_IN})[0-9a-f]*\b|\b(?:and|or|in|{DOT})\b|\bnot\b ?| ?{RANGE} ?")
_WORDS = {"and": "&", "or": "|", "not": "!", "in": "%in%", DOT: ".", RANGE: ":"}


class Sides(NamedTuple):
    response: str  # as typed
    left: str
    right: str
    has_loose_operator: bool


def alias(name: str, kind: str = COLUMN) -> str:
    return kind + name.encode(errors="surrogatepass").hex()


def unalias(identifier: str) -> str:
    return bytes.fromhex(identifier.partition("_")[2]).decode(errors="surrogatepass")


def readable(code: str) -> str:
    """Rewritten text with the user's names back in place."""

    def restore(match: re.Match[str]) -> str:
        text = match.group()
        if text.startswith(COLUMN):
            return as_typed(unalias(text))
        return unalias(text).removeprefix(AS_IN_R) if text.startswith(BUILT_IN) else _WORDS.get(text.strip(), text)

    return _ALIAS.sub(restore, code)


def tokens_of(formula: str) -> list[re.Match[str]]:
    return [token for token in _TOKEN.finditer(formula) if token.lastgroup != "space"]


def split_sides(formula: str, labels: tuple[object, ...]) -> Sides:
    """Both sides rewritten, for a table whose columns are `labels`."""
    if len(formula) > MAX_FORMULA_LENGTH:
        raise EmiError(
            f"the formula has {len(formula):,} characters and the limit is {MAX_FORMULA_LENGTH:,}: "
            "write y ~ . to use every column"
        )
    tokens = tokens_of(formula)
    tildes = [i for i, token in enumerate(tokens) if token.group() == "~"]
    if len(tildes) != 1:
        raise EmiError(f"the formula {shortened(formula)!r} must have exactly one ~, as in 'y ~ x1 + x2'")
    at, names = tildes[0], frozenset(label for label in labels if isinstance(label, str))
    sides = []
    for side in (tokens[:at], tokens[at + 1 :]):
        _check_brackets(side, formula)
        sides.append(_words(side, names, labels))
    typed, (left, right) = formula[: tokens[at].start()].strip(), sides
    if AS_IN_VERSION_1.get():
        return Sides(typed, as_they_stand(left), as_they_stand(right), False)
    return Sides(typed, as_arithmetic(left), as_terms(right, f"{alias('I', BUILT_IN)} ("), has_loose_operator(right))


def _words(tokens: list[re.Match[str]], names: Collection[str], labels: tuple[object, ...]) -> list[str]:
    """The rewritten tokens. A function and its opening bracket are one word."""
    words: list[str] = []
    for token in tokens:
        word = _rewrite(token, names, labels)
        if word == "(" and words and words[-1].startswith(BUILT_IN):
            words[-1] += " ("
        else:
            words.append(word)
    return words


def _check_brackets(tokens: list[re.Match[str]], formula: str) -> None:
    awaited: list[str] = []
    for text in (token.group() for token in tokens):
        if text in ("(", "["):
            awaited.append(")" if text == "(" else "]")
        elif text in (")", "]") and awaited[-1:] == [text]:
            awaited.pop()
        elif text in (")", "]"):
            awaited.append(text)
            break
        if len(awaited) > MAX_FORMULA_NESTING:
            raise EmiError(f"the formula nests brackets more than {MAX_FORMULA_NESTING} deep: simplify it")
    if awaited:
        raise EmiError(f"the brackets of the formula {shortened(formula)!r} do not match: pair them up")


def _rewrite(token: re.Match[str], names: Collection[str], labels: tuple[object, ...]) -> str:
    kind = str(token.lastgroup)
    text = token.group(kind)
    if kind in ("backticked", "quoted"):
        name = text if kind == "backticked" else unquote(text)
        if name not in names:
            raise EmiError(absent_column(name, labels))
        return alias(name)
    if kind == "operator":
        return _OPERATORS.get(text, text)
    if kind == "option":
        return "start" if text == "from" else text.replace(".", "_")  # Python keeps that word for itself
    if kind in ("string", "number"):
        if kind == "number" and re.match(r"\w", token.string[token.end() :]):
            _refuse_unquoted_name(token, names)
        return text
    if kind == "function" and (function := re.sub(r"^numpy\.", "np.", text)) in FUNCTIONS:
        is_corrected = function in CORRECTED and not AS_IN_VERSION_1.get()
        return alias(AS_IN_R * is_corrected + function, BUILT_IN)
    if kind == "name":
        if text == ".":
            return DOT
        if text in names and not keyword.iskeyword(text):
            return alias(text)
        # A short name of a contrast, as in C(g, sum), is elsewhere more likely a missing column.
        if text in CONSTANTS and (f"contr.{text}" not in CONSTANTS or _is_later_argument(token)):
            return alias(text, BUILT_IN)
    _refuse_unquoted_name(token, names)
    if text in _LOGICAL.values():
        return text
    if kind == "function":
        raise EmiError(unknown_function(shortened(text)))
    if kind == "name":
        raise EmiError(absent_column(text, labels))
    raise EmiError(
        f"the formula has a stray {text!r} at character {token.start() + 1}: close any open quote, name "
        "columns without their table, and put unusual names in backticks"
    )


def _is_later_argument(token: re.Match[str]) -> bool:
    return token.string[: token.start()].rstrip().endswith((",", "="))


def unquote(literal: str) -> str:
    try:
        return ast.literal_eval(literal)
    except (SyntaxError, ValueError):
        raise EmiError(f"cannot read the name {shortened(literal)}: put it in backticks") from None


def _refuse_unquoted_name(token: re.Match[str], names: Collection[str]) -> None:
    """Show what to type if the token is a piece of a name like Mkt-RF."""
    for name in sorted(names, key=lambda name: (-len(name), name)):
        window = token.string[max(token.end() - len(name), 0) : token.start() + len(name)]
        if name and name in window and as_typed(name) != name:
            raise EmiError(
                f'the column name {name!r} cannot stand bare in a formula: write {as_typed(name)} or Q("{name}")'
            )
