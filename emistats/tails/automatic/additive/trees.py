"""Regression trees on binned columns, grown by always splitting the leaf that gains most (Shi, 2007):

    gain = G_left^2 / (W_left + penalty) + G_right^2 / (W_right + penalty) - G^2 / (W + penalty)

where W sums a leaf's weights and G its weighted steps. A leaf's value is G / (W + penalty). Both sums are held in one
integer, which makes them exact in any order and halves the work.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from emistats.numerics.compiled import allocating_kernel, inlined
from emistats.numerics.weighted import weighted_quantile
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.additive.forest import Forest, count_below
from emistats.tails.automatic.hyperparameters import TREES

_WEIGHT_BITS, _STEP_BITS, _WORD = 30, 32, 64
_PATTERNS = 499  # of columns to try at a split, which come round again
Tree = tuple[IntArray, FloatArray]  # node x (binned column or -1; left; right; last bin on the left), and node values


@dataclass(frozen=True, kw_only=True)
class Growth:
    leaves: int
    least_leaf: float
    column_share: float
    penalty: float = 0.0
    least_gain: float = 0.0


class Binned:
    """The columns as bins, turned and ordered by their trend with the steps, which frees them of sign and order."""

    def __init__(self, columns: FloatArray, usable: BoolArray, weights: FloatArray, steps: FloatArray) -> None:
        pull = weights * (steps + steps**2)
        trend = (pull - weights * pull.sum() / weights.sum()) @ columns
        order = np.argsort(-np.abs(trend), kind="stable")
        self.order, self.signs = order[usable[order]], np.where(trend < 0, -1.0, 1.0)
        self.codes, edges = np.zeros((len(self.order), -(-len(columns) // _WORD) * _WORD), dtype=np.uint8), []
        for codes, j in zip(self.codes, self.order, strict=True):
            values = self.signs[j] * columns[:, j]
            distinct = np.unique(values)
            below = np.arange(len(distinct))
            if len(distinct) > TREES.bins:
                marks = weighted_quantile(values, weights, np.arange(1, TREES.bins) / TREES.bins)
                below = np.unique(np.searchsorted(distinct, marks, side="right") - 1)
            below = below[below < len(distinct) - 1]
            edges.append((distinct[below] + distinct[below + 1]) / 2)
            count_below(edges[-1], values, codes)
        self.firsts = np.cumsum([0, *(len(each) + 1 for each in edges)])
        self._edges = np.concatenate([np.append(each, np.inf) for each in edges])
        self.usual = np.array([np.bincount(each[: len(columns)]).argmax() for each in self.codes])
        self.slots = _slots(self.codes, self.firsts, self.usual, len(columns))

    def forest(self, models: list[list[Tree]], unit: float) -> Forest:
        trees = [tree for model in models for tree in model]
        (k, *children, bins), values = np.vstack([each[0] for each in trees]).T, np.hstack([each[1] for each in trees])
        sizes = [len(each[1]) for each in trees]
        roots, sign = np.cumsum(sizes) - sizes, self.signs[self.order[k]]
        nodes = np.vstack([self.order[k], np.where(sign > 0, children, children[::-1]) + np.repeat(roots, sizes)])
        values = np.where(k < 0, unit * values, sign * self._edges[(self.firsts[k] + bins) * (k >= 0)])
        return Forest(np.ascontiguousarray(np.where(k < 0, -1, nodes).T), values, roots.reshape(len(models), -1))


class Grower:
    """Rows of weight zero are held out: a tree learns nothing from them, yet gives their values."""

    def __init__(self, binned: Binned, weights: FloatArray, growth: Growth, seed: int = 0) -> None:
        self._binned, self._weights, self._growth, self._seed = binned, weights, growth, seed
        self._live = np.zeros(binned.codes.shape[1] // _WORD, dtype=np.uint64)
        self._live.view(np.uint8)[: -(-len(weights) // 8)] = np.packbits(weights > 0, bitorder="little")
        self.trees: list[Tree] = []
        self.values: FloatArray = np.zeros(len(weights))

    def grow(self, steps: FloatArray, rate: float) -> None:
        """Add a tree, with this share of its values."""
        binned, growth, first = self._binned, self._growth, (len(self.trees) + self._seed) * 2 * self._growth.leaves
        tried = _columns_tried(len(binned.order), growth.column_share)
        limits = growth.leaves, growth.least_leaf, growth.penalty, growth.least_gain, rate
        tables = binned.codes, binned.slots, binned.firsts, binned.usual, tried, first
        self.trees.append(_grow(*tables, self._live, self._weights, steps, *limits, self.values))


@cache
def _columns_tried(count: int, share: float) -> BoolArray:
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(count), (_PATTERNS, 1)), axis=1)
    return ranks < max(int(share * count + 0.5), 2)


@allocating_kernel
def _slots(codes: np.ndarray, firsts: IntArray, usual: IntArray, count: int) -> np.ndarray:
    """Each row's places in a histogram. A column's usual bin is left out, so a category costs as much as one column."""
    filled = np.zeros(count, dtype=np.int64)
    for k in range(len(codes)):
        for i in range(count):
            filled[i] += codes[k, i] != usual[k]
    slots = np.empty((count, filled.max()), dtype=np.uint32)
    for i in range(count):
        for j in range(slots.shape[1]):
            slots[i, j] = firsts[-1] + j  # spare places
    for k in range(len(codes)):
        for i in range(count):
            if codes[k, i] != usual[k]:
                filled[i] -= 1
                slots[i, filled[i]] = firsts[k] + codes[k, i]
    return slots


@inlined
def _unpacked(both: int) -> tuple[float, float]:
    """G and W."""
    return float(both >> _WEIGHT_BITS), float(both & ((1 << _WEIGHT_BITS) - 1))


@allocating_kernel
def _grow(
    codes: np.ndarray,
    slots: np.ndarray,
    firsts: IntArray,
    usual: IntArray,
    tried: BoolArray,
    first_pattern: int,
    live: np.ndarray,
    weights: FloatArray,
    steps: FloatArray,
    leaves: int,
    least_leaf: float,
    penalty: float,
    least_gain: float,
    rate: float,
    out: FloatArray,
) -> Tree:
    """One tree, whose values are added to `out`. `live` has a bit for each row that it learns from."""
    weight, size = 0.0, 1e-300
    for i in range(len(weights)):
        weight += weights[i]
        size += abs(weights[i] * steps[i])
    per_weight = np.exp2(np.floor(_WEIGHT_BITS - 1 - np.log2(weight + 1)))
    per_step = np.exp2(np.floor(_STEP_BITS - np.log2(size + 1)))
    packed = np.empty(len(weights), dtype=np.int64)
    for i in range(len(weights)):
        packed[i] = (int(np.rint(weights[i] * steps[i] * per_step)) << _WEIGHT_BITS) + int(
            weights[i] * per_weight + 1e-6
        )
    least_leaf, penalty = least_leaf * per_weight, penalty * per_weight

    # For each node: its sums, its histogram's place, and its best split with the sums on the left.
    nodes, gains = np.full((2 * leaves - 1, 4), -1), np.zeros(2 * leaves - 1)
    sums, left_sums, place = np.zeros((3, 2 * leaves - 1), dtype=np.int64)
    histograms = np.zeros((leaves, firsts[-1] + slots.shape[1]), dtype=np.int64)
    at, count, parent, small = np.zeros(codes.shape[1], dtype=np.uint8), 1, -1, 0
    sums[0] = packed.sum()
    while True:
        # Only the lighter child's rows are counted. The other child has what is left of their parent's.
        own, mark = histograms[place[small]], np.uint8(small)
        for word in range(len(live)):
            bits, base = np.uint64(0), np.uint64(word * _WORD)
            for bit in range(np.uint64(_WORD)):
                bits |= np.uint64(at[base + np.uint64(bit)] == mark) << np.uint64(bit)
            bits &= live[word]
            while bits:
                row = base + trailing_zeros(bits)  # type: ignore[call-arg]
                bits &= bits - np.uint64(1)
                both = packed[row]
                for j in range(slots.shape[1]):
                    own[slots[row, j]] += both
        for k in range(len(codes)):
            own[firsts[k] + usual[k]] = sums[small] - own[firsts[k] : firsts[k + 1]].sum()
        if parent >= 0:
            other = histograms[place[parent]]
            for j in range(len(own)):
                other[j] -= own[j]

        for node in range(max(count - 2, 0), count):
            (step, weight), own = _unpacked(sums[node]), histograms[place[node]]
            best = before = step**2 / (weight + penalty) + least_gain * per_step**2 / per_weight
            for k in range(len(codes) if weight >= 2 * least_leaf else 0):
                both = 0
                for j in range(firsts[k], firsts[k + 1] if tried[(first_pattern + node) % len(tried), k] else 0):
                    both += own[np.uint64(j)]
                    left, left_weight = _unpacked(both)
                    a, b = left_weight + penalty, weight - left_weight + penalty
                    gain = left**2 * b + (step - left) ** 2 * a
                    if gain > best * a * b and least_leaf <= left_weight <= weight - least_leaf:
                        best = gain / (a * b) * (1 + 1e-9)  # so that rounding error breaks no tie
                        nodes[node, 0], nodes[node, 3], left_sums[node] = k, j - firsts[k], both
            gains[node], k = best - before, nodes[node, 0]
            if k >= 0:  # cut in the middle of any empty bins
                j = firsts[k] + nodes[node, 3] + 1
                while own[j] == 0:
                    j += 1
                nodes[node, 3] = (nodes[node, 3] + j - 1 - firsts[k]) // 2

        parent = int(gains.argmax())
        if gains[parent] <= 0:
            break
        nodes[parent, 1], nodes[parent, 2], gains[parent] = count, count + 1, 0.0
        sums[count], sums[count + 1] = left_sums[parent], sums[parent] - left_sums[parent]
        column, last, mark, child = (
            codes[nodes[parent, 0]],
            np.uint8(nodes[parent, 3]),
            np.uint8(parent),
            np.uint8(count),
        )
        for i in range(len(at)):
            at[i] = np.uint8(child + np.uint8(column[i] > last)) if at[i] == mark else at[i]
        small = count + (_unpacked(sums[count + 1])[1] < _unpacked(sums[count])[1])
        place[count : count + 2] = place[parent]
        place[small], count = (count + 1) // 2, count + 2
        if count == len(nodes):
            break

    values = np.empty(count)
    for node in range(count):
        step, weight = _unpacked(sums[node])
        values[node] = rate * step / per_step * per_weight / (weight + penalty + 1e-300)
        nodes[node, 0] = nodes[node, 0] if nodes[node, 1] >= 0 else -1
    for i in range(len(out)):
        out[i] += values[at[i]]
    return nodes[:count], values
