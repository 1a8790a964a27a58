"""Bayesian additive regression on a working response, which is one step of Fisher scoring.

    f = F a + Z b + effect_1 + ... + effect_L  (+ smooths + trees)                      (4)
    working response = f_present + score / information  ~  N(f, 1 / precision)          (5)

F holds a few named terms with Student t priors. Z holds one column for each covariate, with a normal prior whose
variance is averaged over a grid that includes 0; this catches many small effects. Each single effect is either nothing
or one candidate of a dictionary, averaged by posterior probability (Wang, Sarkar, Carbonetto and Stephens, 2020);
these catch a few large ones. `Prior` holds the numbers of these priors (6). The fit is the posterior mean, by
variational coordinate ascent.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from emistats.support.arrays import FloatArray, IntArray
from emistats.support.progress import tick
from emistats.tails.automatic.additive.dictionary import Candidates, Located
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.groups import GroupEffects, Groups, Shrinkage
from emistats.tails.automatic.hyperparameters import EFFECTS, GROUPS, Prior

_NEGLIGIBLE = -25  # log odds below this, beside the best candidate's, would only cost time


@dataclass(frozen=True, kw_only=True)
class Additive:
    """A fitted f."""

    linear: FloatArray  # (a, b)
    curves: FloatArray  # column x knot
    pairs: FloatArray  # the coefficient of each product of two ranks
    surface_columns: IntArray = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))
    surfaces: FloatArray = field(
        default_factory=lambda: np.empty((0, 0, 0))
    )  # one in each of those pairs, at the knots
    forest: Forest | None = None
    smoothed: bool | None = None  # whether the curves or surfaces hold Gaussian-process smooths
    groups: GroupEffects | None = None

    def __call__(self, terms: FloatArray, rows: Located) -> FloatArray:
        values = terms @ self.linear + rows.evaluate(self.curves, self.pairs)
        for pair, surface in zip(self.surface_columns, self.surfaces, strict=True):
            values += rows.corners(pair) @ surface.ravel()
        if self.groups:
            values += self.groups(rows.membership, len(values))
        return values + self.forest(rows.columns, rows.folds) if self.forest else values

    def shifted(self, value: float) -> "Additive":
        return replace(self, linear=self.linear + value * (np.arange(len(self.linear)) == 0))

    def constant(self, value: float) -> "Additive":
        """A function of the same terms that is this value everywhere."""
        return Additive(linear=np.zeros(len(self.linear)), curves=0 * self.curves, pairs=0 * self.pairs).shifted(value)


class Regression:
    """The state of one f. `terms` is (F, Z). Each call of `update` is one sweep of coordinate ascent.

    `design_effects` holds each column's, by which the evidence for its effects is divided.
    """

    def __init__(self, terms: FloatArray, candidates: Candidates, prior: Prior, design_effects: FloatArray) -> None:
        self._given_terms, self.candidates, self.prior = terms, candidates, prior
        self._set_design_effects(design_effects)
        self.fitted: FloatArray = np.zeros(len(terms))
        self._linear = np.zeros(terms.shape[1])
        self._effects: list[tuple[FloatArray, FloatArray]] = []  # each one's coefficients and fitted values
        self._named_variances = np.square(prior.named_scales)
        self._named_moments = self._named_variances
        self._ridge_variances = np.square([0, *prior.ridge_sds])[:, None]
        ridges = len(prior.ridge_sds)
        self._ridge_log_prior = np.log([prior.no_ridge, *[(1 - prior.no_ridge) / ridges] * ridges])
        self._effect_variances = np.square(prior.effect_sds)[:, None]
        self._effect_log_odds = np.log(candidates.dictionary.prior * (1 / prior.no_effect - 1) / len(prior.effect_sds))

    def set_weights(self, weights: FloatArray) -> None:
        """The precision of each row's working response, up to the factor given to `update`."""
        self._weights, self._norms = weights, self.candidates.norms(weights)
        self._set_products(self.terms * weights[:, None], weights)

    def update(self, response: FloatArray, precision: float = 1.0) -> FloatArray:
        """Fit the working response once more, and return f at the rows."""
        tick()
        weights, terms = precision * self._weights, self.terms
        block = self._linear_block(precision * self._gram)
        residual = response - sum(fitted for _, fitted in self._effects)

        # Each candidate is judged by the part of it that the linear terms would not take over.
        covariance = block.covariance(score := (weights * self._within(residual)) @ terms)
        explained = precision * self._explained(block, score, precision)
        information = precision * np.maximum(self._norms - explained, 1e-9 * self._norms) / self._by_candidate
        shrinkage = self._effect_variances / (1 + self._effect_variances * information)
        log_odds_at_zero = self._effect_log_odds + 0.5 * np.log(shrinkage / self._effect_variances)

        for number in range(self.prior.most_effects):
            if number < len(self._effects):
                residual += self._effects[number][1]
            left = residual - terms @ (covariance @ ((weights * self._within(residual)) @ terms))
            coefficients, chance_of_nothing = _single_effect(
                self.candidates.products(weights * self._within(left)) / self._by_candidate, shrinkage, log_odds_at_zero
            )
            fitted = self.candidates.rows.evaluate(*self.candidates.dictionary.combine(coefficients))
            self._effects[number : number + 1] = [(coefficients, fitted)]
            residual -= fitted
            if number == len(self._effects) - 1 and chance_of_nothing > self.prior.no_effect / 2:
                break  # the last effect found little, so another would only add noise

        score = (weights * self._within(residual)) @ terms
        self._covariance = block.covariance(score)
        self._linear = self._covariance @ score
        self._named_moments = (self._linear**2 + self._covariance.diagonal())[: len(self._named_variances)]
        self.fitted = terms @ self._linear + (response - residual)
        return self.fitted

    def function(self) -> Additive:
        total = np.sum([coefficients for coefficients, _ in self._effects], axis=0)
        curves, pairs = self.candidates.dictionary.combine(total)
        return Additive(linear=self._linear * self._prior_shrinkage, curves=curves, pairs=pairs, smoothed=False)

    def _within(self, values: FloatArray) -> FloatArray:
        """What is left of them for f to explain."""
        return values

    def _explained(self, block: "_LinearBlock", score: FloatArray, precision: float) -> FloatArray:
        return np.einsum("ij,ij->i", self._overlap @ block.covariance(score), self._overlap)

    def _set_design_effects(self, effects: FloatArray) -> None:
        self._by_candidate = self.candidates.dictionary.by_candidate(effects)
        # Shrinking a term is the same as narrowing its prior.
        self._prior_shrinkage = np.append(np.ones(len(self.prior.named_scales)), effects[:-1] ** -0.5)
        self.terms = self._given_terms if effects.max() == 1 else self._given_terms * self._prior_shrinkage

    def _set_products(self, weighted_terms: FloatArray, weighted_ones: FloatArray) -> None:
        self._gram = weighted_terms.T @ self.terms
        # Products of ranks are close to orthogonal to the terms, so only their means are allowed for.
        pairs = np.outer(self.candidates.pair_products(weighted_ones), self._gram[0] / self._gram[0, 0])
        self._overlap = np.concatenate([self.candidates.curve_products(weighted_terms), pairs])

    def _linear_block(self, gram: FloatArray) -> "_LinearBlock":
        # A t prior is a normal one whose precision is updated from the coefficient's second moment.
        named = (EFFECTS.t_degrees + 1) / (EFFECTS.t_degrees * self._named_variances + self._named_moments)
        return _LinearBlock(gram, named, self._ridge_variances, self._ridge_log_prior)


