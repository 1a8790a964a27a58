"""A formula's response and terms, by patsy's term algebra."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from patsy import EvalFactor, PatsyError, Term
from patsy.desc import Evaluator, IntermediateExpr
from patsy.parse_formula import parse_formula
from patsy.tokens import normalize_token_spacing

from emistats.errors import EmiError, argument, keyword
from emistats.inputs.formula.expressions import Expression, parse_expression
from emistats.inputs.formula.syntax import COLUMN, DOT, Sides, alias, readable, split_sides
from emistats.inputs.formula.versions import AS_IN_VERSION_1
from emistats.inputs.messages import as_typed, first_few, shortened
from emistats.support.limits import MAX_DESIGN_COLUMNS


@dataclass(frozen=True)
class RightSide:
    intercept: bool
    terms: tuple[tuple[Expression, ...], ...]
    named: tuple[str, ...]  # every column in the text, those of removed terms too
    warnings: tuple[str, ...]
    written: tuple[Expression, ...]  # the factors, in the order in which the text first names them

    @property
    def factors(self) -> list[Expression]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term))


def parse_model(formula: str, labels: tuple[object, ...]) -> tuple[str, Expression, RightSide]:
    """The response as typed, the response and the right side, for a table whose columns are `labels`."""
    return _parse_model(formula, labels, AS_IN_VERSION_1.get())


def parse_one_sided(role: str, formula: str, labels: tuple[object, ...], response: Expression) -> RightSide:
    return _parse_one_sided(role, formula, labels, response, AS_IN_VERSION_1.get())


# The last argument of these two keeps a formula's old and new meanings apart in the cache.
@lru_cache(maxsize=128)
def _parse_model(formula: str, labels: tuple[object, ...], _: bool) -> tuple[str, Expression, RightSide]:
    sides = split_sides(formula, labels)
    typed, left = sides.response, sides.left
    if not left:
        raise EmiError(f"the formula {shortened(formula)!r} has no response: write one, as in 'y ~ x'")
    if re.fullmatch(rf"{COLUMN}\w*( \+ {COLUMN}\w*)+", left):
        raise EmiError(f"only one response can be fitted: fit each on its own, or write I({typed}) for a sum")
    response = parse_expression(_tidy(left))  # the left side is arithmetic, as in R
    side = _right_side(formula, sides, labels, response)
    _refuse_offsets(
        [response, *side.factors], "the main formula", "enter the exposure as a term, or model y / exposure"
    )
    return typed, response, side


@lru_cache(maxsize=128)
def _parse_one_sided(role: str, formula: str, labels: tuple[object, ...], response: Expression, _: bool) -> RightSide:
    if not formula.lstrip().startswith("~"):
        raise EmiError(f"{argument(role)} must be a one-sided formula such as '~ x', not {shortened(formula)!r}")
    side = _right_side(formula, split_sides(formula, labels), labels, response)
    if role != "scale":
        _refuse_offsets(side.factors, keyword(role), "enter the exposure as a term")
    return side


def _refuse_offsets(factors: list[Expression], place: str, remedy: str) -> None:
    if offset := next((factor for factor in factors if factor.is_offset), None):
        raise EmiError(f"{offset.label} cannot be in {place}, since only {keyword('scale')} takes offsets: {remedy}")


def _tidy(code: str) -> str:
    try:
        return normalize_token_spacing(code)
    except Exception:  # Python's tokenizer raises other types in each version; the parser explains
        return code


def _right_side(formula: str, sides: Sides, labels: tuple[object, ...], response: Expression) -> RightSide:
    if not sides.right:
        raise EmiError(f"the formula {shortened(formula)!r} has nothing after ~: write ~ 1 for a constant")
    algebra = _TermAlgebra([label for label in labels if label not in response.variables])
    try:
        description = algebra.describe(sides.right)
    except EmiError:
        raise
    except Exception as error:  # as in _tidy
        cause = readable(error.message) if isinstance(error, PatsyError) else "it is not well formed"
        raise EmiError(
            f"cannot read the formula {shortened(formula)!r} ({shortened(cause)}): join terms by +, * or :, "
            "put arithmetic inside I(), and put unusual column names in backticks"
        ) from None
    terms = [tuple(algebra.factors[f.code] for f in term.factors) for term in description.rhs_termlist]
    if not terms:
        raise EmiError(f"the formula {shortened(formula)!r} has no term and no intercept: add one")
    if (response,) in terms:
        raise EmiError(f"the response {response.label} is also a term: remove it from the right side")
    for offset in (factor for factor in algebra.factors.values() if factor.is_offset):
        if [term for term in terms if offset in term] != [(offset,)]:
            raise EmiError(
                f"{offset.label} has no coefficient, so it cannot be in an interaction or be subtracted: add it "
                "with +, and put any arithmetic inside it"
            )
    terms.sort(key=lambda term: any(factor.is_offset for factor in term))  # last, so that no other column moves
    named = dict.fromkeys(name for factor in algebra.factors.values() for name in factor.variables)
    if sides.has_loose_operator:
        algebra.warnings.append(
            f"in {shortened(formula)!r} a test or a remainder has no brackets. It is taken as one term, but R would "
            "take its neighbours into it: put it inside I()"
        )
    written = tuple(dict.fromkeys(algebra.factors[code] for code in algebra.written))
    return RightSide(() in terms, tuple(term for term in terms if term), tuple(named), tuple(algebra.warnings), written)


class _TermAlgebra(Evaluator):
    """patsy's evaluator, run from the leaves up.

    That lets each step be sized before it is taken, and keeps a long sum off the call stack.
    """

    def __init__(self, other_columns: list[object]) -> None:
        super().__init__()
        self.other_columns = other_columns
        self.factors: dict[str, Expression] = {}
        self.warnings: list[str] = []
        self.written: list[str] = []
        self.results: dict[int, IntermediateExpr] = {}

    def describe(self, code: str) -> Any:
        root = parse_formula("~ " + code)
        nodes = list(root.args)
        for node in nodes:
            nodes.extend(node.args)
        for node in reversed(nodes):
            if node.type == "PYTHON_EXPR":
                self.results[id(node)] = self._leaf(node.token.extra)
            elif node.type in ("ZERO", "ONE") and not AS_IN_VERSION_1.get():
                self.results[id(node)] = IntermediateExpr(False, None, False, [])  # the intercept is settled below
            elif node.args:
                if len(node.args) == 2:
                    self._inspect(node)
                self.results[id(node)] = super().eval(node)
                _check_term_count(len(self.results[id(node)].terms))
        intercept = self._read_in_order(root)
        if not AS_IN_VERSION_1.get():
            (side,) = root.args
            self.results[id(side)] = IntermediateExpr(False, None, not intercept, self.eval(side).terms)
        return super().eval(root, require_evalexpr=False)

    def _read_in_order(self, root: Any) -> bool:
        """Note the factors, and say whether there is an intercept: the last 0 or 1 decides, in any brackets."""
        intercept, pending = True, [(root, True)]
        while pending:
            node, is_added = pending.pop()
            if node.type in ("ZERO", "ONE"):
                intercept = is_added == (node.type == "ONE")
            elif node.type == "PYTHON_EXPR":
                self.written += [term.factors[0].code for term in self.eval(node).terms]
            operands = node.args[:1] if node.type == "**" else node.args
            pending += [(each, is_added != (node.type == "-" and each is operands[-1])) for each in operands[::-1]]
        return intercept

    def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
        return self.results.get(id(tree)) or super().eval(tree, require_evalexpr)

    def _leaf(self, code: str) -> IntermediateExpr:
        codes = self._dot() if code == DOT else [code]
        factors = [EvalFactor(code) for code in codes]
        for factor in factors:
            self.factors[factor.code] = parse_expression(factor.code)
        return IntermediateExpr(False, None, False, [Term([factor]) for factor in factors])

    def _dot(self) -> list[str]:
        if unnamed := [label for label in self.other_columns if not isinstance(label, str)]:
            raise EmiError(
                f"the dot stands for columns whose names are not text ({first_few(unnamed)}): "
                "use data.rename(columns=str)"
            )
        _check_term_count(len(self.other_columns))
        return [alias(str(label)) for label in self.other_columns]

    def _inspect(self, node: Any) -> None:
        """Refuse a step that is too large, and note one that looks like arithmetic but does nothing."""
        left = self.eval(node.args[0]).terms
        if node.type == "**":
            power = node.args[1].token.extra if node.args[1].type == "NUMBER" else ""
            if power.isdigit():
                orders = range(1, min(int(power), len(left)) + 1)
                _check_term_count(sum(math.comb(len(left), order) for order in orders))
                if len(left) == 1:
                    self._warn_of_lost_power(left[0], power)
            return
        right = self.eval(node.args[1]).terms
        if node.type in ("*", ":", "/") and not (left and right) and not AS_IN_VERSION_1.get():
            raise PatsyError(f"one side of {node.type} has no term")
        if node.type in ("*", ":"):
            if len(left) == 1 and left == right:
                self._warn_of_lost_power(left[0], "2")
            elif left != right:
                _check_term_count(len(left) * len(right))
            else:
                _check_term_count(math.comb(len(left), 2))
        elif node.type == "-" and right and not set(left) & set(right):
            self._warn_of_idle_minus(left, right)

    def _warn_of_lost_power(self, term: Term, power: str) -> None:
        name = readable(term.name())
        self.warnings.append(
            f"in a formula {name}**{power}, {name}^{power} and {name}*{name} cross {name} with itself, which "
            f"is just {name}, so the power is dropped: write I({name}**{power})"
        )

    def _warn_of_idle_minus(self, left: tuple[Term, ...], right: tuple[Term, ...]) -> None:
        before, removed = readable(left[-1].name()) if left else "x", readable(right[0].name())
        joined = f"{before}-{removed}"
        column = f", or {as_typed(joined)} for that column" if joined in self.other_columns else ""
        self.warnings.append(
            f"'- {removed}' removes a term that is not in the model, so it does nothing: "
            f"write I({before} - {removed}) for a difference{column}"
        )


def _check_term_count(count: int) -> None:
    if count > MAX_DESIGN_COLUMNS:
        raise EmiError(f"the formula expands to more than {MAX_DESIGN_COLUMNS:,} terms: use fewer")
