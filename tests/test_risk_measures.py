"""Risk measures, the lower tail and case weights."""

import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genpareto

from emistats import EmiError, OutsideTailWarning, ShapeWarning, WeightsWarning, emi
from emistats.fit import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
FORMULA = "y ~ a"
both_tails = pytest.mark.parametrize("options", [{}, {"tail": "conditional", "scale": "~ a"}], ids=["pooled", "scale"])


def simulated(n=400, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.uniform(size=n)
    return pd.DataFrame({"y": 0.5 * a + rng.standard_t(4, n), "a": a, "w": rng.integers(1, 6, n)})


@pytest.fixture(scope="module")
def fit():
    return emi(FORMULA, simulated())


@both_tails
@pytest.mark.parametrize("exact", [False, True])
def test_the_shortfall_is_the_mean_beyond_the_quantile(options, exact):
    fit, row = emi(FORMULA, simulated(), **options), {"a": [0.3]}
    u, shape, scale = fit.tail_params(row, exact=exact).iloc[0]
    quantiles = fit.predict(row, [0.8, 0.99], exact=exact).iloc[0]
    expected = [genpareto(shape, u, scale).expect(lb=q, conditional=True) for q in quantiles]
    np.testing.assert_allclose(fit.expected_shortfall(row, [0.8, 0.99], exact=exact).iloc[0], expected, rtol=1e-6)


def test_a_tail_without_a_mean_has_an_infinite_shortfall():
    y = genpareto(1.5).rvs(2000, random_state=0)
    with pytest.warns(ShapeWarning, match="infinite in 2,000 of 2,000 rows"):
        assert (emi("y ~ 1", {"y": -y}, 0.2).expected_shortfall() == -np.inf).all()


@settings(max_examples=20)
@given(st.floats(0.8, 0.999999))
def test_the_probability_undoes_the_quantile(fit, tau):
    np.testing.assert_allclose(fit.exceedance_probability(value=fit.predict(tau=tau)[::-1]), 1 - tau, rtol=1e-7)


def test_values_short_of_the_threshold_and_gaps_give_nan(fit):
    new = pd.DataFrame({"a": [0.5, 0.5, np.nan, 0.5]}, index=list("wxyz"))
    with pytest.warns(OutsideTailWarning, match="in 1 of 4 rows.* above 0.2"):
        found = fit.exceedance_probability(new, [4, -4, 4, np.nan])
    assert list(found.dropna().index) == ["w"]
    assert found["w"] == fit.exceedance_probability(new, 4)["x"]


def test_nothing_passes_a_finite_end_point():
    assert (emi("y ~ 1", {"y": np.linspace(0, 1, 150)}).exceedance_probability(value=9) == 0).all()


def test_a_return_level_is_a_quantile(fit):
    levels = fit.return_level(period=[0.1, 2, 20], rows_per_period=50)
    assert list(levels) == [0.1, 2, 20]
    np.testing.assert_allclose(levels, fit.predict(tau=[0.8, 0.99, 0.999]))


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("return_level", {}, "period must be"),
        ("return_level", {"period": 2}, "once in 5 periods"),
        ("return_level", {"period": 9, "rows_per_period": 0}, "rows_per_period must be"),
        ("exceedance_probability", {}, "value must be"),
        ("exceedance_probability", {"value": "high"}, "value must be"),
        ("exceedance_probability", {"value": [1, 2]}, "each of the 400 rows"),
        ("expected_shortfall", {"tau": 0.5}, "outside the upper tail"),
    ],
)
def test_bad_arguments_name_their_cause(fit, method, arguments, message):
    with pytest.raises(EmiError, match=message):
        getattr(fit, method)(**arguments)


@both_tails
def test_the_lower_tail_mirrors_the_upper(options):
    data = simulated()
    lower, upper = emi(FORMULA, data, 0.2, **options), emi("-y ~ a", data, **options)
    np.testing.assert_allclose(lower.predict(tau=0.001), -upper.predict(tau=0.999))
    np.testing.assert_allclose(lower.expected_shortfall(), -upper.expected_shortfall())
    np.testing.assert_allclose(lower.return_level(period=50), -upper.return_level(period=50))
    np.testing.assert_allclose(lower.exceedance_probability(value=-3), upper.exceedance_probability(value=3))


@pytest.mark.r
@pytest.mark.parametrize(("tau0", "weights"), [(0.2, "one"), (0.8, "w"), (0.2, "relative")])
def test_the_threshold_is_that_of_rq(tmp_path, tau0, weights):
    data = simulated(401).assign(one=1, relative=lambda d: np.sqrt(d.w))
    data.to_csv(tmp_path / "data.csv", index=False)
    code = f"cat(sprintf('%.17g', coef(quantreg::rq(y ~ a, {tau0}, read.csv('data.csv'), weights = {weights}))))"
    printed = subprocess.run(["Rscript", "-e", code], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    expected = np.array(printed.split(), dtype=float)
    np.testing.assert_allclose(emi(FORMULA, data, tau0, weights=weights).params, expected, rtol=1e-9)


@both_tails
def test_counts_equal_repeated_rows(options):
    data = simulated(200)
    weighted = emi(FORMULA, data, weights="w", **options)
    repeated = emi(FORMULA, data.loc[data.index.repeat(data.w)], **options)
    np.testing.assert_allclose(weighted.predict(data, 0.999), repeated.predict(data, 0.999), rtol=1e-6)


def test_counts_are_resampled_as_repeated_rows():
    data = simulated(300).assign(w=lambda d: d.w + 3)
    fits = emi("y ~ 1", data, weights="w"), emi("y ~ 1", data.loc[data.index.repeat(data.w)])
    weighted, repeated = (fit.bootstrap(300).conf_int()["std_error"] for fit in fits)
    np.testing.assert_allclose(weighted, repeated, rtol=0.25)  # resampling whole rows would give 2.7 times as much


@both_tails
@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_relative_weights_have_no_scale(options, unit):
    data = simulated()
    one, other = (emi(FORMULA, data, weights=np.sqrt(data.w) * factor, **options) for factor in (1, unit))
    np.testing.assert_allclose(one.predict(), other.predict(), rtol=1e-7)
    np.testing.assert_allclose(one.bootstrap(5).conf_int(), other.bootstrap(5).conf_int(), rtol=1e-6)


def test_sampling_weights_are_questioned_and_the_remedy_works():
    data = simulated().assign(w=lambda d: 100 * d.w)
    with pytest.warns(WeightsWarning, match="divide them by their mean"):
        emi(FORMULA, data, weights="w")
    with warnings.catch_warnings():
        warnings.simplefilter("error", WeightsWarning)
        assert fitted_of(emi(FORMULA, data, weights=data.w / data.w.mean())).sample.weights.sum() < len(data)
