"""What to say of a result that the training rows make implausible: a wrong sign, or a size far beyond theirs."""

import ast
from typing import NamedTuple

import numpy as np

from emistats.errors import counted, keyword
from emistats.inputs.formula.expressions import function_name, syntax_tree
from emistats.inputs.formula.functions import LOGARITHMS
from emistats.inputs.frame import Terms
from emistats.support.arrays import BoolArray, FloatArray

_FAR = 20.0  # times the responses' range, or for a logarithm times the greatest value itself
_LOG_LIKE = (*LOGARITHMS, "log1p", "asinh", "arcsinh")
_LOGS = {"log10": np.log10, "log2": np.log2}


class Plausible(NamedTuple):
    """Results between `low` and `high` need no remark."""

    low: float = -np.inf
    high: float = np.inf
    floor: float = -np.inf  # below this, a result contradicts the response's sign by more than rounding

    @classmethod
    def of(cls, terms: Terms, tolerance: float) -> "Plausible":
        (low, high), function = terms.reach or (-np.inf, np.inf), _function(terms)
        room = (_FAR - 1) * (high - low)
        if function in _LOG_LIKE:  # far below the data is then merely near 0
            low, room = -np.inf, float(_LOGS.get(function, np.log)(_FAR))
        # The logarithm of a column may well be negative, even if it happened not to be.
        floor = -tolerance if terms.least_sign >= 0 and function not in LOGARITHMS else -np.inf
        return cls(max(low - room, floor), high + room, floor)


def _function(terms: Terms) -> str:
    match syntax_tree(terms.response_factor.expression.code):
        case ast.Call(args=[ast.Name() | ast.BinOp(), *_]) as call:
            return str(function_name(call)).removeprefix("np.")
    return ""


def range_fault(terms: Terms, measure: str, results: FloatArray, plausible: Plausible) -> str | None:
    """`results` has a row for each of the user's, and a column for each level. An infinite one has its own warning."""
    far = ((results > plausible.high) | ((results < plausible.low) & (results >= plausible.floor))) & np.isfinite(
        results
    )
    if not far.any():
        return _sign_fault(terms, measure, results, plausible.floor)
    assert terms.reach
    worst = results[far][np.abs(results[far] - np.mean(terms.reach)).argmax()]
    size = (
        "the most extreme value, once the logarithm is undone" if _function(terms) in _LOG_LIKE else "the data's range"
    )
    return (
        f"the {measure} lies far beyond anything in the data{_in_rows(far)}: it reaches {worst:.3g}, and "
        f"{terms.response} ran from {terms.reach[0]:.3g} to {terms.reach[1]:.3g} in training. That is over {_FAR:g} "
        f"times {size}, and rests on the model alone: ask for a less extreme level, take the logarithm of a skewed "
        f"covariate, or fit the response as it was recorded with {keyword('tail', 'automatic')}"
    )


def _in_rows(marked: BoolArray) -> str:
    return f" in {np.count_nonzero(marked.any(axis=1)):,} of {counted(len(marked), 'row')}" * (len(marked) > 1)


def _sign_fault(terms: Terms, measure: str, results: FloatArray, floor: float) -> str | None:
    if not (negative := results < floor).any():
        return None
    name = terms.response
    if terms.least_sign > 0:
        remedy = f"fit log({name}), whose quantiles are the logarithms of these"
    elif "log" in name and not terms.response_factor.expression.bare:
        remedy = "read them as 0"
    else:
        remedy = f"read them as 0, or fit log1p({name}), since log({name}) cannot take its zeros"
    return (
        f"the {measure} is negative{_in_rows(negative)} "
        f"(down to {results[negative].min():.3g}), but {name} is never negative in the training rows. "
        f"If it cannot be, {remedy}"
    )
