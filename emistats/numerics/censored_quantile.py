"""Linear quantile regression where some responses are only lower bounds, by the method of Portnoy (2003).

The level rises in small steps. Once the fit passes a censored row, that row's true value is known to lie somewhere in
the levels still to come, so the share of its weight that belongs beyond the present level moves far above the fit.
"""

from dataclasses import replace

import numpy as np

from emistats.errors import EmiError
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.support.arrays import BoolArray, FloatArray

_STEPS = 32


def censored_quantile_regression(
    x: FloatArray, y: FloatArray, censored: BoolArray, tau: float, weights: FloatArray, start: FloatArray | None
) -> tuple[Vertex, FloatArray]:
    """The fit, and each row's chance of lying above it. Only `beta`, `residuals` and `tolerance` are for use."""
    vertex = quantile_regression(x, y, tau, weights, start)
    if not (censored & (vertex.residuals <= vertex.tolerance)).any():
        return vertex, 1.0 * (vertex.residuals > vertex.tolerance)

    far, tolerance, beta = y.max() + 1e3 * np.ptp(y), vertex.tolerance, None
    passed_at, below = np.full(len(y), np.nan), np.ones(len(y))
    for level in np.linspace(0, tau, _STEPS + 1)[1:]:
        while True:
            split = np.flatnonzero(~np.isnan(passed_at))
            below[split] = (level - passed_at[split]) / (1 - passed_at[split])
            both = np.append(weights * below, (weights * (1 - below))[split])
            beta = quantile_regression(
                np.vstack([x, x[split]]), np.append(y, np.full(len(split), far)), level, both, beta
            ).beta
            if not (newly := censored & np.isnan(passed_at) & (y - x @ beta <= tolerance)).any():
                break
            passed_at[newly] = level - tau / _STEPS / 2
    assert beta is not None
    residuals = y - x @ beta
    if not ((residuals > tolerance) & ~censored).any() or residuals.min() < -100 * np.ptp(y):
        raise EmiError(
            f"so many rows are censored that the {tau:g} quantile lies beyond the values that are known: lower tau0"
        )
    above = np.where(residuals > tolerance, 1.0, 1 - below)
    return replace(vertex, beta=beta, residuals=residuals), above