class WideRegression(Regression):
    """With very many columns, a curve is judged beside the intercept and its own column's term alone.

    That takes time in proportion to the columns, and can only make an effect's steps shorter.
    """

    def _set_products(self, weighted_terms: FloatArray, weighted_ones: FloatArray) -> None:
        self._gram, first = weighted_terms.T @ self.terms, len(self.prior.named_scales)
        self._means = self._gram[0] / self._gram[0, 0]
        self._with_ones = self.candidates.curve_products(weighted_ones).reshape(len(self.terms.T) - first + 1, -1)
        self._with_own = self.candidates.own_products(weighted_terms[:, first:])
        self._with_own -= self._means[first:, None] * self._with_ones[:-1]

    def _explained(self, block: "_LinearBlock", score: FloatArray, precision: float) -> FloatArray:
        sizes = precision * np.maximum(self._gram.diagonal() - self._gram[0] * self._means, 0)[-len(self._with_own) :]
        variances = block.shares(score) @ (self._ridge_variances / (1 + self._ridge_variances * sizes))
        explained = self._with_ones**2 / (precision * self._gram[0, 0])
        explained[:-1] += self._with_own**2 * variances[:, None]
        return explained.ravel()


class MarginalRegression(Regression):
    """An f for a new group. The groups' effects stay in its residuals, and give the design effects (29)."""

    def __init__(
        self, terms: FloatArray, candidates: Candidates, prior: Prior, design_effects: FloatArray, groups: Groups
    ) -> None:
        super().__init__(terms, candidates, prior, design_effects)
        self._groups, self._of_runs = groups, design_effects

    def set_weights(self, weights: FloatArray) -> None:
        self._weights = weights

    def update(self, response: FloatArray, precision: float = 1.0) -> FloatArray:
        weights = precision * self._weights
        variance = self._groups.variance(response - self.fitted, weights, GROUPS.design_scale)
        effects = self._groups.design_effects(self.candidates.rows, weights, variance)
        self._set_design_effects(np.maximum(effects, self._of_runs))
        super().set_weights(self._weights)
        return super().update(response, precision)


