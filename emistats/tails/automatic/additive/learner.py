"""What each additive function is fitted to: its rows, and how far to trust each column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray, constant_within
from emistats.tails.automatic.additive.boosting import Objective, boost
from emistats.tails.automatic.additive.dependence import Dependence
from emistats.tails.automatic.additive.dictionary import Candidates, Dictionary, Grid, Located, Membership
from emistats.tails.automatic.additive.effects import (
    Additive,
    MarginalRegression,
    MixedRegression,
    Regression,
    WideRegression,
)
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.groups import Groups
from emistats.tails.automatic.additive.smooths import Smooths
from emistats.tails.automatic.hyperparameters import EFFECTS, GROUPS, PREPARATION, REFITS, SMOOTHS, TREES, Prior

Scoring = Callable[[FloatArray], tuple[FloatArray, FloatArray]]  # from f to the Fisher step and its precision


@dataclass(frozen=True, kw_only=True)
class Search:
    """What is looked for. A refit, to a draw or without a fold, skips whatever the whole sample did not show."""

    noise: float = 1.0  # 2 in a draw with replacement, which has its own noise on top of the sample's
    runs: bool = True
    smooths: bool = True
    trees: bool = True
    trees_expected: bool = False
    is_quick: bool = False  # it takes fewer and longer steps
    most_rows: int = PREPARATION.most_rows  # of one function
    dependence: Dependence | None = None  # if `runs` are not looked for
    group_count: int = 0  # with group=
    group_effects: bool = False  # each of them gets its own
    tied_groups: tuple[int, ...] = ()  # with so many identical rows in one fold that the fold would betray the response

    @property
    def is_marginal(self) -> bool:
        """Whether the functions are for a new group."""
        return bool(self.group_count) and not self.group_effects


def rows_for_a_fold(rows: int, groups: int = 0) -> int:
    return int(np.clip(max(REFITS.fold_share * rows, REFITS.group_rows * groups), *REFITS.fold_rows))


@dataclass(frozen=True, kw_only=True)
class Learner:
    """Rows on a dictionary's knots. `places` decide their folds."""

    dictionary: Dictionary
    rows: Located
    weights: FloatArray
    places: IntArray
    dependence: Dependence | None
    search: Search

    @classmethod
    def of(
        cls, features: FloatArray, weights: FloatArray, places: IntArray, groups: IntArray | None, search: Search
    ) -> "Learner":
        """Rows on knots of their own."""
        dictionary, known = Dictionary(features, weights), search.dependence
        if known and len(known.effects) != (count := features.shape[1]):  # a category's scores have changed in number
            known = Dependence(time=min(known.time, count - 2), effects=np.full(count, known.effects.max()))
        folds = folds_of(dictionary.grid, features, places, None if search.is_marginal else known)
        rows = dictionary.grid.locate(features, Membership(folds, groups))
        return cls(dictionary=dictionary, rows=rows, weights=weights, places=places, dependence=known, search=search)

    def moved_to(
        self, features: FloatArray, weights: FloatArray, places: IntArray, groups: IntArray | None
    ) -> "Learner":
        """Other rows, on the same knots."""
        rows = self.dictionary.grid.locate(features, Membership(self.folds_of(features, places), groups))
        return replace(self, rows=rows, weights=weights, places=places)

    def relocated(self, features: FloatArray) -> "Learner":
        """The same rows, after a change of their features, knots or folds."""
        return self.moved_to(features, self.weights, self.places, self.rows.membership.groups)

    def folds_of(self, features: FloatArray, places: IntArray) -> IntArray:
        return folds_of(self.dictionary.grid, features, places, None if self.search.is_marginal else self.dependence)

    @cached_property
    def groups(self) -> Groups | None:
        codes = self.rows.membership.groups
        if codes is None:
            return None
        ties = np.maximum(np.bincount(self.places, self.weights), 1)[self.places]
        return Groups(codes, self.search.group_count, ties, self.search.tied_groups)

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

    def design_effects_of(self, step: FloatArray, precision: FloatArray) -> FloatArray:
        """The same for a fit that leaves these scoring steps. For a new group, they hold the groups' effects."""
        if not (self.groups and self.search.is_marginal):
            return self.design_effects
        variance = self.groups.variance(step, precision, GROUPS.design_scale)
        return np.maximum(self.groups.design_effects(self.rows, precision, variance), self.design_effects)

    def regression(self, terms: FloatArray, prior: Prior) -> Regression:
        if not self.groups:
            plain = WideRegression if self.rows.ranks.shape[1] > EFFECTS.most_adjusted else Regression
            return plain(terms, self.candidates, prior, self.design_effects)
        kind = MixedRegression if self.search.group_effects else MarginalRegression
        return kind(terms, self.candidates, prior, self.design_effects, self.groups)

    def smoothed(
        self, base: Regression, scoring: Scoring, passes: int = SMOOTHS.passes
    ) -> tuple[Additive, FloatArray] | None:
        """The additive fit with the smooths that it lacks, and its values at the rows, each as if left out."""
        if not self.search.smooths:
            return None
        fitted: FloatArray = base.fitted
        step, precision = scoring(fitted)
        effects = self.search.noise * self.design_effects_of(step, precision)
        # The fit so far is one free term, so that the smooths can take over from it.
        free = np.column_stack([base.fitted - np.average(base.fitted, weights=precision), np.ones(len(step))])
        smooths = Smooths(self.dictionary.grid, self.rows, free, effects, self._evidence_asked)
        smooths.set_weights(precision)
        if not smooths.screen(step):
            return None
        function = base.function()
        tried, is_quick = 1 if self.search.is_quick else SMOOTHS.tried, self.search.is_quick
        for number in range(min(passes, SMOOTHS.passes) if is_quick else passes):
            step, precision = (step, precision) if number == 0 else scoring(fitted)
            smooths.set_weights(precision)
            response, fitted = fitted + step, smooths.fit(fitted + step, number == 1 and not is_quick, tried)
            if not smooths.chosen:
                return None
        (share, shift), curves, surface_columns, surfaces = smooths.parts()
        # Smooths can cancel the fit so far but for a trace of each row's own response, which it would then magnify.
        if abs(share - 1) * np.std(base.fitted) > SMOOTHS.most_rescaling * np.std(response):
            return None
        found = Additive(
            linear=share * function.linear,
            curves=share * function.curves + curves,
            pairs=share * function.pairs,
            surface_columns=surface_columns,
            surfaces=surfaces,
            smoothed=True,
            groups=function.groups and function.groups.times(share),
        )
        leverage = smooths.leverage(precision / self.weights * np.minimum(self.weights, 1))
        leverage = np.minimum(leverage, SMOOTHS.most_leverage)
        left_out = fitted - leverage / (1 - leverage) * (response - fitted)
        return found.shifted(shift + share * (free[0, 0] - base.fitted[0])), left_out

    @cached_property
    def _of_groups(self) -> BoolArray:
        """The columns that are constant within groups."""
        if self.groups is None:
            return np.zeros(self.rows.columns.shape[1], dtype=bool)
        return constant_within(self.rows.columns, self.groups.codes)

    def _evidence_asked(self, columns: tuple[int, ...]) -> float:
        """Of a smooth. Where groups have effects, one in their own columns would only recall each group."""
        if not self._of_groups[list(columns)].all():
            return SMOOTHS.evidence
        return GROUPS.smooth_evidence if self.search.is_marginal else np.inf

    def boosted(
        self,
        objective: Objective,
        unit: float,
        expected: bool,
        most_rounds: int = TREES.most_rounds,
        sharp: bool = False,
    ) -> Forest | None:
        """Trees for what is left, if they earn their place. Where they are `expected`, fewer rows will do."""
        expected = expected or self.search.trees_expected
        fewest = TREES.fewest_if_expected if expected else TREES.fewest_rows
        if not self.search.trees or len(self.weights) < fewest or not self.rows.ranks.size:
            return None
        usable = np.ptp(self.rows.columns, axis=0) > 0
        if self.dependence:
            usable[[self.dependence.time, -1]] = False  # the index too tells the time
        if not (usable & ~(self._of_groups & self.search.group_effects))[:-1].any():
            return None
        effect = (
            self.search.noise
            * self.design_effects_of(objective(np.zeros(len(self.weights)))[1], self.weights)[usable].max()
        )
        return boost(
            self.rows,
            usable=usable,
            weights=self.weights,
            objective=objective,
            unit=unit,
            design_effect=effect,
            expected=expected,
            most_rounds=most_rounds,
            sharp=sharp,
            pace=REFITS.pace if self.search.is_quick else 1,
        )


def folds_of(grid: Grid, features: FloatArray, places: IntArray, dependence: Dependence | None) -> IntArray:
    """Dependent rows share a fold, or trees would earn their place by recalling a row's neighbours."""
    blocks = np.searchsorted(grid.knots[dependence.time], features[:, dependence.time]) if dependence else places
    return blocks % TREES.folds
