"""Order, dates and gaps: time=, and the dates that a table holds without it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from emistats import CalibrationWarning, EmiError, EmiWarning, backtest, emi, load

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
DAYS = pd.date_range("1981", "2010-12-31")
ONE_GPD = {"tail": "regression", "scale": "~ 1", "solver": "newton"}


def daily(days=DAYS, seed=0):
    return pd.DataFrame({"date": days, "y": np.random.default_rng(seed).exponential(10, len(days))})


def returns(n=800, seed=0):
    rng = np.random.default_rng(seed)
    volatility = np.exp(lfilter([0.15], [1, -0.97], rng.normal(size=n)))
    return pd.DataFrame({"date": pd.bdate_range("2015", periods=n), "y": volatility * rng.standard_t(6, n)})


def peaks_of(fit):
    return fit.glance()["n.exceed"].item()


@pytest.mark.parametrize("kept", [(DAYS.year < 1990) | (DAYS.year > 1994), DAYS.month.isin([6, 7, 8])])
@pytest.mark.parametrize("as_blanks", [False, True])
@pytest.mark.filterwarnings("ignore:.*as unobserved")
def test_time_that_was_not_observed_is_no_clustering(kept, as_blanks):
    data = daily().assign(y=lambda rows: rows["y"].where(kept)) if as_blanks else daily()[kept]
    plain, peaks = (emi("y ~ 1", data, threshold=25, time="date", decluster=each) for each in (None, "auto"))
    unbroken = emi("y ~ 1", data.dropna()[["y"]], threshold=25, decluster="auto")  # the observed days, end to end
    assert plain.extremal_index() == pytest.approx(unbroken.extremal_index(), abs=0.005)
    assert peaks_of(peaks) == pytest.approx(peaks_of(unbroken), rel=0.02)


def test_real_clustering_is_still_found_across_an_outage():
    noise = daily()["y"].to_numpy()
    data = daily().assign(y=np.maximum(noise, np.roll(noise, 1)))  # each large value stands twice
    data = data[(DAYS.year < 1990) | (DAYS.year > 1994)]
    assert emi("y ~ 1", data, threshold=30, time="date").extremal_index() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(("frequency", "step"), [("D", "day"), ("h", "hour"), ("MS", "month")])
@pytest.mark.parametrize("run", [2, "auto"])
def test_wet_steps_alone_give_the_clusters_and_level_of_the_whole_record(frequency, step, run):
    data = daily(pd.date_range("1700", periods=6000, freq=frequency))
    data["y"] = np.maximum(data["y"], data["y"].shift(3, fill_value=0) * 0.9).where(lambda y: y > 22, 0)
    whole, wet = (emi("y ~ 1", rows, threshold=30, decluster=run, time="date") for rows in (data, data[data["y"] > 0]))
    assert peaks_of(wet) == pytest.approx(peaks_of(whole), rel=0 if run == 2 else 0.02)
    assert wet.annual_return_level(period=200) == pytest.approx(whole.annual_return_level(period=200), rel=0.01)
    assert f"{step}s short of it" in " ".join(str(wet.summary(2)).split())


@pytest.mark.parametrize(("options", "sign"), [({}, 1), ({"tail": "automatic"}, 1), ({"side": "lower"}, -1)])
def test_a_list_of_peaks_gives_the_level_of_its_record(options, sign, tmp_path):
    data = daily()
    fit = emi(
        "y ~ 1",
        data[data["y"] > 35].assign(y=lambda rows: sign * rows["y"]),
        threshold=sign * 35,
        time="date",
        **options,
    )
    truth = 10 * np.log(365.25 * 10)
    fit.save(tmp_path / "m.emi")
    assert sign * load(tmp_path / "m.emi").annual_return_level(period=10) == pytest.approx(truth, rel=0.06)
    limits = sign * fit.bootstrap(19).annual_return_level(period=10).iloc[0][["lower", "upper"]]
    assert limits.min() < truth < limits.max()


def test_undated_rows_that_all_exceed_name_the_list_of_peaks():
    with pytest.raises(EmiError, match=r"list of peaks.*time="):
        emi("y ~ 1", daily()[:500], threshold=-1)


def test_an_outage_is_no_part_of_a_list_of_events():
    events = daily()[lambda rows: rows["y"] > 20]
    broken = events[(events["date"].dt.year < 1990) | (events["date"].dt.year > 1999)]
    with pytest.warns(EmiWarning, match="dates span 30 years and the rows fill 20"):
        found = emi("y ~ 1", broken, threshold=30, time="date").annual_return_level(period=5)
    assert found == pytest.approx(10 * np.log(365.25 * 5), rel=0.04)


@settings(max_examples=8)
@given(st.integers(0, 2), st.integers(1, 4), st.integers(0, 100))
@pytest.mark.filterwarnings("ignore:about .* rows share a date")
def test_counts_give_the_yearly_level_of_the_rows_written_out(least, more, seed):
    rng = np.random.default_rng(seed)
    data = daily(np.sort(rng.choice(DAYS[:3650], 1500))).assign(k=rng.integers(least, least + more + 1, 1500))
    weighted = emi("y ~ 1", data, threshold=15, weights="k", time="date")
    written = emi("y ~ 1", data.loc[data.index.repeat(data["k"])], threshold=15, time="date")
    assert weighted.annual_return_level(period=50) == pytest.approx(written.annual_return_level(period=50), rel=0.02)


@pytest.mark.parametrize("declared", [{"time": "date"}, {}])
def test_blanks_between_peaks_name_the_count_that_gives_the_right_level(declared):
    data = daily().assign(y=lambda rows: rows["y"].where(rows["y"] > 25))
    fit, count = emi("y ~ 1", data, threshold=30, **declared), round(365.25 * data["y"].notna().mean(), 2)
    with pytest.warns(EmiWarning, match=f"92% of the dates.* lack y.*rows_per_year={count}"):
        fit.annual_return_level(period=10, rows_per_year=None if declared else 365.25)
    with pytest.warns(EmiWarning, match=f"rows_per_period={count}"):
        fit.return_level(period=10, rows_per_period=365.25)
    assert fit.annual_return_level(period=10, rows_per_year=count) == pytest.approx(10 * np.log(3652.5), rel=0.06)


@pytest.mark.parametrize(("century", "spell"), [("08", str), ("19", lambda day: int(str(day).replace("-", "")))])
def test_dates_before_the_year_1000_and_in_eight_digits_give_the_same_year(century, spell):
    days = np.arange(f"{century}50-01-01", f"{century}70-01-01", dtype="datetime64[D]")
    data = daily(days.astype("datetime64[s]")).assign(other=[*map(spell, days)])
    levels = [emi("y ~ 1", data, threshold=30, time=name).annual_return_level(period=10) for name in ("date", "other")]
    assert levels[1] == pytest.approx(levels[0])


def test_a_counter_gives_the_order_alone(tmp_path):
    data = returns(1400).drop(columns="date")
    counted = data.assign(t=np.arange(1400) ** 1.02)
    plain = emi("y ~ 1", data[:1200], volatility="gjr", **ONE_GPD)
    fit = emi("y ~ 1", counted[:1200].sample(frac=1, random_state=0), volatility="gjr", time="t", **ONE_GPD)
    fit.save(tmp_path / "m.emi")
    # The later rows' numbers alone could be years.
    assert_allclose(load(tmp_path / "m.emi").predict(counted[1200:]), plain.predict(data[1200:]))
    assert_allclose(fit.update(counted[1200:]).forecast(), plain.update(data[1200:]).forecast(), rtol=1e-6)
    with pytest.raises(EmiError, match="how many rows make a year"):
        fit.annual_return_level(period=10)
    with pytest.raises(EmiError, match="newest first"):
        backtest("y ~ 1", counted[::-1], 0.95, 1000, 200, time="t")


@pytest.mark.parametrize("whole", [True, False])
def test_an_array_meets_the_rows_in_the_order_given(whole, tmp_path):
    data = daily(DAYS[:900]).sample(frac=1, random_state=1).assign(value=np.linspace(20, 60, 900))
    data.loc[data.index[::9], "y"] = np.nan
    emi("y ~ 1", data, time="date").save(tmp_path / "m.emi")
    fit, values = load(tmp_path / "m.emi"), data["value"] if whole else data.dropna()["value"]
    found = fit.exceedance_probability(value=values.to_numpy())
    pd.testing.assert_series_equal(found, fit.exceedance_probability(data.loc[found.index], data["value"]))


SPELLINGS = {
    "datetime": lambda dates: dates,
    "iso": lambda dates: dates.dt.strftime("%Y-%m-%d"),
    "words": lambda dates: dates.dt.strftime("%d %b %Y"),
    "american": lambda dates: dates.dt.strftime("%m/%d/%Y"),
    "digits": lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
    "objects": lambda dates: dates.dt.date,
    "periods": lambda dates: dates.dt.to_period("D"),
    "category": lambda dates: dates.astype(str).astype("category"),
    "years": lambda dates: dates.dt.year,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("option", [{"volatility": "ewma"}, {"decluster": 2}])
def test_undeclared_dates_that_run_backwards_or_repeat_are_named(spelling, option):
    data = returns().assign(date=lambda rows: SPELLINGS[spelling](rows["date"]))
    emi("y ~ 1", data, **option, **ONE_GPD)
    with pytest.warns(EmiWarning, match="column 'date' run newest first.*time="):
        emi("y ~ 1", data[::-1].reset_index(drop=True), **option, **ONE_GPD)
    with pytest.warns(EmiWarning, match="column 'date' start again and repeat.*time=, and group="):
        emi("y ~ 1", pd.concat([data] * 3, ignore_index=True), **option, **ONE_GPD)


def test_other_dates_beside_those_in_order_are_no_fault():
    data = returns().assign(maturity=lambda rows: rows["date"].sample(frac=1, random_state=0).to_numpy())
    assert emi("y ~ 1", data, volatility="ewma", **ONE_GPD).extremal_index() > 0.5


def test_the_extremal_index_and_blocks_name_shuffled_dates():
    fit = emi("y ~ 1", returns().sample(frac=1, random_state=0), **ONE_GPD)
    for ask in (fit.extremal_index, lambda: fit.bootstrap(2, "block")):
        with pytest.warns(EmiWarning, match="are out of order"):
            ask()


@pytest.mark.parametrize("digits", [None, 2])
@pytest.mark.parametrize("declared", [{}, {"time": "date"}])
def test_training_rows_that_lost_their_labels_keep_their_volatility(digits, declared):
    data = returns(900)
    data = data if digits is None else data.round({"y": digits})
    fit = emi("y ~ 1", data[:800], volatility="gjr", **declared, **ONE_GPD)
    for rows in (data[300:320], data[790:830]):
        for predict in (fit.predict, fit.predictor()):
            assert_allclose(predict(rows.reset_index(drop=True)), fit.predict(rows))
    if digits is None or declared:
        picked = data[:800].nlargest(12, "y")
        assert_allclose(fit.predict(picked.reset_index(drop=True)), fit.predict(picked))


def test_later_rows_are_not_taken_for_training_rows_whose_rounded_response_they_share():
    data = returns(900).round({"y": 1})[["y"]]
    fit = emi("y ~ 1", data[:800], volatility="ewma", **ONE_GPD)
    for size in (1, 2, 100):
        assert_allclose(fit.predict(data[800 : 800 + size].reset_index(drop=True)), fit.predict(data[800:])[:size])


def test_earlier_rows_that_cannot_be_recognised_are_named_by_their_dates(tmp_path):
    emi("y ~ 1", data := returns(), volatility="ewma", **ONE_GPD).save(tmp_path / "m.emi", data=False)
    with pytest.warns(EmiWarning, match="by column 'date', some rows are dated no later"):
        load(tmp_path / "m.emi").predict(data[300:320])


@pytest.mark.filterwarnings("error::emistats.CalibrationWarning")
def test_a_halt_that_collapses_the_volatility_is_named_in_a_fit_a_table_and_a_stream():
    y, halt = np.random.default_rng(0).standard_t(6, 1000), np.zeros(40)
    with pytest.warns(
        CalibrationWarning, match=f"a run of 40 equal responses has cut the volatility to {0.94**19.5:.0%}"
    ):
        emi("y ~ 1", {"y": np.append(y, halt)}, volatility="ewma", **ONE_GPD)
    fit = emi("y ~ 1", {"y": y}, volatility="ewma", **ONE_GPD)
    with pytest.warns(CalibrationWarning, match="a run of 40 equal"):
        fit.predict(pd.DataFrame({"y": halt}, range(1000, 1040)))
    with pytest.warns(CalibrationWarning, match="a run of 13 equal") as caught:
        list(fit.predictor().stream({"y": each} for each in halt.tolist()))
    assert len(caught) == 1


def test_the_remedy_for_a_lag_names_panels():
    with pytest.raises(EmiError, match=r"within each group.*groupby"):
        emi("y ~ lag(y)", returns())
