import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genpareto

from emistats import CalibrationWarning, EmiError, EmiWarning, WeightsWarning, emi
from emistats.fit import fitted_of
from emistats.numerics.gpd_path import OrderStatistics
from emistats.tails.pooled.estimate import offline_estimates

FORMULA = "y ~ a + b"
LEVELS = [0.8, 0.99, 0.999]


def simulated(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.uniform(size=n), "b": rng.normal(size=n)})
    return data.assign(y=0.5 * data.a + 0.1 * data.b + rng.standard_t(4, n))


@pytest.fixture(scope="module")
def fit():
    return emi(FORMULA, simulated())


def test_a_known_tail_is_recovered():
    y = genpareto(0.25, scale=2).rvs(100_000, random_state=1)
    fit = emi("y ~ 1", {"y": y})
    assert fit.predict(tau=0.999).iloc[0] == pytest.approx(genpareto(0.25, scale=2).ppf(0.999), rel=0.05)
    assert fit.tail_params()["shape"].iloc[0] == pytest.approx(0.25, abs=0.025)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("bounds", [(-0.5, 2.0), (1e-5, 2.0), (-0.5, -0.1)])
def test_trust_constr_and_newton_agree(seed, bounds):
    data = simulated(seed=seed)
    default, newton = (emi(FORMULA, data, solver=name, shape_bounds=bounds) for name in ("trust-constr", "newton"))
    np.testing.assert_allclose(default.predict(tau=LEVELS), newton.predict(tau=LEVELS), rtol=1e-8)
    row = data.iloc[[seed]]
    solution, exact = default.solve_mpec(row), newton.tail_params(row, exact=True).iloc[0]
    assert solution.kkt_residual < 1e-6
    assert (solution.shape, solution.scale) == pytest.approx((exact["shape"], exact["scale"]), abs=1e-6)
    assert not fitted_of(default).model.solver.restarted


@pytest.mark.parametrize("tau0", [0.8, 0.2])
def test_the_multipliers_solve_the_full_program(tau0):
    data = simulated()
    found = emi(FORMULA, data, tau0=tau0).solve_mpec(data.iloc[[3]])
    x = np.column_stack([np.ones(len(data)), data.a, data.b])
    np.testing.assert_allclose(x @ found.params + found.lambda_plus - found.lambda_minus, data.y, atol=1e-9)
    np.testing.assert_allclose(x.T @ found.u, 0, atol=1e-7)
    np.testing.assert_allclose(found.t_plus, tau0 - found.u, atol=1e-12)
    np.testing.assert_allclose(found.t_minus, 1 - tau0 + found.u, atol=1e-12)
    np.testing.assert_allclose(found.t_plus * found.lambda_plus + found.t_minus * found.lambda_minus, 0, atol=1e-9)
    assert min(part.min() for part in (found.t_plus, found.t_minus, found.lambda_plus, found.lambda_minus)) > -1e-9


@pytest.mark.parametrize("column", ["y", "a"])
@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(fit, column, unit, shift):
    data = simulated()
    data[column] = data[column] * unit + shift
    predicted = emi(FORMULA, data).predict(tau=LEVELS)
    predicted = (predicted - shift) / unit if column == "y" else predicted
    np.testing.assert_allclose(predicted, fit.predict(tau=LEVELS), rtol=1e-7)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from(["shared", "additive", "threshold"]), st.booleans())
@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning", "ignore:the quantile lies far beyond")
def test_quantiles_never_cross(seed, spline, exact):
    fit = emi(FORMULA, simulated(200, seed), spline=spline, solver="newton")
    predicted = fit.predict(5 * simulated(30, seed + 1), tau=[0.8, 0.9, 0.99, 0.999999], exact=exact)
    assert (np.diff(predicted) > 0).all()


def test_results_keep_the_index_and_the_gaps(fit):
    new = pd.DataFrame({"a": [0.1, np.nan, 0.9], "b": 0.0}, index=["x", "x", "z"])
    for exact in (False, True):
        predicted = fit.predict(new, tau=0.99, exact=exact)
        assert list(predicted.index) == ["x", "x", "z"]
        assert list(predicted.isna()) == [False, True, False]
        assert fit.predict(new.iloc[:0], tau=0.99, exact=exact).empty
    pd.testing.assert_series_equal(fit.predict(tau=0.99), fit.predict(simulated(), tau=0.99))


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_rows_with_too_few_excesses_borrow_from_the_highest_threshold_with_enough():
    data = simulated()
    data["y"] += 30 * data.a
    fit = emi(FORMULA, data)
    tail = fit.tail_params(exact=True)
    enough = tail.threshold.map(lambda u: (data.y > u + 1e-8).sum() >= 20)
    lender = tail.loc[tail.threshold[enough].idxmax()]
    assert fitted_of(fit).model.tail.rows_borrowing == (~enough).sum() > 0
    np.testing.assert_allclose(tail.loc[~enough, "scale"], lender["scale"])
    assert fit.solve_mpec(data.loc[[tail.threshold.idxmax()]]).scale == pytest.approx(lender["scale"], rel=1e-6)


@pytest.mark.parametrize("digits", [1, 12])
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_large_samples_interpolate_closely(digits):
    data = simulated(12_000)
    data["y"] = (data.y + 8 * data.a).round(digits)
    fit = emi(FORMULA, data, solver="newton")
    exact, rule = fit.tail_params(exact=True), fitted_of(fit).model.tail.rule
    ordered = OrderStatistics.of(data.y.to_numpy(), np.ones(len(data)), rule.tolerance)
    shape, scale = offline_estimates(ordered, exact.threshold.to_numpy(), rule).T
    ratio = (exact.threshold + genpareto.isf(0.005, shape, scale=scale)) / fit.predict(tau=0.999, exact=True)
    assert np.quantile(np.abs(ratio - 1), 0.99) < 0.01


