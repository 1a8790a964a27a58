import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from emistats.numerics.quantile_regression import check_loss, quantile_regression
from emistats.numerics.whitening import DependentColumnsError


def highs_loss(x, y, tau, weights):
    bounds = np.column_stack([(tau - 1) * weights, tau * weights])
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds).fun


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    n, p = draw(st.sampled_from([20, 60, 300])), draw(st.integers(0, 5))
    covariates = rng.integers(0, 3, (n, p)) if draw(st.booleans()) else rng.lognormal(size=(n, p))
    x = np.column_stack([np.ones(n), covariates])
    assume(np.linalg.matrix_rank(x) == p + 1)
    y = x.sum(axis=1) + rng.standard_t(2, n)
    y = np.round(y) if draw(st.booleans()) else y
    y = np.maximum(y, np.median(y)) if draw(st.booleans()) else y
    weights = rng.integers(1, 4, n).astype(float) if draw(st.booleans()) else np.ones(n)
    return x, y, draw(st.sampled_from([0.1, 0.5, 0.8, 0.995])), weights


@settings(max_examples=150)
@given(problems())
def test_loss_equals_highs_and_the_fit_is_a_vertex(problem):
    x, y, tau, weights = problem
    vertex = quantile_regression(*problem)
    assert weights @ check_loss(y - x @ vertex.beta, tau) == pytest.approx(highs_loss(*problem), rel=1e-9, abs=1e-11)
    np.testing.assert_allclose(x[vertex.basis] @ vertex.beta, y[vertex.basis], atol=1e-10)
    np.testing.assert_allclose(x.T @ (weights * vertex.dual), 0, atol=1e-6)


@given(problems())
def test_row_order_start_and_units_do_not_change_even_a_tied_optimum(problem):
    x, y, tau, weights = problem
    rng = np.random.default_rng(0)
    order, units = rng.permutation(len(y)), np.append(1, 10.0 ** rng.integers(-9, 10, x.shape[1] - 1))
    beta = quantile_regression(*problem).beta
    start = 1e9 * (beta + rng.normal(size=len(beta))) / units
    other = quantile_regression(x[order] * units, 1e9 * y[order], tau, weights[order], start)
    np.testing.assert_allclose(other.beta * units / 1e9, beta, atol=1e-8)


def test_a_tied_optimum_gives_the_lowest_minimiser():
    assert quantile_regression(np.ones((10, 1)), np.arange(1.0, 11), 0.8, np.ones(10)).beta[0] == 8


@pytest.mark.parametrize("kind", ["smooth", "rare category", "ties", "sorted", "no intercept"])
def test_preprocessing_for_large_samples_stays_exact(kind):
    rng = np.random.default_rng(3)
    n = 12_000
    x = np.column_stack([np.ones(n), rng.lognormal(size=(n, 2))])
    y = x[:, 1] * (1 + rng.standard_t(3, n))
    if kind == "rare category":
        x[:, 2] = np.arange(n) < 3
    elif kind == "ties":
        x, y = np.round(x), np.maximum(np.round(y), 0)
    elif kind == "sorted":
        x, y = x[np.argsort(y)], np.sort(y)
    elif kind == "no intercept":
        x = x[:, 1:]
    for tau in (0.3, 0.995):
        vertex = quantile_regression(x, y, tau, np.ones(n))
        assert check_loss(y - x @ vertex.beta, tau).sum() == pytest.approx(highs_loss(x, y, tau, np.ones(n)), rel=1e-9)


def test_a_wild_response_moves_nothing():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    y = rng.normal(size=200)
    y[0] = 100
    mild = quantile_regression(x, y, 0.8, np.ones(200)).beta
    y[0] = 1e30
    np.testing.assert_allclose(quantile_regression(x, y, 0.8, np.ones(200)).beta, mild, rtol=1e-12)


def test_dependent_columns_are_identified():
    a, b, c = np.random.default_rng(5).normal(size=(3, 50))
    with pytest.raises(DependentColumnsError) as caught:
        quantile_regression(np.column_stack([np.ones(50), a, b, c, 2 * a - c]), b, 0.5, np.ones(50))
    assert caught.value.columns == [1, 3, 4]
