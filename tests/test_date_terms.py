"""as.numeric(date) is days since 1970 for every kind of date, wherever a fit is used."""

import datetime
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

from emistats import EmiError, ExtrapolationWarning, Predictor, backtest, emi, load
from emistats.inputs.frame import model_frame

rng, N = np.random.default_rng(0), 800
DATA = pd.DataFrame({"date": pd.date_range("2000-01-01", periods=N), "day": 10_957.0 + np.arange(N)})
DATA["x"] = rng.random(N)
DATA["y"] = 0.01 * np.arange(N) + DATA.x + rng.exponential(size=N)
DATES, DAYS = pd.Series(pd.to_datetime(["1969-12-31", None, "2000-01-01", "2000-03-01"])), [-1, np.nan, 10_957, 11_017]


def arrow(kind):
    return DATES.dt.date.astype(pd.ArrowDtype(getattr(pytest.importorskip("pyarrow"), kind)()))


def days_of(dates):
    return model_frame("y ~ as.numeric(date)", {"date": dates, "y": np.ones(len(dates))}).matrices["threshold"][:, 1]


@pytest.fixture(scope="module", params=[{"tail": "automatic"}, {"tail": "regression", "scale": "~ {}"}], ids=str)
def fits(request):
    """The same model on dates and on numbers."""
    return [
        emi(f"y ~ {term} + x", DATA, solver="newton", **{key: text.format(term) for key, text in request.param.items()})
        for term in ("as.numeric(date)", "day")
    ]


@pytest.mark.parametrize(
    "make",
    [
        *[lambda unit=unit: DATES.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")],
        lambda: DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda: DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo").astype(object),
        lambda: DATES.dt.date,
        lambda: DATES.dt.to_period("D"),
        lambda: DATES.astype("category"),
        lambda: DATES.dt.strftime("%Y-%m-%d").fillna(" "),
        lambda: DATES.dt.strftime("%Y-%m-%dT02:00:00+02:00"),
        lambda: DATES.dt.strftime("%d/%m/%Y"),
        lambda: pd.Series([datetime.date(1969, 12, 31), None, "2000-01-01", np.datetime64("2000-03-01")]),
        lambda: arrow("date32"),
        lambda: arrow("date64"),
    ],
)
def test_every_kind_of_date_gives_the_same_days_in_training_and_after(make):
    assert_array_equal(days_of(make()), np.delete(DAYS, 1))
    design = model_frame("y ~ as.numeric(date)", DATA).designs["threshold"]
    assert_array_equal(design.matrix({"date": make()})[:, 1], DAYS)


def test_polars_and_files(tmp_path):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    polars = pytest.importorskip("polars")
    for data in (tmp_path / "data.csv", polars.DataFrame({"date": list(DATA.date.dt.date), "y": list(DATA.y)})):
        assert_array_equal(model_frame("y ~ as.numeric(date)", data).matrices["threshold"][:, 1], DATA.day)


def test_times_far_dates_and_numbers():
    assert_array_equal(days_of(["1970-01-02 06:00", "1970-01-02 18:00"]), [1.25, 1.75])
    assert_array_equal(days_of([datetime.date(2370, 1, 1), datetime.date(1570, 1, 1)]), [146_097, -146_097])
    assert_array_equal(days_of([20_000_101, 3.5]), [20_000_101, 3.5])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([10_957, 10_958], "no dates"),
        (["2000-01-01", "2000-02-30"], r"no dates \('2000-02-30'\)"),
        (["03/04/2000", "05/05/2000"], r"several ways \('03/04/2000'\)"),
        (["2000-01-01 00:00Z", "2000-01-01 00:00"], "different ways"),
        (pd.to_timedelta([1, 2], unit="D"), "no dates"),
    ],
)
def test_what_is_no_date_is_refused(values, message):
    with pytest.raises(EmiError, match=message):
        model_frame("y ~ as.numeric(date)", DATA).designs["threshold"].matrix({"date": values})


