"""The default intervals: their draws, their skew, every measure, and what they must not be sure of."""

import gc
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from emistats import EmiError, EmiWarning, IntervalWarning, OutsideTailWarning, compare, emi, load
from emistats.inference import bootstrap

TAILS = [{}, {"tail": "conditional"}, {"tail": "conditional", "scale": "~ x"}]
NEW = pd.DataFrame({"x": [0.2, None, 0.9]}, index=list("abc"))


def simulated(n=800, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": 0.3 * x + rng.standard_t(5, n)})


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module", params=[(tail, tau0) for tail in TAILS for tau0 in (0.8, 0.2)], ids=str)
def fit(request):
    return emi("y ~ x", simulated(), request.param[1], solver="newton", **request.param[0])


def level(fit, chance):
    return 1 - chance if fit.tau0 > 0.5 else chance


def test_a_summary_a_plot_and_a_prediction_share_their_draws(monkeypatch):
    made, refit = [], bootstrap._refit
    monkeypatch.setattr(bootstrap, "_refit", lambda *arguments: made.append(arguments[-1]) or refit(*arguments))
    fit = emi("y ~ 1", simulated())
    assert "Intercept" in fit._repr_html_() and not made
    size = len(pickle.dumps(fit))
    table = fit.summary().to_frame()
    pd.testing.assert_frame_equal(fit.conf_int(), table)
    fit.tidy(), fit.bootstrap().predict(), compare(fit)
    assert made == list(range(199))
    fit.bootstrap(205)
    assert made == list(range(205))
    assert len(pickle.dumps(fit)) < 2 * size
    held = len(bootstrap._kept)
    del fit
    gc.collect()
    assert len(bootstrap._kept) < held


def test_percentiles_get_the_draws_that_they_need_unless_the_user_chose_the_number():
    fit = emi("y ~ 1", simulated(300))
    expected = fit.bootstrap(999).conf_int(0.995, method="percentile")
    pd.testing.assert_frame_equal(fit.bootstrap().conf_int(0.995, method="percentile"), expected)
    assert "999 half-sample draws" in words(fit.summary(level=0.995, method="percentile"))


def test_the_thresholds_intervals_are_the_same_for_every_tail():
    tables = [emi("y ~ x", simulated(300), **tail).conf_int().iloc[:2] for tail in TAILS]
    assert_allclose(tables[0], tables[1]), assert_allclose(tables[0], tables[2])


@pytest.mark.parametrize("tail", TAILS[:2])
def test_a_far_level_has_the_profile_likelihoods_skew(tail):
    data = pd.DataFrame({"y": stats.genpareto.ppf((np.arange(760) + 0.5) / 760, 0.18)})
    profile = emi("y ~ 1", data).profile().return_level(data.head(1), 1600).iloc[0]
    found = emi("y ~ 1", data, **tail).bootstrap().return_level(data.head(1), 1600).iloc[0]
    assert_allclose(found[["lower", "upper"]], profile[["lower", "upper"]], rtol=0.12)
    assert found["upper"] - found["estimate"] > 2 * (found["estimate"] - found["lower"])


def test_the_automatic_tails_interval_reaches_a_shape_that_its_prior_pulls_away_from():
    data = pd.DataFrame({"y": stats.genpareto.ppf((np.arange(200) + 0.5) / 200, 0.7)})
    shape = emi("y ~ 1", data, tail="conditional").conf_int().loc["tail shape"]
    assert shape["estimate"] + 2 * shape["std_error"] < 0.7 < shape["upper"]


def test_lists_of_levels_and_periods_stack_their_tables(fit):
    boot, levels = fit.bootstrap(19), [level(fit, 0.01), level(fit, 0.001)]
    for measure, name, asked in [
        (boot.predict, "tau", levels),
        (boot.expected_shortfall, "tau", levels),
        (boot.return_level, "period", [50, 500]),
    ]:
        table = measure(NEW, asked)
        assert table.index.names[0] == name and len(table) == 6
        for each in asked:
            pd.testing.assert_frame_equal(table.loc[each], measure(NEW, each))


def test_a_probabilitys_interval_inverts_the_quantiles(fit):
    boot = fit.bootstrap(19)
    quantiles = boot.predict(NEW, level(fit, 0.002))
    near, far = ("lower", "upper") if fit.tau0 > 0.5 else ("upper", "lower")
    for value, column in [("estimate", "estimate"), (near, "lower"), (far, "upper")]:
        assert_allclose(boot.exceedance_probability(NEW, quantiles[value])[column], [0.002, np.nan, 0.002], rtol=1e-4)


@pytest.mark.parametrize("method", ["log", "normal", "basic", "percentile"])
def test_a_probability_stays_between_0_and_1_and_is_nan_short_of_the_threshold(fit, method):
    sign, rows = np.sign(fit.tau0 - 0.5), pd.DataFrame({"x": [0.5] * 3})
    with pytest.warns(OutsideTailWarning):
        table = fit.bootstrap(39).exceedance_probability(rows, sign * np.array([0, 2, 500]), method=method)
    assert table.iloc[0].isna().all()
    assert table.iloc[1:].stack().between(0, 1).all()
    assert table.loc[1, "lower"] < stats.t.sf(2 - sign * 0.15, 5) < table.loc[1, "upper"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1e-7, 0.19), st.floats(0.5, 0.9), st.floats(0.91, 0.999))
