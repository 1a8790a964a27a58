"""What each additive function is fitted to: its rows, and how far to trust each column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.additive.dependence import Dependence
from emistats.tails.automatic.additive.dictionary import Candidates, Dictionary, Grid, Located
from emistats.tails.automatic.additive.effects import Additive, Regression
from emistats.tails.automatic.additive.forest import Forest, Objective, boost
from emistats.tails.automatic.additive.smooths import Smooths
from emistats.tails.automatic.hyperparameters import SMOOTHS, TREES, Prior

Scoring = Callable[[FloatArray], tuple[FloatArray, FloatArray]]  # from f to the Fisher step and its precision


@dataclass(frozen=True, kw_only=True)
class Search:
    """What is looked for. A bootstrap draw skips whatever the whole sample did not show."""

    noise: float = 1.0  # 2 in a draw with replacement, which has its own noise on top of the sample's
    runs: bool = True
    smooths: bool = True
    trees: bool = True
    trees_expected: bool = False


@dataclass(frozen=True, kw_only=True)
class Learner:
    """Rows on a dictionary's knots. `places` are their positions in `Recorded`."""

    dictionary: Dictionary
    rows: Located
    weights: FloatArray
    places: IntArray
    dependence: Dependence | None
    search: Search

    @classmethod
    def of(cls, features: FloatArray, weights: FloatArray, places: IntArray, search: Search) -> "Learner":
        """Rows that are taken as independent, on knots of their own."""
        dictionary = Dictionary(features, weights)
        rows = dictionary.grid.locate(features, folds_of(dictionary.grid, features, places, None))
        return cls(dictionary=dictionary, rows=rows, weights=weights, places=places, dependence=None, search=search)

    def moved_to(self, features: FloatArray, weights: FloatArray, places: IntArray) -> "Learner":
        """Other rows, on the same knots."""
        return replace(self, weights=weights, places=places).relocated(features)

    def relocated(self, features: FloatArray) -> "Learner":
        """The same rows, after a change of their features, knots or folds."""
        grid = self.dictionary.grid
        return replace(self, rows=grid.locate(features, folds_of(grid, features, self.places, self.dependence)))

    def among_excesses(self) -> "Learner":
        return replace(self, dependence=self.dependence and self.dependence.among_excesses())

    def take(self, which: BoolArray) -> "Learner":
        if which.all():
            return self
        rows = np.flatnonzero(which)
        return replace(self, rows=self.rows.take(rows), weights=self.weights[rows], places=self.places[rows])

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self.dictionary, self.rows)

    @cached_property
    def share(self) -> FloatArray:
        return self.weights / self.weights.sum()

    @property
    def design_effects(self) -> FloatArray:
        return self.dependence.effects if self.dependence else np.ones(self.rows.columns.shape[1])

    def regression(self, terms: FloatArray, prior: Prior) -> Regression:
        return Regression(terms, self.candidates, prior, self.design_effects)

    def smoothed(
        self, base: Regression, scoring: Scoring, passes: int = SMOOTHS.passes
    ) -> tuple[Additive, FloatArray] | None:
        """The additive fit with the smooths that it lacks, and its values at the rows, each as if left out."""
        if not self.search.smooths:
            return None
        fitted: FloatArray = base.fitted
        smooths = Smooths(self.dictionary.grid, self.rows, self.search.noise * self.design_effects)
        step, precision = scoring(fitted)
        if not smooths.screen(step, precision):
            return None
        function = base.function()
        # The fit so far is one free term, so that the smooths can take over from it.
        free = np.column_stack([base.fitted - np.average(base.fitted, weights=precision), np.ones(len(step))])
        for number in range(passes):
            step, precision = (step, precision) if number == 0 else scoring(fitted)
            response, fitted = fitted + step, smooths.fit(free, fitted + step, precision, resize=number == 1)
            if not smooths.chosen:
                return None
        (share, shift), curves, surface_columns, surfaces = smooths.parts()
        found = Additive(
            linear=share * function.linear,
            curves=share * function.curves + curves,
            pairs=share * function.pairs,
            surface_columns=surface_columns,
            surfaces=surfaces,
            smoothed=True,
        )
        leverage = smooths.leverage(precision / self.weights * np.minimum(self.weights, 1))
        leverage = np.minimum(leverage, SMOOTHS.most_leverage)
        left_out = fitted - leverage / (1 - leverage) * (response - fitted)
        return found.shifted(shift + share * (free[0, 0] - base.fitted[0])), left_out

    def boosted(
        self, objective: Objective, unit: float, expected: bool, most_rounds: int = TREES.most_rounds
    ) -> Forest | None:
        """Trees for what is left, if they earn their place. Where they are `expected`, fewer rows will do."""
        expected = expected or self.search.trees_expected
        fewest = TREES.fewest_if_expected if expected else TREES.fewest_rows
        if not self.search.trees or len(self.weights) < fewest or not self.rows.ranks.size:
            return None
        usable = np.ptp(self.rows.columns, axis=0) > 0
        if self.dependence:
            usable[[self.dependence.time, -1]] = False  # the index too tells the time
        if not usable[:-1].any():
            return None
        effect = self.search.noise * self.design_effects[usable].max()
        return boost(
            self.rows,
            usable=usable,
            weights=self.weights,
            objective=objective,
            unit=unit,
            design_effect=effect,
            expected=expected,
            most_rounds=most_rounds,
        )


def folds_of(grid: Grid, features: FloatArray, places: IntArray, dependence: Dependence | None) -> IntArray:
    """Dependent rows share a fold, or trees would earn their place by recalling a row's neighbours."""
    blocks = np.searchsorted(grid.knots[dependence.time], features[:, dependence.time]) if dependence else places
    return blocks % TREES.folds
