"""Boosted trees (Friedman, 2001), one model for each fold.

They are kept only if their out-of-fold values h go with the scores g of the fit that they would correct:

    sum w (h - mean h) g / sqrt(design effect x sum w (h - mean h)^2 g^2)  >=  evidence    (9)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.parallel import in_threads
from emistats.support.progress import tick
from emistats.tails.automatic.additive.dictionary import Located
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.trees import Binned, Grower, Growth
from emistats.tails.automatic.hyperparameters import TREES

_USUAL = Growth(
    leaves=TREES.leaves, least_leaf=TREES.least_leaf, column_share=TREES.column_share, penalty=TREES.penalty
)
_TRIAL = replace(_USUAL, column_share=1.0)
_SHARP = replace(_TRIAL, least_gain=TREES.sharp_gain)

# From the trees' values at the rows to each row's loss and its Fisher step, whose variance is about 1.
Objective = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


class _Model:
    """Its trees' values are in the response's units."""

    def __init__(self, grower: Grower, objective: Objective, unit: float, held_out: FloatArray) -> None:
        self.grower, self._objective, self._unit, self._held_out = grower, objective, unit, held_out
        self._steps = objective(grower.values)[1]

    def grow(self, rates: FloatArray) -> list[float]:
        """The held-out loss after each further tree."""
        losses = []
        for rate in rates:
            self.grower.grow(self._steps, rate * self._unit)
            loss, self._steps = self._objective(self.grower.values)
            losses.append(float(self._held_out @ loss))
        return losses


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
    pace: int,
) -> Forest | None:
    """Trees whose values are in `unit`s, if they predict the steps out of fold beyond doubt.

    A few trees on half the rows must show promise first. Less is asked where trees are `expected`, because they
    or smooths served an earlier step. `sharp` trees make only the splits that plainly gain.
    """
    assert rows.folds is not None
    folds, (at_start, own) = rows.folds, objective(np.zeros(len(weights)))
    of_trial, of_whole = TREES.evidence_if_expected if expected else TREES.evidence
    if np.count_nonzero(np.bincount(folds)) < TREES.folds:
        return None
    binned = Binned(rows.columns, usable, weights, own)

    def model(is_held: BoolArray, growth: Growth, seed: int = 0) -> _Model:
        return _Model(Grower(binned, weights * ~is_held, growth, seed), objective, unit, weights * is_held)

    def evidence(values: FloatArray, counted: FloatArray) -> float:
        score = counted * (values - np.average(values, weights=counted)) * own
        return float(score.sum() / np.sqrt(design_effect * score @ (score / weights) + 1e-300))

    half = model(folds % 2 == 0, _TRIAL)
    half.grow(np.full(TREES.trial_rounds, TREES.trial_rate))
    if evidence(half.grower.values, weights * (folds % 2 == 0)) < of_trial:
        return None

    models = [model(folds == fold, _SHARP if sharp else _USUAL) for fold in range(TREES.folds)]
    rates = np.full(most_rounds, TREES.sharp_rate) if sharp else _rates(most_rounds)
    rates, patience = np.minimum(pace * rates[::pace], TREES.greatest_rate * np.sqrt(pace)), TREES.patience // pace
    least, rounds, done = weights @ at_start, 0, 0
    while len(due := rates[done : rounds + patience]):
        tick()
        for loss in np.sum(in_threads(partial(_Model.grow, rates=due), models, len(weights)), axis=0):
            done += 1
            if loss < least - TREES.least_gain * weights.sum() / patience:
                least, rounds = loss, done
    if not rounds:
        return None
    forest = binned.forest([each.grower.trees[:rounds] for each in models], 1.0)
    return forest if evidence(forest(rows.columns, folds), weights) >= of_whole else None


def _rates(count: int) -> FloatArray:
    """Where trees go on gaining there is much to find, and longer steps find it with fewer of them."""
    return np.minimum(TREES.learning_rate * (1 + np.arange(count) / TREES.doubling_rounds), TREES.greatest_rate)
