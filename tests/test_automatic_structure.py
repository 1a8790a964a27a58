"""The automatic tail on structure that no additive fit has, and on data as it is recorded, against known truths."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from emistats import EmiError, EmiWarning, backtest, emi, load
from emistats.fit import fitted_of
from emistats.storage.saving import save

pytestmark = pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
LEVELS = [0.82, 0.9, 0.99, 0.999]
SAVED = Path(__file__).parent / "saved" / "version2"


def box(x, u):
    return 10 + 8 * ((x.a > 0.5) & (x.b > 0.4) & (x.c < 0.6)) + stats.t.ppf(u, 5)


def surface(x, u):
    return 20 + 6 * np.sin(5 * x.a * x.b + 3 * x.b) + stats.t.ppf(u, 5)


def rare_jumps(x, u):
    calm = stats.beta.ppf(np.minimum(u / 0.96, 1), 3, 3)
    return 2 + x.a + calm + 2 * stats.genpareto.ppf(np.maximum(u - 0.96, 0) / 0.04, 0.1)


def claims(x, u):
    return 100 * np.exp(x.b) * stats.genpareto.ppf(np.maximum(1 - (1 - u) / (0.04 + 0.12 * x.a), 0), 0.15)


def rounded(x, u):
    return np.round(5 + 2 * x.a + 0.5 * stats.gumbel_r.ppf(u))


DESIGNS = {
    "boosted trees": box,
    "smooth surfaces": surface,
    "raised": rare_jumps,
    "point mass": claims,
    "steps of 1": rounded,
}


def draw(quantile, n=4000, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((n, 3)), columns=list("abc"))
    return x.assign(y=quantile(x, rng.random(n)))


def automatic(data, formula="y ~ a + b + c", **options):
    return emi(formula, data, tail="automatic", **options)


@pytest.fixture(scope="module")
def fits():
    return {quantile: automatic(draw(quantile)) for quantile in DESIGNS.values()}


each_design = pytest.mark.parametrize("quantile", DESIGNS.values())
NEW = draw(box, 300, seed=1)[list("abc")]


@pytest.mark.parametrize("words", DESIGNS)
def test_the_summary_says_what_was_needed_and_no_more(fits, words):
    text = " ".join(str(fits[DESIGNS[words]].summary(2)).split())
    assert words in text
    assert [each for each in ("raised", "point mass", "steps of 1") if each in text and each != words] == []


@pytest.mark.parametrize(("quantile", "most"), [(box, 0.06), (surface, 0.03), (rare_jumps, 0.12), (claims, 0.2)])
@pytest.mark.parametrize("tau", [0.99, 0.999])
def test_far_quantiles_are_near_the_truth(fits, quantile, most, tau):
    errors = fits[quantile].predict(NEW, tau=tau) / quantile(NEW, tau) - 1
    assert errors.abs().mean() < most


@pytest.mark.parametrize("tau", [0.8, 0.85, 0.9, 0.93])
def test_quantiles_below_a_raised_threshold_stay_right(fits, tau):
    assert (fits[rare_jumps].predict(NEW, tau=tau) / rare_jumps(NEW, tau) - 1).abs().mean() < 0.015


def test_quantiles_within_a_pile_are_zero_and_none_is_negative(fits):
    predicted = fits[claims].predict(NEW, tau=LEVELS)
    assert (predicted.loc[NEW.a < 0.8, 0.82] == 0).all()
    assert (predicted.loc[NEW.a < 0.25, 0.9] == 0).all()
    assert (predicted.loc[NEW.a > 0.8, 0.9] > 0).all()
    assert predicted.min(axis=None) == 0


def test_the_chance_of_leaving_a_pile_is_the_observed_one(fits):
    chances = fits[claims].exceedance_probability(value=0)
    assert chances.mean() == pytest.approx((draw(claims).y > 0).mean(), rel=0.02)


def test_rounded_values_give_the_quantiles_before_rounding(fits):
    for tau in (0.9, 0.99, 0.999):
        truth = 5 + 2 * NEW.a + 0.5 * stats.gumbel_r.ppf(tau)
        assert (fits[rounded].predict(NEW, tau=tau) / truth - 1).abs().mean() < 0.04
    passes_eight = stats.gumbel_r.sf((8.5 - 5 - 2 * NEW.a) / 0.5).mean()
    assert fits[rounded].exceedance_probability(NEW, value=8).mean() == pytest.approx(passes_eight, rel=0.25)


@pytest.mark.parametrize("quantile", [rare_jumps, claims])
@pytest.mark.parametrize("tau", [0.82, 0.93, 0.995])
@pytest.mark.filterwarnings("ignore:the quantile lies far beyond")
def test_the_risk_measures_agree_with_the_quantiles(fits, quantile, tau):
    fit, rows = fits[quantile], NEW[:20]
    parts = (np.arange(2000) + 0.5) / 2000
    quantiles = fit.predict(rows, tau=1 - (1 - tau) * parts**3).to_numpy()
    assert_allclose(fit.expected_shortfall(rows, tau=tau), quantiles @ (3 * parts**2) / len(parts), rtol=2e-3)
    values = fit.predict(rows, tau=tau)
    chances = [fit.exceedance_probability(rows[i : i + 1], value=value).item() for i, value in enumerate(values)]
    assert_allclose(np.array(chances)[values > 0], 1 - tau)


@pytest.mark.parametrize("quantile", [rare_jumps, claims])
def test_the_parameters_of_a_gpd_that_starts_further_out_come_with_a_warning(fits, quantile):
    with pytest.warns(EmiWarning, match="far quantiles only"):
        tail = fits[quantile].tail_params(NEW)
    by_hand = stats.genpareto.isf(0.001 / 0.2, tail["shape"], tail["threshold"], tail["scale"])
    assert_allclose(fits[quantile].predict(NEW, tau=0.999), by_hand)


@each_design
def test_the_predictor_and_a_saved_file_give_the_same_numbers(fits, quantile, tmp_path):
    fit, rows = fits[quantile], 1.6 * NEW - 0.3  # many lie outside the training range
    expected = fit.predict(rows, tau=LEVELS)
    fit.save(tmp_path / "m.emi")
    assert load(tmp_path / "m.emi").predict(rows, tau=LEVELS).equals(expected)
    for tau in LEVELS:
        assert_allclose(fit.predictor(tau)(rows), expected[tau], rtol=1e-7, atol=1e-9)


@each_design
def test_units_and_order_do_not_matter(fits, quantile):
    def changed(data):
        return data.assign(a=data.a * 1e6, b=5 - data.b)

    data = changed(draw(quantile)).sample(frac=1, random_state=0)
    fit = automatic(data.assign(y=data.y * 1e-3), "y ~ c + b + a")
    assert_allclose(1e3 * fit.predict(changed(NEW), tau=LEVELS), fits[quantile].predict(NEW, tau=LEVELS), rtol=1e-4)


@pytest.mark.parametrize("quantile", [rare_jumps, claims])
def test_the_lower_tail_mirrors_the_upper(fits, quantile):
    lower = automatic(draw(quantile), "-y ~ a + b + c", tau0=0.2)
    assert_allclose(-lower.predict(NEW, tau=[0.1, 0.001]), fits[quantile].predict(NEW, tau=[0.9, 0.999]), rtol=1e-7)


@pytest.mark.parametrize("fault", ["loop", "past the end", "no such column"])
def test_trees_that_could_lead_compiled_code_astray_are_refused(fits, tmp_path, fault):
    fitted = fitted_of(fits[box])
    tail, nodes = fitted.model.tail, fitted.model.tail.location_scale.forest.nodes
    forged = replace(
        tail,
        location_scale=replace(tail.location_scale, forest=replace(tail.location_scale.forest, nodes=nodes.copy())),
    )
    with pytest.MonkeyPatch.context() as patch:  # saving would walk the forged trees
        patch.setattr(type(tail), "params", lambda _, rows, linear: tail.at(rows.x, linear))
        column, value = {"loop": (1, 0), "past the end": (2, len(nodes)), "no such column": (0, 99)}[fault]
        forged.location_scale.forest.nodes[0, column] = value
        save(replace(fitted, model=replace(fitted.model, tail=forged)), tmp_path / "m.emi", True)
    with pytest.raises(EmiError, match="damaged"):
        load(tmp_path / "m.emi")


def test_a_file_with_trees_a_surface_a_pile_and_rounding_predicts_what_it_did():
    rows = pd.read_csv(SAVED / "structured.csv")
    predicted = load(SAVED / "structured.emi").predict(rows, tau=[0.85, 0.999])
    assert_allclose(predicted, rows[["0.85", "0.999"]], rtol=1e-9)


def test_runs_of_dependent_rows_make_no_staircase_and_no_false_alarm():
    bends, t = [], np.arange(3000)
    for seed in range(7):
        y = signal.lfilter([np.sqrt(0.19)], [1, -0.9], np.random.default_rng(seed).normal(size=3100))[100:]
        predicted = automatic(pd.DataFrame({"t": t, "y": y}), "y ~ t").predict(tau=0.99)
        # A straight trend may be fitted: it is as uncertain as that of any regression on such rows.
        bends.append(np.std(predicted - np.polyval(np.polyfit(t, predicted, 1), t)))
    assert np.median(bends) < 0.05


def test_a_spread_that_grows_keeps_growing_in_a_straight_line():
    fit = automatic(draw(lambda x, u: (0.2 + x.a) * stats.t.ppf(u, 5)))
    predicted = fit.predict(pd.DataFrame({"a": [2, 3, 4], "b": 0.5, "c": 0.5}), tau=0.99).to_numpy()
    assert_allclose(predicted, (0.2 + np.array([2, 3, 4])) * stats.t.ppf(0.99, 5), rtol=0.25)
    assert np.diff(predicted, 2) == pytest.approx(0, abs=1e-9)


def test_short_records_of_a_bounded_tail_are_not_inflated():
    records = [pd.DataFrame({"y": np.random.default_rng(seed).random(150)}) for seed in range(9)]
    assert np.median([automatic(data, "y ~ 1").predict(tau=0.999).iloc[0] for data in records]) < 1.1


@pytest.mark.parametrize("formula", ["y ~ C(g)", "y ~ g"])
def test_many_groups_keep_their_own_place_and_spread_even_as_numbers(formula):
    rng = np.random.default_rng(0)
    centres, spreads, g = rng.normal(20, 3, 40), rng.choice([1, 3], 40), rng.integers(40, size=12_000)
    data = pd.DataFrame({"g": g, "y": centres[g] + spreads[g] * rng.standard_t(5, len(g))})
    errors = automatic(data, formula).predict(tau=0.99) / (centres + spreads * stats.t.ppf(0.99, 5))[g] - 1
    assert errors.abs().mean() < 0.025


@pytest.mark.parametrize("term", ["bs(rain, df=6)", "ns(rain, df=4)"])
def test_knots_that_ties_put_on_an_end_are_named(term):
    data = draw(box, 300).assign(rain=lambda x: np.maximum(x.a - 0.65, 0))
    with pytest.raises(EmiError, match="knots="):
        automatic(data, f"y ~ {term}")


@pytest.mark.parametrize("quantile", [surface, rounded])
@pytest.mark.parametrize("written", ["as weights", "as rows"])
def test_copies_of_a_row_are_no_further_evidence(quantile, written):
    data = draw(quantile, 1000)
    copied = automatic(data, weights=np.full(1000, 5)) if written == "as weights" else automatic(pd.concat([data] * 5))
    assert_allclose(copied.predict(NEW, tau=LEVELS), automatic(data).predict(NEW, tau=LEVELS), rtol=0.01)


def test_a_table_of_counts_gives_the_fit_of_its_rows():
    data = draw(rounded).assign(a=lambda x: x.a.round(1))[["a", "y"]]
    table = automatic(data.value_counts().reset_index(), "y ~ a", weights="count")
    assert_allclose(table.predict(NEW, tau=LEVELS), automatic(data, "y ~ a").predict(NEW, tau=LEVELS), rtol=1e-6)
    assert_allclose(table.predict(NEW, tau=0.99), 5 + 2 * NEW.a + 0.5 * stats.gumbel_r.ppf(0.99), rtol=0.04)


def storms(x, u):
    return np.where(u > 0.995, 10 - 20 * np.log((1 - u) / 0.005), stats.norm.ppf(u, 3))


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_twenty_storms_above_a_calm_body_are_no_tail_without_a_mean(seed):
    assert 0.5 < automatic(draw(storms, seed=seed)).predict(NEW, tau=0.9999).median() / storms(NEW, 0.9999) < 2


def test_too_few_storms_to_fit_give_a_warning():
    data = draw(storms, seed=1)
    assert (data.y > 10).sum() == 11
    with pytest.warns(EmiWarning, match="a few rare events"):
        automatic(data)


def test_no_table_shows_a_value_short_of_the_pile(fits):
    assert (fits[claims].augment(NEW)[".threshold"] == 0).mean() > 0.9
    assert fits[claims].bootstrap(5).predict(NEW, tau=0.9)["lower"].min() == 0


@pytest.mark.parametrize("quantile", [rounded, claims])
def test_a_backtest_says_when_ties_upset_its_tests(quantile):
    data, options = draw(quantile, 1600), {"window": 1000, "step": 600, "tail": "automatic"}
    assert "assume no ties" in " ".join(str(backtest("y ~ a", data, tau=0.85, **options).summary()).split())
    data["y"] = np.random.default_rng(0).exponential(size=1600)
    assert "ties" not in str(backtest("y ~ a", data, tau=0.85, **options).summary())


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_summary_says_when_its_quantile_has_an_impossible_sign():
    data = draw(lambda x, u: 20 + stats.t.ppf(u, 1.5), 400)
    data = data[data.y > 0]
    fit = automatic(data, "y ~ 1", tau0=0.2, shape_bounds=(0.8, 2))
    assert "quantile in this table is negative" in " ".join(str(fit.summary(2)).split())


def test_a_resample_s_repeated_rows_do_not_pass_for_structure():
    fitted = fitted_of(automatic(draw(lambda x, u: x.a + stats.t.ppf(u, 5), 1000)))
    counts = np.random.default_rng(0).poisson(1.0, (30, 1000)).astype(float)
    # A draw looks for smooths only if its parent has some.
    parent = fitted_of(automatic(draw(lambda x, u: 4 * np.sin(9 * x.a) * x.b + stats.t.ppf(u, 5), 1000))).model.tail
    tails = [fitted.refitter(repeats_rows=True, like=parent)(fitted.sample.reweighted(each)).tail for each in counts]
    assert parent.location_scale.centre_grid and not any(tail.dependence for tail in tails)
    assert sum(bool(tail.location_scale.centre_grid) for tail in tails) <= 2


@pytest.mark.parametrize("seed", range(3))
def test_sites_of_correlated_rows_do_not_mislead_at_new_sites(seed):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(300), 10)
    data = draw(box, 300, seed).iloc[site].assign(y=0.8 * rng.normal(size=300)[site] + 0.6 * rng.normal(size=3000))
    assert stats.norm.sf(automatic(data).predict(NEW, tau=0.99)).mean() < 0.025


def test_inches_that_were_turned_into_millimetres_are_ties_and_not_copies():
    y = np.round(25.4 * np.round(stats.genpareto.rvs(0.0, scale=0.25, size=10_000, random_state=0), 2), 1)
    assert automatic(pd.DataFrame({"y": y}), "y ~ 1").tail_params()["shape"].iloc[0] == pytest.approx(0, abs=0.04)
