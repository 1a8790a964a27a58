"""A backtest's tests, properties and summary, recomputed from its forecasts with SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from emistats import backtest, emi

WINDOW, STEP = 300, 110
LABELS = {
    "kupiec": ("Kupiec (coverage)", "chi-square(1)"),
    "christoffersen": ("Christoffersen (cond. coverage)", "chi-square(2)"),
    "independence": ("Christoffersen (independence)", "chi-square(1)"),
    "dynamic_quantile": ("Dynamic quantile", "chi-square(6)"),
    "expected_shortfall": ("Expected shortfall", "normal"),
    "diebold_mariano": ("Diebold-Mariano", "normal"),
}
PLANS = {
    "upper": {"tau": 0.913, "tau0": 0.713, "weights": "relative"},
    "lower": {"tau": 0.077, "tau0": 0.293, "expanding": True, "tail": "conditional", "scale": "~ x"},
}


class Record:
    """A backtest with gaps, and the rows that it tested."""

    def __init__(self, data, side):
        data.loc[450, "x"] = data.loc[[500, 699], "y"] = np.nan
        self.data, self.plan, self.side = data.set_axis(pd.date_range("2020-01-01", periods=600)), PLANS[side], side
        self.tau, self.sign = self.plan["tau"], 1 if side == "upper" else -1
        self.chance = min(self.tau, 1 - self.tau)
        self.result = backtest("y ~ x + g", self.data, window=WINDOW, step=STEP, **self.plan)
        self.rows = self.result.forecasts.dropna()

    def hits(self, name="forecast"):
        return (self.sign * (self.rows["observed"] - self.rows[name]) > 0).to_numpy()

    def losses(self, name="forecast"):
        error = (self.rows["observed"] - self.rows[name]).to_numpy()
        return np.maximum(self.tau * error, (self.tau - 1) * error)

    def windows(self):
        for origin in range(WINDOW, 600, STEP):
            past = self.data.iloc[0 if self.plan.get("expanding") else origin - WINDOW : origin]
            yield past.dropna(), self.data.iloc[origin : origin + STEP].dropna()


@pytest.fixture(params=PLANS)
def record(request, data):
    return Record(data, request.param)


def zone(count, n, chance):
    return ["green", "yellow", "red"][np.searchsorted([0.95, 0.9999], stats.binom.cdf(count, n, chance))]


def test_the_properties_follow_from_the_forecasts(record):
    result, hits = record.result, record.hits()
    assert_allclose(result.forecasts["observed"], record.data["y"][WINDOW:])
    assert list(record.rows["exceeded"]) == list(hits)
    assert (result.nobs, result.exceedance_rate) == (297, hits.mean())
    assert result.check_loss == pytest.approx(record.losses().mean())
    assert result.traffic_light == zone(hits.sum(), 297, record.chance)
    assert f"{hits.sum()} of 297 forecasts exceeded, {297 * record.chance:.1f} expected" in repr(result)


def test_the_baseline_is_each_windows_quantile_regression(record, by_hand):
    for past, ahead in record.windows():
        weights = past["relative"] if "weights" in record.plan else np.ones(len(past))
        beta = by_hand.quantile_regression(by_hand.design(past), past["y"], record.tau, weights)
        assert_allclose(record.rows["baseline"][ahead.index], by_hand.design(ahead) @ beta)


def test_the_coverage_rows_are_g_tests(record):
    hits, tests = record.hits(), record.result.tests
    due = 297 * np.array([1 - record.chance, record.chance])
    coverage = stats.power_divergence(np.bincount(hits), due, lambda_="log-likelihood")
    chain = stats.chi2_contingency(pd.crosstab(hits[:-1], hits[1:]), correction=False, lambda_="log-likelihood")
    both = coverage.statistic + chain.statistic
    assert_allclose(tests.loc["kupiec"], [coverage.statistic, coverage.pvalue])
    assert_allclose(tests.loc["independence"], [chain.statistic, chain.pvalue])
    assert_allclose(tests.loc["christoffersen"], [both, stats.chi2.sf(both, 2)])


def test_the_dynamic_quantile_row_regresses_hits_on_their_lags_and_the_forecast(record):
    centred = pd.Series(record.hits() - record.chance)
    x = np.column_stack([np.ones(297), record.rows["forecast"], *map(centred.shift, range(1, 5))])
    explained = (sm.OLS(centred, x, missing="drop").fit().fittedvalues ** 2).sum()
    statistic = explained / (record.chance * (1 - record.chance))
    assert_allclose(record.result.tests.loc["dynamic_quantile"], [statistic, stats.chi2.sf(statistic, 6)])


def test_the_shortfall_row_sums_how_deep_the_exceedances_lie_in_refitted_tails(record):
    options = {name: value for name, value in record.plan.items() if name not in ("tau", "expanding")}
    depth, chance = 0, record.chance
    for past, ahead in record.windows():
        fit = emi("y ~ x + g", past, solver="newton", **options)
        threshold, shape, scale = fit.tail_params(ahead).to_numpy().T
        share = stats.genpareto.sf(record.sign * (ahead["y"] - threshold), shape, scale=scale)
        depth += np.maximum(1 - share * min(fit.tau0, 1 - fit.tau0) / chance, 0).sum()
    z = (depth - 297 * chance / 2) / np.sqrt(297 * (chance / 3 - chance**2 / 4))
    assert_allclose(record.result.tests.loc["expected_shortfall"], [z, 2 * stats.norm.sf(abs(z))], rtol=1e-6)


def test_the_diebold_mariano_row_tests_the_models_loss_less_the_baselines(record, read):
    difference = record.losses() - record.losses("baseline")
    expected = sm.OLS(difference, np.ones(297)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    assert_allclose(record.result.tests.loc["diebold_mariano"], [expected.tvalues[0], expected.pvalues[0]])
    assert "Newey-West variance, 5 lags" in read.text(record.result.summary())


def test_the_summary_gives_the_record_of_the_model_and_of_the_baseline(record, read):
    summary, chance = record.result.summary(), record.chance
    counts = np.array([record.hits().sum(), record.hits("baseline").sum(), 297 * chance])
    losses = [record.losses().mean(), record.losses("baseline").mean()]
    numbers = summary.to_frame().loc[["exceedances", "exceedance_rate", "check_loss"], ["model", "baseline", "due"]]
    assert_allclose(numbers, [counts, counts / 297, [*losses, np.nan]])
    assert counts[0] != counts[1]
    assert read.cells(summary, "Exceedances") == [f"{counts[0]:.0f}", f"{counts[1]:.0f}", f"{counts[2]:.1f}"]
    assert read.cells(summary, "Exceedance rate (%)") == [f"{100 * count / 297:.2f}" for count in counts]
    assert read.cells(summary, "Check loss")[:2] == [f"{loss:.4f}" for loss in losses]
    for name, (statistic, p_value) in record.result.tests.iterrows():
        label, reference = LABELS[name]
        assert list(summary.to_frame().loc[name, ["statistic", "p_value"]]) == [statistic, p_value]
        assert read.cells(summary, label) == [f"{statistic:.2f}", f"{p_value:.3f}", reference]


def test_the_summary_states_the_windows_and_the_rows(record, read):
    text = read.text(record.result.summary())
    size = "expanding from 300 rows" if record.plan.get("expanding") else "rolling, of 300 rows"
    assert f"the {record.tau} quantile of y ({record.side} tail)" in text
    assert f"Windows: 3, {size}, refitted after 110 rows" in text
    assert f"297 tested, {record.data.index[300]:%Y-%m-%d} to {record.data.index[598]:%Y-%m-%d}; 3 left out" in text


@pytest.mark.parametrize(("tau", "sign"), [(0.99, 1), (0.01, -1)])
@pytest.mark.parametrize(("count", "light"), [(4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_traffic_light_has_basels_zones_for_250_days(data, read, tau, sign, count, light):
    y = np.r_[data["y"][:350], np.full(count, sign * 99), np.full(250 - count, 2)]
    result = backtest("y ~ 1", {"y": y}, tau, window=350, step=250)
    assert result.traffic_light == light
    assert read.cells(result.summary(), "Basel traffic light")[:2] == [light, light]


def test_the_model_and_the_baseline_each_have_their_own_light(data, read):
    forecasts = backtest("y ~ 1", data, 0.99, window=350, step=250).forecasts.iloc[0]
    between = np.full(10, (forecasts["forecast"] + forecasts["baseline"]) / 2)
    result = backtest("y ~ 1", {"y": np.r_[data["y"][:350], between, np.full(240, 2)]}, 0.99, window=350, step=250)
    lights = ["red", "green"] if forecasts["forecast"] < forecasts["baseline"] else ["green", "red"]
    assert result.traffic_light == lights[0]
    assert read.cells(result.summary(), "Basel traffic light")[:2] == lights
