"""The statistics of a backtest against SciPy, statsmodels, closed forms and their nominal size."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from emistats.backtesting import forecast_tests as tests

RNG = np.random.default_rng(1)
HITS, FORECAST = RNG.random(800) < 0.07, RNG.normal(5, 1, 800)


def test_coverage_and_independence_are_g_tests():
    count, n = HITS.sum(), len(HITS)
    coverage = stats.power_divergence([count, n - count], [0.05 * n, 0.95 * n], lambda_="log-likelihood")
    chain = stats.chi2_contingency(pd.crosstab(HITS[:-1], HITS[1:]), correction=False, lambda_="log-likelihood")
    both = coverage[0] + chain[0]
    assert tests.kupiec(HITS, 0.05)[:2] == pytest.approx(tuple(coverage))
    assert tests.independence(HITS)[:2] == pytest.approx(chain[:2])
    assert tests.conditional_coverage(HITS, 0.05)[:2] == pytest.approx((both, np.exp(-both / 2)))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_dynamic_quantile_is_a_wald_test(unit):
    hit = pd.Series(HITS - 0.05)
    x = sm.add_constant(pd.concat([pd.Series(FORECAST), *map(hit.shift, range(1, 5))], axis=1).to_numpy())
    wald = sm.OLS(hit.to_numpy(), x, missing="drop").fit("pinv", "fixed scale", {"scale": 0.05 * 0.95})
    expected = wald.wald_test(np.eye(6), use_f=False, scalar=True)
    assert tests.dynamic_quantile(HITS, unit * FORECAST, 0.05)[:2] == pytest.approx(
        (expected.statistic, expected.pvalue)
    )


def test_a_constant_forecast_costs_a_degree_of_freedom():
    assert tests.dynamic_quantile(HITS, np.full(800, 0.1), 0.05).reference == "chi-square(5)"


def test_diebold_mariano_is_a_hac_test_of_the_mean():
    loss, rival = np.convolve(FORECAST, np.ones(3), "same") / 3, np.full(800, 5.0)
    expected = sm.OLS(loss - rival, np.ones(800)).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert tests.diebold_mariano(loss, rival)[:2] == pytest.approx((expected.tvalues[0], expected.pvalues[0]))
    assert tests.diebold_mariano(loss, loss).undefined


def test_traffic_light_has_the_basel_zones():
    assert [tests.traffic_light(count, 250, 0.01) for count in range(11)] == ["green"] * 5 + ["yellow"] * 5 + ["red"]
    assert tests.traffic_light(0, 3, 0.001) == "green"


def test_size_is_near_five_percent_in_large_samples():
    rejection_rates = runpy.run_path(Path(__file__).parents[1] / "benchmarks" / "backtest_size.py")["rejection_rates"]
    assert all(0.025 < rate < 0.075 for rate in rejection_rates(2000, 0.1, 1000).values())


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_any_series_gives_a_p_value_or_a_reason(hits):
    hits = np.array(hits)
    for outcome in (
        tests.kupiec(hits, 0.01),
        tests.conditional_coverage(hits, 0.01),
        tests.dynamic_quantile(hits, FORECAST[: len(hits)], 0.01),
        tests.cumulative_violations(hits / 2, 0.01),
        tests.diebold_mariano(hits * 1.0, ~hits * 1.0),
    ):
        assert np.isnan(outcome[:2]).all() if outcome.undefined else np.isfinite(outcome[:2]).all()