def test_uniform_excesses_put_the_shape_on_its_bound():
    fit = emi("y ~ 1", {"y": np.linspace(0, 1, 150)})
    assert (fit.tail_params()["shape"] == -0.5).all()
    assert fitted_of(fit).model.tail.rows_on_bound == 150
    assert np.isfinite(fit.predict(tau=0.999)).all()


def test_copies_predict_identically(fit):
    for twin in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        pd.testing.assert_series_equal(twin.predict(simulated(9, 1)), fit.predict(simulated(9, 1)), check_exact=True)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_the_market_fit_is_calibrated_over_all_rows(shared_data):
    market = shared_data("covar_weekly_1986_2020.csv")
    fit = emi("loss ~ marketret + ted", market)
    assert 0.005 < (market.loss > fit.predict(tau=0.99)).mean() < 0.02


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        (FORMULA, lambda d: d.head(45), {}, r"only \d+ of 45 rows lie above .* 20 are needed"),
        (FORMULA, lambda d: d.head(3), {}, "3 rows cannot fit 3 coefficients"),
        (FORMULA, lambda d: d.assign(y=3.0), {}, "constant .* 400 rows"),
        ("y ~ 1", lambda d: d.assign(y=1.0 * (d.a > 0.9) - (d.a < 0.1)), {}, r"all \d+ of the 400 rows .* ties"),
        (FORMULA, lambda d: d.assign(y=1.0 * (d.y > 1)), {}, "only 2 values in 400 rows"),
        (FORMULA, lambda d: d.assign(y=np.round(d.y / 2)), {}, "ties"),
        ("y ~ a + b + c", lambda d: d.assign(c=d.a), {}, "'a', 'c' are linearly dependent"),
        ("y ~ a + b + c", lambda d: d.assign(c=d.a + 1e6), {}, "'a', 'c' are linearly dependent"),
        ("y ~ a + c", lambda d: d.assign(c=0.1), {}, "'c' is constant"),
        ("y ~ c + e", lambda d: d.assign(c=1.0 * (d.b > 0), e=1.0 * (d.b <= 0)), {}, "'Intercept', 'c', 'e'"),
        (FORMULA, None, {"tau0": 80}, "for 80% write 0.8"),
        (FORMULA, None, {"spline": "sharde"}, "'shared', 'additive', 'threshold'"),
        (FORMULA, None, {"knots": 2.5}, "whole number"),
        (FORMULA, None, {"shape_bounds": (-1, 2)}, "no maximum"),
    ],
)
def test_bad_input_names_its_cause(formula, change, options, message):
    with pytest.raises(EmiError, match=message):
        emi(formula, change(simulated()) if change else simulated(), **options)


@pytest.mark.parametrize("tau", [99, 0.5, 1.0, "0.99", [], [0.99, np.nan], True])
def test_bad_levels_are_refused(fit, tau):
    with pytest.raises(EmiError, match="tau"):
        fit.predict(tau=tau)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_the_row_on_the_threshold_is_no_excess_at_the_means_of_a_shifted_response():
    y = np.random.default_rng(0).exponential(size=7000)
    plain, shifted = (emi("y ~ 1", {"y": y + shift}, tau0=0.2).solve_mpec() for shift in (0, 1e6))
    assert shifted.scale == pytest.approx(plain.scale, rel=1e-6)


def test_a_tied_optimum_has_the_minimal_check_loss():
    fit = emi("y ~ 1", {"y": np.arange(1, 11)}, tau0=0.8, min_exceed=2)
    assert fit.params["Intercept"] == 8  # any value from 8 to 9 gives the least loss, 8
    assert np.isfinite(fit.predict()).all()


def test_a_capped_response_is_not_extrapolated_in_silence():
    data = simulated()
    with pytest.warns(CalibrationWarning, match="tie at the most extreme y, 2.5"):
        emi(FORMULA, data.assign(y=np.minimum(data.y, 2.5)))


def test_keywords_are_never_swallowed(fit):
    for call in (
        lambda: emi(FORMULA, simulated(), tua0=0.9),
        lambda: fit.summary(tua0=9),
        lambda: fit.predict(tua0=0.9),
    ):
        with pytest.raises(TypeError, match="tua0"):
            call()
    with pytest.warns(EmiWarning, match="no effect"):
        emi(FORMULA, simulated(), tail="conditional", knots=6)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["pooled", "conditional"]), st.floats(-9, 9), st.floats(-9, 9))
def test_units_row_order_and_names_leave_a_fit_unchanged(seed, tail, y_power, a_power):
    data = simulated(300, seed)
    other = pd.DataFrame({"Mkt-RF": data.a * 10**a_power, "a.b": data.b, "yield": data.y * 10**y_power})
    changed = emi("`yield` ~ a.b + `Mkt-RF`", other.sample(frac=1, random_state=seed), tail=tail, solver="newton")
    original = emi(FORMULA, data, tail=tail, solver="newton")
    np.testing.assert_allclose(changed.predict(other) / 10**y_power, original.predict(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_large_whole_weights_on_a_continuous_response_are_questioned():
    y = np.random.default_rng(0).standard_t(5, 300)
    with pytest.warns(WeightsWarning, match="their median is 150"):
        emi("y ~ 1", {"y": y}, weights=np.arange(1, 301), solver="newton")
