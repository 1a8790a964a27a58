"""Boosted trees by LightGBM, one model for each fold, kept as plain arrays.

They are kept only if their out-of-fold values h go with the scores g of the fit that they would correct:

    sum w (h - mean h) g / sqrt(design effect x sum w (h - mean h)^2 g^2)  >=  evidence    (9)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from emistats.errors import EmiError
from emistats.numerics.compiled import inlined, kernel
from emistats.numerics.weighted import weighted_quantile
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import Located
from emistats.tails.automatic.hyperparameters import BLEND, TREES

_TREES_AT_ONCE = 32  # so few stay in the cache
_SPLIT_KEYS = ("split_feature", "threshold", "left_child", "right_child")
_OPTIONS = {
    "objective": "none",
    "learning_rate": TREES.learning_rate,
    "feature_fraction_bynode": TREES.column_share,
    "num_leaves": TREES.leaves,
    "lambda_l2": TREES.penalty,
    "min_sum_hessian_in_leaf": TREES.least_leaf,
    "min_data_in_leaf": 1,
    "min_data_in_bin": 1,
    "feature_pre_filter": False,
    "enable_bundle": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
_SHARP = {"min_gain_to_split": TREES.sharp_gain, "learning_rate": TREES.sharp_rate, "feature_fraction_bynode": 1.0}

# From the trees' values at the rows to each row's loss and its Fisher step, whose variance is about 1.
Objective = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


@dataclass(frozen=True)
class Forest:
    """All trees' nodes in one table, in which children follow their parent."""

    nodes: IntArray  # node x (column, or -1 at a leaf; left child; right child)
    values: FloatArray  # the greatest value that goes left, or a leaf's result
    roots: IntArray  # fold x tree

    def __call__(self, columns: FloatArray, folds: IntArray | None = None) -> FloatArray:
        """The mean of the folds' models, or for training rows the model that did not see each."""
        out = np.empty(len(columns))
        if folds is None:
            _evaluate(np.ascontiguousarray(columns), self.nodes, self.values, self.roots.ravel(), out)
            return out / len(self.roots)
        for fold, roots in enumerate(self.roots):
            _evaluate(
                np.ascontiguousarray(columns[folds == fold]), self.nodes, self.values, roots, part := out[folds == fold]
            )
            out[folds == fold] = part
        return out

    def by_tree(self, columns: FloatArray) -> FloatArray:
        """Tree x row."""
        return np.array([replace(self, roots=each)(columns) for each in self.roots.reshape(-1, 1, 1)])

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


@kernel
def _evaluate(columns: FloatArray, nodes: IntArray, values: FloatArray, roots: IntArray, out: FloatArray) -> None:
    out[:] = 0.0
    for first in range(0, len(roots), _TREES_AT_ONCE):
        for i in range(len(out)):
            out[i] += total(columns[i], nodes, values, roots[first : first + _TREES_AT_ONCE])


