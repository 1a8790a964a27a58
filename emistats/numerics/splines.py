"""Least-squares B-splines in several columns, with equally spaced knots over each column's range.

Mapped to [0, 1], every column has the same basis. It is tabulated once as polynomial pieces, so
evaluating a spline needs no recursion.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from emistats.numerics.compiled import kernel
from emistats.support.arrays import FloatArray

_CHUNK = 20_000
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class PairSpline:
    """Two functions, each a sum of one piecewise polynomial a column, clipped to a range."""

    low: FloatArray  # values outside [low, high] are clamped
    high: FloatArray
    pieces: FloatArray  # column x interval x power x function
    floor: FloatArray
    ceiling: FloatArray

    def __call__(self, columns: FloatArray) -> FloatArray:
        """A row of two values for each row of `columns`."""
        values = np.empty((len(columns), 2))
        _evaluate(*_in_intervals(columns, self.low, self.high, self.pieces.shape[1]), np.array(self.pieces), values)
        return np.clip(values, self.floor, self.ceiling, out=values)


def fit_pair_spline(
    columns: FloatArray, targets: FloatArray, weights: FloatArray, degree: int, knots: int, shared: bool
) -> PairSpline:
    """Minimum-norm least squares. `shared`: one coefficient vector over the sum of the columns' bases."""
    table = _basis_pieces(degree, knots)
    intervals, powers, size = table.shape
    groups = 1 if shared else columns.shape[1]
    low, high = columns.min(axis=0), columns.max(axis=0)

    triangle = np.empty((0, groups * size + 2))  # R of a running QR, so that memory does not grow with N
    for first in range(0, len(columns), _CHUNK):
        rows = slice(first, first + _CHUNK)
        monomials = np.zeros((len(columns[rows]), groups, intervals, powers))
        _add_monomials(*_in_intervals(columns[rows], low, high, intervals), monomials)
        basis = (monomials.reshape(-1, intervals * powers) @ table.reshape(-1, size)).reshape(len(monomials), -1)
        block = np.hstack([basis, targets[rows]]) * np.sqrt(weights[rows])[:, None]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    coefficients = np.linalg.lstsq(triangle[:, :-2], triangle[:, -2:], rcond=_RANK_TOLERANCE)[0]

    pieces = table @ coefficients.reshape(groups, 1, size, 2)
    pieces = np.repeat(pieces, columns.shape[1], axis=0) if shared else pieces
    return PairSpline(low, high, pieces, targets.min(axis=0), targets.max(axis=0))


@cache
def _basis_pieces(degree: int, knots: int) -> FloatArray:
    """Interval x power x basis function, in the distance from the interval's left end; knots at 0, 1, 2..."""
    size = knots + degree - 1
    basis = BSpline(np.pad(np.arange(knots, dtype=float), degree, mode="edge"), np.eye(size), degree)
    left_ends = np.arange(knots - 1)
    taylor = [basis(left_ends, nu=power) / np.prod(np.arange(1.0, power + 1)) for power in range(degree + 1)]
    return np.stack(taylor, axis=1)


def _in_intervals(
    columns: FloatArray, low: FloatArray, high: FloatArray, intervals: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Kernel arguments; (column - low) * stretch counts knot intervals. A constant column stays at 0."""
    stretch = np.divide(intervals, high - low, out=np.zeros(len(low)), where=high > low)
    return np.require(columns, requirements=["C", "W"]), np.array(low), stretch


@kernel
def _locate(position: float, intervals: int) -> tuple[int, float]:
    position = intervals if position > intervals else position if position > 0 else 0.0
    interval = int(position) if position < intervals else intervals - 1
    return interval, position - interval


@kernel
def _add_monomials(columns: FloatArray, low: FloatArray, stretch: FloatArray, out: FloatArray) -> None:
    rows, groups, intervals, powers = out.shape
    for i in range(rows):
        for j in range(len(low)):
            interval, offset = _locate((columns[i, j] - low[j]) * stretch[j], intervals)
            monomial = 1.0
            for power in range(powers):
                out[i, j if groups > 1 else 0, interval, power] += monomial
                monomial *= offset


@kernel
def _evaluate(columns: FloatArray, low: FloatArray, stretch: FloatArray, pieces: FloatArray, out: FloatArray) -> None:
    count, intervals, powers, _ = pieces.shape
    for i in range(len(out)):
        first, second = 0.0, 0.0
        for j in range(count):
            interval, offset = _locate((columns[i, j] - low[j]) * stretch[j], intervals)
            monomial = 1.0
            for power in range(powers):
                first += monomial * pieces[j, interval, power, 0]
                second += monomial * pieces[j, interval, power, 1]
                monomial *= offset
        out[i, 0], out[i, 1] = first, second
