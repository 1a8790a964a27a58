"""Tests of a series of quantile forecasts, on arrays in time order with no gaps.

`hits` says where the forecast was exceeded, and `chance` is the probability with which it should be.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, chdtrc, ndtr, xlogy

from emistats.support.arrays import BoolArray, FloatArray

HIT_LAGS = 4
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
_FEWEST_SPANS = 20  # the lags of a variance must be a small part of the series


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
    centred = hits - chance
    lags = [centred[HIT_LAGS - lag : -lag] for lag in range(1, HIT_LAGS + 1)]
    x = np.column_stack([np.ones(len(hits) - HIT_LAGS), *lags, *forecast_column(forecast)])
    coefficients, _, rank, _ = np.linalg.lstsq(x, centred[HIT_LAGS:], rcond=1e-10)
    return _chi_square(float(np.sum((x @ coefficients) ** 2)) / (chance * (1 - chance)), int(rank))


def forecast_column(forecast: FloatArray) -> list[FloatArray]:
    """The forecast as a regressor without units, or nothing if it is constant."""
    level = forecast[HIT_LAGS:]
    return [(level - level.mean()) / np.ptp(level)] if np.ptp(level) > 1e-12 * np.abs(level).max() else []


def cumulative_violations(depth: FloatArray, chance: float) -> Outcome:
    """The unconditional test of expected shortfall of Du and Escanciano (2017).

    `depth` is 0 without a hit, and else the share of the forecast tail that lies between the quantile and the
    response. It should have mean chance / 2 and variance chance (1/3 - chance / 4).
    """
    return _normal(violations_score(depth.mean(), len(depth), chance))


def violations_score(mean_depth: Any, n: int, chance: float) -> Any:
    return (mean_depth - chance / 2) / math.sqrt(chance * (1 / 3 - chance / 4) / n)


def fz0(observed: FloatArray, quantile: FloatArray, shortfall: FloatArray, chance: float) -> FloatArray:
    """The joint loss of Patton, Ziegel and Chen (2019), for an upper tail; NaN unless 0 < shortfall < infinity."""
    shortfall = np.where((shortfall > 0) & np.isfinite(shortfall), shortfall, np.nan)
    return (np.maximum(observed - quantile, 0) / chance + quantile) / shortfall + np.log(shortfall) - 1


def diebold_mariano(loss: FloatArray, rival_loss: FloatArray, horizon: int = 1) -> Outcome:
    """Diebold and Mariano (1995): the mean of loss - rival_loss over its standard error, by Newey and West (1987)."""
    difference, n = loss - rival_loss, len(loss)
    if n < 2 or np.ptp(difference) <= 1e-9 * max(np.abs(loss).max(), np.abs(rival_loss).max()):
        return Outcome(undefined="the difference between the two losses does not vary")
    if horizon > 1 and n < _FEWEST_SPANS * horizon:
        return Outcome(undefined=f"at this horizon it needs {_FEWEST_SPANS * horizon:,} forecasts")
    difference = difference / np.ptp(difference)
    centred, lags = difference - difference.mean(), newey_west_lags(n, horizon)
    products = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    return _normal(difference.sum() / math.sqrt(centred @ centred + 2 * products))


def newey_west_lags(n: int, horizon: int) -> int:
    """Overlap reaches horizon - 1 lags. Twice as many are added, because the weights fall towards the last."""
    return int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1)


def traffic_light(count: int, n: int, chance: float, looks: int = 1) -> str:
    """The Basel Committee's (1996) zone: yellow once P(at most `count` hits) reaches 0.95, red from 0.9999.

    No hit at all is green, however short the series. For the worst of `looks` series, the chance of more hits is
    multiplied by their number.
    """
    at_most = 1 - looks * (1 - bdtr(count, n, chance))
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
