"""Logistic regression by Newton's method. It gives statsmodels' coefficients, in the time that a draw can spare."""

import numpy as np
from scipy.special import expit, logit

from emistats.errors import EmiError
from emistats.numerics.whitening import whiten
from emistats.support.arrays import FloatArray

_MOST_STEPS = 100
_RIDGE = 1e-12  # keeps a coefficient finite where a level never passes


def logistic_regression(x: FloatArray, passes: FloatArray, weights: FloatArray, start: FloatArray | None) -> FloatArray:
    design, share = whiten(x, weights), weights / weights.sum()
    z = design.columns
    point = z @ (share * (logit(share @ passes) if start is None else x @ start))

    def loss(at: FloatArray) -> float:
        return float(share @ (np.logaddexp(0, odds := at @ z) - passes * odds) + _RIDGE / 2 * at @ at)

    value = loss(point)
    for _ in range(_MOST_STEPS):
        chance = expit(point @ z)
        gradient = z @ (share * (passes - chance)) - _RIDGE * point
        step = np.linalg.solve((z * (share * chance * (1 - chance))) @ z.T + _RIDGE * np.eye(len(z)), gradient)
        if step @ gradient < 1e-11 * value:
            return design.transform @ (point + step)
        while (trial := loss(point + step)) > value + 1e-15:
            step /= 2
        point, value = point + step, trial
    raise EmiError("the logistic regression for exceeding the threshold did not converge: drop terms from the formula")