@pytest.mark.parametrize("right", ["date", "log(date)", "as.numeric(date) + date", "as.numeric(date + 1)"])
def test_a_bare_date_is_refused_with_the_remedy(right):
    with pytest.raises(EmiError, match=r"write as\.numeric\(date\)"):
        model_frame(f"y ~ {right}", DATA)


def test_dates_are_refused_where_numbers_were_fitted():
    with pytest.raises(EmiError, match="not numbers"):
        model_frame("y ~ as.numeric(day)", DATA).designs["threshold"].matrix({"day": DATA.date})


def test_prediction_updates_and_saving(fits, tmp_path):
    dated, plain = fits
    expected = plain.predict(DATA)
    assert_allclose(dated.predict(DATA), expected)
    assert_allclose(dated.predictor()(DATA), expected)
    assert_allclose(dated.predictor()(DATA[["date", "x"]].to_numpy()), expected)
    for with_data in (True, False):
        dated.save(tmp_path / "model.emi", data=with_data)
        assert_allclose(load(tmp_path / "model.emi").predict(DATA), expected)
    more = DATA[-50:].assign(date=DATA.date.dt.strftime("%Y-%m-%d"))
    assert_allclose(dated.update(more).params, plain.update(more).params)


def test_one_row_needs_no_table_unless_it_is_odd(fits, monkeypatch):
    dated, plain = fits
    predictor, expected = dated.predictor(), plain.predictor()({"day": 11_017, "x": 0.5})
    assert np.isnan([predictor({"date": gap, "x": 0.5}) for gap in (None, pd.NaT, np.nan, "")]).all()
    with pytest.raises(EmiError, match="no dates"):
        predictor({"date": 11_017, "x": 0.5})
    with pytest.warns(ExtrapolationWarning, match="reaches 2003-01-01 .* from 2000-01-01 to 2002-03-10"):
        predictor({"date": "2003-01-01", "x": 0.5})
    monkeypatch.delattr(Predictor, "_frame")
    for date in ("2000-03-01", datetime.date(2000, 3, 1), pd.Timestamp("2000-03-01 09:00", tz="Asia/Tokyo")):
        assert predictor({"date": date, "x": 0.5}) == pytest.approx(expected)


def test_no_date_is_far_in_a_cycle():
    fit = emi("x ~ sin(2 * pi * as.numeric(date) / 7)", DATA.assign(x=rng.exponential(size=N)), solver="newton")
    assert_allclose(*fit.predict({"date": ["2000-01-01", "2050-01-01"]}))  # both are Saturdays


def test_summary_and_plot(fits):
    dated, plain = fits
    assert_allclose(dated.summary().to_frame()["estimate"], plain.summary().to_frame()["estimate"], rtol=1e-6)
    curves = []
    for fit, name in ((dated, "date"), (plain, "day")):
        figure = fit.plot("quantile", x=name)
        figure.canvas.draw()
        curves.append(figure.axes[0].lines[1].get_xydata())
        pyplot.close(figure)
    assert_allclose(*curves, rtol=1e-6)  # matplotlib too counts days since 1970


@pytest.mark.parametrize("convert", [lambda dates: dates, lambda dates: dates.dt.strftime("%Y-%m-%d")])
def test_backtest(convert):
    data = DATA.assign(date=convert(DATA.date))
    dated, plain = (
        backtest(f"y ~ {term}", data, 0.95, 600, 100, tail="regression") for term in ("as.numeric(date)", "day")
    )
    assert_allclose(dated.forecasts["forecast"], plain.forecasts["forecast"])


def test_the_shell_reads_dates_from_a_pipe(tmp_path):
    fit = emi("y ~ as.numeric(date)", DATA, tail="regression")
    fit.save(tmp_path / "model.emi")
    command = [sys.executable, "-m", "emistats", "predict", tmp_path / "model.emi", "--format", "csv"]
    rows = "date,x\n2000-01-01,1\nNA,1\n2000-01-03,1\n"
    printed = subprocess.run(command, input=rows, capture_output=True, text=True, check=True).stdout
    expected = fit.predict(DATA[:3]).where([True, False, True])
    assert_allclose(pd.read_csv(io.StringIO(printed), skip_blank_lines=False).iloc[:, 0], expected, rtol=1e-6)
