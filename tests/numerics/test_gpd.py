import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.stats import genpareto

from emistats.numerics import gpd
from emistats.numerics.gpd_path import OrderStatistics, _log1p, fit_path

BOUNDS = (-0.5, 2.0)
SHAPES = [-0.4, -1e-9, 0.0, 1e-12, 1e-4, 0.3, 1.5]


def fit(excesses, bounds=BOUNDS):
    shape, scale = fit_path(OrderStatistics.of(excesses, np.ones(len(excesses)), 0.0), np.zeros(1), bounds)
    return shape[0], scale[0]


def best_on_a_grid(excesses):
    def profile(shape):
        least = np.log(max(-shape * excesses.max(), 1e-3 * excesses.min())) + 1e-12
        return -minimize_scalar(
            lambda s: (s + (1 + 1 / shape) * np.log1p(shape * excesses / np.exp(s))).sum(),
            bounds=(least, np.log(10 * excesses.max())),
        ).fun

    return max(profile(shape) for shape in np.linspace(*BOUNDS, 40))


@pytest.mark.parametrize("shape", SHAPES)
def test_closed_forms_agree_with_scipy(shape):
    z, shapes, scale = np.array([0.01, 1.0, 4.0]), np.full(3, shape), np.full(3, 2.0)
    law = genpareto(shape, scale=2.0)
    np.testing.assert_allclose(gpd.excess_quantile(np.log(200), shapes, scale), law.isf(1 / 200), rtol=1e-12)
    np.testing.assert_allclose(gpd.cumulative_hazard(z, shapes, scale), -law.logsf(z), rtol=1e-12)
    np.testing.assert_allclose(gpd.log_density(z, shapes, np.log(scale)), law.logpdf(z), rtol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_derivatives_agree_with_differences(shape):
    point = np.array([np.full(3, shape), np.full(3, 0.7), [0.01, 1.0, 4.0]])
    exact = gpd.log_density_derivatives(point[2], *point[:2])
    for k, step in enumerate(1e-6 * np.eye(3)[:, :, None]):
        up, down = ((moved[2], *moved[:2]) for moved in (point + step, point - step))
        np.testing.assert_allclose(exact.first[k], (gpd.log_density(*up) - gpd.log_density(*down)) / 2e-6, atol=1e-7)
        change = gpd.log_density_derivatives(*up).first - gpd.log_density_derivatives(*down).first
        np.testing.assert_allclose(exact.second[k], change / 2e-6, rtol=1e-5, atol=1e-5)


@given(st.floats(-1, 1e300, exclude_min=True, allow_subnormal=False))
def test_the_vectorised_logarithm_is_accurate(t):
    assert _log1p(t) == pytest.approx(np.log1p(t), rel=2e-15, abs=1e-300)


@given(st.integers(0, 1000), st.sampled_from([-0.9, -0.3, 0.0, 0.4, 3.0]), st.booleans())
def test_the_fit_is_the_global_maximum(seed, shape, clustered):
    rng = np.random.default_rng(seed)
    excesses = genpareto(shape).rvs(25, random_state=rng)
    excesses[:9] *= 1e-4 if clustered else 1
    found, scale = fit(excesses)
    assert genpareto.logpdf(excesses, found, scale=scale).sum() >= best_on_a_grid(excesses) - 1e-8


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    excesses = genpareto(0.2).rvs(200, random_state=1)
    shape, scale = fit(excesses)
    assert fit(excesses * unit) == pytest.approx((shape, scale * unit), rel=1e-10)


def test_a_sample_whose_maximum_is_at_shape_zero():
    # The shape's score vanishes at 0 exactly when mean(z^2) = 2 mean(z)^2.
    body = np.random.default_rng(2).exponential(size=99)
    top = np.roots([98, -4 * body.sum(), 100 * body @ body - 2 * body.sum() ** 2]).max()
    excesses = np.append(body, top)
    assert fit(excesses) == pytest.approx((0.0, excesses.mean()), abs=1e-9)
    assert fit(excesses, (0.0, 0.0)) == pytest.approx((0.0, excesses.mean()), abs=1e-11)


def test_continuation_equals_separate_fits():
    y = np.random.default_rng(3).standard_t(4, 600)
    thresholds = np.linspace(-3, np.sort(y)[-21], 150)
    path = np.column_stack(fit_path(OrderStatistics.of(y, np.ones(600), 0.0), thresholds, BOUNDS))
    np.testing.assert_allclose(path, [fit(y[y > u] - u) for u in thresholds], atol=1e-8)
