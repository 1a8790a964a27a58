"""A fit's estimates and predictions against SciPy: its linear programs, its GPD and the likelihood equations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genpareto

from emistats import emi


def test_the_threshold_solves_its_linear_program(case, by_hand):
    x = by_hand.design(case.data)
    expected = by_hand.quantile_regression(x, case.data["y"], case.options["tau0"], case.weights)
    assert_allclose(by_hand.in_design_order(case.fit.params), expected)
    assert (case.fit.formula, case.fit.tau0, case.fit.nobs) == ("y ~ x + g", case.options["tau0"], 600)


@pytest.mark.parametrize("exact", [False, True])
def test_every_risk_measure_is_that_of_scipys_gpd(case, new, exact):
    fit, chances = case.fit, np.array([0.04, 0.002])
    taus, tail = list(map(case.tau, chances)), fit.tail_params(new, exact=exact).to_numpy().T[:, :, None]
    quantiles = case.quantile(chances, *tail)
    assert_allclose(fit.predict(new, taus, exact=exact), quantiles)
    assert_allclose(fit.expected_shortfall(new, taus, exact=exact), case.shortfall(chances, *tail))
    assert_allclose(fit.return_level(new, [2, 40], rows_per_period=12.5, exact=exact), quantiles)
    assert_allclose(fit.exceedance_probability(new, quantiles[:, 1], exact=exact), 0.002)


def test_the_exact_pooled_tail_is_the_gpd_of_all_responses_beyond_the_rows_threshold(pooled_case, by_hand, new):
    case = pooled_case
    thresholds = by_hand.design(new) @ by_hand.in_design_order(case.fit.params)
    for label, threshold in zip(new.index, thresholds, strict=True):
        excess = case.sign * (case.data["y"].to_numpy() - threshold)
        shape, scale = by_hand.gpd_fit(excess[excess > 0], case.weights[excess > 0])
        assert_allclose(case.fit.tail_params(new, exact=True).loc[label], [threshold, shape, scale], atol=1e-6)
        solution = case.fit.solve_mpec(new.loc[[label]])
        assert_allclose([solution.shape, solution.scale], [shape, scale], atol=1e-6)


def test_the_regression_tail_solves_the_likelihood_equations(regression_case, by_hand, new):
    case, coefficients = regression_case, regression_case.fit.tail_coefficients
    found = np.r_[by_hand.in_design_order(coefficients, "log scale: "), coefficients[["shape: Intercept", "shape: x"]]]

    def shape_and_scale(values, rows):
        return by_hand.design(rows)[:, :2] @ values[3:], np.exp(by_hand.design(rows) @ values[:3])

    def log_likelihood(values):
        rows = case.excesses
        shape, scale = shape_and_scale(values, case.data.loc[rows.index])
        return np.average(genpareto.logpdf(rows["excess"], shape, scale=scale), weights=rows["weight"])

    score = [(log_likelihood(found + step) - log_likelihood(found - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    assert_allclose(score, 0, atol=1e-7)
    threshold = by_hand.design(new) @ by_hand.in_design_order(case.fit.params)
    assert_allclose(case.fit.tail_params(new).T, [threshold, *shape_and_scale(found, new)])
    solution = case.fit.solve_mpec(new.iloc[[2]])
    assert_allclose([solution.shape, solution.scale], np.array(shape_and_scale(found, new))[:, 2], atol=1e-6)


@pytest.mark.parametrize(
    "name", ["pooled-upper-counts", "pooled-lower", "regression-upper-relative", "regression-lower-counts"]
)
def test_the_program_is_solved_at_the_weighted_means(named_case, by_hand, name):
    case = named_case(name)
    found, tau0, x = case.fit.solve_mpec(), case.fit.tau0, by_hand.design(case.data)
    assert_allclose([found.shape, found.scale], case.tail_at_means[["shape", "scale"]], atol=1e-6)
    pd.testing.assert_series_equal(found.params, case.fit.params, rtol=1e-7)
    assert found.kkt_residual < 1e-6 and found.iterations > 0
    residual = case.data["y"] - x @ by_hand.in_design_order(case.fit.params)
    assert found.u.index.equals(case.data.index)
    assert_allclose(found.lambda_plus, residual.clip(lower=0), atol=1e-8)
    assert_allclose(found.lambda_minus, (-residual).clip(lower=0), atol=1e-8)
    off = residual.abs() > 1e-8
    assert_allclose(found.u[off], tau0 - (residual[off] < 0), atol=1e-8)
    assert_allclose(x.T @ (case.weights * found.u), 0, atol=1e-7)
    assert_allclose([found.t_plus, found.t_minus], [tau0 - found.u, 1 - tau0 + found.u], atol=1e-12)


@pytest.mark.parametrize("tail", [{}, {"tail": "conditional", "scale": "~ x"}, {"tail": "conditional"}])
@pytest.mark.parametrize(("tau0", "tau", "weights"), [(0.773, 0.996, "count"), (0.213, 0.004, "relative")])
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_predictor_gives_scipys_quantile_and_counts_what_it_saw(data, tail, tau0, tau, weights):
    data.loc[100, ["x", weights]] = 5, 0  # a row that is not used does not widen the training range
    fit = emi("y ~ x + firm", data, tau0, weights=weights, solver="newton", **tail)
    used = data["x"].iloc[1:]
    new = pd.DataFrame({"x": [used.min(), used.max(), 1.1, -1.1, 0, np.nan], "firm": [0, 39, 5, -1, 40, 41]})
    threshold, shape, scale = fit.tail_params(new).to_numpy().T
    excess = genpareto.isf(min(tau, 1 - tau) / min(tau0, 1 - tau0), shape, scale=scale)
    expected, predictor = threshold + np.sign(tau - 0.5) * excess, fit.predictor(tau)
    assert (predictor.tau, predictor.columns, predictor.n_rows, predictor.n_outside) == (tau, ["x", "firm"], 0, 0)
    forms = [[new], [new.to_numpy()], [new[:2], new[2:].to_numpy()], new.to_dict("records")]
    for passes, chunks in enumerate(forms, start=1):
        assert_allclose(np.hstack(list(predictor.stream(chunks))), expected, rtol=1e-9)
        assert (predictor.n_rows, predictor.n_outside) == (6 * passes, 3 * passes)
    assert "24 rows predicted, 12 outside" in repr(predictor)


def test_a_predictor_defaults_to_1_in_100_on_its_own_side(case, new):
    predictor = case.fit.predictor()
    assert predictor.tau == case.tau(0.01)
    assert_allclose(predictor(new), case.quantile(0.01, *case.fit.tail_params(new).to_numpy().T))


@pytest.mark.parametrize("window", [None, 550])
def test_an_update_keeps_the_side_the_weights_and_every_option(case, new, window):
    options = case.options | {"solver": "newton", "shape_bounds": (0.05, 0.1), "min_exceed": 90}
    if case.kind == "pooled":
        options |= {"spline": "additive", "degree": 2, "knots": 3}
    if case.kind == "regression":
        options["shape"] = "~ g"
    updated = emi("y ~ x + g", case.data[:500], **options).update(case.data[500:], window)
    fresh = emi("y ~ x + g", case.data.tail(window or 600), **options)
    assert updated.nobs == (window or 600)
    pd.testing.assert_frame_equal(updated.tail_params(), fresh.tail_params(), rtol=1e-7)
    assert_allclose(updated.predict(new), fresh.predict(new))
