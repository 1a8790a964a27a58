"""The centre and spread of the response, learnt from all rows: a first guess at how the tail varies."""

from dataclasses import dataclass

import numpy as np

from emistats.numerics.dictionary import Candidates, Located
from emistats.numerics.effects import FLAT, Prior, Regression, Surface
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import FloatArray

RIDGE_SDS = (0.02, 0.04, 0.08, 0.16, 0.3)
_CENTRE = Prior((FLAT,), (0.03, 0.1, 0.3, 1, 3, 10, 1e2, 1e4, 1e6, 1e9), 0.2, (0.15, 0.5, 2), 0.5, 8)
_SPREAD = Prior((FLAT,), RIDGE_SDS, 0.7, (0.1, 0.3, 0.8), 0.5, 8)
_UPPER = Prior((FLAT, 0.2, 0.15), RIDGE_SDS, 0.7, (0.1, 0.3, 0.8), 0.8, 8)
_CARRIED = 0.85
_ROUNDS = 3
_SMALLEST = 0.05  # of a typical residual; keeps ties from pulling the spread to zero


@dataclass(frozen=True)
class Body:
    centre: Surface
    spread: Surface  # log of the typical distance from the centre
    spread_summary: FloatArray  # its training mean, least and greatest value
    upper: Surface  # the correction to it above the centre
    carried: float  # the share of the two-sided log spread that is expected to hold there

    def __call__(self, features: FloatArray, rows: Located) -> tuple[FloatArray, FloatArray]:
        """The centre, and the log spread above it."""
        spread = self.spread(_with_intercept(rows.ranks), rows)
        carried, terms = _upper_terms(spread, self.spread_summary, self.carried, rows)
        return self.centre(_with_intercept(features[:, :-1]), rows), carried + self.upper(terms, rows)


def fit_body(
    features: FloatArray, candidates: Candidates, y: FloatArray, start: FloatArray, weights: FloatArray
) -> Body:
    """Robust Fisher scoring, in turn for centre and spread. y is in units of a typical distance from `start`."""
    rows = candidates.rows
    centre = Regression(_with_intercept(features[:, :-1]), candidates, _CENTRE)
    spread = Regression(_with_intercept(rows.ranks), candidates, _SPREAD)
    spread.set_weights(weights)
    share = weights / weights.sum()

    # Regressing log distances gets close in one step, however widely the spread varies.
    log_distance = np.log(np.abs(y - start) + _SMALLEST)
    spread.update(log_distance, 1 / _variance(log_distance, share))
    fitted = start
    for _ in range(_ROUNDS):
        scale = np.exp(spread.fitted)
        step, precision = _location_score((y - fitted) / scale, share)
        centre.set_weights(weights / scale**2)
        fitted = centre.update(fitted + scale * step, precision)
        distance = np.hypot(y - fitted, _SMALLEST**2) / scale
        above = y > fitted
        for side in (above, ~above):  # each side in its own units, so that skewness is no evidence
            if side.any():
                distance[side] /= weighted_median(distance[side], weights[side])
        step, precision = _scale_score(distance, share)
        spread.update(spread.fitted + step, precision)

    summary = np.array([share @ spread.fitted, spread.fitted.min(), spread.fitted.max()])
    top = np.flatnonzero(y - fitted >= min(0.0, weighted_median(y - fitted, weights)))
    top_rows, top_weights = rows.take(top), weights[top]
    carried, terms = _upper_terms(spread.fitted[top], summary, _CARRIED, top_rows)
    upper = Regression(terms, Candidates(candidates.dictionary, top_rows), _UPPER)
    upper.set_weights(top_weights)
    for _ in range(_ROUNDS):
        distance = np.hypot((y - fitted)[top], _SMALLEST**2) / np.exp(carried + upper.fitted)
        distance /= weighted_median(distance, top_weights)
        step, precision = _scale_score(distance, top_weights / top_weights.sum())
        upper.update(upper.fitted + step, precision)
    return Body(centre.surface(), spread.surface(), summary, upper.surface(), _CARRIED)


def _with_intercept(columns: FloatArray) -> FloatArray:
    return np.column_stack([np.ones(len(columns)), columns])


def _upper_terms(spread: FloatArray, summary: FloatArray, share: float, rows: Located) -> tuple[FloatArray, FloatArray]:
    carried = share * (np.clip(spread, summary[1], summary[2]) - summary[0])
    return carried, np.column_stack([np.ones(len(spread)), carried, carried**2 / 2, rows.ranks])


def _location_score(residual: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The Fisher step and its precision for psi(t) = tanh(t / k), a smoothed median."""
    width = 0.6 * max(weighted_median(np.abs(residual), share), _SMALLEST)
    psi = np.tanh(residual / width)
    slope = max(float(share @ (1 - psi**2)), 0.1) / width
    return psi / slope, slope**2 / _variance(psi, share)


def _scale_score(distance: FloatArray, share: FloatArray) -> tuple[FloatArray, float]:
    """The same for log scale, with the bounded score of Student's t on about 4 degrees of freedom.

    `distance` has median 1. The precision is estimated from the scores, so no distribution is assumed.
    """
    psi = 1 - 7 / (7 + distance**2)
    slope = 2 * float(share @ (psi * (1 - psi)))
    return (psi - share @ psi) / slope, slope**2 / _variance(psi, share)


def _variance(values: FloatArray, share: FloatArray) -> float:
    return max(float(share @ (values - share @ values) ** 2), 0.01)
