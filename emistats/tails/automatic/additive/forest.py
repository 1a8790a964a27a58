"""Fitted trees as plain arrays, and their values at one row or at many."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from emistats.numerics.compiled import allocating_kernel, inlined, kernel
from emistats.support.arrays import FloatArray, IntArray

_ROWS_AT_ONCE = 2048  # so few stay in the cache


@dataclass(frozen=True)
class Forest:
    """All trees' nodes in one table, in which children follow their parent."""

    nodes: IntArray  # node x (column, or -1 at a leaf; left child; right child)
    values: FloatArray  # the greatest value that goes left, or a leaf's result
    roots: IntArray  # fold x tree

    def __call__(self, columns: FloatArray, folds: IntArray | None = None) -> FloatArray:
        """The mean of the folds' models, or for training rows the model that did not see each."""
        if folds is None:
            return self.sums(columns, self.roots.reshape(1, -1))[0] / len(self.roots)
        out = np.empty(len(columns))
        for fold, roots in enumerate(self.roots):
            out[folds == fold] = self.sums(columns[folds == fold], roots[None])[0]
        return out

    def sums(self, columns: FloatArray, roots: IntArray) -> FloatArray:
        """For each row of `roots`, the sum of those trees at these rows."""
        edges, bins = self._binned
        codes = np.empty((columns.shape[1], len(columns)), dtype=bins.dtype)
        for j, own in edges.items():
            count_below(own, columns[:, j], codes[j])
        return _sums(codes, self.nodes, bins, self.values, np.ascontiguousarray(roots))

    @cached_property
    def _binned(self) -> tuple[dict[int, FloatArray], np.ndarray]:
        """The values at which each column is split, and each node's place among them."""
        column, edges, bins = self.nodes[:, 0], {}, np.zeros(len(self.values), dtype=np.int64)
        for j in np.unique(column[column >= 0]):
            edges[j], bins[column == j] = np.unique(self.values[column == j], return_inverse=True)
        return edges, bins.astype(np.min_scalar_type(bins.max() + 1))

    def is_sound(self, width: int) -> bool:
        """Whether every walk ends at a leaf, since compiled code does not check its indices."""
        column, children, count = self.nodes[:, 0], self.nodes[:, 1:3], len(self.values)
        forward = (column < 0) | ((children > np.arange(count)[:, None]) & (children < count)).all(axis=1)
        return bool(
            forward.all()
            and children.shape == (count, 2)
            and column.max() < width
            and self.roots.min() >= 0
            and self.roots.max() < count
        )


@kernel
def count_below(edges: FloatArray, values: FloatArray, out: np.ndarray) -> None:
    """As `np.searchsorted`, which is several times slower, since it must guess each branch."""
    for i in range(len(values) if len(edges) else 0):
        first, count = np.uint64(0), np.uint64(len(edges))
        while count > 1:
            half = count >> np.uint64(1)
            first += half * np.uint64(edges[first + half] < values[i])
            count -= half
        out[i] = first + np.uint64(edges[first] < values[i])


@inlined
def leaf_value(row: FloatArray, nodes: IntArray, values: FloatArray, root: int) -> float:
    at = np.uint64(root)
    while nodes[at, 0] >= 0:
        at = np.uint64(nodes[at, 1 + (row[np.uint64(nodes[at, 0])] > values[at])])
    return values[at]


@kernel
def total(row: FloatArray, nodes: IntArray, values: FloatArray, roots: IntArray) -> float:
    result = 0.0
    for root in roots:
        result += leaf_value(row, nodes, values, root)
    return result


@allocating_kernel
def _sums(codes: np.ndarray, nodes: IntArray, bins: np.ndarray, values: FloatArray, roots: IntArray) -> FloatArray:
    """Every row meets every split. That is far quicker than a walk, as one instruction then serves dozens of rows."""
    out, work = np.zeros((len(roots), codes.shape[1])), np.empty(_ROWS_AT_ONCE, dtype=np.uint8)
    for first in range(0, codes.shape[1], _ROWS_AT_ONCE):
        for m in range(len(roots)):
            part = out[m, first : first + _ROWS_AT_ONCE]
            at = work[: len(part)]
            for root in roots[m]:
                at[:] = 0
                node = last = root
                while node <= last:
                    if nodes[node, 0] >= 0:
                        column, split = codes[nodes[node, 0], first : first + len(at)], bins[node]
                        here, left = np.uint8(node - root), np.uint8(nodes[node, 1] - root)
                        right, last = np.uint8(nodes[node, 2] - root), max(last, nodes[node, 1], nodes[node, 2])
                        for i in range(len(at)):
                            child = right if column[i] > split else left
                            at[i] = child if at[i] == here else at[i]
                    node += 1
                leaves = values[root:]
                for i in range(len(at)):
                    part[i] += leaves[at[i]]
    return out