class MixedRegression(Regression):
    """An f with an effect for each group; equation (28)."""

    def __init__(
        self, terms: FloatArray, candidates: Candidates, prior: Prior, design_effects: FloatArray, groups: Groups
    ) -> None:
        super().__init__(terms, candidates, prior, design_effects)
        self._groups, self._variance = groups, 0.0

    def set_weights(self, weights: FloatArray) -> None:
        self._weights, self._plain_norms = weights, self.candidates.norms(weights)

    def update(self, response: FloatArray, precision: float = 1.0) -> FloatArray:
        groups, rows, dictionary = self._groups, self.candidates.rows, self.candidates.dictionary
        weights, scale = precision * self._weights, self.prior.group_scale
        self._variance = self._variance or groups.variance(response, weights, scale)
        self._shrinkage = Shrinkage.of(groups, self._weights, precision * self._variance)
        lost = self._shrinkage.lost_norms(rows, dictionary.curves, dictionary.paired)
        self._norms = np.maximum(self._plain_norms - lost, 1e-9 * self._plain_norms)
        self._set_products(
            self._within(self.terms) * self._weights[:, None], self._weights * self._within(np.ones(len(weights)))
        )

        residual = response - super().update(response, precision)
        means = groups.sums(self.terms * weights[:, None]) / (groups.sums(weights)[:, None] + 1e-300)
        self._variance = groups.variance(
            residual, weights, scale, np.einsum("ij,ij->i", means @ self._covariance, means)
        )
        assert rows.folds is not None
        self._group_effects = groups.effects(residual, weights, self._variance, rows.folds)
        self.fitted = self.fitted + self._group_effects(rows.membership, len(weights))
        return self.fitted

    def function(self) -> Additive:
        return replace(super().function(), groups=self._group_effects)

    def _within(self, values: FloatArray) -> FloatArray:
        return self._shrinkage.within(values)


class _LinearBlock:
    """The posterior covariance of (a, b), averaged over the ridge variances by their marginal likelihood."""

    def __init__(self, gram: FloatArray, named: FloatArray, variances: FloatArray, log_prior: FloatArray) -> None:
        k = len(named)
        self._named = np.zeros_like(gram)
        self._named[:k, :k] = np.linalg.inv(gram[:k, :k] + np.diag(named))
        absorbed = self._named[:k, :k] @ gram[:k, k:]
        sizes, axes = np.linalg.eigh(gram[k:, k:] - gram[k:, :k] @ absorbed)
        # A full set of category indicators leaves a direction that the data say nothing about.
        informed = sizes > 1e-10 * gram[0, 0]
        sizes, axes = sizes[informed], axes[:, informed]
        self._axes = np.concatenate([-absorbed @ axes, axes])
        self._shrinkage = variances / (1 + variances * sizes)
        self._log_odds_at_zero = log_prior - 0.5 * np.log1p(variances * sizes).sum(axis=1)

    def shares(self, score: FloatArray) -> FloatArray:
        """The posterior probability of each ridge variance."""
        log_odds = self._log_odds_at_zero + 0.5 * self._shrinkage @ (score @ self._axes) ** 2
        return (odds := np.exp(log_odds - log_odds.max())) / odds.sum()

    def covariance(self, score: FloatArray) -> FloatArray:
        return self._named + (self._axes * (self.shares(score) @ self._shrinkage)) @ self._axes.T


def _single_effect(score: FloatArray, shrinkage: FloatArray, log_odds_at_zero: FloatArray) -> tuple[FloatArray, float]:
    """Posterior mean coefficients of one effect, and the posterior probability that it is nothing; equation (7)."""
    log_odds = log_odds_at_zero + shrinkage * (score * score / 2)
    largest = max(float(log_odds.max()), 0.0)
    odds, nothing = (
        np.exp(np.maximum(log_odds - largest, _NEGLIGIBLE)) * (log_odds >= largest + _NEGLIGIBLE),
        np.exp(-largest),
    )
    total = odds.sum() + nothing
    return (odds * shrinkage).sum(axis=0) * (score / total), nothing / total
