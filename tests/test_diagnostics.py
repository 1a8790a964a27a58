import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from emistats import EmiError, datasets, emi
from emistats.inference.diagnostics import intervals_estimator
from emistats.model.checks.residuals import anderson_darling
from emistats.numerics.runs import Timeline

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
REGRESSION = {"tail": "conditional", "scale": "~ x", "solver": "newton"}


def exponential_data(seed, n=400):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": x + rng.exponential(size=n)})


def test_the_statistic_is_its_defining_integral():
    hazards, weights = np.array([0.9, 0.2, 3.0, 1.4]), np.array([1, 2.5, 1, 0.5])
    levels = -np.expm1(-hazards)
    area, _ = integrate.quad(lambda u: (weights @ (levels <= u) / 5 - u) ** 2 / (u * (1 - u)), 0, 1, points=levels)
    assert anderson_darling(hazards, weights, 5) == pytest.approx(5 * area)


def test_p_values_are_uniform_under_the_model():
    # Without the refits, the mean would be about 0.8.
    fits = (emi("y ~ x", exponential_data(seed), **REGRESSION) for seed in range(30))
    p_values = [fit.goodness_of_fit(19, seed=seed)["p_value"] for seed, fit in enumerate(fits)]
    assert np.mean(p_values) == pytest.approx(0.525, abs=3 * 0.29 / np.sqrt(30))


def test_the_pooled_tail_is_rejected_on_river_flow():
    fit = emi("flow ~ flow_lag1 + rain_prev3", datasets.load_river()[:600], solver="newton")
    assert fit.goodness_of_fit(19)["p_value"] == 0.05


def test_counts_equal_repeated_rows_and_the_lower_side_mirrors():
    data = exponential_data(0).assign(w=np.tile([1, 1, 1, 2], 100))
    weighted = emi("y ~ x", data, weights="w", **REGRESSION).goodness_of_fit(19)
    repeated = emi("y ~ x", data.loc[data.index.repeat(data["w"])].eval("y = -y"), 0.2, **REGRESSION)
    pd.testing.assert_series_equal(weighted, repeated.goodness_of_fit(19), rtol=1e-5)


@pytest.mark.parametrize("window", [1, 2, 4])
def test_a_moving_maximum_has_the_inverse_of_its_window_as_index(window):
    noise = pd.Series(np.random.default_rng(window).exponential(size=40_000))
    fit = emi("y ~ 1", {"y": noise.rolling(window, min_periods=1).max()}, 0.97, solver="newton")
    assert fit.extremal_index() == pytest.approx(1 / window, rel=0.15)


@given(st.lists(st.integers(1, 50), min_size=2, max_size=30))
def test_the_index_is_a_share_and_ignores_the_direction_of_time(gaps):
    steps = np.arange(sum(gaps) + 1)
    line, exceeds = Timeline(steps, 0 * steps, steps, 0.0 * steps), np.isin(steps, np.cumsum(gaps))
    assert 0 < intervals_estimator(line, exceeds) <= 1
    assert intervals_estimator(line, exceeds[::-1]) == pytest.approx(intervals_estimator(line, exceeds))


@pytest.mark.r
@pytest.mark.parametrize(("tau0", "tau"), [(0.8, 0.85), (0.8, 0.97), (0.2, 0.1)])
def test_the_index_agrees_with_evd(tau0, tau):
    river = datasets.load_river()
    river.loc[100:130, "flow"] = np.nan
    fit = emi("flow ~ rain_prev3", river, tau0, tail="conditional")
    beyond = np.sign(tau0 - 0.5) * (river["flow"] - fit.predict(river, tau))
    text = " ".join(map(str, beyond.dropna()))
    script = 'cat(format(evd::exi(scan(file("stdin"), quiet = TRUE), 0, r = 0), digits = 15))'
    found = subprocess.run(["Rscript", "-e", script], input=text, capture_output=True, text=True, check=True)
    assert fit.extremal_index(tau) == pytest.approx(float(found.stdout), rel=1e-12)
    assert fit.extremal_index(tau) < 0.9


def test_too_few_exceedances_for_an_index():
    with pytest.raises(EmiError, match="needs 2 responses"):
        emi("y ~ x", exponential_data(0), **REGRESSION).extremal_index(1 - 1e-9)
