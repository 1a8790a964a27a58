"""group=: what runs within each group, what groups share, and how they are resampled."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from benchmarks.groups import panel, sites
from emistats import BootstrapWarning, CalibrationWarning, EmiError, EmiWarning, anova, backtest, compare, emi, load
from emistats.tails.automatic.additive.dictionary import Candidates, Dictionary, Membership
from emistats.tails.automatic.additive.groups import Groups, Shrinkage

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
ONE_GPD = {"tail": "regression", "scale": "~ 1", "solver": "newton"}
GROUPED = {"group": "site", "time": "date"}


def stations(seed=0):
    """Three series of other lengths, seasons and scales, with gaps, in no order."""
    rng, parts = np.random.default_rng(seed), []
    for number, (name, months) in enumerate({"a": range(1, 13), "b": [6, 7, 8], "c": range(4, 11)}.items()):
        days = pd.date_range(str(2000 + number), "2009-12-31")
        days = days[days.month.isin(months)]
        volatility = np.exp(lfilter([0.12], [1, -0.96], rng.normal(size=len(days))))
        y = (1 + number / 2) * volatility * rng.standard_t(6, len(days))
        parts.append(pd.DataFrame({"site": name, "date": days, "y": np.where(rng.random(len(y)) < 0.03, np.nan, y)}))
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


STATIONS = stations()


@cache
def site_fit(kind="level and scale"):
    design = sites(kind, 1)
    return design, emi("y ~ x + elev", design.train, tail="automatic", group="site")


@pytest.mark.parametrize("run", [3, "auto"])
@pytest.mark.parametrize(("threshold", "side"), [(2.5, "upper"), (-2.5, "lower")])
def test_peaks_are_those_of_a_loop_over_the_groups(run, threshold, side, tmp_path):
    options = {"threshold": threshold, "side": side, "decluster": run, "time": "date"}
    emi("y ~ site", STATIONS, tail="regression", scale="~ site", shape="~ site", group="site", **options).save(
        tmp_path / "m.emi"
    )
    fit = load(tmp_path / "m.emi")
    levels = fit.annual_return_level(period=[5, 50])
    for name, rows in STATIONS.groupby("site"):
        alone = emi("y ~ 1", rows, **options)
        assert_allclose(fit.tail_params(rows[:1]), alone.tail_params(rows[:1]), rtol=1e-5, atol=1e-6)
        assert_allclose(levels.loc[name], alone.annual_return_level(period=[5, 50]), rtol=1e-5)


@pytest.mark.r
@pytest.mark.parametrize("run", [2, "auto"])
def test_evd_finds_the_same_peaks_within_groups(run):
    check = emi("y ~ 1", STATIONS, threshold=2.5, decluster=run, **GROUPED).cross_check()
    assert check.passed and "evd::clusters" in str(check)


def test_a_level_for_a_year_is_a_stations_and_not_the_networks():
    days = pd.date_range("1990", "2009-12-31")
    days = days[days.month.isin([6, 7, 8])]
    data = pd.DataFrame({"date": np.tile(days, 10), "site": np.repeat(np.arange(10), len(days))})
    data["y"] = np.random.default_rng(0).exponential(10, len(data))
    fit = emi("y ~ 1", data, threshold=25, **GROUPED)
    assert_allclose(fit.annual_return_level(period=100), np.full(10, 10 * np.log(9200)), rtol=0.07)
    assert "92 rows a year, so 20 years in each group" in str(fit.summary(2))
    table = fit.bootstrap(19).annual_return_level(data[data["site"] > 7], [10, 100])
    assert table.index.tolist() == [(8, 10), (8, 100), (9, 10), (9, 100)] and table.index.names == ["site", "period"]
    assert len(fit.plot("annual_return_level").axes[0].lines) == 10
    with pytest.warns(EmiWarning, match="about 10 rows share a date.*group="):
        emi("y ~ 1", data, threshold=25, time="date").annual_return_level(period=100)


def test_the_extremal_index_runs_within_groups():
    noise = np.random.default_rng(0).exponential(size=(30_000, 4))
    data = pd.DataFrame({"date": np.repeat(np.arange(30_000), 4), "site": np.tile(np.arange(4), 30_000)})
    paired, common = np.maximum(noise, np.roll(noise, 1, axis=0)), noise[:, :1] + 0.01 * noise
    found = [emi("y ~ 1", data.assign(y=y.ravel()), threshold=3, **GROUPED).extremal_index() for y in (paired, common)]
    assert found == pytest.approx([0.5, 1], abs=0.1)


@pytest.mark.parametrize("tau0", [0.8, 0.2])
@pytest.mark.parametrize("with_data", [True, False])
def test_volatilities_are_those_of_a_loop_over_the_groups(tau0, with_data, tmp_path):
    past, later = STATIONS[STATIONS["date"] < "2009"], STATIONS[STATIONS["date"] >= "2009"].sort_values("date")
    options = {"tau0": tau0, "volatility": "gjr", "time": "date", **ONE_GPD}
    emi("y ~ 1", past, group="site", **options).save(tmp_path / "m.emi", data=with_data)
    fit = load(tmp_path / "m.emi")
    scales = fit.tail_params(later)["scale"]
    for name, rows in past.groupby("site"):
        alone, own = emi("y ~ 1", rows, **options), later[later["site"] == name]
        assert_allclose(fit.volatility.loc[name], alone.volatility)
        assert fit.forecast().loc[name, "volatility"] == pytest.approx(alone.forecast()["volatility"])
        assert np.ptp(np.log(scales[own.index] / alone.tail_params(own)["scale"])) < 1e-9
    predictor = fit.predictor()
    first = [predictor(row) for row in later[:100][["site", "y"]].to_dict("records")]
    rest = pickle.loads(pickle.dumps(predictor))(later[100:])
    assert_allclose([*first, *rest], fit.predict(later))


def test_short_and_new_groups_borrow_a_typical_filter():
    data = pd.concat(
        [STATIONS, STATIONS.query("site == 'a'").sort_values("date")[:30].assign(site="d")], ignore_index=True
    )
    with pytest.warns(EmiWarning, match=r"1 group \('d'\) cannot fit a volatility"):
        fit = emi("y ~ 1", data, volatility="garch", **GROUPED, **ONE_GPD)
    wild = pd.DataFrame({"site": "e", "y": 20 * np.random.default_rng(0).normal(size=200)})
    with pytest.warns(EmiWarning, match="'e' is a new site"):
        found = fit.predict(wild.set_axis(-1 - wild.index), 0.99)
    assert found.iloc[0] < 10 and 35 < found.iloc[100:].median() < 70


def test_shrinkage_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    codes, weights, columns = rng.integers(7, size=60), rng.uniform(0.5, 2, 60), rng.normal(size=(60, 4))
    inverse = np.linalg.inv(np.diag(1 / weights) + 0.7 * (codes[:, None] == codes))
    shrinkage, dictionary = Shrinkage.of(Groups(codes, 7), weights, 0.7), Dictionary(columns, weights)
    assert_allclose(weights[:, None] * shrinkage.within(columns), inverse @ columns)
    rows = dictionary.grid.locate(columns, Membership())
    candidates = np.array([rows.evaluate(*dictionary.combine(each)) for each in np.eye(len(dictionary.prior))])
    norms = Candidates(dictionary, rows).norms(weights) - shrinkage.lost_norms(
        rows, dictionary.curves, dictionary.paired
    )
    assert_allclose(norms, np.einsum("ci,ij,cj->c", candidates, inverse, candidates), atol=1e-9)


@pytest.mark.parametrize("kind", ["level and scale", "positive"])
def test_known_sites_get_their_own_quantile_and_new_ones_that_of_all_sites(kind):
    design, fit = site_fit(kind)
    ignoring = emi("y ~ x + elev", design.train, tail="automatic")
    assert design.known.error(fit, 0.99) < 0.55 * design.known.error(ignoring, 0.99)
    assert 0.005 < design.new.exceeded(fit, 0.99) < 0.02
    new = design.new.rows
    for other in (new.drop(columns="site"), new.assign(site=None)):
        assert_allclose(fit.predict(other), fit.predict(new))


def test_a_covariate_of_the_sites_has_only_their_number_for_evidence():
    swings = []
    for seed in range(6):
        design = sites("scale", seed)  # elev has no effect here
        fit = emi("y ~ x + elev", design.train, tail="automatic", group="site")
        swings.append(np.std(np.log(fit.predict({"x": 0.0, "elev": np.linspace(-0.9, 0.9, 50)}))))
    assert np.mean(swings) < 0.04


def test_intervals_at_new_sites_hold_the_variation_between_sites():
    design, fit = site_fit()
    boot = fit.bootstrap(19)
    for part in (design.known, design.new):
        table = boot.predict(part.rows, 0.99)
        assert ((table["lower"] < part.quantile(0.99)) & (part.quantile(0.99) < table["upper"])).mean() > 0.87
    both = pd.concat([design.known.rows[:3], design.new.rows[:3]], ignore_index=True)
    for method, options in [("predict", {}), ("expected_shortfall", {}), ("exceedance_probability", {"value": 9})]:
        table = getattr(boot, method)(both, **options)
        assert_allclose(table, pd.concat([getattr(boot, method)(rows, **options) for rows in (both[:3], both[3:])]))
    errors = boot.predict(both)["std_error"]
    assert errors[3:].min() > 2 * errors[:3].max()


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("-y", {"tau0": 0.2}),
        ("pmax(y - 1.5, 0)", {"weights": "w"}),
        ("round(y)", {}),
        ("y", {"threshold": 3, "decluster": 1}),
        ("pmin(y, 7)", {"censored": "capped"}),
    ],
)
@pytest.mark.filterwarnings("ignore::emistats.OutsideTailWarning")
def test_every_measure_the_predictor_and_a_saved_file_agree_for_known_and_new_groups(response, options, tmp_path):
    design = sites("level and scale", 2)
    data = design.train.assign(w=1 + design.train.index % 3, capped=design.train["y"] > 7)
    data.loc[::17, "x"], data.loc[::29, "site"] = np.nan, None
    fit, tau = (
        emi(f"{response} ~ x + elev", data, tail="automatic", group="site", **options),
        abs(options.get("tau0", 0) / 0.2 - 0.995),
    )
    assert fit.nobs == len(data.dropna())
    rows = (
        pd.concat([design.known.rows[::100], design.new.rows[:9]]).sample(frac=1, random_state=0).reset_index(drop=True)
    )
    quantiles = fit.predict(rows, tau)
    assert_allclose(quantiles, [fit.predict(rows[at : at + 1], tau).item() for at in range(len(rows))])
    predictor = fit.predictor(tau)
    assert_allclose([predictor(row) for row in rows.to_dict("records")], quantiles)
    assert_allclose(predictor(rows[predictor.columns].to_numpy()), quantiles)
    known = quantiles.notna()
    if "round" not in response:
        assert_allclose(fit.exceedance_probability(rows[known], quantiles[known]), 0.005)
    assert ((fit.expected_shortfall(rows, tau) - quantiles)[known] * np.sign(tau - 0.5) > 0).all()
    for with_data in (False, True):
        fit.save(tmp_path / "m.emi", data=with_data)
        assert_allclose(load(tmp_path / "m.emi").predict(rows, tau), quantiles, rtol=1e-12)
    assert "those of a new group" in " ".join(str(load(tmp_path / "m.emi").summary(3)).split())


def test_the_fit_depends_on_neither_labels_nor_order_nor_units():
    design, fit = site_fit()

    def changed(rows):
        return rows.assign(
            site=997 - 7 * rows["site"].str[1:].astype(int), y=1e6 * rows["y"], elev=3 + 50 * rows["elev"]
        )

    other = emi("y ~ x + elev", changed(design.train).sample(frac=1, random_state=0), tail="automatic", group="site")
    for rows in (design.known.rows, design.new.rows):
        assert_allclose(other.predict(changed(rows)), 1e6 * fit.predict(rows), rtol=1e-5)


@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_a_label_finds_its_group_as_a_number_or_as_text(kind):
    site = np.repeat(np.arange(1, 11), 200)
    data = pd.DataFrame({"site": site, "y": site * np.random.default_rng(0).standard_t(6, len(site))})
    fit = emi("y ~ 1", data.astype({"site": kind}), tail="automatic", group="site")
    own, new = fit.predict({"site": [1, "planned"]})
    assert own < new / 3
    assert [fit.predict({"site": [label]}).item() for label in (1, 1.0, "1")] == [own] * 3


@pytest.mark.parametrize("as_column", [True, False])
def test_a_fits_own_groups_are_drawn_alike_however_they_are_named(as_column):
    fit = emi("y ~ x", data := panel("groups", 0), group="country", **ONE_GPD)
    named = fit.bootstrap(5, "cluster", cluster="country" if as_column else data["country"])
    pd.testing.assert_frame_equal(named.draws, fit.bootstrap(5).draws)


@pytest.mark.parametrize("options", [{"tau0": 0.95}, {"threshold": 12}])
@pytest.mark.parametrize(("groups", "rows", "seed"), [(8, 3000, 0), (4, 6000, 1), (12, 400, 2)])
def test_many_zeros_leave_each_group_its_own_quantile(options, groups, rows, seed):
    rng, site, scales = np.random.default_rng(seed), np.repeat(np.arange(groups), rows), np.linspace(4, 8, groups)
    y = (rng.random(len(site)) < 0.3) * rng.exponential(scales[site]).round(1)
    fit = emi("y ~ 1", pd.DataFrame({"site": site, "y": y}), tail="automatic", group="site", **options)
    assert_allclose(fit.predict({"site": range(groups)}, 0.995), scales * np.log(60), rtol=6 / np.sqrt(rows))


def test_one_heavy_group_does_not_lend_its_shape_to_its_neighbour():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(5), 8000)
    y = np.array([9, 12, 15, 3, 3.2])[site] + stats.genpareto(np.where(site == 3, 0.6, -0.1)).rvs(random_state=rng)
    fit = emi("y ~ 1", pd.DataFrame({"site": site, "y": y}), tail="automatic", group="site")
    assert_allclose(fit.tail_params({"site": [3, 4]})["shape"], [0.6, -0.1], atol=0.12)


def unequal_groups():
    site = np.repeat(list("abcd"), 1000)
    return pd.DataFrame({"site": site, "y": np.random.default_rng(0).exponential(np.repeat([1, 1, 2, 4], 1000))})


def test_a_tail_that_cannot_tell_groups_apart_says_so():
    with pytest.warns(CalibrationWarning, match="site d has .* exceedances where 200.0 are expected.*put site in"):
        emi("y ~ 1", unequal_groups(), group="site")
    assert (
        emi("y ~ site", unequal_groups(), group="site", tail="regression", scale="~ site").glance()["calibrated"].item()
    )
    with pytest.warns(
        CalibrationWarning, match="^the automatic tail fails at new groups.*Known groups are not affected$"
    ):
        emi("y ~ 1", unequal_groups(), group="site", tail="automatic")


@pytest.mark.filterwarnings("ignore:the automatic tail fails at new groups")
def test_groups_without_covariates_are_not_shown_as_one_tail():
    fit = emi("y ~ 1", unequal_groups(), group="site", tail="automatic")
    assert "those of a new group" in " ".join(str(fit.summary(3)).split())
    assert [ax.get_ylabel() for ax in fit.plot().axes[2:]] == ["GPD shape", "GPD scale"]
    with pytest.warns(EmiWarning, match="'A ' is taken as a new site, although the fit has 'a'"):
        fit.predict({"site": ["A ", "b", "e"]})


@pytest.mark.parametrize(("count", "scheme", "has_note"), [(3, "block", True), (6, "cluster", False)])
def test_dates_do_not_hide_that_a_few_groups_differ(count, scheme, has_note):
    fit = emi("y ~ x", panel("groups", 0, countries=count, quarters=400), group="country", time="date", **ONE_GPD)
    text = " ".join(str(fit.summary(boot=(boot := fit.bootstrap(5)))).split())
    assert boot.scheme == scheme and ("Rows of one country move together" in text) == has_note


@pytest.mark.parametrize("options", [{}, {"threshold": 2}])
def test_the_groups_own_effects_do_not_hide_their_shocks_from_the_default_scheme(options):
    fit = emi("y ~ x", panel("both", 0), tail="automatic", group="country", time="date", **options)
    assert fit.bootstrap(2).scheme == "two-way"


def test_a_misspelt_column_of_groups_is_named():
    design, fit = site_fit()
    with pytest.warns(EmiWarning, match="'Site' and no 'site'"):
        fit.predict(design.known.rows.rename(columns={"site": "Site"}))


def test_update_takes_new_groups_and_keeps_the_last_dates():
    data = panel("dates", 0).rename(columns={"country": "site"})
    past, later = data[data["date"] < "2010"].query("site != 'c3'"), data[data["date"] >= "2010"]
    found = emi("y ~ x", past, **GROUPED, **ONE_GPD).update(later, window=2920)
    kept = pd.concat([past, later]).sort_values("date", kind="stable")[-2920:]
    assert_allclose(found.params, emi("y ~ x", kept, **ONE_GPD).params)


@pytest.mark.parametrize(
    ("shocks", "declared", "scheme"),
    [
        ("none", {}, "halves"),
        ("none", {"time": "date"}, "block"),
        ("none", {"group": "country"}, "cluster"),
        ("groups", {"group": "country", "time": "date"}, "cluster"),
        ("dates", {"group": "country", "time": "date"}, "block"),
        ("both", {"group": "country", "time": "date"}, "two-way"),
    ],
)
def test_the_default_scheme_follows_the_structure_and_has_a_name(shocks, declared, scheme):
    boot = (fit := emi("y ~ x", panel(shocks, 0), **declared, **ONE_GPD)).bootstrap(5)
    assert boot.scheme == scheme and "too narrow" not in str(fit.summary(boot=boot))
    pd.testing.assert_frame_equal(
        boot.draws, emi("y ~ x", panel(shocks, 0), **declared, **ONE_GPD).bootstrap(5, scheme).draws
    )


@pytest.mark.parametrize(
    ("shocks", "terms"), [("dates", "x"), ("groups", "x"), ("both", "x"), ("groups", "x + country")]
)
def test_default_standard_errors_are_the_spread_over_panels_in_either_order(shocks, terms):
    fits = [emi(f"y ~ {terms}", panel(shocks, seed), group="country", time="date", **ONE_GPD) for seed in range(40)]
    errors = [fit.bootstrap(30).draws["x"].std() for fit in fits[:8]]
    assert np.mean(errors) == pytest.approx(np.std([fit.params["x"] for fit in fits]), rel=0.3)
    by_date = emi(
        f"y ~ {terms}", panel(shocks, 0).sort_values(["date", "country"]), group="country", time="date", **ONE_GPD
    )
    assert by_date.bootstrap(30).draws["x"].std() == pytest.approx(errors[0])


@pytest.mark.parametrize(
    ("declared", "scheme", "note"),
    [
        ({}, "auto", "share a date in column 'date' move together.*time=, and any stations or firms with group="),
        ({"group": "country"}, "auto", "share a date in column 'date' move together"),
        ({"time": "date"}, "halves", 'share a date move together.*scheme="auto"'),
    ],
)
def test_common_shocks_that_a_scheme_ignores_are_named(declared, scheme, note, tmp_path):
    emi("y ~ x", panel("dates", 0), **declared, **ONE_GPD).save(tmp_path / "m.emi")
    text = " ".join(str(load(tmp_path / "m.emi").summary(5, scheme=scheme)).split())
    assert pd.Series(text).str.contains(note).item()


def test_fixed_effects_work_with_clusters_and_keep_their_own_error():
    data = panel("none", 0)
    fit = emi("y ~ x + country", data, **ONE_GPD)
    boot, plain = fit.bootstrap(99, "cluster", cluster=data["country"]), fit.bootstrap(99)
    assert boot.n_failed == 0
    assert_allclose(boot.conf_int()["std_error"], plain.conf_int()["std_error"], rtol=0.4)
    assert_allclose(boot.predict(data[:3])["std_error"], plain.predict(data[:3])["std_error"], rtol=0.4)
    grouped = emi("y ~ x + country", data, group="country", **ONE_GPD)
    assert "folds of rows" in " ".join(str(compare(grouped, n_boot=3, folds=3)).split())


def test_a_level_within_one_cluster_is_named():
    data = panel("none", 0).assign(treated=lambda rows: rows["country"] == "c1")
    with pytest.warns(BootstrapWarning, match="treated = True lies in one cluster"):
        assert emi("y ~ x + treated", data, group="country", **ONE_GPD).bootstrap(19).n_failed == 0


def test_dates_do_not_make_the_default_draws_lose_a_rare_level():
    data = STATIONS.query("site == 'a'").sort_values("date").dropna()
    data["strike"] = np.arange(len(data)) // 15 == 40
    assert emi("y ~ strike", data, time="date", **ONE_GPD).bootstrap(39).n_failed == 0


def test_anova_follows_groups_but_keeps_the_likelihood_for_plain_dates():
    def test_of(data, **declared):
        fits = (emi("y ~ x", data, tail="regression", scale=each, **declared) for each in ("~ 1", "~ x"))
        return anova(*fits, n_boot=30)["test"].iloc[1]

    assert test_of(panel("none", 0), time="date") == "likelihood ratio"
    assert test_of(panel("groups", 0), group="country").startswith("Wald")


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_forecasts_all_groups_of_a_date_from_earlier_dates_alone(horizon):
    data = panel("dates", 0).assign(own=lambda rows: rows["x"] + 4)
    options = {"horizon": horizon, "group": "country", "time": "date", **ONE_GPD}
    result = backtest("y ~ x", data, 0.95, 3000, 250, baseline=data["own"].to_numpy(), **options)
    dates = np.sort(data["date"].unique())
    first = data[data["date"].isin(dates[120 + horizon - 1 :][:10])]
    expected = emi("y ~ x", data[data["date"] < dates[120]], **ONE_GPD).predict(first, 0.95)
    assert_allclose(result.forecasts["forecast"][first.index], expected)
    assert_allclose(result.forecasts["baseline"], data["own"][result.forecasts.index])
    assert "groups exceed their forecasts on the same dates" in " ".join(str(result.summary()).split())
    by_date, by_group = result.plot().axes
    assert by_date.lines[0].get_ydata()[-1] == result.forecasts["exceeded"].sum()
    assert len(by_group.get_xticklabels()) == 25


def test_a_grouped_backtest_needs_dates():
    with pytest.raises(EmiError, match="name the dates with time="):
        backtest("y ~ x", panel("none", 0).drop(columns="date"), group="country")


def test_a_grouped_backtest_filters_each_group():
    data = STATIONS.sort_values(["site", "date"])
    result = backtest("y ~ 1", data, 0.95, 5000, 2000, volatility="ewma", **GROUPED, **ONE_GPD)
    rates = result.forecasts["exceeded"].groupby(data["site"]).agg(["sum", "count"])
    assert all(stats.binomtest(int(hits), int(rows), 0.05).pvalue > 0.01 for hits, rows in rates.to_numpy())
