"""Tests of a series of quantile forecasts, on arrays in time order with no gaps.

`hits` says where the forecast was passed, and `chance` is the probability with which it should be.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr, xlogy

from emistats.support.arrays import BoolArray, FloatArray

HIT_LAGS = 4
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999


class Outcome(NamedTuple):
    statistic: float = math.nan
    p_value: float = math.nan
    reference: str = ""  # the statistic's distribution if the forecasts are right
    undefined: str = ""  # why there is no statistic


def kupiec(hits: BoolArray, chance: float) -> Outcome:
    """Kupiec (1995): the likelihood ratio of the observed rate against `chance`."""
    counts = np.bincount(hits, minlength=2)
    return _chi_square(_likelihood_ratio(counts, len(hits) * np.array([1 - chance, chance])), 1)


def independence(hits: BoolArray) -> Outcome:
    """Christoffersen (1998): the likelihood ratio of a Markov chain of hits against independent ones."""
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0))
    if not expected.all():
        return Outcome(undefined=_why_no_dynamics(hits))
    return _chi_square(_likelihood_ratio(pairs, expected / pairs.sum()), 1)


def conditional_coverage(hits: BoolArray, chance: float) -> Outcome:
    """Christoffersen (1998): the sum of the statistics of `kupiec` and `independence`."""
    chain = independence(hits)
    return chain if chain.undefined else _chi_square(kupiec(hits, chance).statistic + chain.statistic, 2)


def dynamic_quantile(hits: BoolArray, forecast: FloatArray, chance: float) -> Outcome:
    """Engle and Manganelli (2004): h'X (X'X)^-1 X'h / (chance (1 - chance)), where h = hits - chance.

    X holds a constant, the forecast and four lags of h. The degrees of freedom are its rank.
    """
    if len(hits) <= 2 * HIT_LAGS + 2:
        return Outcome(undefined=f"it needs more than {2 * HIT_LAGS + 2} forecasts")
    if hits[:-1].all() or not hits[:-1].any():
        return Outcome(undefined=_why_no_dynamics(hits))
    centred, level = hits - chance, forecast[HIT_LAGS:]
    columns = [np.ones(len(level)), *(centred[HIT_LAGS - lag : -lag] for lag in range(1, HIT_LAGS + 1))]
    if np.ptp(level) > 1e-12 * np.abs(level).max():
        columns.append((level - level.mean()) / np.ptp(level))
    x = np.column_stack(columns)
    coefficients, _, rank, _ = np.linalg.lstsq(x, centred[HIT_LAGS:], rcond=1e-10)
    return _chi_square(float(np.sum((x @ coefficients) ** 2)) / (chance * (1 - chance)), int(rank))


def cumulative_violations(depth: FloatArray, chance: float) -> Outcome:
    """The unconditional test of expected shortfall of Du and Escanciano (2017).

    `depth` is 0 without a hit, and else the share of the forecast tail that lies between the quantile and the
    response. It should have mean chance / 2 and variance chance (1/3 - chance / 4).
    """
    return _normal((depth.mean() - chance / 2) / math.sqrt(chance * (1 / 3 - chance / 4) / len(depth)))


def diebold_mariano(loss: FloatArray, rival_loss: FloatArray) -> Outcome:
    """Diebold and Mariano (1995): the mean of loss - rival_loss over its standard error, by Newey and West (1987)."""
    difference, n = loss - rival_loss, len(loss)
    if n < 2 or np.ptp(difference) <= 1e-9 * max(loss.max(), rival_loss.max()):
        return Outcome(undefined="the difference between the two losses does not vary")
    difference = difference / np.ptp(difference)
    centred, lags = difference - difference.mean(), newey_west_lags(n)
    products = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    return _normal(difference.sum() / math.sqrt(centred @ centred + 2 * products))


def newey_west_lags(n: int) -> int:
    return int(4 * (n / 100) ** (2 / 9))


def traffic_light(count: int, n: int, chance: float) -> str:
    """The Basel Committee's (1996) zone: yellow once P(at most `count` hits) reaches 0.95, red from 0.9999.

    No hit at all is green, however short the series.
    """
    at_most = bdtr(count, n, chance)
    return "green" if count == 0 or at_most < _YELLOW_FROM else "yellow" if at_most < _RED_FROM else "red"


def _why_no_dynamics(hits: BoolArray) -> str:
    if not hits.any():
        return "there is no exceedance"
    return "every forecast is exceeded" if hits.all() else "only the first or last row differs from the others"


def _likelihood_ratio(counts: np.ndarray, expected: FloatArray) -> float:
    return max(2 * float(xlogy(counts, counts / expected).sum()), 0.0)


def _chi_square(statistic: float, degrees: int) -> Outcome:
    return Outcome(statistic, float(chdtrc(degrees, statistic)), f"chi-square({degrees})")


def _normal(statistic: float) -> Outcome:
    return Outcome(float(statistic), float(2 * ndtr(-abs(statistic))), "normal")
