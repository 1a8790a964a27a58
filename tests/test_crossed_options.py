"""threshold=, censored= and decluster=, crossed with dropped rows, weights, the lower tail and resampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emistats import EmiError, EmiWarning, emi

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning", "ignore:with only 2 clusters")
REGRESSION = {"tail": "regression", "scale": "~ x"}
WEIGHABLE = {
    "number": {"formula": "y ~ x", "threshold": 3},
    "column lower": {"formula": "I(-y) ~ x", "threshold": "low", "side": "lower"},
    "censored": {"formula": "paid ~ x", "tau0": 0.813, "censored": "capped"},
    "censored number": {"formula": "paid ~ x", "threshold": 1.5, "censored": "capped"},
}
NEW = pd.DataFrame({"x": [0.2, 0.8], "low": [-2.7, -3.3]})


def simulated(n=1203):
    """Counts grow with the response, so that nothing comes out the same without them. Some limits are low."""
    rng = np.random.default_rng(0)
    x, limit = rng.random(n), rng.choice([2, 6, 12], n, p=[0.2, 0.4, 0.4])
    y = np.exp(x) * stats.genpareto.ppf(rng.random(n), 0.2)
    columns = {"x": x, "y": y, "low": -2.5 - x, "paid": np.minimum(y, limit), "capped": y >= limit}
    return pd.DataFrame(columns | {"count": rng.integers(1, 3, n) + (y > 4), "half": np.arange(n) >= 600})


DATA = simulated()
GAPPY = DATA.assign(x=DATA["x"].where(DATA.index % 11 > 0), count=DATA["count"] * (DATA.index % 17 > 0))


def results(fit):
    return [
        *fit.params,
        *fit.tail_params(NEW).to_numpy().ravel(),
        *fit.predict(NEW, 0.999 if fit.tau0 > 0.5 else 0.001),
    ]


def assert_each_draw_is_one_of(boot, fits):
    """A draw of two clusters holds the first twice, the second twice, or both."""
    expected = np.array([[*fit.params, *fit.tail_coefficients] for fit in fits])
    draws = boot.draws.to_numpy()[:, : expected.shape[1]]
    nearest = np.abs(draws[:, None] - expected).max(axis=2).argmin(axis=1)
    assert set(nearest) == {0, 1, 2}
    assert_allclose(draws, expected[nearest], atol=1e-3)


@pytest.mark.parametrize("name", WEIGHABLE)
def test_counts_and_dropped_rows_give_the_fit_of_the_rows_written_out(name):
    repeated = GAPPY.loc[GAPPY.index.repeat(GAPPY["count"])].dropna().reset_index(drop=True)
    found = emi(data=GAPPY, weights="count", **WEIGHABLE[name], **REGRESSION)
    assert_allclose(results(found), results(emi(data=repeated, **WEIGHABLE[name], **REGRESSION)), rtol=1e-6)


@pytest.mark.parametrize("name", WEIGHABLE)
def test_dropped_rows_leave_the_automatic_tail_of_the_others(name):
    found, expected = (emi(data=rows, tail="automatic", **WEIGHABLE[name]) for rows in (GAPPY, GAPPY.dropna()))
    assert_allclose(results(found), results(expected), rtol=1e-9)


@pytest.mark.parametrize("name", WEIGHABLE)
def test_a_draw_is_the_fit_of_the_clusters_that_it_drew(name):
    options = WEIGHABLE[name] | REGRESSION | {"weights": "count"}
    fits = [emi(data=rows, **options) for rows in (GAPPY, GAPPY[GAPPY["half"]], GAPPY[~GAPPY["half"]])]
    assert_each_draw_is_one_of(fits[0].bootstrap(12, "cluster", cluster=GAPPY["half"].to_numpy()), fits)


@pytest.mark.parametrize("name", ["number", "column lower"])
def test_a_draw_of_a_declustered_series_keeps_the_peaks_of_its_own_rows(name):
    data = GAPPY.assign(y=GAPPY["y"].mask((GAPPY.index > 595) & (GAPPY.index < 605), 0.1))  # no storm spans the halves
    options = WEIGHABLE[name] | REGRESSION | {"decluster": 2}
    fits = [emi(data=rows, **options) for rows in (data, data[data["half"]], data[~data["half"]])]
    assert_each_draw_is_one_of(fits[0].bootstrap(12, "cluster", cluster=data["half"].to_numpy()), fits)


def test_a_draws_chance_of_a_peak_has_the_variance_of_a_share():
    """Random weights give a share of the rows a beta distribution. With a shape of 0, a quantile gives it away."""
    rng, n = np.random.default_rng(0), 1200
    y = np.repeat(rng.exponential(size=500), rng.choice([1, 5], 500))[:n] + rng.random(n) / 1000
    fit = emi("y ~ 1", {"y": y}, 0.613, decluster=1, shape_bounds=(0, 0))
    draws, share = fit.bootstrap(99, "weights").draws, fit.tail_params()["chance"].iloc[0]
    chances = 0.001 * np.exp((draws["quantile 0.999"] - draws["Intercept"]) / draws["tail scale"])
    assert chances.std() == pytest.approx(stats.beta.std(n * share, n * (1 - share)), rel=0.25)


def test_the_automatic_run_says_so_if_only_storms_were_recorded():
    rng = np.random.default_rng(0)
    storms = [[*(3 + rng.exponential(size=rng.integers(1, 5))), 1, *[np.nan] * rng.geometric(0.05)] for _ in range(80)]
    y = pd.Series(np.concatenate(storms))
    with pytest.warns(EmiWarning, match=rf"leaves out the {y.isna().mean():.0%} of the time that has no response"):
        emi("y ~ 1", {"y": y}, threshold=3, decluster="auto")
    assert emi("y ~ 1", {"y": y.fillna(1)}, threshold=3, decluster="auto").glance()["n.exceed"].item() < 100


def test_the_fewest_exceedances_are_counted_with_their_weights_and_without_the_censored():
    beyond = DATA[DATA["paid"] > 1.5]
    count = int(beyond["count"][~beyond["capped"]].sum())
    options = WEIGHABLE["censored number"] | {"data": DATA, "weights": "count"}
    emi(min_exceed=count, **options)
    with pytest.raises(EmiError, match=f"only {count} of {DATA['count'].sum()} rows"):
        emi(min_exceed=count + 1, **options)
    count = int(DATA["count"][DATA["y"] > 3].sum())
    emi("y ~ x", DATA, threshold=3, weights="count", min_exceed=count)
    with pytest.raises(EmiError, match=f"only {count} of"):
        emi("y ~ x", DATA, threshold=3, weights="count", min_exceed=count + 1)
