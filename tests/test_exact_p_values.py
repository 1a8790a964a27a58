"""Exact p-values against every possible series, the joint score against its minimiser, and sizes under overlap."""

import itertools
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse, stats

from emistats.backtesting import forecast_tests as tests
from emistats.backtesting.battery import Battery
from emistats.backtesting.exact import dynamic_quantiles

N, CHANCE = 11, 0.2
FORECAST = np.random.default_rng(0).normal(size=N)
SERIES = np.array(list(itertools.product([False, True], repeat=N)))
COUNTS = SERIES.sum(axis=1)


@pytest.fixture(scope="module")
def statistics():
    battery = Battery(FORECAST, np.arange(N), CHANCE, 1, exact=False)
    outcomes = [battery.run(hits, np.ones(N)) for hits in SERIES]
    return {name: np.array([each[name].statistic for each in outcomes]) for name in outcomes[0]}


@pytest.mark.parametrize("name", ["kupiec", "christoffersen", "independence", "dynamic_quantile"])
def test_p_values_are_sums_over_all_series(statistics, name):
    battery = Battery(FORECAST, np.arange(N), CHANCE, 1, exact=True)
    for row in [0, 1, 3, 1024, 2047, *range(6, 2048, 97)]:
        chances = CHANCE**COUNTS * (1 - CHANCE) ** (N - COUNTS)
        if name == "independence":
            chances = (COUNTS[row] == COUNTS) / (COUNTS[row] == COUNTS).sum()
        own = statistics[name][row]
        expected = np.nan if np.isnan(own) else chances[statistics[name] >= own - 1e-9].sum()
        error = 0.02 if name == "dynamic_quantile" else 1e-12
        assert battery.run(SERIES[row], np.ones(N))[name].p_value == pytest.approx(expected, abs=error, nan_ok=True)


def test_simulated_statistics_are_those_of_least_squares(statistics):
    found = dynamic_quantiles(sparse.csc_array(SERIES.astype(float)), FORECAST, CHANCE)
    np.testing.assert_allclose(found, statistics["dynamic_quantile"], atol=1e-6, rtol=1e-4)


def test_the_shortfall_p_value_is_that_of_a_binomial_sum_of_uniforms():
    hits, depth = np.arange(250) < 4, np.full(250, 0.75)
    below = [
        sum((-1) ** j * math.comb(k, j) * (3 - j) ** k for j in range(3)) / math.factorial(k) for k in range(1, 25)
    ]
    found = Battery(np.ones(250), np.arange(250), 0.01, 1, exact=True).run(hits, depth)["expected_shortfall"]
    assert found.p_value == pytest.approx(stats.binom.pmf(range(1, 25), 250, 0.01) @ (1 - np.array(below)), abs=0.01)


def test_the_true_quantile_and_shortfall_minimise_the_joint_score():
    y = stats.expon.ppf((np.arange(200_000) + 0.5) / 200_000)
    best = optimize.minimize(lambda pair: tests.fz0(y, *pair, 0.05).mean(), [2.5, 5], method="Nelder-Mead")
    np.testing.assert_allclose(best.x, [np.log(20), np.log(20) + 1], rtol=1e-3)
    assert best.fun == pytest.approx(np.log(np.log(20) + 1), rel=1e-3)
    assert np.isnan(tests.fz0(y[:3], -np.ones(3), np.array([0, -0.5, np.inf]), 0.05)).all()


def test_diebold_mariano_takes_more_lags_under_overlap():
    loss = np.random.default_rng(2).normal(size=800)
    expected = sm.OLS(loss, np.ones(800)).fit(cov_type="HAC", cov_kwds={"maxlags": 6 + 18})
    assert tests.diebold_mariano(loss, np.zeros(800), 10).p_value == pytest.approx(expected.pvalues[0])
    assert "200 forecasts" in tests.diebold_mariano(loss[:150], np.zeros(150), 10).undefined


def test_a_horizon_restores_the_size_that_overlap_ruins():
    rates = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "backtest_size.py")["rejection_rates"]
    assert rates(600, 0.05, 50, True, span=4)["christoffersen"] > 0.8
    assert max(rates(600, 0.05, 300, True, span=4, horizon=4).values()) < 0.085
