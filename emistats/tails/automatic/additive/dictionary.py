"""A dictionary of candidate effects: curves in one column, and products of two columns' ranks.

A curve is stored by its values at knots placed at the column's quantiles, and is straight between
them. Inner products with every candidate then cost one pass over the rows, however many there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emistats.numerics.compiled import allocating_kernel, inlined, kernel
from emistats.numerics.weighted import weighted_gram, weighted_quantile
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.hyperparameters import EFFECTS

_INTERVALS = EFFECTS.knot_intervals
LEVELS = np.union1d(np.arange(_INTERVALS + 1) / _INTERVALS, EFFECTS.outer_knots)
_MASS = np.gradient(LEVELS) / np.gradient(LEVELS).sum()
_LOWER_QUARTILE, _MEDIAN, _UPPER_QUARTILE = np.searchsorted(LEVELS, np.arange(1, 4) / 4)
_LOG_FLOOR, _LOG_CEILING = np.searchsorted(LEVELS, [EFFECTS.log_floor, 1 - EFFECTS.log_floor])
_INNER, (_INTO, _FURTHER) = np.arange(2, _INTERVALS - 2), EFFECTS.step_offsets
_STEPS = (_INNER + _INTO) / _INTERVALS + _FURTHER * (2 * _INNER >= _INTERVALS) / _INTERVALS  # symmetric, and at no knot


class Membership(NamedTuple):
    """What a function must know of some rows besides their columns."""

    folds: IntArray | None = None  # of training rows, for which trees and groups give their out-of-fold values
    groups: IntArray | None = None  # -1, or None for all rows, is a new group
    nudge: FloatArray | None = None  # a direction in which to move every group's effects, by their doubt

    def take(self, rows: IntArray | BoolArray | slice) -> "Membership":
        folds, groups = (None if each is None else each[rows] for each in (self.folds, self.groups))
        return Membership(folds, groups, self.nudge)


@dataclass(frozen=True)
class Located:
    """Rows placed on the knots. H holds their weights of linear interpolation, as row x (column, knot)."""

    positions: FloatArray  # row x column: the place among the knots, counted from 0
    ranks: FloatArray  # row x covariate, standardised
    columns: FloatArray  # the values that were placed
    membership: Membership
    usual: IntArray  # for each column, a knot on which many rows may lie, as they do in a category's indicators
    size: int  # the knots of one column

    @property
    def folds(self) -> IntArray | None:
        return self.membership.folds

    def take(self, rows: IntArray) -> "Located":
        parts = self.positions[rows], self.ranks[rows], self.columns[rows], self.membership.take(rows)
        return Located(*parts, self.usual, self.size)

    @cached_property
    def hats(self) -> sparse.csr_matrix:
        """H without the rows' usual knots, which makes a category cost as much as one column."""
        shape = len(self.positions), len(self.usual) * self.size
        return sparse.csr_matrix(_hats(self.positions, self.usual, self.size), shape)

    @cached_property
    def _to_knots(self) -> sparse.csc_matrix:
        return self.hats.T

    def at_knots(self, values: FloatArray) -> FloatArray:
        """H'v, as column x knot, and then as `values` are after their rows."""
        sums = (self._to_knots @ values).reshape(len(self.usual), self.size, *values.shape[1:])
        sums[np.arange(len(sums)), self.usual] += np.ones(len(values)) @ values - sums.sum(axis=1)
        return sums

    def corners(self, columns: Sequence[int]) -> sparse.csr_matrix:
        """H for one column, or for the pairs of two columns' knots. It has two or four entries in every row."""
        first, second = (np.ascontiguousarray(self.positions[:, columns[each]]) for each in (0, -1))
        shape = len(first), self.size ** len(columns)
        return sparse.csr_matrix(_corners(first, second, len(columns), self.size), shape)

    def evaluate(self, curves: FloatArray, pairs: FloatArray) -> FloatArray:
        """The sum of one curve for each column, plus sum_jk pairs[j, k] rank_j rank_k."""
        usual = curves[np.arange(len(curves)), self.usual]
        values = self.hats @ (curves - usual[:, None]).ravel() + usual.sum()
        if len(used := np.flatnonzero(pairs.any(axis=1))):
            _add_products(self.ranks, self.ranks @ pairs[used].T, used, values)
        return values


