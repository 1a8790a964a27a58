"""The columns of a design, as patsy names, orders and codes them, in a form that can be saved."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import patsy
from patsy.builtins import C
from patsy.contrasts import code_contrast_matrix

from emistats.errors import EmiError
from emistats.inputs.formula.margins import pieces, with_dummies
from emistats.inputs.formula.versions import AS_IN_VERSION_1
from emistats.inputs.messages import first_few
from emistats.support.arrays import FloatArray
from emistats.support.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS

INTERCEPT = "Intercept"

# Adjacent columns that are products of factors: each factor's label, and its contrasts if a category.
# A spline has contrasts where it must leave out its first column.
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
    sums_to_one: bool = False
    origin = None

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> Any:
        if self.levels is None:
            return np.zeros((1, self.width))
        return C(self.levels[:1], self.contrast, levels=self.levels)


class _SplineContrast:
    """All of a spline's columns, or all but the first. It follows patsy's contrast protocol."""

    def code_with_intercept(self, levels: list[int], first: int = 0) -> Any:
        return patsy.ContrastMatrix(np.eye(len(levels))[:, first:], [f"[{i}]" for i in levels[first:]])

    def code_without_intercept(self, levels: list[int]) -> Any:
        return self.code_with_intercept(levels, first=1)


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


def patsy_coding(intercept: bool, terms: list[list[FactorShape]], written: list[FactorShape]) -> Coding:
    """`written` has the factors in the order in which the formula first names them."""
    # patsy builds its contrasts before it counts columns, so bound the count from both sides first.
    check_size(0, sum(math.prod(f.width - (f.levels is not None) for f in term) for term in terms))
    check_size(0, max(math.prod(f.width for f in term) for term in terms) // 4)
    _refuse_repeats([INTERCEPT] * intercept + [":".join(f.label for f in term) for term in terms])
    _refuse_repeats([f.label for f in dict.fromkeys(f for term in terms for f in term)])
    coded = _coded_terms(intercept, terms)
    # Columns that sum to one overlap other terms just as a category's dummies do, and patsy knows how to code those.
    if as_categories := {
        f: replace(f, levels=list(range(f.width)), contrast=_SplineContrast())
        for term in terms
        for f in term
        if f.sums_to_one and f.width > 1
    }:
        reduced = _coded_terms(intercept, [[as_categories.get(f, f) for f in term] for term in terms])
        if sum(len(reduced[term].columns) - len(coded[term].columns) for term in coded) < 0:
            coded = {term: reduced[term] for term in coded}
    elif not AS_IN_VERSION_1.get():
        coded |= _narrowed_as_in_r(intercept, terms, [f for f in written if f.levels])
    return _joined(coded.values())


def _narrowed_as_in_r(
    intercept: bool, terms: list[list[FactorShape]], categories: list[FactorShape]
) -> dict[str, Coding]:
    """Other codings, for the terms where patsy's would span more than R's, as in x:z + x:g."""
    dummies = with_dummies(intercept, terms, categories)
    constant: set[frozenset[FactorShape]] = {frozenset()} if intercept else set()
    in_r = constant.union(*(pieces(terms[at], dummies[at]) for at in dummies))
    in_patsy = {piece for term in terms for piece in pieces(term, [f for f in term if f.levels])}
    # Terms overlap only if they have the same numbers, so the others keep their coding.
    affected, taken, coded = {piece.difference(categories) for piece in in_patsy - in_r}, constant, {}
    for at, full in dummies.items():
        if frozenset(term := terms[at]).difference(categories) in affected:
            own = pieces(term, full)
            new = [piece for piece in own if piece not in taken]
            parts = [_block(term, full)] if new == own else [_block([f for f in term if f in p], []) for p in new]
            coded[patsy.Term(term).name()] = _joined(parts)
            taken.update(own)
    return coded


def _block(factors: list[FactorShape], dummies: list[FactorShape]) -> Coding:
    names, block = [], []
    for f in factors:
        coding = code_contrast_matrix(f in dummies, f.levels, f.contrast, patsy.Treatment) if f.levels else None
        suffixes = coding.column_suffixes if coding else [f"[{i}]" for i in range(f.width)] if f.width > 1 else [""]
        names.append([f.label + suffix for suffix in suffixes])
        block.append((f.label, coding.matrix if coding else None))
    return Coding([":".join(each[::-1]) for each in product(*names[::-1])], [block])


def _joined(parts: Collection[Coding]) -> Coding:
    return Coding([name for part in parts for name in part.columns], [block for part in parts for block in part.blocks])


def _coded_terms(intercept: bool, terms: list[list[FactorShape]]) -> dict[str, Coding]:
    """By the term's name, in patsy's order."""
    term_list = [patsy.INTERCEPT] * intercept + [patsy.Term(term) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders([term_list], lambda: iter([{}]), patsy.EvalEnvironment([]))
    except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
        raise EmiError(
            f"cannot code the terms ({error}): check the contrasts and levels in C(), and rename any column "
            "that is named like a term"
        ) from None
    return {
        term.name(): Coding(
            info.column_names[info.term_slices[term]],
            [
                [(f.label, part.contrast_matrices[f].matrix if f.levels else None) for f in part.factors]
                for part in parts
            ],
        )
        for term, parts in info.term_codings.items()
    }


def _refuse_repeats(names: list[str]) -> None:
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise EmiError(f"two terms would both be called {first_few(repeated)}: rename that column of the data")
