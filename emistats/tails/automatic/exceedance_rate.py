"""The rate zeta(x) at which a threshold is exceeded, by logistic regression. It maximises

    sum w [e log zeta + (1 - e) log(1 - zeta)],    logit zeta = an additive function    (25)

where e is 1 for an exceedance. Over the tail's own threshold zeta stays near 1 - tau0, and so only mends that
threshold where the centre and the spread do not tell the whole story.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.additive.learner import Learner
from emistats.tails.automatic.hyperparameters import PRIORS, RATE


class NearlyConstantRate:
    """How to fit the rate beyond a quantile or a point mass."""

    prior, most_rounds = PRIORS.rate, RATE.most_rounds

    def least_information(self, residual: FloatArray, overall: float) -> FloatArray | float:
        return np.maximum(RATE.least_information * overall * (1 - overall), np.abs(residual) / RATE.longest_own_step)

    def weights_of_change(self, weights: FloatArray, precision: FloatArray) -> FloatArray:
        return weights


class AnyRate(NearlyConstantRate):
    """And that beyond a fixed threshold, which some rows never exceed. Their logits fall without end, and no matter."""

    prior, most_rounds = PRIORS.fixed_rate, RATE.fixed_rounds

    def least_information(self, residual: FloatArray, overall: float) -> FloatArray | float:
        return np.abs(residual) / RATE.longest_step + 1e-9

    def weights_of_change(self, weights: FloatArray, precision: FloatArray) -> FloatArray:
        return precision


def fit_rate(learner: Learner, terms: FloatArray, passes: BoolArray | FloatArray, kind: NearlyConstantRate) -> Additive:
    """logit zeta."""
    weights = learner.weights
    overall = float(np.clip(weights @ passes / weights.sum(), 1e-9, 1 - 1e-9))

    def scoring(fitted: FloatArray) -> tuple[FloatArray, FloatArray]:
        residual = passes - (rate := expit(fitted))
        information = np.maximum(rate * (1 - rate), kind.least_information(residual, overall))
        return residual / information, weights * information

    regression, fitted = learner.regression(terms, kind.prior), np.full(len(weights), logit(overall))
    for _ in range(kind.most_rounds):
        step, precision = scoring(fitted)
        regression.set_weights(precision)
        before, fitted = fitted, regression.update(fitted + step)
        if np.average((fitted - before) ** 2, weights=kind.weights_of_change(weights, precision)) < RATE.tolerance**2:
            break
    if not (smoothed := learner.smoothed(regression, scoring)):
        return regression.function()  # trees are tried only where smooths have shown that there is more to find
    (function, fitted), sd = smoothed, np.sqrt(overall * (1 - overall))

    def objective(shift: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.logaddexp(0, fitted + shift) - passes * (fitted + shift), (passes - expit(fitted + shift)) / sd

    return replace(function, forest=learner.boosted(objective, 1 / sd, expected=True))


def rate_of(log_odds: FloatArray) -> FloatArray:
    return np.maximum(expit(log_odds), RATE.least_rate)
