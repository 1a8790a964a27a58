"""The summary, comparisons and broom's frames say what the fit and its bootstrap hold."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from emistats import ConvergenceWarning, EmiError, EmiFit, compare, datasets, emi
from emistats.fit import fitted_of
from emistats.model.contrasts import contrast_rows
from emistats.model.estimator import SolverReport
from emistats.rbridge.crosscheck import CrossCheck
from emistats.report import facts

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning", "ignore::emistats.ShapeWarning")
MARKET = datasets.load_market()
FORMULA = "loss ~ marketret + mktsd"


@pytest.fixture(scope="module")
def fits():
    tails = [{}, {"tail": "conditional", "scale": "~ mktsd"}, {"tail": "conditional"}]
    return [emi(FORMULA, MARKET, **tail) for tail in tails]


@pytest.fixture(scope="module")
def boots(fits):
    return [fit.bootstrap(6, n_jobs=1) for fit in fits]


def flat(report):
    return " ".join(str(report).split())


def test_printed_numbers_are_the_bootstraps(fits, boots):
    for fit, boot in zip(fits, boots, strict=True):
        summary, expected = fit.summary(boot=boot, level=0.9, digits=4), boot.conf_int(0.9)
        pd.testing.assert_frame_equal(summary.to_frame().iloc[: len(expected)], expected)
        lines = str(summary).splitlines()
        assert max(map(len, lines)) <= 80
        assert "Lower 90%" in str(summary)
        for name, row in expected.iterrows():
            (line,) = [line for line in lines if line.startswith(f"  {name}  ")]
            np.testing.assert_allclose(
                list(map(float, line.removeprefix("  " + name).split()[:4])), row, atol=row["std_error"] / 1000
            )


@pytest.mark.parametrize(
    "options",
    [
        {"spline": "additive", "knots": 3, "shape_bounds": (0, 1), "weights": "vix"},
        {"tau0": 0.2, "tail": "conditional", "shape": "~ vix", "solver": "newton"},
        {"tau0": 0.6, "side": "lower", "min_exceed": 30},
    ],
)
def test_the_printed_call_gives_the_same_fit(options):
    fit = emi(FORMULA, MARKET, **options)
    again = eval(facts.call(fitted_of(fit)), {"emi": emi, "data": MARKET})
    assert fitted_of(again).settings == fitted_of(fit).settings
    pd.testing.assert_series_equal(again.predict(), fit.predict())
    assert "degree" not in facts.call(fitted_of(fit))


def test_rows_and_weights_are_accounted_for():
    data = MARKET.head(400).assign(w=np.arange(400) % 4)
    data.loc[1, "mktsd"] = np.nan
    text = flat(emi(FORMULA, data, weights="w").summary(3))
    assert "299 used, 1 dropped as incomplete, 100 dropped for zero weight" in text
    assert "count repeated rows, 599 in all" in text
    assert "relative, with an effective size of 400.0" in flat(emi("loss ~ 1", data, weights=[0.5] * 400).summary(3))


def test_solver_trouble_and_a_chosen_threshold_are_told(fits):
    fit = fits[0]
    model = replace(fitted_of(fit).model, solver=SolverReport(9, 1e-3, True))
    fit = EmiFit(replace(fitted_of(fit), model=model, settings=replace(fitted_of(fit).settings, automatic_tau0=True)))
    text = flat(fit.summary(3))
    for phrase in ["missed its tolerance", "restarted", 'tau0="auto"', "choice as fixed", "cannot cover that bias"]:
        assert phrase in text
    assert "converged" not in text
    assert "missed its tolerance" in flat(compare(fit, n_boot=3))


def test_a_tail_says_whether_it_converged(fits, boots, monkeypatch):
    assert "Solver: Fisher scoring converged" in flat(fits[2].summary(boot=boots[2]))
    monkeypatch.setattr(type(fitted_of(fits[2]).model.tail), "converged", lambda self: False)
    assert "Solver: Fisher scoring did not converge" in flat(fits[2].summary(boot=boots[2]))
    assert "Warning: Fisher scoring did not converge" in flat(compare(fits[2], boot=boots[2:]))
    assert "automatic tail fails its own checks" in flat(fits[0].summary(boot=boots[0]))
    with pytest.warns(ConvergenceWarning, match="Fisher scoring did not converge"):
        emi(FORMULA, MARKET, tail="conditional")


@pytest.mark.parametrize(("tau0", "tau"), [(0.8, 0.999), (0.2, 0.01)])
def test_the_pooled_summary_shows_the_automatic_tail_at_real_rows(tau0, tau):
    pooled, automatic = emi(FORMULA, MARKET, tau0), emi(FORMULA, MARKET, tau0, tail="conditional")
    summary, thresholds = pooled.summary(3), pooled.predict(tau=tau0)
    for place, share in (("low", 0.05), ("middle", 0.5), ("high", 0.95)):
        row = MARKET[thresholds == np.quantile(thresholds, share, method="nearest")]
        expected = [fit.predict(row, tau).item() for fit in (pooled, automatic)]
        (line,) = [line for line in str(summary).splitlines() if line.startswith(f"  {place}: {tau} ")]
        np.testing.assert_allclose(list(map(float, line.split()[-3:-1])), expected, atol=0.051)
    for text in (summary.to_latex(), summary.to_markdown(), summary.to_html()):
        assert "automatic" in text.lower() and f": {tau}" in text.replace("quantile ", "")


def test_the_pooled_summary_says_if_the_automatic_tail_cannot_be_fitted(fits, boots, monkeypatch):
    def refuse(*_):
        raise EmiError("too few rows")

    monkeypatch.setattr(type(fitted_of(fits[2]).model.tail), "fit", refuse)
    assert "automatic tail could not be fitted" in flat(fits[0].summary(boot=boots[0]))


def test_a_variable_that_moves_only_the_threshold_is_listed():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    text = flat(emi("y ~ x", {"x": x, "y": 5 * x + rng.exponential(size=3000)}, tail="conditional").summary(3))
    assert "Threshold drivers (change) x: low" in text
    assert "Not listed" not in text


def test_contrasts_take_counts_as_repeated_rows():
    data = MARKET.head(600).assign(g=np.where(np.arange(600) % 3, "a", "b"))
    data["w"] = 1 + 4 * (data["g"] == "b") + 3 * (data["mktsd"] > 1)
    weighted, repeated = (
        contrast_rows(fitted_of(emi("loss ~ mktsd + g", rows, weights=weights)).frame)
        for rows, weights in ((data, "w"), (data.loc[data.index.repeat(data["w"])], None))
    )
    pd.testing.assert_frame_equal(weighted, repeated)
    assert list(weighted.iloc[0]) == [np.quantile(data["mktsd"].repeat(data["w"]), 0.5, method="lower"), "b"]


def test_a_standard_error_of_zero_is_put_down_to_ties(fits, boots):
    fit = emi("y ~ 1", {"y": np.random.default_rng(0).poisson(2, 3000)}, tail="conditional", scale="~ 1")
    assert "ties hold the estimate of 'Intercept'" in flat(fit.summary(9))
    assert "ties" not in flat(fits[1].summary(boot=boots[1]))


def test_dependence_is_noted_until_blocks_are_drawn():
    fit = emi("flow ~ 1", datasets.load_river())
    assert 'scheme="block"' in flat(fit.summary(3))
    assert 'scheme="block"' not in flat(fit.summary(3, scheme="block", block_length=30))


def test_only_the_variables_that_move_the_tail_are_tabulated():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (1500, 30))).add_prefix("x")
    data["y"] = (2 + 1.5 * data["x7"]) * rng.standard_t(4, 1500)
    text = flat(emi("y ~ .", data, tail="conditional").summary(3))
    assert "x7: high" in text
    assert text.partition("Scale drivers")[2].count(": high") <= 4
    assert text.count(": high") <= 8
    assert "x28, x29." in text
    assert "refined threshold" in text


def test_bad_options_are_refused(fits, boots):
    fit, other = fits[0], fits[1]
    for options in [{"boot": boots[1]}, {"boot": boots[0], "seed": 1}, {"digits": 0}, {"level": 95}, {"method": "x"}]:
        with pytest.raises(EmiError, match=list(options)[-1]):
            fit.summary(**options)
    for options in [{"names": ["a"]}, {"names": ["a", "a"]}, {"show": "stars"}, {"boot": boots[:1]}]:
        with pytest.raises(EmiError, match=next(iter(options))):
            compare(fit, other, **options)
    with pytest.raises(EmiError, match="own argument"):
        compare([fit, other])
    with pytest.raises(TypeError, match="sead"):
        fit.summary(sead=1)


def test_a_comparison_holds_each_fits_numbers(fits, boots):
    names = ["=a", "b", "c"]
    comparison = compare(*fits, names=names, boot=boots, show="interval")
    for name, boot in zip(names, boots, strict=True):
        pd.testing.assert_frame_equal(comparison.to_frame()[name].dropna(), boot.conf_int())
    (row,) = [line for line in comparison.to_markdown().splitlines() if "log scale: mktsd" in line]
    first, second, third = (cell.strip() for cell in row.split("|")[2:5])
    assert first == third == ""
    assert float(second) == pytest.approx(fits[1].tail_coefficients["log scale: mktsd"], abs=0.01)
    assert "'=a" in comparison.to_csv()


def test_tidy_and_glance(fits, boots):
    fit = fits[1]
    tidy = fit.tidy(boot=boots[1])
    assert list(tidy) == ["term", "estimate", "std.error", "conf.low", "conf.high", "component", "p.value"]
    estimates = tidy.set_index(["component", "term"])["estimate"]
    assert estimates["threshold", "mktsd"] == fit.params["mktsd"]
    assert estimates["log scale", "mktsd"] == fit.tail_coefficients["log scale: mktsd"]
    glance = fit.glance().iloc[0]
    assert glance["shape"] == estimates["at means", "shape"]
    assert glance["nobs"] == len(MARKET)
    assert 0 <= 0.2 * len(MARKET) - glance["n.exceed"] <= 3
    assert "scale ratio" in set(fits[2].tidy(boot=boots[2])["component"])


@pytest.mark.parametrize(("tau0", "tau"), [(0.8, 0.95), (0.2, 0.05)])
def test_augment(tau0, tau):
    fit = emi(FORMULA, MARKET, tau0)
    rows = fit.augment(tau=tau)
    np.testing.assert_array_equal(rows[".fitted"], fit.predict(tau=tau))
    np.testing.assert_array_equal(rows[[".threshold", ".shape", ".scale"]], fit.tail_params())
    np.testing.assert_allclose(rows[".fitted"] + rows[".resid"], MARKET["loss"], atol=1e-12)
    assert 0.02 < rows[".exceeded"].mean() < 0.08

    new = MARKET.head(3).assign(mktsd=[1, np.nan, 1], loss=[0, 0, np.nan]).set_axis([7, 7, 7])
    assert list(fit.augment(new)[".exceeded"].isna()) == [False, True, True]
    assert ".fitted" not in new
    assert ".resid" not in fit.augment(new.drop(columns="loss"))
    with pytest.raises(EmiError, match="already"):
        fit.augment(rows)


def test_a_cross_check_has_a_notebook_view():
    table = pd.DataFrame({"quantity": ["<b>"], "emistats": 1.0, "R": 2.0, "gap": 1.0, "tolerance": 1e-5})
    page = CrossCheck(table, ())._repr_html_()
    assert "&lt;b&gt;" in page
    assert page.count("FAILED") == 2


def test_importing_the_package_leaves_statsmodels_alone():
    code = "import sys; from emistats import compare; sys.exit('statsmodels' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
