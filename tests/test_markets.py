"""volatility=, against the arch package and a model built by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from emistats import EmiError, EmiWarning, IntervalWarning, backtest, emi, load

TAILS = [{}, {"tail": "conditional"}, {"tail": "conditional", "scale": "~ x"}]


def simulated(n=1600):
    rng, variance, loss = np.random.default_rng(3), 1.0, []
    for shock in rng.standard_t(6, n) / np.sqrt(1.5):
        loss.append(np.sqrt(variance) * shock)
        variance = 0.03 + (0.03 + 0.12 * (shock > 0)) * loss[-1] ** 2 + 0.88 * variance
    return pd.DataFrame({"loss": loss, "x": rng.random(n)}, pd.bdate_range("2010", periods=n))


DATA = simulated()
PAST, LATER = DATA.iloc[:1500], DATA.iloc[1500:]


@pytest.fixture(scope="module", params=TAILS, ids=str)
def fit(request):
    return emi("loss ~ x", PAST, volatility="gjr", **request.param)


@pytest.mark.parametrize("name", ["gjr", "garch"])
def test_it_is_the_tail_of_archs_standardised_residuals(name):
    filtered = arch_model(-PAST["loss"], o=int(name == "gjr")).fit(disp="off")
    mean, fit = -filtered.params["mu"], emi("loss ~ x", PAST, volatility=name)
    plain = emi("z ~ x", PAST.assign(z=-filtered.std_resid))
    volatility = arch_model(-DATA["loss"], o=int(name == "gjr")).fix(filtered.params).conditional_volatility
    assert_allclose(fit.predict(DATA), mean + volatility * plain.predict(DATA), rtol=2e-3)
    assert fit.volatility["beta"] == pytest.approx(filtered.params["beta[1]"], abs=1e-3)
    row, next_volatility = LATER[["x"]].head(1), np.sqrt(filtered.forecast(reindex=False).variance.iloc[0, 0])
    expected = mean + next_volatility * np.array([plain.predict(row).item(), plain.expected_shortfall(row).item()])
    assert_allclose(fit.forecast(0.99, row), [*expected, next_volatility], rtol=2e-3)


def test_ewma_is_riskmetrics():
    fit = emi("loss ~ 1", PAST, volatility="ewma")
    table, variance = fit.forecast([0.975, 0.99]), (PAST["loss"] ** 2).ewm(alpha=0.06, adjust=False).mean()
    assert list(table) == ["quantile", "expected_shortfall", "volatility"] and list(table.index) == [0.975, 0.99]
    assert_allclose(table["volatility"], np.sqrt(variance.iloc[-1]))


def test_a_row_is_predicted_from_earlier_rows_alone(fit):
    changed = LATER.assign(loss=LATER["loss"].where(np.arange(100) != 50, 15.0))
    before, after = fit.predict(LATER), fit.predict(changed)
    assert before.iloc[:51].equals(after.iloc[:51]) and after.iloc[51] > 2 * before.iloc[51]


def test_training_rows_keep_their_own_volatility(fit):
    assert_allclose(fit.predict(DATA), pd.concat([fit.predict(), fit.predict(LATER)]))
    assert_allclose(fit.predict(PAST.iloc[700:710]), fit.predict().iloc[700:710])
    with pytest.warns(EmiWarning, match="each is taken as the row after the last"):
        assert fit.predict(LATER[["x"]]).iloc[0] == fit.predict(LATER).iloc[0]
    with pytest.raises(EmiError, match="oldest first"):
        fit.predict(LATER[::-1])


def test_the_stream_equals_predict_however_it_is_fed(fit):
    later = LATER.assign(loss=LATER["loss"].where(np.arange(100) % 17 > 0))
    predictor, expected = fit.predictor(), fit.predict(later)
    assert predictor({"x": later["x"].iloc[0]}) == pytest.approx(expected.iloc[0])
    found = [
        *map(predictor, later.iloc[:40].to_dict("records")),
        *predictor(later.iloc[40:60]),
        predictor(later.iloc[60]),
    ]
    predictor = pickle.loads(pickle.dumps(predictor))
    assert_allclose([*found, *predictor(later[predictor.columns].to_numpy()[61:])], expected)
    assert_allclose(fit.predictor()(DATA), fit.predict(DATA))
    with pytest.raises(EmiError, match="has 'Loss' and no 'loss'"):
        predictor({"Loss": 9.0, "x": 0.5})


def test_rows_from_the_past_are_refused_and_a_gap_is_named(fit):
    for ask in (fit.predict, fit.predictor(), lambda rows: fit.forecast(new=rows)):
        with pytest.raises(EmiError, match="come from their future"):
            ask(LATER.head(1).set_axis(pd.to_datetime(["2008-10-15"])))
        with pytest.warns(EmiWarning, match="over 1.. days without a row"):
            ask(LATER.tail(1))


def test_a_baseline_in_the_wrong_sign_is_named():
    with pytest.warns(EmiWarning, match="own sign"):
        backtest("loss ~ 1", DATA.assign(var=-2.5), 0.99, 1000, 600, baseline="var")


def test_units_and_the_side_change_nothing():
    plain = emi("loss ~ 1", PAST, volatility="gjr").forecast(0.99)
    returns = emi("r ~ 1", {"r": -PAST["loss"] / 1e6}, 0.2, volatility="gjr").forecast(0.01)
    assert_allclose(1e6 * returns * [-1, -1, 1], plain, rtol=1e-4)


def test_intervals_scale_with_the_volatility_and_say_what_they_leave_out(fit):
    rows = LATER.assign(x=0.5)
    sources = [fit.bootstrap(5), *([fit.profile()] if hasattr(fit, "llf") else [])]
    for source in sources:
        with pytest.warns(IntervalWarning, match="filter as known"):
            table = source.predict(rows, 0.999)
        assert_allclose(table["estimate"], fit.predict(rows, 0.999))
        ratios = (table[["lower", "upper"]].T - fit.volatility["mean"]) / (table["estimate"] - fit.volatility["mean"])
        assert_allclose(np.ptp(ratios, axis=1), 0, atol=1e-6)
    assert "filter as known" in " ".join(str(fit.summary(5)).split())
    assert_allclose(fit.exceedance_probability(rows, fit.predict(rows, 0.999)), 0.001)


@pytest.mark.filterwarnings("ignore::emistats.IntervalWarning")
def test_it_is_saved_updated_and_plotted(fit, tmp_path):
    for with_data in (False, True):
        fit.save(tmp_path / "m.emi", data=with_data)
        assert_allclose(load(tmp_path / "m.emi").predict(LATER), fit.predict(LATER))
    assert_allclose(load(tmp_path / "m.emi").predict(), fit.predict())
    assert_allclose(fit.update(LATER).volatility, emi("loss ~ 1", DATA, volatility="gjr").volatility)
    fit.plot(ax=Figure().subplots(2, 2).ravel())
    for kind in ("quantile", "return_level"):
        fit.plot(kind, ax=Figure().subplots(), n_boot=3)


def test_a_backtest_moves_the_volatility_on_between_refits_and_beats_no_filter():
    result = backtest("loss ~ 1", DATA, [0.95, 0.99], 1000, 300, volatility="gjr")
    expected = emi("loss ~ 1", DATA.iloc[300:1300], volatility="gjr").predict(DATA.iloc[1300:], 0.99)
    assert_allclose(result[0.99].forecasts["forecast"].iloc[300:], expected, rtol=1e-6)
    unfiltered = backtest("loss ~ 1", DATA, 0.95, 1000, 300)
    assert result[0.95].check_loss < unfiltered.check_loss
    assert_allclose(result[0.95].forecasts["baseline"], unfiltered.forecasts["baseline"])


@pytest.mark.r
def test_r_checks_the_tail_and_says_that_it_did_not_check_the_filter():
    check = emi("loss ~ x", PAST, volatility="gjr").cross_check()
    assert check.passed and "filter is arch's" in " ".join(check.notes)


def test_what_the_filter_cannot_do_is_refused(fit):
    for ask, message in [
        (lambda: emi("loss ~ 1", PAST, volatility="egarch"), "one of 'gjr'"),
        (lambda: emi("loss ~ 1", PAST.head(90), volatility="gjr"), "needs 100 responses"),
        (lambda: emi("loss ~ 1", PAST[::-1], volatility="gjr"), "oldest first"),
        (lambda: emi("loss ~ 1", PAST, volatility="gjr", threshold=2), "cannot go with"),
        (lambda: backtest("loss ~ 1", DATA, volatility="gjr", horizon=10), "one row ahead"),
        (fit.forecast, "with 'x'"),
    ]:
        with pytest.raises(EmiError, match=message):
            ask()