def boost(
    rows: Located,
    *,
    usable: BoolArray,
    weights: FloatArray,
    objective: Objective,
    unit: float,
    design_effect: float,
    expected: bool,
    most_rounds: int,
    sharp: bool,
) -> Forest | None:
    """Trees whose values are in `unit`s, if they predict the steps out of fold beyond doubt.

    A few trees on half the rows must show promise first. Less is asked where trees are `expected`, because they
    or smooths served an earlier step. `sharp` trees make only the splits that plainly gain.
    """
    assert rows.folds is not None
    folds, own = rows.folds, objective(np.zeros(len(weights)))[1]
    of_trial, of_whole = TREES.evidence_if_expected if expected else TREES.evidence
    binned = _Binned(rows.columns, usable, weights, own)

    def in_units(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        return objective(unit * values)

    def evidence(values: FloatArray, counted: FloatArray) -> float:
        score = counted * (values - np.average(values, weights=counted)) * own
        return float(score.sum() / np.sqrt(design_effect * score @ (score / weights) + 1e-300))

    if len(np.unique(folds)) < TREES.folds:
        return None
    half = _Grower(binned, weights * (folds % 2), {"learning_rate": TREES.trial_rate, "feature_fraction_bynode": 1.0})
    for _ in range(TREES.trial_rounds):
        half.grow(in_units)
    if evidence(half.values, weights * (1 - folds % 2)) < of_trial:
        return None

    growers = [_Grower(binned, weights * (folds != fold), _SHARP if sharp else {}) for fold in range(TREES.folds)]
    least, rounds, best = np.inf, 0, growers[0].values
    for done in range(most_rounds):
        for grower in growers:
            grower.grow(in_units)
        unseen = np.choose(folds, [grower.values for grower in growers])
        if (loss := float(weights @ in_units(unseen)[0])) < least - TREES.least_gain * weights.sum() / TREES.patience:
            least, rounds, best = loss, done, unseen
        if done >= rounds + TREES.patience:
            break
    if not rounds or evidence(best, weights) < of_whole:
        return None
    return binned.forest([_trees(grower.booster, rounds) for grower in growers], unit)


def random_forest(
    columns: FloatArray, target: FloatArray, weights: FloatArray, least_leaf: float, uses_index: bool
) -> Forest:
    """Regression trees on subsamples. Each leaf's value is its number."""
    target, shares = np.round(target, TREES.score_digits), weights / weights.mean()
    binned = _Binned(columns, np.arange(columns.shape[1]) < columns.shape[1] - 1 + uses_index, shares, target)
    options = {
        "objective": "l2",
        "boosting": "rf",
        "bagging_fraction": BLEND.row_share,
        "bagging_freq": 1,
        "feature_fraction_bynode": BLEND.column_share,
        "num_leaves": BLEND.leaves,
        "lambda_l2": 0.0,
        "min_sum_hessian_in_leaf": least_leaf,
    }
    booster = _lightgbm().train(
        _OPTIONS | options, binned.data.set_label(target).set_weight(shares), BLEND.trees, keep_training_booster=True
    )
    forest = binned.forest([_trees(booster, BLEND.trees)], 1.0)
    is_leaf = forest.nodes[:, 0] < 0
    return replace(forest, values=np.where(is_leaf, np.cumsum(is_leaf) - 1, forest.values))


class _Binned:
    """The columns as bins, turned and ordered by their trend with the steps, which frees them of sign and order."""

    def __init__(self, columns: FloatArray, usable: BoolArray, weights: FloatArray, steps: FloatArray) -> None:
        centred = columns - np.average(columns, axis=0, weights=weights)
        trend = (weights * (steps + steps**2)) @ centred
        order = np.argsort(-np.abs(trend), kind="stable")
        self.order, self.signs = order[usable[order]], np.where(trend < 0, -1.0, 1.0)
        self.edges, codes = [], np.empty((len(columns), len(self.order)), dtype=np.float32)
        for k, j in enumerate(self.order):
            values = self.signs[j] * columns[:, j]
            distinct = np.unique(values)
            marks = (
                distinct
                if len(distinct) <= TREES.bins
                else weighted_quantile(values, weights, np.arange(1, TREES.bins) / TREES.bins)
            )
            below = np.unique(np.searchsorted(distinct, marks, side="right") - 1)
            below = below[below < len(distinct) - 1]
            self.edges.append((distinct[below] + distinct[below + 1]) / 2)
            codes[:, k] = np.searchsorted(self.edges[-1], values)
        self.data = _lightgbm().Dataset(
            codes, np.zeros(len(codes)), params=_OPTIONS | {"bin_construct_sample_cnt": len(codes)}
        )

    def forest(self, models: list[list[dict[str, str]]], unit: float) -> Forest:
        nodes, values, roots = [], [], [0]
        edges, firsts = np.concatenate(self.edges), np.cumsum([0, *map(len, self.edges)])
        for tree in (tree for trees in models for tree in trees):
            splits = np.array([tree.get(key, "").split() for key in _SPLIT_KEYS], dtype=float).astype(np.int64)
            leaves, (k, bins, *_) = np.array(tree["leaf_value"].split(), dtype=float), splits
            children = roots[-1] + np.where(splits[2:] < 0, len(k) + ~splits[2:], splits[2:])  # ~i names leaf i
            sign = self.signs[self.order[k]]
            nodes += [
                np.vstack([self.order[k], np.where(sign > 0, children, children[::-1])]).T,
                np.full((len(leaves), 3), -1),
            ]
            values += [sign * edges[firsts[k] + bins], unit * leaves]
            roots.append(roots[-1] + len(k) + len(leaves))
        return Forest(np.vstack(nodes), np.concatenate(values), np.reshape(roots[:-1], (len(models), -1)))


class _Grower:
    """One model. Rows of weight zero are held out: LightGBM learns nothing from them, yet tracks their values."""

    def __init__(self, binned: _Binned, weights: FloatArray, options: dict[str, Any]) -> None:
        self.booster, self._weights = _lightgbm().Booster(_OPTIONS | options, binned.data), weights
        self.values: FloatArray = np.zeros(len(weights))

    def grow(self, objective: Objective) -> None:
        """Add a tree. `values` are those before it."""

        def gradients(values: FloatArray, _: object) -> tuple[FloatArray, FloatArray]:
            self.values = values.copy()
            return -self._weights * np.round(objective(values)[1], TREES.score_digits), self._weights

        self.booster.update(fobj=gradients)


def _trees(booster: Any, count: int) -> list[dict[str, str]]:
    blocks = booster.model_to_string(count).partition("end of trees")[0].split("\nTree=")[1:]
    grown = [dict(line.split("=", 1) for line in block.splitlines() if "=" in line) for block in blocks]
    return grown + [{"leaf_value": "0"}] * (count - len(grown))


def _lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise EmiError(f"LightGBM cannot start ({error}): install OpenMP, as libgomp1 or with brew as libomp") from None
    return lightgbm
