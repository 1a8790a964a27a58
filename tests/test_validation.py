"""The check on held-out rows, the blend that it chooses, and results far beyond the data."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from emistats import CalibrationWarning, EmiError, EmiFit, compare, emi, load
from emistats.exceedances.folds import of_rows
from emistats.exceedances.sample import Rows, Sample
from emistats.fit import fitted_of

LEVELS = [0.8, 0.83, 0.9, 0.95, 0.99, 0.999]


def quiet(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        return emi(formula, data, **{"tail": "automatic"} | options)


def words(fit):
    return " ".join(str(fit.summary(n_boot=3)).replace("\xa0", " ").split())


def plain(n=800, seed=0):
    rng = np.random.default_rng(seed)
    x, t = rng.uniform(size=n), np.arange(n)
    return pd.DataFrame({"x": x, "t": t, "site": t % 12, "y": 5 + x + (1 + x) * rng.exponential(size=n)})


def drifting(zeros=False, n=1600):
    """The level wanders, and the slowly moving `season` lets a fit recall where it was."""
    rng, t = np.random.default_rng(1), np.arange(n)
    x, level = rng.uniform(size=n), np.repeat([0.0, 3.0, 0.5, 0.0, 1.0, 4.0, 1.0, 5.0], n // 8)
    y = (5 + x + level + rng.exponential(size=n)) * (rng.uniform(size=n) < 0.4 + 0.3 * x if zeros else 1)
    kind = rng.choice(["a", "b", "c"], n)
    return pd.DataFrame({"x": x, "season": t / n + rng.normal(0, 0.01, n), "kind": kind, "t": t, "y": y})


FORMULA = "y ~ x + season + kind"


@pytest.fixture(scope="module", params=[False, True], ids=["positive", "zeros"])
def blended(request):
    data = drifting(request.param)
    fit = quiet(FORMULA, data, time="t")
    assert fitted_of(fit).model.tail.blend
    return data, fit


@pytest.mark.parametrize("by", ["time", "group"])
def test_the_counts_and_losses_are_those_of_refits_by_hand(by):
    data, options = plain(), {"tail": "regression", "scale": "~ x", "tau0": 0.813}
    if by == "group":  # dealt in the order of their mean ranks
        folds = (data["y"].rank().groupby(data["site"]).mean().rank() % 4)[data["site"]].to_numpy()
    else:
        folds = data["t"] // 200
    parts = [quiet("y ~ x", data[folds != k], **options).predict(data[folds == k], 0.99) for k in range(4)]
    errors = data["y"] - pd.concat(parts)
    fit = quiet("y ~ x", data, **options, **{by: {"time": "t", "group": "site"}[by]})
    assert_allclose(fit.validation(0.99).loc[0.99], [8, (errors > 0).sum(), np.mean(errors * (0.99 - (errors < 0)))])


@pytest.mark.parametrize("declared", [{}, {"time": "t"}, {"group": "site"}])
@pytest.mark.parametrize("tail", ["pooled", "automatic"])
def test_compare_uses_the_same_folds(tail, declared):
    fit = quiet("y ~ x", plain(), tail=tail, **declared)
    table = compare(fit, folds=4, n_boot=3).to_frame()
    assert table.loc["check loss 0.99"].iloc[0] == pytest.approx(fit.validation().loc[0.99, "check_loss"])


def test_a_blend_is_scored_alike_when_it_is_chosen_and_on_request(blended):
    _, fit = blended
    pd.testing.assert_frame_equal(fit.validation(), fit.validation([0.9, 0.95, 0.99, 0.999]))


def test_a_right_fit_stays_alone_and_says_so():
    data = plain(2000)
    fit, unchecked = emi("y ~ x", data, tail="automatic"), emi("y ~ x", data, tail="automatic", validate=False)
    pd.testing.assert_frame_equal(fit.predict(tau=LEVELS), unchecked.predict(tau=LEVELS))
    assert f"4 folds of rows; observed / expected: {fit.validation().loc[0.9, 'observed']:.0f} / 200.0" in words(fit)
    assert "Blend: none" in words(fit) and "Held out: not checked" in words(unchecked)


def test_the_blend_mends_the_held_out_dates(blended):
    data, fit = blended
    own, alone = fit.validation().loc[0.99], quiet(FORMULA, data, time="t", validate=False).validation().loc[0.99]
    assert own["observed"] < alone["observed"] / 2 and own["check_loss"] < 0.8 * alone["check_loss"]
    assert "% own" in words(fit) or "% forest" in words(fit) or "% constant" in words(fit)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_blend_is_one_coherent_tail(blended):
    data, fit = blended
    rows, parts = data[::200], (np.arange(1000) + 0.5) / 1000
    assert (np.diff(fit.predict(rows, np.linspace(0.8, 0.9999, 200))) >= 0).all()
    for tau in LEVELS:
        values = fit.predict(rows, tau)
        assert_allclose(fit.exceedance_probability(rows, values), 1 - tau)
        beyond = fit.predict(rows, 1 - (1 - tau) * parts**3).to_numpy()
        assert_allclose(fit.expected_shortfall(rows, tau), beyond @ (3 * parts**2) / len(parts), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
def test_the_predictor_and_a_file_without_rows_give_the_blend(blended, tmp_path):
    data, fit = blended
    rows = data[::40].assign(x=lambda rows: 3 * rows["x"] - 1, season=lambda rows: 1.5 * rows["season"])
    rows.loc[40, "x"] = np.nan
    fit.save(tmp_path / "m.emi", data=False)
    loaded = load(tmp_path / "m.emi")
    pd.testing.assert_frame_equal(loaded.validation(), fit.validation())
    for tau in LEVELS:
        predictor = loaded.predictor(tau)
        assert_allclose(loaded.predict(rows, tau), expected := fit.predict(rows, tau), rtol=1e-12)
        assert_allclose(predictor(rows), expected, rtol=1e-9)
        assert_allclose([predictor(row) for row in rows.to_dict("records")], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "options", "back"),
    [
        (lambda d: d.assign(y=1e6 + 1e-2 * d["y"], x=1e9 * d["x"]), {}, lambda q: (q - 1e6) * 100),
        (lambda d: d.assign(y=-d["y"], x=-d["x"]), {"tau0": 0.2}, np.negative),
        (
            lambda d: d.sample(frac=1, random_state=0).assign(kind=d["kind"].map({"a": "z", "b": "b", "c": "c"})),
            {},
            abs,
        ),
        (lambda d: pd.concat([d, d[:30].assign(x=np.nan, t=lambda d: d["t"] + 5000)], ignore_index=True), {}, abs),
    ],
    ids=["units", "lower tail", "order and labels", "dropped rows"],
)
def test_the_blend_does_not_depend_on_the_form_of_the_table(blended, change, options, back):
    data, fit = blended
    changed = change(data)
    found = quiet(FORMULA, changed, time="t", **options).predict(changed.loc[data.index], 0.01 if options else 0.99)
    assert_allclose(back(found), fit.predict(data, 0.99), rtol=1e-4)


def test_whole_weights_are_repeated_rows_in_a_blend():
    data = drifting().assign(w=np.random.default_rng(0).integers(1, 3, 1600))
    weighted, repeated = (
        quiet(FORMULA, data, time="t", weights="w"),
        quiet(FORMULA, data.loc[data.index.repeat(data["w"])], time="t"),
    )
    assert fitted_of(weighted).model.tail.blend
    assert_allclose(weighted.predict(data, 0.99), repeated.predict(data, 0.99), rtol=1e-6)


def test_draws_keep_the_blend_and_their_interval_holds_it(blended):
    data, fit = blended
    boot = fit.bootstrap(9)
    table = boot.predict(data[::400], 0.99)
    assert all(model.tail.blend.weights == fitted_of(fit).model.tail.blend.weights for model in boot._models)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    alone = quiet(FORMULA, data, time="t", validate=False).predict(data[::400], 0.99)
    assert (table["std_error"] > 0.499 * (table["estimate"] - alone).abs()).all() or not boot._models[
        0
    ].tail.blend.own_weight


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 6), st.booleans())
def test_every_row_is_held_out_once_however_the_rows_are_written(seed, count, is_rounded):
    rng = np.random.default_rng(seed)
    x, y, times = (
        np.column_stack([np.ones(60), rng.integers(3, size=60)]),
        rng.exponential(2, 60),
        rng.integers(1, 5, 60),
    )
    y, each = y.round() if is_rounded else y, rng.permutation(np.repeat(np.arange(60), times))
    weighted = of_rows(Sample(Rows(x), y, 1.0 * times), count, None)
    repeated = of_rows(Sample(Rows(x[each]), y[each], np.ones(len(each))), count, None)
    assert_allclose(np.bincount(weighted.row, weighted.weights), times)
    assert np.ptp(np.bincount(weighted.fold, weighted.weights)) < 1.001
    assert_allclose(*(np.bincount(f.fold, f.weights * v[f.row]) for f, v in [(weighted, y), (repeated, y[each])]))


def test_a_drift_is_named_although_the_training_rows_hide_it():
    data = plain(2000).assign(y=lambda d: d["y"] * np.exp(np.maximum(d["t"] - 1500, 0) / 200))
    with pytest.warns(CalibrationWarning, match="fails at later dates: .* The response drifts"):
        assert not emi("y ~ 1", data, tail="automatic", time="t").glance()["calibrated"].item()


def test_groups_that_differ_are_named():
    data = plain(2400).assign(y=lambda d: d["y"] + 30 * (d["site"] == 3))
    with pytest.warns(CalibrationWarning, match="at new groups: .* The groups differ"):
        emi("y ~ x", data, tail="automatic", group="site")


def test_a_panel_is_checked_at_new_groups_and_at_later_dates():
    fit = quiet("y ~ x", plain(1200).assign(t=lambda d: d["t"] // 12), group="site", time="t")
    assert "4 folds of whole groups" in words(fit) and "4 folds of consecutive dates" in words(fit)
    assert fit.validation().equals(fit.validation(by="group")) and not fit.validation().equals(
        fit.validation(by="time")
    )


def test_fixed_effects_are_checked_on_rows_and_a_level_in_one_fold_is_not_scored():
    assert "4 folds of rows" in words(quiet("y ~ x + factor(site)", plain(), group="site"))
    fit = quiet("y ~ x + early", plain().assign(early=lambda d: d["t"] < 60), time="t")
    with pytest.warns(CalibrationWarning, match=r"level lies in one fold \(60\)"):
        assert fit.validation().loc[0.9, "expected"] == pytest.approx(74)


def test_a_fold_that_cannot_be_fitted_is_named_and_the_others_count():
    fit = quiet("y ~ x + ramp", plain().assign(ramp=lambda d: np.maximum(d["t"] - 700, 0)), time="t")
    with pytest.warns(CalibrationWarning, match="3 folds of consecutive dates; 1 could not be fitted"):
        assert fit.validation().loc[0.9, "expected"] == pytest.approx(60)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: emi("y ~ x", plain(), validate="no"), "validate must be"),
        (lambda: quiet("y ~ x", plain(), validate=False).validation(by="time"), "needs a fit with time="),
        (lambda: quiet("y ~ x", plain(), decluster=2).validation(), "cannot go with decluster="),
    ],
)
def test_what_cannot_be_checked_says_why(call, message):
    with pytest.raises(EmiError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
@pytest.mark.parametrize(("response", "x"), [("y", 300.0), ("log1p(y)", 6.0)])
def test_a_quantile_far_beyond_the_data_says_so(response, x, tmp_path):
    quiet(f"{response} ~ x", plain(), tail="regression").save(tmp_path / "m.emi", data=False)
    fit = load(tmp_path / "m.emi")
    for call in (fit.predict, fit.predictor(), lambda row: fit.predictor()(np.array([[row["x"]]]))):
        call({"x": 1.0})
        with pytest.warns(CalibrationWarning, match="far beyond anything in the data"):
            call({"x": 2 * x})


def test_a_rare_response_s_probability_is_not_thrown_off_by_a_surprising_row():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 6000))
    wet = rng.uniform(size=6000) < (chance := 0.002 + expit(4 * x - 8))
    data = pd.DataFrame({"x": x, "z": z, "y": wet * rng.exponential(size=6000)})
    found = quiet("y ~ x + z", data, validate=False).exceedance_probability(data, 0.0)
    assert np.mean(np.abs(found - chance)) < 0.01


def test_a_skewed_covariate_does_not_buy_a_blend_at_the_cost_of_the_small_rows():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": (x := rng.lognormal(0, 1.5, 800)), "y": x * rng.lognormal(0, 0.7, 800)})
        ratios = quiet("y ~ x", data).predict(tau=0.99) / (x * np.exp(0.7 * 2.326))
        assert np.median(ratios[x < np.quantile(x, 0.1)]) < 1.5


def test_a_tiny_rate_does_not_carry_the_quantiles_below_the_responses():
    fit = quiet("y ~ x", data := plain(), validate=False, shape_bounds=(-0.4, -0.4))
    model = fitted_of(fit).model
    rare = replace(model, tail=replace(model.tail, log_odds=model.tail.log_odds.shifted(-8.0)))
    fit = EmiFit(replace(fitted_of(fit), model=rare))
    assert fit.predict(data, 0.8).min() > 4
    assert_allclose(fit.predictor(0.9)(data), fit.predict(data, 0.9))


def test_heaps_at_round_numbers_are_no_caps():
    rng = np.random.default_rng(0)
    inches = rng.exponential(0.3, 20_000)
    rain = 25.4 * np.where(rng.uniform(size=len(inches)) < 0.33, inches.round(1), inches.round(2))
    assert emi("rain ~ 1", {"rain": rain.round(1)}, threshold=11.4).glance()["calibrated"].item()


def test_a_spread_that_jumps_inside_a_box_gets_sharp_trees():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(4000, 4)), columns=list("abcd"))
    spread = 1 + 2 * ((data["a"] > 0.5) & (data["b"] > 0.4) & (data["c"] < 0.6))
    fit = quiet("y ~ .", data.assign(y=spread * rng.normal(size=4000)), validate=False)
    assert np.median(np.abs(fit.predict(tau=0.99) / (2.326 * spread) - 1)) < 0.05
    assert fitted_of(fit).model.tail.location_scale.spread.forest
