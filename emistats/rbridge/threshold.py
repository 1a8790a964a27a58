"""The threshold against quantreg::rq."""

import numpy as np

from emistats.arrays import FloatArray
from emistats.fit import EmiFit
from emistats.rbridge.comparison import Findings, compare

_LOSS_TOLERANCE = 1e-9
# Between two minimisers the loss is flat. Towards a wrong fit it climbs by about one row's weight for each
# unit that the fitted values move, which in a large sample stays under the loss tolerance for a while.
_FLAT_SLOPE = 1e-4


def check_threshold(fit: EmiFit, findings: Findings) -> FloatArray:
    """Compare check loss and coefficients. Returns the coefficients that R's tail should start from."""
    x, weights, params = fit._sample.rows.x, fit._sample.weights, fit.params
    y, beta = fit._settings.sign * fit._sample.y, params.to_numpy()
    rounding = fit._model.tolerance
    r = findings.ask_r("threshold", x=x, y=y, weights=weights, tau=fit.tau0, tolerance=rounding)

    r_loss = r["loss"][0]
    loss = compare("check loss", _check_loss(x, y, weights, beta, fit.tau0), r_loss, r_loss, _LOSS_TOLERANCE)
    coefficients = [
        compare(f"coefficient {name}", *values)
        for name, *values in zip(params.index, beta, r["beta"], r["unit"], strict=True)
    ]
    distance = np.abs(x @ (beta - r["beta"]))
    is_flat = loss.gap <= loss.tolerance and loss.emistats - loss.R <= _FLAT_SLOPE * np.mean(weights * distance)

    findings.lines.append(loss)
    if is_flat and distance.max() > rounding:
        largest_gap = max(line.gap for line in coefficients)
        findings.notes.append(
            "The check loss has more than one minimiser: rq reaches the same loss with other coefficients "
            f"(largest gap {largest_gap:.2g}). They are not compared, and R's tail takes emistats' threshold."
        )
        return beta
    findings.lines += coefficients
    return r["beta"]


def _check_loss(x: FloatArray, y: FloatArray, weights: FloatArray, beta: FloatArray, tau: float) -> float:
    # Differences from a central row keep their digits when the data sit far from zero.
    x_centre, y_centre = np.median(x, axis=0), np.median(y)
    residual = (y - y_centre) - (x - x_centre) @ beta + (y_centre - x_centre @ beta)
    return float(np.sum(weights * residual * (tau - (residual < 0))))