def test_intervals_hold_their_estimate_and_widen_with_the_confidence(fit, chance, less, more):
    inner, outer = (fit.bootstrap(19).predict(NEW.dropna(), level(fit, chance), each) for each in (less, more))
    assert (np.diff([outer.lower, inner.lower, inner.estimate, inner.upper, outer.upper], axis=0) >= -1e-12).all()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("tail", TAILS)
def test_intervals_follow_the_units(tail, unit):
    data = simulated(400)
    plain, scaled = (emi("y ~ x", data.assign(y=data["y"] * each), **tail).bootstrap(9) for each in (1, unit))
    assert_allclose(scaled.predict(NEW, 0.999), unit * plain.predict(NEW, 0.999), rtol=2e-3)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_shape_stuck_on_its_bound_is_flagged():
    fit = emi("y ~ 1", {"y": np.random.default_rng(0).random(600)}, tail="conditional", scale="~ 1")
    with pytest.warns(IntervalWarning, match="lies on a bound"):
        assert fit.tidy(9)["p.value"].iloc[1:].isna().all()
    assert not hasattr(emi("y ~ x", simulated()), "aic")


def test_a_lower_side_with_the_upper_tau0_is_questioned():
    with pytest.warns(EmiWarning) as caught:
        emi("y ~ 1", simulated(), side="lower")
    assert "pass tau0=0.2" in str(caught[0].message)


def test_a_fixed_shape_has_no_error():
    shape = emi("y ~ 1", simulated(), shape_bounds=(0.1, 0.1)).conf_int(n_boot=9).loc["tail shape"]
    assert_allclose(shape, [0.1, 0, 0.1, 0.1], atol=1e-12)


@pytest.mark.parametrize("rare", ["a", "z"], ids=["reference", "other"])
@pytest.mark.parametrize("tail", TAILS)
def test_a_level_with_one_row_is_flagged_and_gets_no_p_value(tail, rare):
    data = simulated(400).assign(g=[rare] + ["m", "n", "m"] * 133)
    fit = emi("y ~ x + g", data, **tail)
    boot = fit.bootstrap(19)
    assert boot.n_failed == 0 and f"g = {rare} (1 row)" in words(fit.summary(boot=boot))
    with pytest.warns(IntervalWarning, match="too few rows"):
        p_values = fit.tidy(boot=boot).query("component == 'threshold'").set_index("term")["p.value"]
    assert set(p_values.dropna().index) == ({"x"} if rare == "a" else {"Intercept", "x", "g[T.n]"})
    with pytest.warns(IntervalWarning, match="1 of these 5 results"):
        boot.predict(data.head())
    boot.predict(data.tail())


def test_a_cell_with_one_row_is_flagged_though_its_levels_are_large():
    data = simulated(400).assign(g=["a", "b"] * 200, h=["u"] * 200 + ["v", "u"] * 99 + ["v", "v"])
    assert "g:h = b:v (1 row)" in words(emi("y ~ g * h", data).summary(9))


def test_a_row_that_alone_decides_a_coefficient_is_flagged():
    fit = emi("y ~ I(x > 5)", simulated(400).assign(x=lambda rows: rows["x"].where(rows.index != 7, 9.0)))
    assert "row 7 (which decides" in words(fit.summary(9, scheme="weights"))


def test_tied_counts_are_flagged_in_every_table():
    fit = emi("y ~ 1", {"y": np.random.default_rng(0).poisson(2.0, 3000)}, tail="conditional")
    assert "ties hold the estimate of 'Intercept'" in words(fit.summary(9))
    with pytest.warns(IntervalWarning, match="ties hold"):
        fit.conf_int(n_boot=9)
    with pytest.warns(IntervalWarning, match="ties hold"):
        assert np.isnan(fit.tidy(9)["p.value"].iloc[0])


