"""What each function of the automatic tail may learn from: its rows, and how far to trust each column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emistats.numerics.dictionary import Candidates, Dictionary, Grid, Located
from emistats.numerics.effects import Prior, Regression, Surface
from emistats.numerics.forest import FOLDS, Forest, Objective, boost
from emistats.numerics.smooths import Smooths
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.runs import Dependence

_FEWEST_IF_EXPECTED, _FEWEST_FOR_TREES = 600, 2500
Scoring = Callable[[FloatArray], tuple[FloatArray, FloatArray]]  # from f to the Fisher step and its precision


@dataclass(frozen=True)
class Search:
    """What is looked for. A bootstrap draw skips whatever the whole sample did not show."""

    noise: float = 1.0  # 2 in a draw with replacement, which has its own noise on top of the sample's
    runs: bool = True
    smooths: bool = True
    trees: bool = True
    trees_expected: bool = False


@dataclass(frozen=True)
class Learner:
    """Rows on a dictionary's knots. `places` are their positions in `Recorded`."""

    dictionary: Dictionary
    rows: Located
    weights: FloatArray
    places: IntArray
    dependence: Dependence | None
    search: Search

    @classmethod
    def of(
        cls,
        dictionary: Dictionary,
        features: FloatArray,
        weights: FloatArray,
        places: IntArray,
        dependence: Dependence | None,
        search: Search,
    ) -> "Learner":
        folds = folds_of(dictionary.grid, features, places, dependence)
        return cls(dictionary, dictionary.grid.locate(features, folds), weights, places, dependence, search)

    def take(self, which: BoolArray) -> "Learner":
        if which.all():
            return self
        rows = np.flatnonzero(which)
        return replace(self, rows=self.rows.take(rows), weights=self.weights[rows], places=self.places[rows])

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.dictionary, self.rows)

    @property
    def design_effects(self) -> FloatArray:
        return self.dependence.effects if self.dependence else np.ones(self.rows.columns.shape[1])

    def regression(self, terms: FloatArray, prior: Prior) -> Regression:
        return Regression(terms, self.candidates, prior, self.design_effects)

    def smoothed(self, base: Regression, scoring: Scoring, passes: int = 2) -> tuple[Surface, FloatArray] | None:
        """The additive fit with the smooths that it lacks, and its values at the rows, each as if left out."""
        if not self.search.smooths:
            return None
        fitted: FloatArray = base.fitted
        smooths = Smooths(self.dictionary.grid, self.rows, self.search.noise * self.design_effects)
        step, precision = scoring(fitted)
        if not smooths.screen(step, precision):
            return None
        surface = base.surface()
        free = np.column_stack([base.fitted - np.average(base.fitted, weights=precision), np.ones(len(step))])
        for number in range(passes):
            step, precision = (step, precision) if number == 0 else scoring(fitted)
            response, fitted = fitted + step, smooths.fit(free, fitted + step, precision, resize=number == 1)
            if not smooths.chosen:
                return None
        (share, shift), curves, mapped, maps = smooths.parts()
        linear = share * surface.linear
        linear[0] += shift + share * (free[0, 0] - base.fitted[0])
        own = np.minimum(smooths.leverage(precision / self.weights * np.minimum(self.weights, 1)), 0.3)
        surface = Surface(linear, share * surface.curves + curves, share * surface.pairs, mapped, maps, smoothed=True)
        return surface, fitted - own / (1 - own) * (response - fitted)

    def boosted(self, objective: Objective, unit: float, expected: bool, most_rounds: int = 300) -> Forest | None:
        """Trees for what is left, if they earn their place. Where they are `expected`, fewer rows will do."""
        expected = expected or self.search.trees_expected
        fewest = _FEWEST_IF_EXPECTED if expected else _FEWEST_FOR_TREES
        if not self.search.trees or len(self.weights) < fewest or not self.rows.ranks.size:
            return None
        usable = np.ptp(self.rows.columns, axis=0) > 0
        if self.dependence:
            usable[[self.dependence.time, -1]] = False  # the index too tells the time
        if not usable[:-1].any():
            return None
        effect = self.search.noise * self.design_effects[usable].max()
        return boost(self.rows, usable, self.weights, objective, unit, effect, expected, most_rounds)


def folds_of(grid: Grid, features: FloatArray, places: IntArray, dependence: Dependence | None) -> IntArray:
    """Dependent rows share a fold, or trees would earn their place by recalling a row's neighbours."""
    blocks = np.searchsorted(grid.knots[dependence.time], features[:, dependence.time]) if dependence else places
    return blocks % FOLDS
