"""Several levels, the user's baseline, periods, horizons and model calendars, in the library and the shell."""

import io
import shlex

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from emistats import EmiError, EmiWarning, FormulaWarning, backtest, emi
from emistats.backtesting import windows
from emistats.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(5)
    x = rng.random(400)
    columns = {"y": x + rng.standard_t(4, 400), "x": x, "var": x + 2, "es": x + 3, "far": x + 4}
    return pd.DataFrame(columns, index=range(1000, 1400))


def run(data, formula="y ~ x", **options):
    return backtest(formula, data, **{"tau": 0.95, "window": 250, "step": 50} | options)


def text(result):
    return " ".join(str(result.summary()).split())


def drawn(result, panels=1):
    figure = result.plot(ax=Figure().subplots(panels))
    figure.savefig(io.BytesIO())
    return [[each.get_text() for each in ax.get_legend().get_texts()] for ax in figure.axes]


@pytest.mark.parametrize("taus", [[0.99, 0.95], [0.05, 0.01], [0.95]])
def test_each_level_is_its_own_backtest_from_one_fit_a_window(data, taus, monkeypatch):
    alone, fits, fit = {tau: run(data, tau=tau) for tau in taus}, [], windows.fit_frame
    monkeypatch.setattr(windows, "fit_frame", lambda *arguments: fits.append(1) or fit(*arguments))
    result = run(data, tau=np.array(taus), n_jobs=1)
    assert (len(fits), list(result)) == (3, taus)
    numbers = result.summary().to_frame()
    for tau, own in alone.items():
        assert text(result[1 - (1 - tau)]) == text(own)
        for name in ("forecasts", "tests", "traffic_lights"):
            assert_frame_equal(getattr(result, name).loc[tau], getattr(own, name), check_exact=True)
        for name in ("nobs", "n_outside", "exceedance_rate", "check_loss", "joint_score", "traffic_light"):
            assert getattr(result, name)[tau] == getattr(own, name)
        assert_frame_equal(numbers[numbers["tau"] == tau].drop(columns="tau"), own.summary().to_frame())
    assert [labels[1] for labels in drawn(result, len(taus))] == [f"{tau} quantile" for tau in taus]
    with pytest.raises(KeyError, match="not among the levels"):
        result[0.9]


def test_levels_share_one_warning(data):
    with pytest.warns(EmiWarning, match="^3 of 3 windows gave warnings") as caught:
        run(data, tau=[0.95, 0.99], weights=np.full(400, 10))
    assert len(caught) == 1


def test_every_form_of_baseline_gives_the_same_record(data):
    var, named = data["var"], run(data, baseline="var")
    assert list(named.forecasts["baseline"]) == list(var.iloc[250:])
    assert "forecasts given as var." in text(named) and "quantile regression" not in text(named)
    assert "Baseline: var" in drawn(named)[0]
    for form in (var[::-1], var.iloc[250:], var.to_numpy(), list(var.iloc[250:]), {0.95: "var"}, var.to_frame("0.95")):
        assert_frame_equal(run(data, baseline=form).forecasts, named.forecasts)
    pair = data[["var", "far"]]
    for form in (
        ["var", "far"],
        {0.99: data["far"], 0.95: "var"},
        pair.set_axis([0.95, 0.99], axis=1),
        pair.to_numpy(),
    ):
        assert_allclose(run(data, tau=[0.95, 0.99], baseline=form).forecasts["baseline"], pair.iloc[250:].T.stack())


def test_a_gap_in_the_baseline_is_refused_unless_its_row_is_not_tested(data):
    data.loc[[1010, 1300], "var"] = np.nan
    with pytest.raises(EmiError, match=r"baseline is missing or infinite in .*1300"):
        run(data, baseline="var")
    data.loc[1300, "y"] = np.nan
    assert run(data, baseline="var").nobs == 149


