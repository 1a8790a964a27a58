"""P-values that need no large sample: the chance that right forecasts give a statistic at least as extreme.

A series whose statistic is undefined is never rejected, so it does not count as extreme.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from emistats.backtesting.forecast_tests import HIT_LAGS, Outcome, forecast_column, violations_score
from emistats.support.arrays import FloatArray

DRAWS = 9999
_SEED = 0
_HITS_IN_A_BATCH = 500_000
_TIE = 1e-6  # equal statistics that were computed in two ways must compare as equal
_NEGLIGIBLE = 1e-18


class Null:
    """The distributions of the statistics when these forecasts are exceeded independently with this chance."""

    def __init__(self, forecast: FloatArray, chance: float) -> None:
        self.forecast, self.chance, self.n = forecast, chance, len(forecast)
        counts = np.arange(self.n + 1)
        rest = self.n - counts
        self.binomial = np.exp(_log_choose(self.n, counts) + xlogy(counts, chance) + xlogy(rest, 1 - chance))
        self.kupiec = 2 * (xlogy(counts, counts / (self.n * chance)) + xlogy(rest, rest / (self.n * (1 - chance))))

    def judge(self, name: str, outcome: Outcome, count: int) -> Outcome:
        """The outcome of the test `name` on a series with `count` hits, with its exact or simulated p-value."""
        if outcome.undefined:
            return outcome
        least = abs(outcome.statistic) - _TIE
        if name in ("dynamic_quantile", "expected_shortfall"):
            draws = self._dynamic_quantile if name == "dynamic_quantile" else self._shortfall
            # Counting the observed series among the draws keeps the size.
            return outcome._replace(p_value=(1 + int((draws >= least).sum())) / (1 + DRAWS), reference="simulated")
        if name == "independence":  # given the count, since this test must hold at any rate
            statistics, chances = _chains(self.n, count)
        else:
            statistics, chances = (self.kupiec, self.binomial) if name == "kupiec" else self._coverage
        return outcome._replace(p_value=min(float(chances[statistics >= least].sum()), 1.0), reference="exact")

    @cached_property
    def _coverage(self) -> FloatArray:
        parts = []
        for count in np.flatnonzero(self.binomial > _NEGLIGIBLE):
            statistics, chances = _chains(self.n, int(count))
            parts.append([self.kupiec[count] + statistics, self.binomial[count] * chances])
        return np.concatenate(parts, axis=1)

    @cached_property
    def _shortfall(self) -> FloatArray:
        rng = np.random.default_rng(_SEED)
        batches = (_hits(rng, size, self.n, self.chance, True) for size in self._batches())
        totals = np.concatenate([each @ np.ones(self.n) for each in batches])
        return np.abs(violations_score(totals / self.n, self.n, self.chance))

    @cached_property
    def _dynamic_quantile(self) -> FloatArray:
        rng = np.random.default_rng(_SEED)
        batches = (_hits(rng, size, self.n, self.chance, False) for size in self._batches())
        return np.concatenate([dynamic_quantiles(hits, self.forecast, self.chance) for hits in batches])

    def _batches(self) -> list[int]:
        size = int(_HITS_IN_A_BATCH / (self.n * self.chance)) + 1
        return [min(size, DRAWS - first) for first in range(0, DRAWS, size)]


def dynamic_quantiles(hits: sparse.csc_array, forecast: FloatArray, chance: float) -> FloatArray:
    """The dynamic quantile statistic of each row of `hits`, from cross products, which cost little if hits are rare."""
    size, n = hits.shape
    fixed = np.column_stack([np.ones(n - HIT_LAGS), *forecast_column(forecast)])
    lagged = [hits[:, HIT_LAGS - lag : n - lag] for lag in range(HIT_LAGS + 1)]
    width = len(lagged)
    products = np.zeros((size, width + fixed.shape[1], width + fixed.shape[1]))
    products[:, width:, width:] = fixed.T @ fixed
    for i, one in enumerate(lagged):
        products[:, i, width:] = products[:, width:, i] = one @ fixed
        for j, other in enumerate(lagged[: i + 1]):
            products[:, i, j] = products[:, j, i] = one.multiply(other) @ fixed[:, 0]
    moments = products[:, 1:, 0] - chance * products[:, 1:, width]
    # The ridge stands in for a pseudo-inverse where a lag has no hit.
    gram = products[:, 1:, 1:] + 1e-10 * np.eye(moments.shape[1])
    explained = (moments * np.linalg.solve(gram, moments[..., None])[..., 0]).sum(axis=1)
    earlier = hits[:, :-1] @ np.ones(n - 1)
    return np.where((earlier > 0) & (earlier < n - 1), explained / (chance * (1 - chance)), np.nan)


def _hits(rng: np.random.Generator, size: int, n: int, chance: float, with_depth: bool) -> sparse.csc_array:
    """`size` series of `n` rows, drawn as the places of their hits."""
    places = rng.choice(size * n, rng.binomial(size * n, chance), replace=False, shuffle=False)
    values = rng.random(len(places)) if with_depth else np.ones(len(places))
    return sparse.csc_array((values, np.divmod(places, n)), shape=(size, n))


def _chains(n: int, count: int) -> tuple[FloatArray, FloatArray]:
    """Each value of the independence statistic among the orders of `count` hits in `n` rows, and its chance.

    The statistic depends only on the number of runs of hits, and on whether the first and last rows are hits.
    """
    runs, first, last = np.mgrid[1 : count + 1, :2, :2].reshape(3, -1)
    calms = runs + 1 - first - last
    pairs = np.array([[n - count - calms, runs - first], [runs - last, count - runs]])
    expected = pairs.sum(axis=1)[:, None] * pairs.sum(axis=0)
    kept = (calms >= 1) & (calms <= n - count) & expected.all(axis=(0, 1))
    ways = _log_choose(count - 1, runs[kept] - 1) + _log_choose(n - count - 1, calms[kept] - 1)
    pairs, chances = pairs[..., kept], np.exp(ways - _log_choose(n, count))
    statistics = 2 * xlogy(pairs, pairs * (n - 1) / expected[..., kept]).sum(axis=(0, 1))
    return statistics[chances > _NEGLIGIBLE], chances[chances > _NEGLIGIBLE]


def _log_choose(n: int, k: np.ndarray | int) -> FloatArray:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
