"""The steps of the automatic tail beyond its body: the chance of exceeding a threshold, and the GPD above it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, logsumexp, xlogy

from emistats.numerics import gpd
from emistats.numerics.effects import FLAT, Prior, Surface
from emistats.numerics.gpd_path import Ladder, fit_path
from emistats.numerics.gpd_regression import fit_gpd_regression
from emistats.numerics.weighted import weighted_quantile
from emistats.numerics.whitening import whiten
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.body import RIDGE_SDS
from emistats.tails.automatic.learning import Learner

# Named terms: intercept, log spread, half its square, centre.
_CHANCE = Prior((FLAT, 0.05, 0.02, 0.02), RIDGE_SDS, 0.9, (0.3, 1.0), 0.9, 6)
# Where the threshold was given, the chance may range from nothing in winter to much in summer.
_ANY_CHANCE = Prior((FLAT, 0.3, 0.3, 3.0), (0.05, 0.15, 0.4, 1.0), 0.7, (0.3, 1.0, 3.0), 0.8, 8)
_SCALE = Prior((FLAT, 0.2, 0.2, 0.08), RIDGE_SDS, 0.8, (0.1, 0.3), 0.8, 4)
_SHAPE = Prior((0.12, 0.12, 0.06, 0.03), (0.02, 0.05), 0.9, (0.05, 0.12), 0.8, 2)
# Caps hide the excesses that would overrule a narrow prior, and it is heavy tails that get capped.
_CAPPED_SHAPE = replace(_SHAPE, named_sds=(0.5, *_SHAPE.named_sds[1:]))
_USUAL_SHAPE = 0.15
_SHAPE_BIAS = 3.0  # maximum likelihood falls short of the shape by about this over the number of excesses
_MOST_ROUNDS, _SETTLED = 8, 0.1  # a fit that still moves by more than this gets further rounds
_BOUNDED_ODDS, _BOUNDED_MEAN, _BOUNDED_SD = 0.6, -0.4, 0.3  # the prior of a tail with an end point
_SHORT = 50
_RISE, _FEWEST_ABOVE, _FEWEST_IF_HEAVY = 0.7, 40, 10
_REJECTED_FROM = 12.0  # true GPDs pass this in under 1% of samples


@dataclass(frozen=True)
class Excesses:
    """The fitted GPD of the excesses over the working threshold."""

    scale: Surface
    shape: Surface
    shape_offset: float
    converged: bool
    hazards: FloatArray
    weights: FloatArray
    typical_shape: float
    design_effect: float  # for a test of their distribution


def fit_chance(learner: Learner, terms: FloatArray, exceeds: BoolArray | FloatArray, is_fixed: bool = False) -> Surface:
    """Logistic regression, which mends the threshold where centre and spread do not tell the whole story."""
    weights = learner.weights
    overall = float(np.clip(weights @ exceeds / weights.sum(), 1e-9, 1 - 1e-9))

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        chance = expit(fitted)
        # Where chances differ a thousandfold, a full step would overshoot, so none is longer than 4.
        least = np.abs(exceeds - chance) / 4 + 1e-9 if is_fixed else 0.1 * overall * (1 - overall)
        information = np.maximum(chance * (1 - chance), least)
        return (exceeds - chance) / information, weights * information

    regression = learner.regression(terms, _ANY_CHANCE if is_fixed else _CHANCE)
    fitted = np.full(len(weights), logit(overall))
    for _ in range(_MOST_ROUNDS * (1 + is_fixed)):
        step, precision = scoring(fitted)
        regression.set_weights(precision)
        previous, fitted = fitted, regression.update(fitted + step)
        if np.average((fitted - previous) ** 2, weights=precision if is_fixed else weights) < 0.05**2:
            break
    smoothed = learner.smoothed(regression, scoring)
    surface, fitted = smoothed or (regression.surface(), fitted)
    size = np.sqrt(overall * (1 - overall))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.logaddexp(0, fitted + shift) - exceeds * (fitted + shift), (exceeds - expit(fitted + shift)) / size

    return replace(surface, forest=learner.boosted(objective, 1 / size, True) if smoothed else None)


def fit_gpd(
    learner: Learner,
    terms: FloatArray,
    excess: FloatArray,
    bounds: tuple[float, float],
    expected: bool,
    censored: BoolArray | None = None,
) -> Excesses:
    """Scoring in log(scale (1 + shape)) and shape, which are orthogonal and so can be updated apart."""
    (low, high), weights = bounds, learner.weights
    start_shape, start_scale = fit_path(Ladder.of(excess, weights, 0.0), np.zeros(1), (min(low, 0.0), max(high, 0.0)))
    if censored is not None:
        ones = whiten(np.ones((len(excess), 1)), weights)
        start_shape, log_scale = fit_gpd_regression(excess, weights, ones, ones, bounds, censored)
        start_scale = np.exp(log_scale)
    log_size = np.full(len(excess), np.log(start_scale * (1 + start_shape)))
    shape = np.full(len(excess), start_shape)

    def scoring(log_size: FloatArray, shape: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        by_shape, by_size, held = gpd.orthogonal_scores(excess, shape, log_size, bounds, censored)
        typical = max(float(np.average(held, weights=weights)), -0.25)
        # Mixing the squared score into the expected information stops one huge excess from steering the fit.
        size_information = 0.7 / (1 + 2 * typical) + 0.3 * by_size**2
        shape_information = 0.7 / (1 + typical) ** 2 + 0.3 * by_shape**2
        if censored is not None:  # a bound tells less than a value, and far less of the shape
            size_information *= min(np.average(by_size**2 / size_information, weights=weights), 1)
            shape_information *= min(np.average(by_shape**2 / shape_information, weights=weights), 1)
        return [
            (by_size / size_information, weights * size_information),
            (by_shape / shape_information, weights * shape_information),
        ]

    if learner.dependence:
        learner = replace(learner, dependence=learner.dependence.among_excesses())
    scale_fit = learner.regression(terms, _SCALE)
    shape_fit = learner.regression(terms, _SHAPE if censored is None else _CAPPED_SHAPE)
    for rounds in range(1, 4 * _MOST_ROUNDS):
        (size_step, size_precision), (shape_step, shape_precision) = scoring(log_size, shape)
        if rounds > _MOST_ROUNDS:  # a fit that swings to and fro needs shorter steps
            size_step, shape_step = size_step / 2, shape_step / 2
        scale_fit.set_weights(size_precision)
        shape_fit.set_weights(shape_precision)
        previous, held = np.array([log_size, shape]), np.array([log_size, np.clip(shape, low, high)])
        log_size = scale_fit.update(log_size + size_step)
        shape = _USUAL_SHAPE + shape_fit.update(shape - _USUAL_SHAPE + shape_step)
        change = np.average((previous - [log_size, shape]) ** 2, axis=1, weights=weights).sum()
        # A shape beyond a bound may drift on without changing the fit.
        moved = np.average((held - [log_size, np.clip(shape, low, high)]) ** 2, axis=1, weights=weights).sum()
        if change < 0.02**2 or (rounds >= _MOST_ROUNDS and moved < _SETTLED**2):
            break
    scale, shapes = scale_fit.surface(), shape_fit.surface()
    if smoothed := learner.smoothed(scale_fit, lambda fitted: scoring(fitted, shape)[0]):
        scale, log_size = smoothed
    if varied := learner.smoothed(shape_fit, lambda fitted: scoring(log_size, _USUAL_SHAPE + fitted)[1]):
        shapes, shape = varied[0], _USUAL_SHAPE + varied[1]

    heavy = np.clip(shape, 0.05, max(high, 0.05))  # a bounded tail's score would have no bound
    unit = np.sqrt(1 + 2 * np.average(heavy, weights=weights))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        standard = excess * (1 + heavy) * np.exp(-log_size - shift)
        return shift + (1 + 1 / heavy) * np.log1p(heavy * standard), unit * (standard - 1) / (1 + heavy * standard)

    if censored is None and (forest := learner.boosted(objective, unit, expected or bool(smoothed))):
        scale, log_size = replace(scale, forest=forest), log_size + forest(learner.rows.columns, learner.rows.folds)

    offset = _SHAPE_BIAS / (weights.sum() + 30)
    size_shift, shape_shift = 0.0, 0.0
    if censored is None:
        size_shift, shape_shift = _bounded_shift(excess / np.exp(log_size), shape + offset, weights, bounds)
    scale = replace(scale, linear=scale.linear + size_shift * (np.arange(len(scale.linear)) == 0))
    shape = np.clip(shape + offset + shape_shift, low, high)
    hazards = gpd.cumulative_hazard(excess, shape, np.exp(log_size + size_shift) / (1 + shape))
    typical = float(np.average(shape, weights=weights))
    return Excesses(
        scale,
        shapes,
        _USUAL_SHAPE + offset + shape_shift,
        bool(moved < _SETTLED**2),
        hazards,
        weights,
        typical,
        learner.search.noise * float(learner.design_effects.max()) ** 0.5,
    )


def _bounded_shift(
    excess: FloatArray, shape: FloatArray, weights: FloatArray, bounds: tuple[float, float]
) -> tuple[float, float]:
    """The shifts of log size and shape that allow for a tail with an end point, which the prior all but rules out.

    A few excesses can show an end point plainly, since the likelihood is far from normal there. So the present fit
    is averaged with a common shape below 0, by their marginal likelihoods.
    """
    present, count = float(np.clip(np.average(shape, weights=weights), *bounds)), weights.sum()
    if count > 5 * _SHORT or excess.max() > 6:
        return 0.0, 0.0
    shapes = np.arange(-0.975, 0.6, 0.05)
    # The scale is integrated over the distance of the end point, or a stand-in for it, beyond the largest excess.
    scales = np.maximum(-shapes, 0)[:, None] * excess.max() + np.exp(np.linspace(-7, 1.2, 42))
    logs = np.log1p(np.multiply.outer(shapes[:, None] / scales, excess)) @ weights
    likelihood = (
        -count * np.log(scales) - (1 + 1 / shapes[:, None]) * logs + np.log(np.gradient(np.log(scales), axis=1))
    )
    marginal = logsumexp(likelihood, axis=1)
    odds = _BOUNDED_ODDS * min(1.0, (_SHORT / count) ** 3)  # a longer record overrules the prior by itself
    usual = (1 + ((shapes - _USUAL_SHAPE) / _SHAPE.named_sds[0]) ** 2 / 3) ** -2.0
    bounded = np.exp(-(((shapes - _BOUNDED_MEAN) / _BOUNDED_SD) ** 2) / 2)
    posteriors = np.exp(marginal - marginal.max()) * [usual / usual.sum(), odds * bounded / bounded.sum()]
    chance = posteriors[1].sum() / posteriors.sum()
    target = float(np.clip(present + chance * (np.average(shapes, weights=posteriors[1] + 1e-300) - present), *bounds))
    own = fit_path(Ladder.of(excess, weights, 0.0), np.zeros(1), (target, target))[1][0] * (1 + target)
    return chance * float(np.log(own)), target - present


def share_to_keep(found: Excesses) -> float:
    """The share of the excesses above which they follow a GPD: 1 if all do.

    Freed of their own scale and shape, the excesses over each of a rising series of levels get a plain GPD. A level
    is rejected if its fit, carried up to a higher one, is far less likely there than that level's own.
    """
    weights = found.weights
    # A few rare events above a calm body pass for a tail without a mean.
    fewest = _FEWEST_ABOVE if found.typical_shape < 0.8 else _FEWEST_IF_HEAVY
    count = int(np.log(fewest / weights.sum()) / np.log(_RISE))
    if count < 2:
        return 1.0
    common = np.full(len(weights), found.typical_shape)
    ladder = Ladder.of(gpd.excess_quantile(np.minimum(found.hazards, 15), common, np.ones(1)), weights, 0.0)
    shares = _RISE ** np.arange(count + 1)
    levels = np.append(0.0, weighted_quantile(ladder.values, ladder.mass, 1 - shares[1:]))
    rungs = ladder.rungs_above(levels)
    if rungs[-1] < _FEWEST_IF_HEAVY - 2:
        return 1.0
    shapes, scales = fit_path(ladder, levels, (-0.9, 3.0))

    def likelihood(j: int, k: int) -> float:
        """Of how many of level j's excesses pass level k, and of those that do, under the fit at j."""
        values = ladder.values[: rungs[k]]
        mass = ladder.mass[: rungs[k]]
        rest = ladder.total[rungs[j]] - ladder.total[rungs[k]]
        short = -np.expm1(-gpd.cumulative_hazard(levels[k] - levels[j], shapes[j], scales[j]))
        return float(mass @ gpd.log_density(values - levels[j], shapes[j], np.log(scales[j])) + xlogy(rest, short))

    own = np.array([likelihood(k, k) for k in range(count + 1)])
    for j in range(count):
        counts = ladder.total[rungs[j + 1 :]], ladder.total[rungs[j]] - ladder.total[rungs[j + 1 :]]
        best = own[j + 1 :] + sum(xlogy(each, each / ladder.total[rungs[j]]) for each in counts)
        if (
            2 * np.max(best - [likelihood(j, k) for k in range(j + 1, count + 1)])
            < _REJECTED_FROM * found.design_effect
        ):
            return 1.0 if j == 0 else float(shares[j + 1])  # the first to pass may still hold a little of the body
    return float(shares[count])