@pytest.mark.parametrize("terms", ["sin(t) + cos(t)", "s + c", "x + g", "x + dummy", "x + I(x^2)"])
def test_where_the_means_are_no_row_a_real_one_is_shown_and_named(terms):
    data = simulated().assign(t=np.arange(800) / 10, g=["a", "b", "b", "c"] * 200, dummy=[0, 1] * 400)
    data = data.assign(s=np.sin(data["t"]), c=np.cos(data["t"])).set_index(pd.RangeIndex(1000, 1800))
    fit = emi(f"y ~ {terms}", data, tail="conditional", scale=f"~ {terms}")
    summary = fit.summary(5)
    assert "At a typical row" in str(summary) and "At a typical row" in fit._repr_html_()
    row = data.loc[[int(words(summary).partition("The typical row is row ")[2][:4])]]
    assert summary.to_frame().loc["quantile 0.999", "estimate"] == pytest.approx(fit.predict(row, 0.999).item())


def test_plain_numbers_are_still_described_at_their_means():
    data = simulated()
    summary = (fit := emi("y ~ x", data)).summary(5)
    assert "At the covariate means" in str(summary)
    expected = fit.predict({"x": [data["x"].mean()]}, 0.99, exact=True).item()
    assert summary.to_frame().loc["quantile 0.99", "estimate"] == pytest.approx(expected)


def test_a_notebook_shows_a_fit_without_its_data_and_keeps_names_as_text(tmp_path):
    fit = emi("y ~ `<b>`", simulated().rename(columns={"x": "<b>"}))
    fit.save(tmp_path / "m.emi", data=False)
    for page in (fit._repr_html_(), load(tmp_path / "m.emi")._repr_html_()):
        assert f"{fit.params.iloc[0]:.4g}" in page and "<b>" not in page


class TestOutOfFoldLoss:
    def test_it_is_the_check_loss_of_refits_without_each_block(self):
        data = simulated(600)
        fits = [emi("y ~ x", data, 0.213, **tail) for tail in (TAILS[0], TAILS[2])]
        table = compare(*fits, names=["a", "b"], n_boot=2, scheme="block", folds=3, tau=[0.05, 0.01]).to_frame()
        for name, tail in zip("ab", (TAILS[0], TAILS[2]), strict=True):
            parts = [data.iloc[first : first + 200] for first in (0, 200, 400)]
            errors = pd.concat(p["y"] - emi("y ~ x", data.drop(p.index), 0.213, **tail).predict(p, 0.05) for p in parts)
            expected = (errors * (0.05 - (errors < 0))).mean()
            assert table.loc["check loss 0.05", (name, "estimate")] == pytest.approx(expected, rel=1e-5)
        losses, gaps = (
            table.xs("estimate", axis=1, level=1).loc[f"{x} 0.01"] for x in ("check loss", "difference from best")
        )
        assert_allclose(gaps, losses - losses.min(), atol=1e-12)

    @pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
    def test_it_ranks_the_right_tail_first_and_leaves_a_lone_row_unscored(self):
        data = simulated(2000).assign(y=lambda d: d["y"] * np.exp(3 * d["x"]), g=["lone"] + ["rest"] * 1999)
        comparison = compare(emi("y ~ g", data), emi("y ~ x", data, tail="conditional"), n_boot=2, folds=4)
        gap = comparison.to_frame().loc["difference from best 0.99"]
        assert gap["(1)", "estimate"] > 2 * gap["(1)", "std_error"] > 0 == gap["(2)", "estimate"]
        assert "4 folds of rows; rows whose level lies in one fold (1) are not scored" in words(comparison)

    def test_the_folds_take_n_jobs_beside_existing_draws(self):
        fit = emi("y ~ x", simulated(), tail="regression")
        given = {"boot": [fit.bootstrap(2)]}
        assert str(compare(fit, folds=2, n_jobs=1, **given)) == str(compare(fit, folds=2, **given))
        with pytest.raises(EmiError, match="n_jobs can have no effect"):
            compare(fit, n_jobs=1, **given)

    def test_it_refuses_other_rows_and_a_level_without_folds(self):
        fit, other = emi("y ~ x", simulated()), emi("y ~ x", simulated(700))
        with pytest.raises(EmiError, match="same rows"):
            compare(fit, other, folds=5)
        with pytest.raises(EmiError, match="folds=5"):
            compare(fit, tau=0.99)
