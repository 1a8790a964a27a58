from importlib import resources

import numpy as np
import pandas as pd
import pytest

from emistats import datasets
from emistats.errors import EmiError, EmiWarning

TWO_WEEKS = "2008-10-06,3.0\n2008-10-07,{gap}\n2008-10-10,4.0\n2008-10-13,4.5\n2008-10-14,4.7\n"


def market_with_ted(path):
    with pytest.warns(EmiWarning, match=r"ted is missing in \d+ of 1716 weeks"):
        return datasets.load_market(ted=path).set_index("date")


@pytest.mark.parametrize(("load", "days"), [(datasets.load_market, 7), (datasets.load_river, 1)])
def test_series_are_regular_and_complete(load, days):
    data = load()
    assert data.index.equals(pd.RangeIndex(len(data)))
    assert (data["date"].diff().dropna() == pd.Timedelta(days=days)).all()
    assert np.isfinite(data.drop(columns="date").to_numpy()).all()


def test_covariates_come_from_the_period_before():
    market, river = datasets.load_market(), datasets.load_river()
    np.testing.assert_array_equal(market["marketret"][1:], -market["loss"][:-1])
    np.testing.assert_array_equal(river["flow_lag1"][1:], river["flow"][:-1])
    np.testing.assert_allclose(river["rain_prev3"][2:], river["rain_lag1"].rolling(3).sum()[2:], atol=1e-9)


def test_the_worst_week_is_the_crash_of_october_2008():
    loss = datasets.load_market().set_index("date")["loss"]
    assert loss.idxmax() == pd.Timestamp("2008-10-10")
    assert loss.max() == pytest.approx(18.2, abs=0.05)


@pytest.mark.parametrize(
    ("load", "name"), [(datasets.load_market, "market_weekly.csv"), (datasets.load_river, "river_fulda.csv")]
)
def test_agrees_with_an_independent_build(load, name, shared_data):
    ours, theirs = load(), shared_data(name)
    assert list(ours) == list(theirs)
    assert list(ours.pop("date").dt.strftime("%Y-%m-%d")) == list(theirs.pop("date"))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


def test_the_notice_is_installed_with_the_data():
    notice = resources.files(datasets).joinpath("NOTICE.txt").read_text(encoding="utf-8")
    assert all(holder in notice for holder in ["The skfolio developers", "quantfinlib", "Tobias Houska"])


@pytest.mark.parametrize(
    "text",
    [
        "DATE,TEDRATE\n" + TWO_WEEKS.format(gap="."),
        "observation_date,TEDRATE\n" + TWO_WEEKS.format(gap=""),
        "\ufeffDATE,TEDRATE\r\n10/14/2008,4.7\r\n10/13/2008,4.5\r\n10/10/2008,4\r\n10/6/2008,3\r\n,\r\n",
    ],
    ids=["older download", "newer download", "saved by a spreadsheet"],
)
def test_ted_is_the_mean_of_the_week_before_in_basis_points(text, tmp_path):
    (tmp_path / "ted.csv").write_bytes(text.encode())
    ted = market_with_ted(tmp_path / "ted.csv")["ted"].dropna()
    assert ted.to_dict() == pytest.approx({pd.Timestamp("2008-10-17"): 350, pd.Timestamp("2008-10-24"): 460})


def test_ted_follows_an_independently_built_spread(shared_dir, shared_data):
    ours = market_with_ted(shared_dir / "raw" / "fred_TEDRATE.csv")["ted"].dropna()
    theirs = shared_data("covar_weekly_1986_2020.csv").set_index("date")["ted"]
    gap = (ours.rename(lambda date: f"{date:%Y-%m-%d}") - theirs).abs().dropna()
    assert len(gap) > 1500
    # FRED rounds to whole basis points; a wrong lag would move the median by several.
    assert gap.median() < 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "cannot be read"),
        ("DATE,BAA10Y\n2008-10-06,3\n", "BAA10Y"),
        ("DATE,TEDRATE\n2008-10-06,.\n", "no value"),
        ("DATE,TEDRATE\n2008-10-06,high\n", "'high'"),
        ("DATE,TEDRATE\n2008-10-06,inf\n", "infinite"),
        ("DATE,TEDRATE\n2008-10-06,3\n2008-13-07,3\n", "'2008-13-07'"),
        ("DATE,TEDRATE\n2008-10-06,3\n2008-10-06,4\n", "twice"),
        ("DATE,TEDRATE\n2008-09-01,3\n2008-10-01,4\n", "not a daily series"),
        ("DATE,TEDRATE\n1986-01-02,0.9\n", "full date range"),
    ],
)
@pytest.mark.filterwarnings("ignore::emistats.ReadWarning")
def test_a_wrong_ted_file_is_refused(text, cause, tmp_path):
    (tmp_path / "ted.csv").write_text(text)
    with pytest.raises(EmiError, match=cause):
        datasets.load_market(ted=tmp_path / "ted.csv")


def test_ted_must_be_the_path_of_a_file(tmp_path):
    with pytest.raises(EmiError, match="cannot be read"):
        datasets.load_market(ted=tmp_path / "absent.csv")
    with pytest.raises(EmiError, match="path must be"):
        datasets.load_market(ted=True)
