"""goodness_of_fit and extremal_index against their definitions and against data whose answer is known."""

import numpy as np
import pytest
from scipy.stats import genpareto

from emistats import emi

ONE_GPD = {"tail": "conditional", "scale": "~ 1", "solver": "newton"}


def test_the_statistic_is_that_of_the_fitted_levels(case, by_hand):
    found, rows = case.fit.goodness_of_fit(19, seed=2), case.excesses
    assert found["statistic"] == pytest.approx(by_hand.anderson_darling(rows["level"], rows["weight"], case.has_counts))
    assert found["exceedances"] == pytest.approx(rows["weight"].sum())
    assert found["n_boot"] == 19


@pytest.mark.parametrize("tau0", [0.773, 0.213])
def test_the_p_value_is_that_of_an_independent_simulation(data, by_hand, tau0):
    fit = emi("y ~ 1", data, tau0, **ONE_GPD)
    found = fit.goodness_of_fit(299, seed=1)
    expected = by_hand.gpd_p_value(found["statistic"], fit.tail_params()["shape"].iloc[0], int(found["exceedances"]))
    assert found["p_value"] == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) * (1 / 299 + 1 / 400)))


def test_the_p_value_runs_from_one_over_the_draws_to_one():
    perfect = genpareto.ppf((np.arange(500) + 0.5) / 500, 0.2)
    gapped = perfect + 2 * (perfect > np.quantile(perfect, 0.85))
    assert emi("y ~ 1", {"y": perfect}, 0.773, **ONE_GPD).goodness_of_fit(24)["p_value"] == 1
    assert emi("y ~ 1", {"y": gapped}, 0.773, **ONE_GPD).goodness_of_fit(24)["p_value"] == 1 / 25


def test_the_seed_decides_the_p_value(data):
    fit = emi("y ~ 1", data, 0.773, **ONE_GPD)
    first, again, *others = (fit.goodness_of_fit(19, seed=seed)["p_value"] for seed in (3, 3, 4, 5, 6))
    assert first == again
    assert set(others) != {first}


@pytest.mark.parametrize("tail", [{}, ONE_GPD, {"tail": "conditional"}])
@pytest.mark.parametrize(("tau0", "tau"), [(0.773, None), (0.773, 0.9), (0.213, None), (0.213, 0.08)])
def test_the_extremal_index_is_ferro_and_segers_with_a_step_for_every_row_that_was_observed(data, tail, tau0, tau):
    data["y"] = data["y"].rolling(4, min_periods=1).mean()
    data.loc[200:230, "y"], data.loc[400:420, "count"] = np.nan, 0
    fit = emi("y ~ 1", data, tau0, weights="count", **tail)
    beyond = (np.sign(tau0 - 0.5) * (data["y"] - fit.predict(data, tau or tau0)) > 1e-8) & (data["count"] > 0)
    gaps = np.diff(np.flatnonzero(beyond[data["y"].notna() & (data["count"] > 0)]))
    expected = 2 * (gaps - 1).sum() ** 2 / (len(gaps) * ((gaps - 1) * (gaps - 2)).sum())
    assert fit.extremal_index(tau) == pytest.approx(expected)
    assert expected < 0.8


def test_evenly_spaced_exceedances_have_an_index_of_one():
    y = np.random.default_rng(0).exponential(size=500) + 20 * (np.arange(500) % 5 == 0)
    assert emi("y ~ 1", {"y": y}, 0.801).extremal_index() == 1
