"""The columns of a design, as patsy names, orders and codes them, in a form that can be saved."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C

from emistats.errors import EmiError
from emistats.inputs.messages import first_few
from emistats.support.arrays import FloatArray
from emistats.support.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS

INTERCEPT = "Intercept"

# Adjacent columns that are products of factors: each factor's label, and its contrasts if a category.
Block = list[tuple[str, FloatArray | None]]


@dataclass(frozen=True)
class Coding:
    columns: list[str]
    blocks: list[Block]


@dataclass(eq=False)
class FactorShape:
    """All that patsy needs to know of a factor. It follows patsy's factor protocol."""

    label: str
    width: int  # columns, or levels
    levels: list[Any] | None
    contrast: Any
    origin = None

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> Any:
        if self.levels is None:
            return np.zeros((1, self.width))
        return C(self.levels[:1], self.contrast, levels=self.levels)


def check_size(rows: int, columns: int) -> None:
    if columns > MAX_DESIGN_COLUMNS:
        raise EmiError(
            f"the formula makes more than {MAX_DESIGN_COLUMNS:,} columns: use fewer terms, levels or interactions"
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise EmiError(
            f"{rows:,} rows by {columns:,} columns would take {rows * columns * 8e-9:,.0f} GB and the limit "
            f"is {MAX_DESIGN_CELLS * 8e-9:,.0f} GB: use fewer rows, terms or levels"
        )


def plain_coding(intercept: bool, names: list[str]) -> Coding:
    """What `patsy_coding` gives when each term is one numeric column, at a fraction of its cost."""
    columns = [INTERCEPT] * intercept + names
    _refuse_repeats(columns)
    blocks: list[Block] = [[]] if intercept else []
    blocks += [[(name, None)] for name in names]
    return Coding(columns, blocks)


def patsy_coding(intercept: bool, terms: list[list[FactorShape]]) -> Coding:
    # patsy builds its contrasts before it counts columns, so bound the count from both sides first.
    check_size(0, sum(math.prod(f.width - (f.levels is not None) for f in term) for term in terms))
    check_size(0, max(math.prod(f.width for f in term) for term in terms) // 4)
    _refuse_repeats([INTERCEPT] * intercept + [":".join(f.label for f in term) for term in terms])
    _refuse_repeats([f.label for f in dict.fromkeys(f for term in terms for f in term)])
    term_list = [patsy.INTERCEPT] * intercept + [patsy.Term(term) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([term_list], lambda: iter([{}]), patsy.EvalEnvironment([]))
    except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
        raise EmiError(
            f"cannot code the terms ({error}): check the contrasts and levels in C(), and rename any column "
            "that is named like a term"
        ) from None
    blocks = [
        [(f.label, part.contrast_matrices[f].matrix if f.levels else None) for f in part.factors]
        for parts in info.term_codings.values()
        for part in parts
    ]
    return Coding(list(info.column_names), blocks)


def _refuse_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise EmiError(f"two terms would both be called {first_few(repeated)}: rename that column of the data")
