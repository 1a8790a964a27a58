"""Thresholds in the data's units, clusters, dates, and the level for a year."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

from emistats import (
    CalibrationWarning,
    EmiError,
    EmiWarning,
    IntervalWarning,
    OutsideTailWarning,
    anova,
    backtest,
    compare,
    emi,
    load,
    read_table,
    select_threshold,
)
from emistats.numerics.runs import Timeline, peaks

SHARED = Path(__file__).parents[2] / "shared" / "data"
pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
OPTIONS = {
    "fixed": {"threshold": 8},
    "column": {"threshold": "u", "tail": "conditional", "scale": "~ s"},
    "fixed-peaks": {"threshold": 8, "decluster": 3},
    "peaks": {"tau0": 0.9, "decluster": "auto"},
    "automatic-fixed": {"threshold": 8, "tail": "conditional"},
    "automatic-peaks": {"tau0": 0.9, "decluster": 2, "tail": "conditional"},
}


def simulated(years=20, memory=0.5, seed=0):
    """Seasonal GPD margins on a max-autoregression, whose extremal index is 1 - memory."""
    date = pd.date_range("1990", periods=round(365.25 * years))
    s, decay = np.sin(2 * np.pi * date.day_of_year.to_numpy() / 365.25), np.arange(len(date)) * np.log(memory)
    logs = np.log((1 - memory) / np.random.default_rng(seed).exponential(size=len(date)))
    chance = -np.expm1(-np.exp(-np.maximum.accumulate(logs - decay) - decay))
    return pd.DataFrame({"date": date, "s": s, "u": 8 + s, "y": 2 + s + 2 * stats.genpareto.isf(chance, 0.1)})


DATA = simulated()


@pytest.fixture(scope="module", params=OPTIONS)
def fit(request):
    return emi("y ~ s", DATA, time="date", **OPTIONS[request.param])


def words(report):
    return " ".join(str(report).split())


@pytest.mark.skipif(not SHARED.exists(), reason="the real data is not here")
def test_the_rain_of_coles_and_the_danish_fires():
    rain = emi("rain ~ 1", read_table(SHARED / "rain_england.csv"), threshold=30)
    assert_allclose(rain.tail_params().iloc[0], [30, 0.1845, 7.440, 152 / 17531], rtol=1e-3)
    level = rain.profile().annual_return_level(period=100, rows_per_year=365).iloc[0]
    assert_allclose(level[["estimate", "lower", "upper"]], [106.3, 80.86, 185.0], rtol=1e-3)
    fire = emi("loss ~ 1", read_table(SHARED / "fire_denmark.csv"), threshold=10).tail_params().iloc[0]
    assert_allclose(fire[["scale", "shape"]], [6.975, 0.497], rtol=1e-3)


@pytest.mark.parametrize("threshold", [8, "u"])
def test_the_formula_gives_statsmodels_logistic_regression_and_the_tail_scipys_gpd(threshold):
    fit, excess = emi("y ~ s", DATA, threshold=threshold), DATA["y"] - DATA.get(threshold, threshold)
    logit = smf.logit("passes ~ s", DATA.assign(passes=1 * (excess > 0))).fit(disp=0)
    assert_allclose(fit.params, logit.params, rtol=1e-7)
    assert_allclose(fit.conf_int().iloc[:2, 1], logit.bse, rtol=0.15)
    shape, _, scale = stats.genpareto.fit(excess[excess > 0], floc=0)
    start, chance = DATA["y"] - excess, logit.predict()
    assert_allclose(fit.predict(DATA, 0.999), stats.genpareto.isf(0.001 / chance, shape, start, scale), rtol=1e-3)
    assert_allclose(
        fit.exceedance_probability(DATA, 15), chance * stats.genpareto.sf(15, shape, start, scale), rtol=2e-3
    )


def test_the_automatic_tail_learns_a_chance_that_no_line_gives():
    rng = np.random.default_rng(1)
    day = rng.uniform(0, 365, 12_000)
    centre, new = lambda at: 20 - 10 * np.cos(at / 58), pd.DataFrame({"day": [10, 150, 182, 220]})
    fit = emi("y ~ day", {"day": day, "y": centre(day) + rng.logistic(size=len(day))}, threshold=31, tail="conditional")
    assert_allclose(fit.tail_params(new)["chance"], stats.logistic.sf(31 - centre(new["day"])), rtol=0.3, atol=1e-3)


def test_a_quantile_short_of_the_threshold_is_nan_with_a_warning():
    fit, new = emi("y ~ s", DATA, threshold=8), pd.DataFrame({"s": [-1.0, 1.0]})
    tau = 1 - fit.tail_params(new)["chance"].mean()
    for ask in (fit.predict, fit.expected_shortfall, lambda *given: fit.bootstrap(5).predict(*given)["upper"]):
        with pytest.warns(OutsideTailWarning, match="1 of 2 rows"):
            assert list(ask(new, tau).isna()) == [True, False]
    with pytest.warns(OutsideTailWarning):
        assert np.isnan(fit.predictor(tau)({"s": -1.0}))


@pytest.mark.parametrize("name", OPTIONS)
def test_a_lower_tail_mirrors_the_upper(name):
    options, data = OPTIONS[name], DATA.head(3000)
    mirrored = options | ({"tau0": 0.1} if "tau0" in options else {"side": "lower"})
    mirrored |= {"threshold": -8} if options.get("threshold") == 8 else {}
    upper, lower = emi("y ~ s", data, **options), emi("y ~ s", data.assign(y=-data["y"], u=-data["u"]), **mirrored)
    asked = {"period": 50, "rows_per_year": 365}
    assert lower.annual_return_level(**asked) == pytest.approx(-upper.annual_return_level(**asked), rel=1e-6)
    own, other = (each.bootstrap(5).annual_return_level(**asked) for each in (upper, lower))
    assert_allclose(-other[["upper", "lower"]], own[["lower", "upper"]], rtol=1e-4)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(-2, 3), min_size=1, max_size=30), st.integers(1, 4))
def test_peaks_are_those_that_a_walk_through_the_rows_finds(excess, run):
    expected, short = [], run
    for time, value in enumerate(excess):
        if value > 0 and short >= run:
            expected.append(time)
        elif value > 0 and value > excess[expected[-1]]:
            expected[-1] = time
        short = 0 if value > 0 else short + 1
    steps, excess = np.arange(len(excess)), np.array(excess)
    found = peaks(Timeline(steps, 0 * steps, steps, 0.0 * steps), excess > 0, excess, np.array([run]))
    assert list(steps[found]) == expected


@pytest.mark.r
@pytest.mark.parametrize("name", [name for name in OPTIONS if "automatic" not in name])
def test_r_finds_the_same_clusters_chances_and_tail(name):
    check = emi("y ~ s", DATA.drop(index=range(100, 4000, 7)), time="date", **OPTIONS[name]).cross_check()
    assert check.passed and ("evd::clusters" in str(check)) == ("peaks" in name)


def test_the_automatic_run_leaves_the_clusters_that_the_extremal_index_implies():
    fit = emi("y ~ s", simulated(100), 0.95, decluster="auto")
    assert fit.extremal_index() == pytest.approx(0.5, abs=0.08)
    assert fit.tail_params()["chance"].iloc[0] == pytest.approx(0.05 * fit.extremal_index(), rel=0.1)


def test_time_gives_the_order_and_the_gaps():
    kept = DATA[DATA.index % 50 > 5]
    with_gaps = emi("y ~ s", DATA.assign(y=kept["y"]), threshold=8, decluster=3)
    shuffled = kept.sample(frac=1, random_state=0).assign(date=lambda rows: rows["date"].astype(str))
    by_time = emi("y ~ . - u", shuffled, threshold=8, decluster=3, time="date")
    pd.testing.assert_series_equal(by_time.predict(tau=0.999), with_gaps.predict(tau=0.999))
    assert not emi("y ~ s", kept, threshold=8, decluster=3).params.equals(by_time.params)
    weeks = pd.Series(shuffled.index // 7, shuffled.index)
    by_position, by_label = (by_time.bootstrap(2, "cluster", cluster=each).draws for each in (weeks.to_numpy(), weeks))
    pd.testing.assert_frame_equal(by_position, by_label)


DAYS = pd.date_range("1990", "2009-12-31")


@pytest.mark.parametrize(
    ("times", "count"),
    [
        (DAYS, 365.25),
        (DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.8], 365.25),
        (DAYS[(DAYS.year < 1995) | (DAYS.year > 2003)], 365.25),
        (DAYS[DAYS.month.isin([6, 7, 8])], 92),
        (DAYS[DAYS.day_of_week < 5], 261),
        (DAYS[::7], 52.18),
        (pd.period_range("1950", periods=600, freq="M"), 12),
        (pd.date_range("2000", periods=20_000, freq="h", tz="Europe/Berlin"), 8766),
        (np.arange(1700, 2000), 1),
        (np.repeat(np.arange(1990, 2000), 200), 200),
        (np.repeat([1950, 1951, 1952, 1990, 1991], 200), 200),
        (DAYS[np.sort(np.random.default_rng(0).integers(len(DAYS), size=3000))], 150),
    ],
    ids=lambda each: each if np.isscalar(each) else "",
)
@pytest.mark.filterwarnings("ignore:the dates span", "ignore:about 200 rows share a date")
def test_time_gives_the_rows_in_a_year(times, count):
    fit = emi(
        "y ~ 1", {"t": times, "y": np.random.default_rng(0).exponential(size=len(times))}, time="t", solver="newton"
    )
    rate = 100 * fit.exceedance_probability({"y": [0]}, fit.annual_return_level(period=100)).item()
    assert 1 / rate == pytest.approx(count, rel=0.01)


def test_dates_without_a_row_and_part_of_a_year_are_not_guessed_at_in_silence():
    wet, whole = (emi("y ~ s", rows, threshold=8, time="date") for rows in (DATA[DATA["y"] > 3], DATA))
    with pytest.warns(EmiWarning, match="span 20 years .* wet days") as caught:
        wet.annual_return_level(period=100)
    count = float(str(caught[0].message).partition("rows_per_year=")[2].partition(";")[0])
    assert wet.annual_return_level(period=100, rows_per_year=count) == pytest.approx(
        whole.annual_return_level(period=100), 1e-2
    )
    with pytest.warns(EmiWarning, match="92 rows given are taken as typical of a whole year"):
        whole.annual_return_level(DATA.head(92), 100)
    whole.annual_return_level(DATA.head(365), 100)


def test_a_season_is_not_taken_for_clusters():
    data = simulated(40, memory=1e-9).assign(y=lambda rows: rows["y"] + 5 * rows["s"])
    fit = emi("y ~ poly(s, 2)", data, threshold=11, decluster="auto")
    assert fit.extremal_index() > 0.9 and fit.tail_params()["chance"].mean() > 0.9 * (data["y"] > 11).mean()
    assert "cluster in row order" not in words(emi("y ~ poly(s, 2)", data, threshold=11).summary(2))


@pytest.mark.filterwarnings("error:the record exceeds")
def test_a_level_that_the_record_contradicts_gives_a_warning():
    data = simulated(60, memory=1e-9).assign(y=lambda rows: 20 * rows["s"] + rows["y"] * np.exp(-rows["s"]))
    constant, varying = (
        emi("y ~ poly(s, 3)", data, 0.9, decluster=1, time="date", scale=each) for each in (None, "~ s")
    )
    with pytest.warns(CalibrationWarning, match="the record exceeds"):
        constant.annual_return_level(period=100)
    varying.annual_return_level(period=100)


def test_the_level_for_a_year_is_passed_once_in_its_period(fit):
    levels = fit.annual_return_level(period=[10, 100])
    for period, level in levels.items():
        assert fit.exceedance_probability(value=level).sum() == pytest.approx(20 / period, rel=1e-3)
    summer = DATA.iloc[60:120]
    level = fit.annual_return_level(summer, 100, rows_per_year=60)
    assert fit.exceedance_probability(summer, level).sum() == pytest.approx(0.01) and level < levels[100]


def test_its_interval_holds_the_truth(fit):
    storms = 0.5 if "peak" in words(fit.summary(19)) else 1.0

    def rate(level):
        return 36525 * storms * stats.genpareto.sf(level, 0.1, 2 + DATA["s"], 2).mean() - 1

    table = fit.bootstrap(19).annual_return_level(period=[10, 100])
    assert_allclose(table["estimate"], fit.annual_return_level(period=[10, 100]))
    assert (
        table.loc[100, "lower"] < optimize.brentq(rate, 10, 100) < table.loc[100, "upper"] < 3 * table.loc[100, "lower"]
    )


def test_without_covariates_its_intervals_are_those_of_the_return_level():
    fit = emi("y ~ 1", DATA, threshold=8)
    for source in (fit.profile(), fit.bootstrap(19)):
        annual = source.annual_return_level(period=100, rows_per_year=365)
        assert_allclose(annual, source.return_level(DATA.head(1), 100, rows_per_period=365), rtol=1e-5)


def test_a_profile_of_the_level_for_a_year_agrees_with_the_bootstrap():
    fit = emi("y ~ s", simulated(memory=1e-9), threshold=8, tail="conditional", scale="~ s", time="date")
    profile, boot = (each.annual_return_level(period=100) for each in (fit.profile(), fit.bootstrap(99)))
    assert_allclose(profile[["estimate", "lower", "upper"]], boot[["estimate", "lower", "upper"]], rtol=0.08)


@pytest.mark.parametrize("dated", [DATA, DATA.set_index("date"), DATA.assign(date=DATA["date"].astype(str))])
def test_a_return_level_of_dated_rows_says_that_it_counts_rows(dated):
    fit = emi("y ~ 1", dated, solver="newton")
    for source in (fit, fit.bootstrap(2)):
        with pytest.warns(EmiWarning, match="counts rows, not years"):
            source.return_level(dated.head(1), 100)
        source.return_level(dated.head(1), 100, rows_per_period=1)


def test_every_option_is_saved_updated_summarised_and_plotted(fit, tmp_path):
    expected = fit.predict(DATA, 0.9999)
    for with_data in (False, True):
        fit.save(tmp_path / "m.emi", data=with_data)
        loaded = load(tmp_path / "m.emi")
        assert_allclose(loaded.predict(DATA, 0.9999), expected)
        assert loaded.annual_return_level(DATA, 50) == pytest.approx(fit.annual_return_level(period=50))
        assert "Intercept" in loaded._repr_html_()
    assert str(loaded.summary(4)) == str(fit.summary(4)) and "365.25 rows a year, so 20 years" in str(fit.summary(4))
    assert_allclose(pickle.loads(pickle.dumps(fit)).predictor(0.9999)(DATA), expected)
    assert_allclose(fit.augment(tau=0.9999)[".fitted"], expected)
    assert len(fit.tidy(4)) > 4 and fit.goodness_of_fit(19)["p_value"] > 0.05 and "Model" in str(compare(fit, n_boot=4))
    fit.plot(ax=Figure().subplots(2, 2).ravel())
    for kind, options in [("quantile", {"x": "s", "tau": 0.999}), ("return_level", {}), ("annual_return_level", {})]:
        fit.plot(kind, ax=(ax := Figure().subplots()), n_boot=4, **options)
    observed, curve = ax.lines
    assert observed.get_ydata().max() == DATA["y"].max() and observed.get_xdata().max() == pytest.approx(
        20 / 0.56, 1e-3
    )
    assert_allclose(curve.get_ydata(), fit.annual_return_level(period=curve.get_xdata()))
    assert ax.get_xlabel() == "Return period (years)"


@pytest.mark.parametrize("name", ["column", "fixed-peaks"])
def test_an_update_equals_a_fresh_fit(name):
    first, whole = (emi("y ~ s", rows, time="date", **OPTIONS[name]) for rows in (DATA.head(5000), DATA))
    assert first.update(DATA.iloc[5000:]).annual_return_level(period=50) == pytest.approx(
        whole.annual_return_level(period=50)
    )


def test_a_season_is_found_by_anova_and_a_level_that_never_passes_is_flagged():
    small, large = (emi(formula, simulated(60), threshold=8, decluster=3) for formula in ("y ~ 1", "y ~ s"))
    assert anova(small, large, n_boot=49)["p_value"][1] < 0.01
    fit = emi("y ~ calm", DATA.assign(calm=DATA["y"] < 3), threshold=8)
    with pytest.warns(IntervalWarning, match="calm = True .* all on one side"):
        assert np.isnan(fit.tidy(5)["p.value"][1])


def test_a_model_with_no_covariate_says_nothing_of_them():
    fit = emi("y ~ 1", DATA)
    assert not [word for word in ("means", "spline", "biased", "automatic") if word in str(fit.summary(5))]
    assert "Tail and quantiles" in str(fit.summary(5))
    fit.plot(ax=(axes := Figure().subplots(2, 2).ravel()))
    tail, (density,), (observed, model) = fit.tail_params().iloc[0], axes[2].lines, axes[3].lines
    assert_allclose(
        density.get_ydata(), stats.genpareto.pdf(density.get_xdata(), tail["shape"], 0, tail["scale"]), 0.02
    )
    level, mean = observed.get_xydata()[30]
    assert mean == pytest.approx(DATA["y"][DATA["y"] > level].mean() - level)
    due = (tail["scale"] + tail["shape"] * (level - tail["threshold"])) / (1 - tail["shape"])
    assert model.get_ydata()[30] == pytest.approx(due)


def test_threshold_choice_is_in_the_datas_units_and_goes_as_high_as_they_allow():
    y = np.random.default_rng(0).exponential(size=50_000)
    choice = select_threshold("y ~ 1", {"y": y}, tail="conditional", scale="~ 1")
    assert choice.table.index[-1] == 0.999 < choice.tau
    assert_allclose(choice.table["threshold"], np.quantile(y, choice.table.index, method="lower"), rtol=1e-3)
    choice.plot("mean_excess", ax=(ax := Figure().subplots()))
    assert_allclose(ax.lines[0].get_ydata()[:40], 1, atol=0.1)
    assert ax.lines[1].get_xdata()[0] == choice.threshold and f"at {choice.threshold:.4g}" in str(choice)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 8, "tau0": 0.9}, "both set the threshold"),
        ({"threshold": 500}, "only 0 of 7305 rows lie above threshold=500"),
        ({"threshold": 0}, "all 7,305 rows lie above"),
        ({"threshold": "nope"}, "no column 'nope'"),
        ({"threshold": "label"}, "not numeric"),
        ({"threshold": [1, 2]}, "a finite number or a column's name"),
        ({"decluster": 0}, "decluster must be a whole number"),
        ({"decluster": 2, "weights": "u"}, "cannot go with"),
        ({"decluster": 2, "time": "year"}, "one series"),
        ({"time": "label"}, "no dates"),
        ({"group": 3}, "group must be the name"),
        ({"time": "label"}, "no dates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(EmiError, match=message):
        emi("y ~ s", DATA.assign(year=DATA["date"].dt.year, label=np.where(DATA["s"] > 0, "a", "b")), **options)


def test_what_cannot_be_answered_is_refused():
    fit = emi("y ~ s", DATA, threshold=8)
    for ask, message in [
        (lambda: fit.annual_return_level(period=100), "rows_per_year="),
        (lambda: fit.annual_return_level(rows_per_year=365), "period must be"),
        (lambda: fit.annual_return_level({"s": [0, None]}, 10, rows_per_year=365), "1 of the 2"),
        (lambda: fit.predict(tau=0.01), "outside the upper tail"),
        (fit.solve_mpec, "solve_mpec.. cannot go with threshold="),
        (lambda: emi("y ~ s", DATA.set_index("date")[::-1], decluster=2), "oldest first"),
        (lambda: backtest("y ~ s", DATA, decluster=2), "decluster="),
    ]:
        with pytest.raises(EmiError, match=message):
            ask()
    with pytest.warns(OutsideTailWarning, match="falls short"):
        assert np.isnan(fit.annual_return_level(period=0.01, rows_per_year=365))
