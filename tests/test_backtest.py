"""Backtests against fresh fits on each window, and what they do with the future, with dates and with faults."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from emistats import EmiError, EmiWarning, backtest, emi, read_table

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
DAYS = pd.date_range("2019-12-25", periods=300)


@pytest.fixture
def data():
    rng = np.random.default_rng(5)
    x = rng.random(300)
    columns = {"y": x + rng.standard_t(4, 300), "x": x, "g": rng.choice(["a", "b"], 300), "w": rng.uniform(1, 2, 300)}
    return pd.DataFrame(columns, index=range(1000, 1300))


def run(data, formula="y ~ x", **options):
    return backtest(formula, data, **{"tau": 0.95, "window": 240, "step": 25} | options)


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize(
    ("tau", "options"),
    [(0.95, {}), (0.05, {}), (0.95, {"tail": "conditional"}), (0.05, {"tail": "conditional", "scale": "~ x"})],
)
def test_forecasts_are_those_of_fresh_fits(data, tau, options, expanding):
    result = run(data, "y ~ center(x) + g", tau=tau, expanding=expanding, weights=data["w"].to_numpy(), **options)
    table, depths = result.forecasts, []
    assert table.index.equals(data.index[240:])
    for origin in (240, 265, 290):
        past, new = data.iloc[0 if expanding else origin - 240 : origin], data.iloc[origin : origin + 25]
        fit = emi("y ~ center(x) + g", past, 0.8 if tau > 0.5 else 0.2, solver="newton", weights="w", **options)
        np.testing.assert_allclose(table["forecast"][new.index], fit.predict(new, tau), rtol=1e-8)
        np.testing.assert_allclose(table["expected_shortfall"][new.index], fit.expected_shortfall(new, tau), rtol=1e-8)
        if len(hit := new[table["exceeded"][new.index]]):
            depths += list(1 - fit.exceedance_probability(hit, hit["y"]) / 0.05)
    error = data["y"].iloc[240:] - table["forecast"]
    assert list(table["exceeded"]) == list(error > 0 if tau > 0.5 else error < 0)
    assert result.exceedance_rate == len(depths) / 60 > 0
    assert result.check_loss == pytest.approx(np.maximum(tau * error, (tau - 1) * error).mean())
    statistic = (sum(depths) - 60 * 0.025) / np.sqrt(60 * 0.05 * (1 / 3 - 0.05 / 4))
    assert result.tests.loc["expected_shortfall", "statistic"] == pytest.approx(statistic)


@pytest.mark.parametrize("tau", [0.93, 0.07])
def test_the_baseline_without_covariates_is_the_windows_quantile(data, tau):
    expected = [np.quantile(data["y"].iloc[first : first + 240], tau, method="inverted_cdf") for first in (0, 25, 50)]
    np.testing.assert_allclose(run(data, "y ~ 1", tau=tau).forecasts["baseline"].iloc[::25], expected)


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ center(x) + g", {"weights": "w"}),
        ("y ~ bs(x, df=4)", {"expanding": True}),
        ("y ~ poly(x, 2)", {"tau0": "auto", "tau": 0.01}),
        ("y ~ x + g", {"tail": "conditional"}),
    ],
)
@pytest.mark.parametrize("later", [{"x": 50.0, "y": 1e6, "w": 900.0}, {"g": "new"}, {"x": "junk"}, {"y": np.inf}])
def test_later_rows_change_no_forecast(data, formula, options, later):
    changed = data.assign(**{name: [*data[name].iloc[:270], *[value] * 30] for name, value in later.items()})
    before, after = (run(each, formula, **options).forecasts.iloc[:30] for each in (data, changed))
    assert before.notna().all(axis=None)
    pd.testing.assert_frame_equal(after, before, rtol=1e-14, atol=0)


def test_a_forecast_does_not_see_its_own_response(data):
    changed = data.assign(y=data["y"].mask(data.index >= 1265, 99.0))
    assert run(changed).forecasts["forecast"].iloc[:50].equals(run(data).forecasts["forecast"].iloc[:50])


def test_workers_give_the_same_forecasts_and_one_warning(data):
    results = []
    for n_jobs in (1, 2):
        with pytest.warns(EmiWarning, match="20 of 20 windows gave warnings.*WeightsWarning in 20") as caught:
            results.append(run(data, step=3, weights=np.full(300, 10), n_jobs=n_jobs).forecasts)
        assert len(caught) == 1
    pd.testing.assert_frame_equal(*results, check_exact=True)


def test_gaps_are_left_out_and_counted(data):
    data.loc[1250, "x"] = data.loc[1260, "y"] = np.nan
    result = run(data)
    assert list(result.forecasts.index[result.forecasts["exceeded"].isna()]) == [1250, 1260]
    assert np.isfinite(result.forecasts.loc[1260, "forecast"])
    assert result.nobs == 58 and "2 left out" in str(result.summary())
    with pytest.raises(EmiError, match="missing"):
        run(data, missing="raise")


def test_an_unseen_level_costs_only_its_own_row(data):
    data.loc[1295, "g"] = "new"
    with pytest.warns(EmiWarning, match="1 of 3 windows.*NaN in 1 row.*new"):
        table = run(data, "y ~ x + g").forecasts
    assert list(table.index[table["forecast"].isna()]) == [1295]


def test_a_window_that_cannot_be_fitted_gives_nan(data):
    with pytest.warns(EmiWarning, match="1 of 3 windows.*NaN in 25 rows.*constant"):
        result = run(data.assign(x=data["x"].mask(data.index < 1240, 1.0)))
    assert result.nobs == 35 and result.forecasts["observed"].notna().all()
    assert "Failures" in str(result.summary())


def test_no_exceedance(data):
    result = run(data.assign(y=data["y"].mask(data.index >= 1240, 0.0)))
    assert result.tests.loc["kupiec", "statistic"] == pytest.approx(-120 * np.log(0.95))
    assert list(result.tests.dropna().index) == ["kupiec", "expected_shortfall", "diebold_mariano"]
    assert result.traffic_light == "green" and "because there is no exceedance" in str(result.summary())
    result.plot(ax=Figure().subplots())


DATED = {
    "index": lambda data: data.set_axis(DAYS),
    "zoned": lambda data: data.set_axis(DAYS.tz_localize("Europe/Paris")),
    "periods": lambda data: data.set_axis(DAYS.to_period()),
    "text index": lambda data: data.set_axis(DAYS.strftime("%Y-%m-%d")),
    "level": lambda data: data.set_index(["g", DAYS]),
    "column": lambda data: data.assign(when=DAYS),
    "gappy": lambda data: data.assign(when=DAYS.where(DAYS.day != 3).strftime("%Y-%m-%d")),
    "objects": lambda data: data.assign(when=DAYS.date),
    "period labels": lambda data: data.assign(when=pd.Categorical(pd.period_range("2000", periods=300, freq="W"))),
    "hours alone": lambda data: data.assign(when=DAYS.strftime("%Y-%m-%d %H")),
    "versions": lambda data: data.assign(when=[f"{day.day}.{day.month}.{day:%y}" for day in DAYS]),
    "sixties": lambda data: data.assign(when=pd.date_range("1968-06-01", periods=300).strftime("%m/%d/%y")),
    "digits and gaps": lambda data: data.assign(when=DAYS.strftime("%Y%m%d").where(DAYS.day != 3, "NaT")),
    "category": lambda data: data.assign(when=pd.Categorical(DAYS.strftime("%Y-%m-%d"))),
    "integers": lambda data: data.assign(when=DAYS.strftime("%Y%m%d").astype(int)),
    "quarters": lambda data: data.assign(when=pd.period_range("1940Q1", periods=300, freq="Q").astype(str)),
    **{
        form: lambda data, form=form: data.assign(when=DAYS.strftime(form))
        for form in ("%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d%b%Y", "%b %d, %Y", "%d-%b-%y")
    },
    **{
        form: lambda data, form=form: data.assign(when=DAYS.strftime(form))
        for form in ("%Y-%b-%d", "%A, %d %B %Y", "%d/%b/%Y", "%Y%m%d", "%Y-%m-%d_%H:%M", "%a %b %d %H:%M:%S %Y")
    },
}


@pytest.mark.parametrize("form", DATED)
def test_dates_must_run_oldest_first(data, form):
    dated = DATED[form](data)
    assert run(dated, step=60).nobs == 60
    with pytest.raises(EmiError, match="newest first"):
        run(dated.iloc[::-1])
    with pytest.raises(EmiError, match="out of order"):
        run(dated.iloc[np.r_[:100, 200, 100:200, 201:300]])


@pytest.mark.parametrize("form", [form for form in DATED if "%" in form and form != "%Y%m%d"])
@pytest.mark.filterwarnings("ignore::emistats.ReadWarning")
def test_what_is_a_date_in_a_file_is_one_in_a_frame_and_is_no_term(data, form, tmp_path):
    dated = DATED[form](data)
    dated.to_csv(tmp_path / "dated.csv", index=False)
    assert list(read_table(tmp_path / "dated.csv")["when"].dt.date) == list(DAYS.date)
    with pytest.raises(EmiError, match="holds dates"):
        emi("y ~ when", dated)


@pytest.mark.parametrize("when", [DAYS.strftime("%G-w%V"), DAYS.strftime("%b-%y"), [*DAYS[:-1].strftime("%F"), "soon"]])
def test_dates_that_cannot_be_ordered_are_refused(data, when):
    with pytest.raises(EmiError, match="cannot all be read"):
        run(data.assign(when=when))


def test_clocks_and_identifiers_are_no_dates(data):
    others = data.assign(clock=np.resize(["23:00:00", "01:00:00"], 300), code=np.arange(20200299, 20199999, -1))
    assert run(others, step=60).nobs == 60


def test_rows_of_one_date_stay_together(data):
    panel = data.assign(date=DAYS.repeat(7)[:300])
    result = run(panel)
    assert result.forecasts.index[0] == 1245 and "share a date" in str(result.summary())
    changed = panel.assign(y=panel["y"].mask(panel["date"] >= panel.loc[1265, "date"], 99.0))
    assert run(changed).forecasts["forecast"].loc[:1265].equals(result.forecasts["forecast"].loc[:1265])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"windw": 3}, "did you mean window="),
        ({"tial": "pooled"}, "did you mean tail="),
        ({"tail": "pool"}, "tail must be"),
        ({"tau": 99}, "write 0.99"),
        ({"tau": 0.6}, "below tau0"),
        ({"window": 300}, "nothing to forecast"),
        ({"window": 30}, "no window gave.*are needed"),
        ({"step": 0}, "step"),
        ({"expanding": "yes"}, "True or False"),
        ({"formula": "y ~ z"}, "'z'"),
        ({"weights": [1, 2]}, "shape"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(EmiError, match=message):
        run(data, **options)


def test_summary_and_plot(data):
    result = run(data.rename(columns={"y": "<b>$y_1$"}).assign(date=DAYS), "`<b>$y_1$` ~ x")
    summary = result.summary()
    for text in (str(summary), summary.to_latex(), summary.to_markdown(), summary.to_html()):
        assert f"{result.tests.loc['kupiec', 'p_value']:.3f}" in text and "2020" in text
    assert "<b>$" not in summary.to_html()
    assert pd.read_csv(io.StringIO(summary.to_csv()), index_col=0).loc["check_loss", "model"] == pytest.approx(
        result.check_loss
    )
    ax = Figure().subplots()
    result.plot(ax=ax).savefig(io.BytesIO())
    np.testing.assert_array_equal(ax.lines[1].get_xydata().T, [date2num(DAYS[240:]), result.forecasts["forecast"]])
    assert len(ax.lines[3].get_xdata()) == result.forecasts["exceeded"].sum()


def test_a_csv_as_pandas_reads_it(shared_data):
    market = shared_data("market_weekly.csv")[:560]
    assert backtest("loss ~ . - date", market, step=20).nobs == 40
    with pytest.raises(EmiError, match="column 'date' run newest first"):
        backtest("loss ~ vix", market[::-1])
