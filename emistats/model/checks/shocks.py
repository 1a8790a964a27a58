"""Whether rows that share a date or a group move together, which would make independent resampling too sure.

design effect = sum over units of (their scores' sum)^2 / sum of the squared scores
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from emistats.model.checks.residuals import Residuals
from emistats.model.fitted import Fitted
from emistats.numerics.whitening import whiten
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.params import TailParams

_LEAST_EFFECT = 1.25  # a standard error is then a tenth too small
_EVIDENCE, _PER_LOG_SCORE = 2.5, 0.5  # in standard errors; more is asked of the largest of many
_GREATEST_HAZARD = 5.0


def scores_of(fitted: Fitted) -> FloatArray:
    """Score x row: of each of the threshold's coefficients, made orthogonal, and last of the size of the excesses."""
    sample, weights = fitted.sample, fitted.sample.weights
    found, of_excess = Residuals.of(*fitted.in_sample, fitted.model.tolerance), np.zeros(fitted.nobs)
    of_excess[found.rows] = np.minimum(found.hazards, _GREATEST_HAZARD) - 1
    # The groups' own effects would hide how much they differ, which the coefficients' error depends on.
    tail = fitted.model.params(replace(sample.rows, group=None)) if fitted.model.tail.has_groups else None
    scores = np.vstack([whiten(sample.rows.x, weights).columns * surprises(fitted, tail), of_excess])
    return weights * (scores - np.average(scores, axis=1, weights=weights, keepdims=True))


def surprises(fitted: Fitted, tail: TailParams | None = None) -> FloatArray:
    """Whether each row passes its threshold, less its chance of it."""
    rates = fitted.settings.rule.modelled_rates((tail or fitted.in_sample[1]).start_share)
    passes, weights = fitted.passes_linear_threshold, fitted.sample.weights
    return passes - rates * (weights @ passes) / (weights @ rates)


def move_together(scores: FloatArray, units: IntArray) -> bool:
    """Whether some score's design effect is both large and beyond chance."""
    summed = sparse.csr_matrix((np.ones(len(units)), (np.arange(len(units)), units)))
    squares = scores**2
    total = squares.sum(axis=1) + 1e-300
    effects = ((scores @ summed) ** 2).sum(axis=1) / total
    errors = np.sqrt(np.maximum(2 * (((squares @ summed) ** 2).sum(axis=1) - (squares**2).sum(axis=1)), 0)) / total
    asked = _EVIDENCE + _PER_LOG_SCORE * np.log(len(scores))
    return bool((effects > np.maximum(1 + asked * errors, _LEAST_EFFECT)).any())
