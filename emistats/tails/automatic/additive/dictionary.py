"""A dictionary of candidate effects: curves in one column, and products of two columns' ranks.

A curve is stored by its values at knots placed at the column's quantiles, and is straight between
them. Inner products with every candidate then cost one pass over the rows, however many there are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from emistats.numerics.weighted import weighted_quantile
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
    """Rows placed on the knots."""

    hats: sparse.csr_matrix  # row x (column, knot): the weights of linear interpolation
    ranks: FloatArray  # row x covariate, standardised
    columns: FloatArray  # the values that were placed
    membership: Membership

    @property
    def folds(self) -> IntArray | None:
        return self.membership.folds

    def take(self, rows: IntArray) -> "Located":
        return Located(self.hats[rows], self.ranks[rows], self.columns[rows], self.membership.take(rows))

    @cached_property
    def positions(self) -> FloatArray:
        """Row x column: the place among the knots, counted from 0."""
        count = self.columns.shape[1]
        places = (self.hats.indices[::2] + self.hats.data[1::2]).reshape(-1, count)
        return places - np.arange(count) * (self.hats.shape[1] // count)

    def place(self, j: int) -> tuple[IntArray, FloatArray]:
        """The knot of column j on each row's left, and the row's share of the way to the next."""
        stride = 2 * self.columns.shape[1]
        return self.hats.indices[2 * j :: stride] - j * (2 * self.hats.shape[1] // stride), self.hats.data[
            2 * j + 1 :: stride
        ]

    def interpolate(self, j: int, table: FloatArray) -> FloatArray:
        """Functions of column j, from a row of their values for each knot."""
        left, share = self.place(j)
        return table[left] + share[:, None] * np.diff(table, axis=0)[left]

    def on_surface(self, pair: IntArray, table: FloatArray) -> FloatArray:
        """A function of two columns, from its values at pairs of knots."""
        (j, s), (k, t) = self.place(pair[0]), self.place(pair[1])
        return (1 - s) * ((1 - t) * table[j, k] + t * table[j, k + 1]) + s * (
            (1 - t) * table[j + 1, k] + t * table[j + 1, k + 1]
        )

    def evaluate(self, curves: FloatArray, pairs: FloatArray) -> FloatArray:
        """The sum of one curve for each column, plus sum_jk pairs[j, k] rank_j rank_k."""
        values = self.hats @ curves.ravel()
        return values + np.einsum("ij,ij->i", self.ranks @ pairs, self.ranks) if pairs.size else values


@dataclass(frozen=True)
class Grid:
    """Knots for the covariates and, in the last row, for one index that combines them."""

    knots: FloatArray
    ranks: FloatArray  # the standardised rank at each knot

    def locate(self, columns: FloatArray, membership: Membership) -> Located:
        """Values beyond the outer knots count as those knots."""
        n, p = columns.shape
        size = self.knots.shape[1]
        shares, places = np.empty((n, p, 2)), np.empty((n, p, 2), dtype=np.int32)
        ranks = np.empty((n, p - 1))
        for j in range(p):
            position = np.interp(columns[:, j], self.knots[j], np.arange(size, dtype=float))
            left = np.minimum(position.astype(np.int32), size - 2)
            places[:, j, 0], shares[:, j, 1] = left + j * size, position - left
            if j < p - 1:
                ranks[:, j] = self.ranks[j, left] + shares[:, j, 1] * np.diff(self.ranks[j])[left]
        places[:, :, 1], shares[:, :, 0] = places[:, :, 0] + 1, 1 - shares[:, :, 1]
        starts = np.arange(n + 1) * 2 * p
        return Located(
            sparse.csr_matrix((shares.ravel(), places.ravel(), starts), (n, p * size)), ranks, columns, membership
        )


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
        self._to_knots = rows.hats.T
        self._paired = rows.ranks[:, : dictionary.paired]
        shares, places = rows.hats.data, rows.hats.indices
        self._between = sparse.csc_matrix(
            (shares[::2] * shares[1::2], places[::2], rows.hats.indptr // 2), self._to_knots.shape
        )

    def curve_products(self, vectors: FloatArray) -> FloatArray:
        """d'v for each curve d and each column v."""
        curves = self.dictionary.curves
        at_knots = (self._to_knots @ vectors).reshape(*curves.shape[:2], -1)
        return (curves.transpose(0, 2, 1) @ at_knots).reshape(self.dictionary.curve_count, -1)

    def pair_products(self, vector: FloatArray) -> FloatArray:
        return ((self._paired.T * vector) @ self._paired)[self.dictionary.pairs]

    def products(self, vector: FloatArray) -> FloatArray:
        """D'v."""
        return np.concatenate([self.curve_products(vector)[:, 0], self.pair_products(vector)])

    def norms(self, weights: FloatArray) -> FloatArray:
        """The diagonal of D'WD, by ((1 - t) a + t b)^2 = (1 - t) a^2 + t b^2 - t (1 - t) (b - a)^2."""
        dictionary, shape = self.dictionary, (len(self.dictionary.curves), 1, -1)
        curves = (self._to_knots @ weights).reshape(shape) @ dictionary.squares
        curves -= (self._between @ weights).reshape(shape)[:, :, :-1] @ dictionary.rises
        squared = self._paired**2
        return np.concatenate([curves.ravel(), ((squared.T * weights) @ squared)[dictionary.pairs]])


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
