"""What to say when a response that is never negative is given a negative result."""

import ast

import numpy as np

from emistats.errors import counted
from emistats.inputs.formula.expressions import function_name, syntax_tree
from emistats.inputs.formula.functions import LOGARITHMS
from emistats.inputs.frame import Terms
from emistats.support.arrays import FloatArray


def is_never_negative(terms: Terms) -> bool:
    """The logarithm of a column may well be negative, even if it happened not to be."""
    match syntax_tree(terms.response_factor.expression.code):
        case ast.Call(args=[ast.Name(), *_]) as call if str(function_name(call)).removeprefix("np.") in LOGARITHMS:
            return False
    return terms.least_sign >= 0


def sign_fault(terms: Terms, measure: str, results: FloatArray, floor: float) -> str | None:
    """`results` has a row for each of the user's, and a column for each level."""
    if not (negative := results < floor).any():
        return None
    name = terms.response
    if terms.least_sign > 0:
        remedy = f"fit log({name}), whose quantiles are the logarithms of these"
    elif "log" in name and not terms.response_factor.expression.bare:
        remedy = "read them as 0"
    else:
        remedy = f"read them as 0, or fit log1p({name}), since log({name}) cannot take its zeros"
    rows = f" in {np.count_nonzero(negative.any(axis=1)):,} of {counted(len(results), 'row')}" * (len(results) > 1)
    return (
        f"the {measure} is negative{rows} "
        f"(down to {results[negative].min():.3g}), but {name} is never negative in the training rows. "
        f"If it cannot be, {remedy}"
    )