def test_a_dot_that_takes_in_the_baseline_is_pointed_out(data):
    with pytest.warns(FormulaWarning, match=r"write \. - var"):
        run(data[["y", "var"]], "y ~ .", baseline="var")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": []}, "empty"),
        ({"tau": [0.95, 0.95]}, "repeats"),
        ({"tau": [0.05, 0.95]}, "both sides"),
        ({"tau": [0.95, 0.7]}, "below tau0"),
        ({"baseline": "vra"}, "'vra'"),
        ({"baseline": 2.0}, "shape"),
        ({"baseline": np.ones(7)}, "400 rows of data or of the 150"),
        ({"baseline": pd.Series(np.ones(150))}, "matched by label"),
        ({"baseline": pd.Series(1.0, [1, 1])}, "repeated labels"),
        ({"baseline": "var", "tau": [0.95, 0.99]}, "1 column for 2 levels"),
        ({"baseline": {0.99: "var"}}, "nothing for the level 0.95"),
        ({"baseline_shortfall": "es"}, "give baseline= too"),
        ({"baseline": "es", "baseline_shortfall": "var"}, "lies below baseline"),
        ({"horizon": 0}, "horizon must"),
        ({"horizon": 151}, "and a horizon of 151"),
        ({"p_values": True}, "p_values must"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(EmiError, match=message):
        run(data, **options)


def test_joint_scores_follow_the_published_formula_for_a_lower_tail(data):
    result = run(-data, tau=0.05, baseline="var", baseline_shortfall="es")
    y, v, e, rival_v, rival_e = result.forecasts.drop(columns="exceeded").to_numpy().T
    ours, theirs = ((y <= v) * (y - v) / (0.05 * e) + v / e + np.log(-e) - 1 for v, e in [(v, e), (rival_v, rival_e)])
    expected = sm.OLS(ours - theirs, np.ones(150)).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(result.tests.loc["diebold_mariano_joint"], [expected.tvalues[0], expected.pvalues[0]])
    assert_allclose(result.summary().to_frame().loc["joint_score"][:2], [result.joint_score, theirs.mean()])
    assert result.joint_score == pytest.approx(ours.mean())


def test_a_shortfall_of_the_wrong_sign_has_no_joint_score(data):
    result = run(data - 50, baseline="var", baseline_shortfall="es")
    assert np.isnan([result.joint_score, *result.tests.loc["diebold_mariano_joint"]]).all()
    assert "finite, positive shortfall, which is lacking in 150 rows" in text(result)


def test_a_red_year_shows_in_a_green_record(data):
    later = np.zeros(2010)
    later[[*range(300, 310), *range(1000, 1005), 2009]] = 99
    days = pd.date_range("2000-01-01", periods=2410)
    result = backtest("y ~ 1", pd.DataFrame({"y": np.r_[data["y"], later]}, days), 0.99, 400, 2010)
    table = result.traffic_lights
    assert result.traffic_light == "green"
    assert list(table["exceedances"]) == [0, 10, 0, 0, 5, 0, 0, 0, 1] and list(table["rows"]) == [250] * 8 + [10]
    assert table["zone"][table["zone"] != "green"].to_dict() == {2: "red", 5: "yellow"}
    assert list(table.loc[2, ["first", "last"]]) == [days[650], days[899]]
    assert "Worst period of 250 rows red red" in text(result)
    assert f"red, {days[650]:%F} to {days[899]:%F} (10); yellow, {days[1400]:%F}" in text(result)
    assert drawn(result)[0][-2:] == ["Yellow period", "Red period"]


@pytest.mark.parametrize("expanding", [False, True])
def test_windows_stop_short_of_responses_that_are_not_yet_known(data, expanding):
    table = run(data, horizon=5, expanding=expanding, weights=data["x"].to_numpy() + 1).forecasts
    assert table.index.equals(data.index[254:])
    for origin in (254, 304, 354):
        past, new = data.iloc[0 if expanding else origin - 254 : origin - 4], data.iloc[origin : origin + 50]
        fit = emi("y ~ x", past, solver="newton", weights=past["x"] + 1)
        assert_allclose(table["forecast"][new.index], fit.predict(new, 0.95), rtol=1e-8)
    with pytest.raises(EmiError, match="share a date"):
        run(data.assign(date=pd.date_range("2000", periods=200).repeat(2)), horizon=2)


@pytest.mark.parametrize("horizon", [1, 3])
def test_kupiec_is_binomial_in_the_worst_series_of_rows_that_do_not_overlap(data, horizon):
    data.loc[1270, "y"], data.loc[1300:1330:3, "y"] = np.nan, 99
    result, p_values = run(data, horizon=horizon, step=150), []
    for first in range(horizon):
        hits = result.forecasts["exceeded"].iloc[first::horizon].dropna()
        n, counts = len(hits), np.arange(len(hits) + 1)
        ratios = stats.binom.logpmf(counts, n, counts / n) - stats.binom.logpmf(counts, n, 0.05)
        p_values.append(stats.binom.pmf(counts, n, 0.05)[ratios >= ratios[hits.sum()]].sum())
    assert result.tests.loc["kupiec", "p_value"] == pytest.approx(horizon * min(p_values))
    statistic, p_value = run(data, horizon=horizon, step=150, p_values="asymptotic").tests.loc["kupiec"]
    assert p_value == pytest.approx(horizon * stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize(
    "form", ["2{:03}-{:02}-{:02}", "0{:03}-{:02}-{:02} 12:00:00", "2{:03}/{}/{}", "2{:03}{:02}{:02}"]
)
def test_a_360_day_calendar(data, form):
    data["time"] = [form.format(1 + day // 360, day // 30 % 12 + 1, day % 30 + 1) for day in range(400)]
    data.loc[1100, "time"] = None
    result = run(data)
    assert "001-09-11 to " in text(result) and result.nobs == 150
    drawn(result)
    with pytest.raises(EmiError, match="newest first"):
        run(data[::-1])
    with pytest.raises(EmiError, match="out of order"):
        run(data.iloc[np.r_[:58, 59, 58, 60:400]])  # 30 February before the 29th


def test_the_shell_passes_on_each_option(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data.reset_index(drop=True).to_csv("d.csv", index=False)
    line = "backtest --tau 0.95,0.99 'y ~ x' d.csv --window 250 --step 50 --horizon 2 --p-values asymptotic"
    line += " --baseline var --baseline es --baseline-shortfall es --baseline-shortfall far"
    assert main(shlex.split(f"{line} --forecasts f.csv --keep x --traffic-lights t.csv --plot p.png --format csv")) == 0
    options = {"baseline": ["var", "es"], "baseline_shortfall": ["es", "far"], "p_values": "asymptotic"}
    expected, written = run(data, tau=[0.95, 0.99], horizon=2, **options), pd.read_csv("f.csv")
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=0)
    assert_frame_equal(printed, expected.summary().to_frame(), check_names=False)
    assert_allclose(written.pop("x"), np.tile(data["x"].iloc[251:], 2))
    assert_allclose(written.astype(float), expected.forecasts.reset_index("tau").astype(float))
    assert list(pd.read_csv("t.csv")["exceedances"]) == list(expected.traffic_lights["exceedances"])