@dataclass(frozen=True)
class Grid:
    """Knots for the covariates and, in the last row, for one index that combines them."""

    knots: FloatArray
    ranks: FloatArray  # the standardised rank at each knot

    def locate(self, columns: FloatArray, membership: Membership) -> Located:
        """Values beyond the outer knots count as those knots."""
        size = self.knots.shape[1]
        usual = (self.knots <= self.knots[:, size // 2, None]).sum(axis=1) - 1
        return Located(
            *_placed(np.ascontiguousarray(columns), self.knots, self.ranks, usual), columns, membership, usual, size
        )


@inlined
def place(knots: FloatArray, k: int, value: float) -> tuple[int, float]:
    """The knot of column k on a value's left, and its share of the way to the next. Of tied knots it takes the last."""
    left, count = 0, knots.shape[1] - 1
    if value >= knots[k, count]:
        return count - 1, 1.0
    while count > 1:
        left += (count >> 1) * (knots[k, left + (count >> 1)] <= value)
        count -= count >> 1
    return left, (value - knots[k, left]) / (knots[k, left + 1] - knots[k, left]) if value > knots[k, left] else 0.0


@allocating_kernel
def _placed(
    columns: FloatArray, knots: FloatArray, table: FloatArray, usual: IntArray
) -> tuple[FloatArray, FloatArray]:
    positions, ranks = np.empty(columns.shape), np.empty((len(columns), len(knots) - 1))
    for i in range(len(columns)):
        for k in range(len(knots)):
            positions[i, k], rank = usual[k], table[k, usual[k]]
            if columns[i, k] != knots[k, usual[k]]:
                left, share = place(knots, k, columns[i, k])
                positions[i, k], rank = left + share, (1 - share) * table[k, left] + share * table[k, left + 1]
            if k < len(knots) - 1:
                ranks[i, k] = rank
    return positions, ranks


@allocating_kernel
def _hats(positions: FloatArray, usual: IntArray, size: int) -> tuple[FloatArray, np.ndarray, np.ndarray]:
    starts, count = np.zeros(len(positions) + 1, dtype=np.int32), 0
    shares, knots = np.empty(2 * positions.size), np.empty(2 * positions.size, dtype=np.int32)
    for i in range(len(positions)):
        for k in range(len(usual)):
            if positions[i, k] != usual[k]:
                left = max(min(int(positions[i, k]), size - 2), 0)
                shares[count], shares[count + 1] = 1 + left - positions[i, k], positions[i, k] - left
                knots[count], knots[count + 1], count = k * size + left, k * size + left + 1, count + 2
        starts[i + 1] = count
    return shares[:count], knots[:count], starts


@allocating_kernel
def _corners(first: FloatArray, second: FloatArray, kind: int, size: int) -> tuple[FloatArray, np.ndarray, np.ndarray]:
    shares, knots = np.empty((len(first), 2 * kind)), np.empty((len(first), 2 * kind), dtype=np.int32)
    for i in range(len(first)):
        j, k = max(min(int(first[i]), size - 2), 0), max(min(int(second[i]), size - 2), 0)
        for corner in range(2 * kind):
            shares[i, corner], knots[i, corner] = abs(j + 1 - corner % 2 - first[i]), j + corner % 2
            if kind == 2:
                shares[i, corner] *= abs(k + 1 - corner // 2 - second[i])
                knots[i, corner] = knots[i, corner] * size + k + corner // 2
    return shares.ravel(), knots.ravel(), np.arange(0, shares.size + 1, 2 * kind).astype(np.int32)


@allocating_kernel
def _own_sums(starts: IntArray, knots: IntArray, shares: FloatArray, vectors: FloatArray, size: int) -> FloatArray:
    out = np.zeros((vectors.shape[1], size))
    for i in range(len(vectors)):
        for c in range(starts[i], starts[i + 1]):
            j = np.int64(np.uint32(knots[c]) // np.uint32(size))
            if j < len(out):
                out[j, knots[c] - j * size] += shares[c] * vectors[i, j]
    return out


@kernel
def _add_products(ranks: FloatArray, partners: FloatArray, used: IntArray, out: FloatArray) -> None:
    for i in range(len(out)):
        for j in range(len(used)):
            out[i] += ranks[i, np.uint64(used[j])] * partners[i, j]


class Dictionary:
    """The candidates, each of about unit standard deviation, and their prior probabilities."""

    def __init__(self, columns: FloatArray, weights: FloatArray) -> None:
        knots = np.array([weighted_quantile(column, weights, LEVELS) for column in columns.T])
        families = _curve_families(knots)
        curves = np.concatenate([family for _, family in families], axis=2)
        curves -= (_MASS @ curves)[:, None]
        # A curve that moves few rows is scaled by its range, or it would be allowed a huge effect on them.
        curves /= (
            np.maximum(np.sqrt(_MASS @ curves**2), np.ptp(curves, axis=1) / EFFECTS.widest_range)[:, None] + 1e-300
        )
        curves[np.ptp(knots, axis=1) == 0] = 0.0
        self.grid = Grid(knots, curves[:, :, 0].copy())
        self.curves, self.squares, self.rises = curves, curves**2, np.diff(curves, axis=1) ** 2

        covariates = len(knots) - 1
        self.paired = covariates if 2 <= covariates <= EFFECTS.most_paired else 0
        self.pairs = np.triu_indices(self.paired, 1)
        by_curve = np.concatenate([np.full(family.shape[2], share / family.shape[2]) for share, family in families])
        by_column = np.append(np.full(covariates, 1 - EFFECTS.index_share) / max(covariates, 1), EFFECTS.index_share)
        by_pair = np.full(len(self.pairs[0]), EFFECTS.pair_share) / max(len(self.pairs[0]), 1)
        prior = np.append((1 - EFFECTS.pair_share) * np.outer(by_column, by_curve), by_pair)
        self.prior = prior / prior.sum()
        self.curve_count = len(knots) * len(by_curve)

    def by_candidate(self, values: FloatArray) -> FloatArray:
        """A value for each column, as one for each candidate. A pair takes the larger."""
        pairs = np.maximum(values[self.pairs[0]], values[self.pairs[1]])
        return np.concatenate([np.repeat(values, self.curves.shape[2]), pairs])

    def combine(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        """A coefficient for each candidate, as the arguments of Located.evaluate."""
        pairs = np.zeros((self.paired, self.paired))
        pairs[self.pairs] = coefficients[self.curve_count :]
        return (self.curves @ coefficients[: self.curve_count].reshape(len(self.curves), -1, 1))[:, :, 0], pairs


class Candidates:
    """The matrix D of the dictionary's candidates at some rows, without forming it."""

    def __init__(self, dictionary: Dictionary, rows: Located) -> None:
        self.dictionary, self.rows = dictionary, rows
        self._paired = np.asfortranarray(rows.ranks[:, : dictionary.paired])
        self._squares = self._paired**2
        shares, places = rows.hats.data, rows.hats.indices
        self._between = sparse.csc_matrix(
            (shares[::2] * shares[1::2], places[::2], rows.hats.indptr // 2), rows.hats.shape[::-1]
        )

    def curve_products(self, vectors: FloatArray) -> FloatArray:
        """d'v for each curve d and each column v."""
        curves = self.dictionary.curves
        at_knots = self.rows.at_knots(vectors).reshape(*curves.shape[:2], -1)
        return (curves.transpose(0, 2, 1) @ at_knots).reshape(self.dictionary.curve_count, -1)

    def own_products(self, vectors: FloatArray) -> FloatArray:
        """d'v for each covariate's curves d and its own column v, as covariate x curve."""
        hats, rows, size = self.rows.hats, self.rows, self.rows.size
        sums = _own_sums(hats.indptr, hats.indices, hats.data, vectors, size)
        sums[np.arange(len(sums)), rows.usual[:-1]] += vectors.sum(axis=0) - sums.sum(axis=1)
        return (sums[:, None] @ self.dictionary.curves[:-1])[:, 0]

    def pair_products(self, vector: FloatArray) -> FloatArray:
        return weighted_gram(self._paired, vector)[self.dictionary.pairs]

    def products(self, vector: FloatArray) -> FloatArray:
        """D'v."""
        return np.concatenate([self.curve_products(vector)[:, 0], self.pair_products(vector)])

    def norms(self, weights: FloatArray) -> FloatArray:
        """The diagonal of D'WD, by ((1 - t) a + t b)^2 = (1 - t) a^2 + t b^2 - t (1 - t) (b - a)^2."""
        dictionary, shape = self.dictionary, (len(self.dictionary.curves), 1, -1)
        curves = self.rows.at_knots(weights).reshape(shape) @ dictionary.squares
        curves -= (self._between @ weights).reshape(shape)[:, :, :-1] @ dictionary.rises
        return np.concatenate([curves.ravel(), weighted_gram(self._squares, weights)[dictionary.pairs]])


def _curve_families(knots: FloatArray) -> list[tuple[float, FloatArray]]:
    """Each family's prior probability and its curves, as column x knot x curve. None depends on units or sign."""
    tied = knots[:, :, None] == knots[:, None, :]
    rank = ((tied @ LEVELS) / tied.sum(axis=2))[:, :, None]
    value = knots[:, :, None]
    low, middle, high = value[:, :1], value[:, _MEDIAN, None], value[:, -1:]
    stand_in = np.where(high > low, (high - low) / EFFECTS.tied_distance, 1.0)
    below, above, quartiles = (
        np.where(distance > 0, distance, stand_in)
        for distance in (middle - low, high - middle, value[:, _UPPER_QUARTILE, None] - value[:, _LOWER_QUARTILE, None])
    )
    standard, past = (value - middle) / quartiles, rank - np.array(EFFECTS.bends)
    from_low = (np.maximum(value, value[:, _LOG_FLOOR, None]) - low) / below
    from_high = (high - np.minimum(value, value[:, _LOG_CEILING, None])) / above
    families = {
        "rank": [rank],
        "logarithm": [np.log(distance + np.array(EFFECTS.log_offsets)) for distance in (from_low, from_high)],
        "arcsinh": [np.arcsinh(standard)],
        "U shape": [(rank - 0.5) ** 2, np.log1p(standard**2)],
        "sigmoid": [np.tanh(past / width) for width in EFFECTS.sigmoid_widths],
        "hinge": [np.maximum(side, 0) ** EFFECTS.hinge_power for side in (past, -past)],
        "step": [1.0 * (rank > _STEPS)],
        "bump": [np.exp(-((past / EFFECTS.bump_width) ** 2))],
    }
    return [(share, np.concatenate(families[name], axis=2)) for name, share in EFFECTS.family_shares]
