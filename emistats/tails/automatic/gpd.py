"""The GPD of the excesses z over the working threshold, which are in spreads. It maximises

    sum w [-log scale - (1 + 1 / shape) log(1 + shape z / scale)],    log size = log(scale (1 + shape))    (19)

under the priors of two additive functions, the log size and the shape. Those two are orthogonal (Cox and Reid, 1987),
so each takes its scoring step (20) apart. The shape is then corrected for bias (22) and for a possible end point (23).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from emistats.numerics import gpd
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.numerics.gpd_regression import fit_gpd_regression
from emistats.numerics.whitening import whiten
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.additive.dictionary import Located
from emistats.tails.automatic.additive.effects import Additive, Regression
from emistats.tails.automatic.additive.forest import Forest
from emistats.tails.automatic.additive.learner import Learner
from emistats.tails.automatic.hyperparameters import EFFECTS, GPD, PRIORS, THRESHOLD

Step = tuple[FloatArray, FloatArray]  # each row's scoring step, and its precision


@dataclass(frozen=True, kw_only=True)
class Gpd:
    log_size: Additive  # in spreads
    shape: Additive
    shape_offset: float
    shape_bounds: tuple[float, float]
    converged: bool = True

    def __call__(self, terms: FloatArray, rows: Located, log_spread: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The shape and the scale."""
        shape = np.clip(self.shape_offset + self.shape(terms, rows), *self.shape_bounds)
        return shape, np.exp(log_spread + self.log_size(terms, rows)) / (1 + shape)


class GpdResiduals(NamedTuple):
    """What a test of the fit needs."""

    hazards: FloatArray  # of the excesses: standard exponential if the fit is right
    weights: FloatArray
    mean_shape: float
    design_effect: float  # the largest among the excesses


@dataclass(frozen=True, kw_only=True)
class GpdLikelihood:
    excess: FloatArray
    weights: FloatArray
    censored: BoolArray | None
    bounds: tuple[float, float]

    def common_fit(self) -> tuple[FloatArray, FloatArray]:
        """The log size and the shape of one GPD for all rows, by maximum likelihood."""
        (low, high), count = self.bounds, len(self.excess)
        if self.censored is None:
            shape, scale = _plain_fit(self.excess, self.weights, (min(low, 0.0), max(high, 0.0)))
        else:
            ones = whiten(np.ones((count, 1)), self.weights)
            shape, log_scale = fit_gpd_regression(self.excess, self.weights, ones, ones, self.bounds, self.censored)
            scale = np.exp(log_scale)
        return np.full(count, np.log(scale * (1 + shape))), np.full(count, shape)

    def steps(self, log_size: FloatArray, shape: FloatArray) -> tuple[Step, Step]:
        """Equation (20), for the log size and for the shape."""
        by_shape, by_size, held = gpd.orthogonal_scores(self.excess, shape, log_size, self.bounds, self.censored)
        mean_shape = max(float(np.average(held, weights=self.weights)), GPD.least_mean_shape)
        return self._step(by_size, 1 + 2 * mean_shape), self._step(by_shape, (1 + mean_shape) ** 2)

    def _step(self, score: FloatArray, variance: float) -> Step:
        """`variance` is one over the expected information."""
        information = (1 - GPD.observed_share) / variance + GPD.observed_share * score**2
        if self.censored is not None:  # a bound tells less than a value, and far less of the shape
            information *= min(np.average(score**2 / information, weights=self.weights), 1)
        return score / information, self.weights * information


def fit_gpd(
    learner: Learner, terms: FloatArray, likelihood: GpdLikelihood, expects_trees: bool
) -> tuple[Gpd, GpdResiduals]:
    learner, is_censored = learner.among_excesses(), likelihood.censored is not None
    size_fit = learner.regression(terms, PRIORS.log_size)
    shape_fit = learner.regression(terms, PRIORS.censored_shape if is_censored else PRIORS.shape)
    converged = _score(likelihood, size_fit, shape_fit)

    log_size: FloatArray = size_fit.fitted
    shape: FloatArray = GPD.usual_shape + shape_fit.fitted
    size_function, shape_function = size_fit.function(), shape_fit.function()
    if smoothed := learner.smoothed(size_fit, lambda fitted: likelihood.steps(fitted, shape)[0]):
        size_function, log_size = smoothed
    if varied := learner.smoothed(shape_fit, lambda fitted: likelihood.steps(log_size, GPD.usual_shape + fitted)[1]):
        shape_function, shape = varied[0], GPD.usual_shape + varied[1]

    bias = GPD.bias / (learner.weights.sum() + GPD.bias_excesses)
    size_shift, shape_shift = 0.0, 0.0
    if not is_censored:  # both of these need every excess's value
        if forest := _size_trees(learner, likelihood, log_size, shape, expects_trees or bool(smoothed)):
            size_function = replace(size_function, forest=forest)
            log_size = log_size + forest(learner.rows.columns, learner.rows.folds)
        in_sizes = replace(likelihood, excess=likelihood.excess / np.exp(log_size))
        size_shift, shape_shift = _shifts_for_an_end_point(in_sizes, shape + bias)

    found = Gpd(
        log_size=size_function.shifted(size_shift),
        shape=shape_function,
        shape_offset=GPD.usual_shape + bias + shape_shift,
        shape_bounds=likelihood.bounds,
        converged=converged,
    )
    shape = np.clip(shape + bias + shape_shift, *likelihood.bounds)
    hazards = gpd.cumulative_hazard(likelihood.excess, shape, np.exp(log_size + size_shift) / (1 + shape))
    return found, GpdResiduals(
        hazards=hazards,
        weights=learner.weights,
        mean_shape=float(np.average(shape, weights=learner.weights)),
        design_effect=float(
            learner.design_effects_of(np.minimum(hazards, THRESHOLD.greatest_hazard), learner.weights).max()
        ),
    )


