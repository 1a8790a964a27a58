"""The right side of a formula, fitted to training rows: it turns any rows into a design matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emistats.inputs.columns import Kind, kind_of
from emistats.inputs.date_columns import in_days
from emistats.inputs.formula.categories import levels_present
from emistats.inputs.formula.coding import Block, FactorShape, check_size, patsy_coding, plain_coding
from emistats.inputs.formula.expressions import Rows, require_finite
from emistats.inputs.formula.factors import Factor, read_new_rows
from emistats.inputs.formula.terms import RightSide
from emistats.support.arrays import FloatArray

# A matrix is filled column by column, which is fast only while the rows being written stay in cache.
_CELLS_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class Design:
    """Holds names, levels and learnt constants, and no training row."""

    columns: list[str]  # as patsy names them; the intercept, if any, is first
    has_intercept: bool
    plain: bool  # the columns are the optional intercept and then the numeric variables themselves
    kinds: dict[str, Kind]  # of the data columns used, in the formula's order
    levels: dict[str, list[Any]]  # of each variable that is, or is declared, a category
    ranges: dict[str, tuple[float, float]]  # of the other variables; a date's is in days since 1970
    factors: list[Factor]
    blocks: list[Block]
    offsets: tuple[int, ...] = ()  # the positions of the offset() columns, which come last

    @property
    def variables(self) -> list[str]:
        return list(self.kinds)

    @classmethod
    def learn(cls, side: RightSide, rows: Rows) -> tuple["Design", FloatArray]:
        """The design and the matrix of its training rows."""
        factors = [Factor(expression) for expression in side.factors]
        values, shapes, learnt_width = {}, {}, 0
        for factor in factors:
            label = factor.expression.label
            value, levels, contrast = factor.learn(rows)
            width = value.shape[1] if value.ndim == 2 else 1
            check_size(len(value), learnt_width := learnt_width + width)
            if levels:
                width = len(levels)
            values[label] = value
            shapes[factor.expression] = FactorShape(label, width, levels, contrast, factor.sums_to_one)
        if plain := _is_plain(side, factors):
            coding = plain_coding(side.intercept, list(values))
        else:
            written = [shapes[f] for f in side.written if f in shapes]
            coding = patsy_coding(side.intercept, [[shapes[f] for f in term] for term in side.terms], written)
        columns = {name: rows.columns[name] for factor in factors for name in factor.expression.variables}
        coded = {f.expression.declared_category or f.expression.label: f.levels for f in factors}
        kinds = {name: kind_of(column) for name, column in columns.items()}
        categories = [name for name, kind in kinds.items() if coded.get(name) or kind in ("label", "boolean")]
        found = {name: list(coded.get(name) or levels_present(columns[name])) for name in categories}
        numbers = {name: in_days(each) for name, each in columns.items() if name not in found}
        ranges = {name: _range(each) for name, each in numbers.items()}
        offsets = tuple(coding.columns.index(each.label) for each in side.factors if each.is_offset)
        design = cls(coding.columns, side.intercept, plain, kinds, found, ranges, factors, coding.blocks, offsets)
        return design, design._assemble(values, rows)

    def matrix(self, new: object) -> FloatArray:
        """A row for every row of `new`; all NaN where a value that the design needs is missing."""
        rows, complete = read_new_rows(new, self.kinds, self.factors, self.levels)
        check_size(len(complete), len(self.columns))
        if not complete.any():
            return np.full((len(complete), len(self.columns)), np.nan)
        known = self._assemble({f.expression.label: f.values(rows) for f in self.factors}, rows)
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
                for block in self.blocks:
                    product = _product(block, values, chunk)
                    matrix[chunk, column : column + product.shape[1]] = product
                    column += product.shape[1]
        if any(len(block) > 1 for block in self.blocks):
            require_finite(matrix, "a product of terms", rows.index)
        return matrix


def _range(values: np.ndarray) -> tuple[float, float]:
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return (low, high) if low <= high else (0.0, 0.0)  # a column that no row needs can be all gaps


def _is_plain(side: RightSide, factors: list[Factor]) -> bool:
    return all(len(term) == 1 for term in side.terms) and all(
        factor.expression.bare and factor.levels is None for factor in factors
    )


def _product(block: Block, values: dict[str, np.ndarray], chunk: slice) -> FloatArray:
    """Every product of one column from each factor. The first factor varies fastest, as in patsy and R."""
    product = None
    for label, contrasts in block:
        value = values[label][chunk]
        if contrasts is None:
            columns = value.reshape(len(value), -1)
        else:
            columns = contrasts[value] if value.ndim == 1 else value @ contrasts
        if product is not None:
            columns = (columns[:, :, None] * product[:, None, :]).reshape(len(value), -1)
        product = columns
    return np.ones((1, 1)) if product is None else product
