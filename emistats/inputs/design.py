"""The right side of a formula, fitted to training rows: it turns any rows into a design matrix."""

from typing import Any

import numpy as np

from emistats.arrays import FloatArray
from emistats.inputs.coding import Block, Coding, FactorShape, check_size, patsy_coding, plain_coding
from emistats.inputs.columns import Kind, kind_of
from emistats.inputs.expressions import Rows, require_finite
from emistats.inputs.factors import Factor, levels_present, read_new_rows
from emistats.inputs.formula import RightSide

# A matrix is filled column by column, which is fast only while the rows being written stay in cache.
_CELLS_AT_ONCE = 65_536


class Design:
    """Holds names, levels and learnt constants, and no training row.

    columns: the matrix's column names, as patsy gives them; the intercept, if any, is first.
    variables: the data columns used, in the formula's order.
    terms: each term's slice of the columns.
    levels: the levels of each variable that is, or is declared, a category.
    plain: the columns are the optional intercept and then the numeric variables themselves.
    """

    def __init__(self, side: RightSide, factors: list[Factor], coding: Coding, rows: Rows) -> None:
        self.columns: list[str] = coding.columns
        self.terms: dict[str, slice] = coding.terms
        self.has_intercept: bool = side.intercept
        self.variables: list[str] = list(dict.fromkeys(v for f in factors for v in f.expression.variables))
        self.plain: bool = _is_plain(side, factors)
        self._kinds: dict[str, Kind] = {name: kind_of(rows.columns[name]) for name in self.variables}
        self._factors, self._blocks = factors, coding.blocks
        self.levels: dict[str, list[Any]] = self._variable_levels(rows)

    @classmethod
    def learn(cls, side: RightSide, rows: Rows) -> tuple["Design", FloatArray]:
        """The design and the matrix of its training rows."""
        factors = [Factor(expression) for expression in side.factors]
        values, shapes, learnt_width = {}, {}, 0
        for factor in factors:
            label = factor.expression.label
            value, contrast = factor.learn(rows)
            width = value.shape[1] if value.ndim == 2 else 1
            check_size(len(value), learnt_width := learnt_width + width)
            if levels := factor.levels:
                width = len(levels)
            values[label], shapes[factor.expression] = value, FactorShape(label, width, levels, contrast)
        if _is_plain(side, factors):
            coding = plain_coding(side.intercept, list(values))
        else:
            coding = patsy_coding(side.intercept, [[shapes[f] for f in term] for term in side.terms])
        design = cls(side, factors, coding, rows)
        return design, design._assemble(values, rows)

    def matrix(self, new: object) -> FloatArray:
        """A row for every row of `new`; all NaN where a value that the design needs is missing."""
        rows, complete = read_new_rows(new, self._kinds)
        check_size(len(complete), len(self.columns))
        if not complete.any():
            return np.full((len(complete), len(self.columns)), np.nan)
        known = self._assemble({f.expression.label: f.values(rows) for f in self._factors}, rows)
        if complete.all():
            return known
        matrix = np.full((len(complete), len(self.columns)), np.nan)
        matrix[complete] = known
        return matrix

    def _assemble(self, values: dict[str, np.ndarray], rows: Rows) -> FloatArray:
        check_size(len(rows.index), len(self.columns))
        matrix = np.empty((len(rows.index), len(self.columns)))
        step = max(_CELLS_AT_ONCE // len(self.columns), 1024)
        with np.errstate(all="ignore"):
            for start in range(0, len(matrix), step):
                chunk, column = slice(start, start + step), 0
                for block in self._blocks:
                    product = _product(block, values, chunk)
                    matrix[chunk, column : column + product.shape[1]] = product
                    column += product.shape[1]
        if any(len(block) > 1 for block in self._blocks):
            require_finite(matrix, "a product of terms", rows.index)
        return matrix

    def _variable_levels(self, rows: Rows) -> dict[str, list[Any]]:
        coded = {f.expression.declared_category or f.expression.label: f.levels for f in self._factors}
        return {
            name: list(coded.get(name) or levels_present(rows.columns[name]))
            for name, kind in self._kinds.items()
            if coded.get(name) or kind != "number"
        }


def _is_plain(side: RightSide, factors: list[Factor]) -> bool:
    return all(len(term) == 1 for term in side.terms) and all(
        factor.expression.bare and factor.levels is None for factor in factors
    )


def _product(block: Block, values: dict[str, np.ndarray], chunk: slice) -> FloatArray:
    """Every product of one column from each factor. The first factor varies fastest, as in patsy and R."""
    product = None
    for label, contrasts in block:
        value = values[label][chunk]
        columns = value.reshape(len(value), -1) if contrasts is None else contrasts[value]
        if product is not None:
            columns = (columns[:, :, None] * product[:, None, :]).reshape(len(value), -1)
        product = columns
    return np.ones((1, 1)) if product is None else product