def _score(likelihood: GpdLikelihood, size_fit: Regression, shape_fit: Regression) -> bool:
    """Take scoring steps from the common fit, and say whether they converged."""
    log_size, shape = likelihood.common_fit()

    def mean_square(change: FloatArray) -> float:
        return np.average(change**2, axis=1, weights=likelihood.weights).sum()

    for rounds in range(1, GPD.most_rounds + 1):
        (size_step, size_precision), (shape_step, shape_precision) = likelihood.steps(log_size, shape)
        if rounds > GPD.full_steps:
            size_step, shape_step = size_step / 2, shape_step / 2
        size_fit.set_weights(size_precision)
        shape_fit.set_weights(shape_precision)
        before, held = np.array([log_size, shape]), np.array([log_size, np.clip(shape, *likelihood.bounds)])
        log_size = size_fit.update(log_size + size_step)
        shape = GPD.usual_shape + shape_fit.update(shape - GPD.usual_shape + shape_step)
        # A shape beyond a bound may drift on without changing the fit.
        is_settled = mean_square(held - [log_size, np.clip(shape, *likelihood.bounds)]) < GPD.loose_tolerance**2
        if mean_square(before - [log_size, shape]) < GPD.tolerance**2 or (rounds >= GPD.full_steps and is_settled):
            break
    return bool(is_settled)


def _size_trees(
    learner: Learner, likelihood: GpdLikelihood, log_size: FloatArray, shape: FloatArray, expected: bool
) -> Forest | None:
    """Trees for the log size, under the loss (21)."""
    heavy = np.clip(shape, GPD.least_tree_shape, max(likelihood.bounds[1], GPD.least_tree_shape))
    unit = np.sqrt(1 + 2 * np.average(heavy, weights=learner.weights))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        standard = likelihood.excess * (1 + heavy) * np.exp(-log_size - shift)
        return shift + (1 + 1 / heavy) * np.log1p(heavy * standard), unit * (standard - 1) / (1 + heavy * standard)

    return learner.boosted(objective, unit, expected)


def _shifts_for_an_end_point(likelihood: GpdLikelihood, shape: FloatArray) -> tuple[float, float]:
    """Of the log size and the shape, by equation (23). The excesses are in units of their sizes.

    The usual prior all but rules out an end point, yet a few excesses can show one plainly, since the likelihood is
    far from normal there. So the present fit is averaged with a common shape below 0, by their marginal likelihoods.
    """
    excess, weights, count = likelihood.excess, likelihood.weights, likelihood.weights.sum()
    if count > GPD.long_record or excess.max() > GPD.largest_bounded:
        return 0.0, 0.0
    shapes, degrees = np.arange(*GPD.shape_grid), EFFECTS.t_degrees
    usual = (1 + ((shapes - GPD.usual_shape) / PRIORS.shape.named_scales[0]) ** 2 / degrees) ** (-(degrees + 1) / 2)
    bounded = np.exp(-(((shapes - GPD.bounded_mean) / GPD.bounded_sd) ** 2) / 2)
    odds = GPD.bounded_odds * min(1.0, (GPD.short_record / count) ** GPD.odds_decay)
    marginal = _marginal_log_likelihood(excess, weights, shapes)
    posteriors = np.exp(marginal - marginal.max()) * [usual / usual.sum(), odds * bounded / bounded.sum()]
    chance, if_bounded = posteriors[1].sum() / posteriors.sum(), np.average(shapes, weights=posteriors[1] + 1e-300)

    present = float(np.clip(np.average(shape, weights=weights), *likelihood.bounds))
    target = float(np.clip(present + chance * (if_bounded - present), *likelihood.bounds))
    size = _plain_fit(excess, weights, (target, target))[1][0] * (1 + target)
    return chance * float(np.log(size)), target - present


def _marginal_log_likelihood(excess: FloatArray, weights: FloatArray, shapes: FloatArray) -> FloatArray:
    """Of each shape, with a flat prior for the log scale. The grid starts where the end point is the largest excess."""
    scales = np.maximum(-shapes, 0)[:, None] * excess.max() + np.exp(np.linspace(*GPD.scale_grid))
    logs = np.log1p(np.multiply.outer(shapes[:, None] / scales, excess)) @ weights
    widths = np.gradient(np.log(scales), axis=1)
    return logsumexp(-weights.sum() * np.log(scales) - (1 + 1 / shapes[:, None]) * logs + np.log(widths), axis=1)


def _plain_fit(excess: FloatArray, weights: FloatArray, bounds: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
    return fit_path(OrderStatistics.of(excess, weights, 0.0), np.zeros(1), bounds)
