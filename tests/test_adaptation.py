"""adapt=True: a threshold and a scale that follow the response."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from emistats import CalibrationWarning, EmiError, EmiWarning, IntervalWarning, backtest, emi, load

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
FITTED = 600  # dates


def series(level=1.0, dates=1200, each=1, sites=1, seed=0, zeros=False):
    """`each` rows a date at each site. `far` is the true 0.99 quantile, if there are no zeros."""
    rng, step = np.random.default_rng(seed), np.repeat(np.arange(dates), each * sites)
    x, site = rng.uniform(size=len(step)), np.arange(len(step)) % sites
    size = (1 + site) * np.broadcast_to(level, dates)[step]
    y = size * (2 + x + (1 + x) * rng.exponential(size=len(x))) * (rng.uniform(size=len(x)) < (0.5 if zeros else 1))
    date = pd.Timestamp("2001-01-01") + pd.to_timedelta(step, unit="D")
    far = size * (2 + x + (1 + x) * np.log(100))
    return pd.DataFrame({"date": date, "site": [f"s{k}" for k in site], "x": x, "y": y, "far": far, "step": step})


def split(data, **options):
    past, later = data[data["step"] < FITTED], data[data["step"] >= FITTED]
    return emi("y ~ x", past, **{"tail": "automatic", "time": "date", "adapt": True} | options), later


def loss(rows, quantiles):
    return np.mean((errors := rows["y"] - quantiles) * (0.99 - (errors < 0)))


GROWING = np.exp(np.maximum(np.arange(1200) - 400, 0) / 300)
CASES = {
    "automatic": ({}, {}),
    "pooled": ({}, {"tail": "pooled"}),
    "regression lower": ({}, {"tail": "regression", "scale": "~ x", "tau0": 0.2}),
    "zeros": ({"zeros": True}, {}),
    "shared dates": ({"each": 3}, {"validate": False}),
    "groups": ({"sites": 3}, {"group": "site"}),
    "groups that share dates": ({"sites": 2, "each": 2}, {"group": "site", "tail": "regression"}),
    "volatility": ({}, {"volatility": "ewma"}),
    "no time": ({}, {"time": None}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    made, options = CASES[request.param]
    data = series(GROWING, 1200, **made)
    data.loc[[5, len(data) - 900], "x"], data.loc[[9, len(data) - 800], "y"] = np.nan, np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        fit, later = split(data, **options)
    return fit, data, later[later["step"] < 1000], 0.01 if "tau0" in options else 0.99


def test_every_way_of_asking_gives_the_same_forecasts(case, tmp_path):
    fit, data, later, tau = case
    expected = fit.predict(later, tau)
    assert expected.isna().sum() == later["x"].isna().sum()
    whole = fit.predict(data, tau)
    assert_allclose(whole[later.index], expected)
    assert_allclose(whole[fit.predict(tau=tau).index], fit.predict(tau=tau))
    assert_allclose(list(fit.predictor(tau).stream(later.to_dict("records"))), expected, rtol=1e-9)
    assert_allclose(pd.concat(fit.predictor(tau).stream([later[:7], later[7:100], later[100:]])), expected, rtol=1e-9)
    for with_data in (True, False):
        fit.save(tmp_path / "m.emi", data=with_data)
        assert_allclose(load(tmp_path / "m.emi").predict(later, tau), expected, rtol=1e-12)


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 399), st.sampled_from([-1e6, 0.0, 50.0, 1e9, np.nan]))
def test_a_changed_response_alters_only_the_forecasts_of_later_dates(case, at, value):
    fit, _, later, tau = case
    changed = later.copy()
    changed.loc[later.index[at], "y"] = value
    is_unseen = later["step"] <= later["step"].iloc[at]
    if fit._fitted.settings.group:
        is_unseen |= later["site"] != later["site"].iloc[at]
    assert_array_equal(fit.predict(changed, tau)[is_unseen], fit.predict(later, tau)[is_unseen])


def test_a_stream_stops_and_goes_on_even_within_a_date(case):
    fit, _, later, tau = case
    rows, whole = later.to_dict("records"), fit.predictor(tau)
    expected, first = list(whole.stream(rows)), fit.predictor(tau)
    list(first.stream(rows[:101]))
    first({name: value for name, value in rows[150].items() if name != "y"})  # asking ahead changes nothing
    resumed = fit.predictor(tau, state=json.loads(json.dumps(first.state, allow_nan=False)))
    for each in (resumed, pickle.loads(pickle.dumps(first))):
        assert_allclose([*each(later[101:130]), *each.stream(rows[130:])], expected[101:], rtol=1e-9)
        assert (each.n_exceeded, each.n_expected) == (whole.n_exceeded, pytest.approx(whole.n_expected))
    errors = np.sign(tau - 0.5) * (later["y"] - expected)
    assert (whole.n_exceeded, whole.n_expected) == ((errors > 0).sum(), pytest.approx(0.01 * errors.notna().sum()))


def test_one_state_serves_all_levels(case):
    fit, _, later, tau = case
    later, sign, parts = later.dropna()[:60], np.sign(tau - 0.5), (np.arange(400) + 0.5) / 400
    beyond = fit.predict(later, 0.5 + sign * (0.5 - 0.01 * parts**3)).to_numpy()
    assert (sign * np.diff(beyond) < 0).all()
    assert_allclose(fit.expected_shortfall(later, tau), beyond @ (3 * parts**2) / len(parts), rtol=2e-3)
    assert_allclose(fit.exceedance_probability(later, fit.predict(later, tau)), 0.01)


def test_the_forecast_is_that_of_the_next_row_and_an_update_moves_it_on():
    fit, later = split(series(GROWING), tail="regression")
    assert fit.forecast(0.99, later[:1])["quantile"] == pytest.approx(fit.predict(later, 0.99).iloc[0])
    newer = fit.update(later[:300])
    assert newer.forecast(0.99, later[300:301])["quantile"] == pytest.approx(later["far"].iloc[300], rel=0.35)


def test_rows_in_any_order_are_followed_in_that_of_their_dates():
    fit, later = split(series(GROWING, each=2), tail="regression")
    assert_allclose(fit.predict(later.sample(frac=1, random_state=0), 0.99)[later.index], fit.predict(later, 0.99))


def test_the_forecasts_do_not_depend_on_units_or_on_the_side():
    data = series(GROWING)
    fit, later = split(data, tail="regression")
    other, moved = split(data.assign(y=5e3 - 1e-2 * data["y"]), tail="regression", tau0=0.2)
    assert_allclose((5e3 - other.predict(moved, 0.01)) * 100, fit.predict(later, 0.99), rtol=1e-5)


@pytest.mark.parametrize("tail", ["automatic", "regression", "pooled"])
def test_a_series_that_does_not_drift_takes_no_harm(tail):
    fit, later = split(data := series(dates=8000), tail=tail)
    assert loss(later, fit.predict(later, 0.99)) < 1.02 * loss(
        later, split(data, tail=tail, adapt=False)[0].predict(later, 0.99)
    )


@pytest.mark.parametrize(
    "level",
    [
        100 ** np.clip((np.arange(4000) - 600) / 1500, 0, 1),
        np.where(np.arange(4000) < 700, 1, 100.0),
        1 + (np.arange(4000) < 700) * 9.0,
    ],
    ids=["grows a hundredfold", "jumps a hundredfold", "falls"],
)
def test_a_level_that_moves_is_followed(level):
    fit, later = split(series(level, 4000))
    forecasts, later = fit.predict(later, 0.99)[900:], later[900:]
    assert 0.005 < (later["y"] > forecasts).mean() < 0.02
    assert loss(later, forecasts) < 1.25 * loss(later, later["far"])


def test_wild_responses_and_a_long_pause_leave_it_sane():
    fit, later = split(series(dates=1500))
    rough = later.assign(date=later["date"] + pd.Timedelta(days=3000))
    rough.loc[700, "y"], rough.loc[750, "y"], rough.loc[800:1100, "y"] = 1e15, -1e15, np.nan
    with pytest.warns(EmiWarning, match="3,001 days after"):
        ratios = fit.predict(rough, 0.99) / fit.predict(later, 0.99)
    assert ratios.between(0.6, 1.6).all()


def test_a_long_run_of_zeros_is_soon_forgotten():
    fit, later = split(series(dates=3000, zeros=True))
    ratios = fit.predict(later.assign(y=later["y"].mask(later["step"] < 1600, 0.0)), 0.99) / fit.predict(later, 0.99)
    assert ratios.min() > 0.005 and 0.7 < ratios[1400:].median() < 1.5


def test_a_group_has_one_state_however_it_is_spelt_and_training_rows_are_not_counted():
    data = series(GROWING, sites=2).assign(site=lambda rows: rows["site"].str[1].astype(int))
    fit, later = split(data, tail="regression", group="site")
    predictor, rows = fit.predictor(), later.assign(date=later["date"].astype(str))[:200].to_dict("records")
    predictor(data[: later.index[0]])
    spelt = [row | {"site": str(row["site"])} if k % 3 else row for k, row in enumerate(rows)]
    assert_allclose(list(predictor.stream(spelt)), fit.predict(later[:200]), rtol=1e-9)
    assert predictor.n_expected == pytest.approx(2)
    with pytest.raises(EmiError, match="no dates"):
        predictor(rows[-2] | {"date": "n/a"})
    assert np.isfinite(predictor(rows[-1]))


def test_each_group_has_its_own_state_and_a_new_one_finds_its_level():
    data = series(dates=1400, sites=5)
    data.loc[(data["site"] == "s1") & (data["step"] > 650), ["y", "far"]] *= 3
    fit = emi(
        "y ~ x", data.query("step < 600 and site != 's2'"), tail="automatic", group="site", time="date", adapt=True
    )
    later = data.query("step >= 600")
    assert_allclose((fit.predict(later, 0.99) / later["far"])[-1500:].groupby(later["site"]).median(), 1, atol=0.25)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_sees_no_response_within_its_horizon(horizon):
    data, options = series(GROWING, 1200), {"tail": "regression", "time": "date", "adapt": True, "horizon": horizon}
    before, after = (
        backtest("y ~ x", each, 0.99, 600, 300, **options).forecasts["forecast"]
        for each in (data, data.assign(y=data["y"].mask(data.index == 700, 1e3)))
    )
    assert (before != after).idxmax() == 700 + horizon
    if horizon == 1:
        assert_allclose(before[:300], split(data, tail="regression")[0].predict(data[600:900], 0.99), rtol=1e-6)


def test_the_summary_the_intervals_and_the_plot_show_it():
    fit, later = split(series(GROWING), tail="regression")
    assert "threshold and scale follow the response" in " ".join(str(fit.summary(3)).split())
    with pytest.warns(IntervalWarning, match="adaptation as known"):
        assert_allclose(fit.bootstrap(5).predict(later, 0.99)["estimate"], fit.predict(later, 0.99))
    with pytest.warns(EmiWarning, match="before it adapts"):
        fit.validation()
    forecasts, shift, _ = fit.plot("adaptation", new=later).axes
    assert_allclose(forecasts.lines[1].get_ydata(), fit.predict(later, 0.99))
    assert shift.lines[0].get_ydata()[-1] > 20 and shift.lines[0].get_xdata()[0] == later["date"].iloc[0]
    pyplot.close(shift.figure)


def test_a_frozen_fit_that_fails_at_later_dates_names_it():
    with pytest.warns(CalibrationWarning, match="at later dates.*adapt=True"):
        emi("y ~ x", series(GROWING), tail="automatic", time="date")


def test_what_cannot_be_followed_is_refused_and_moves_nothing():
    fit, later = split(data := series(), tail="regression")
    predictor, rows = fit.predictor(), later.to_dict("records")
    list(predictor.stream(rows[:5]))
    state = predictor.state
    for call, message in [
        (lambda: predictor(rows[2]), "before rows that this stream has seen"),
        (lambda: predictor(rows[6] | {"date": "2002-12-32"}), "no dates"),
        (lambda: predictor(rows[6] | {"y": np.inf}), "infinite"),
        (lambda: fit.predict(data[:50].assign(y=1.0)), "no later than the last training row"),
        (lambda: split(data, tail="pooled")[0].predictor(state=state), "of another fit"),
        (lambda: fit.predictor(state={"tau": 0.99}), "state cannot be used"),
        (lambda: split(data, adapt=False, tail="regression")[0].plot("adaptation"), "does not adapt"),
        (lambda: backtest("y ~ x", series(each=2), group="site", adapt=True), "could see the future"),
    ]:
        with pytest.raises(EmiError, match=message):
            call()
    assert predictor.state == state


def test_a_pipe_goes_on_from_its_state(tmp_path):
    fit, later = split(data := series(GROWING, 1200, each=2), tail="regression")
    data[data["step"] < FITTED].to_csv(tmp_path / "past.csv", index=False)

    def run(*words, given=""):
        command = [sys.executable, "-m", "emistats", *words]
        return subprocess.run(command, input=given, cwd=tmp_path, capture_output=True, text=True, check=True)

    run("fit", "y ~ x", "past.csv", "--tail", "regression", "--time", "date", "--adapt", "-o", "m.emi")
    words = "predict", "m.emi", "--state", "s.json", "--shortfall", "--format", "json"
    parts = [run(*words, given=each.to_csv(index=False)) for each in (later[:51], later[51:100])]
    found = pd.DataFrame([json.loads(line) for each in parts for line in each.stdout.splitlines()])
    assert_allclose(found["q0.99"], fit.predict(later[:100], 0.99), rtol=1e-6)
    assert_allclose(found["es0.99"], fit.expected_shortfall(later[:100], 0.99), rtol=1e-6)
    assert "with 1.0 expected" in parts[1].stderr
