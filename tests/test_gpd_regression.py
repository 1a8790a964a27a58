from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import genpareto

from emistats import EmiError, EmiFit, ShapeWarning, emi
from emistats.fit import fitted_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::emistats.ShapeWarning"),
]


def simulated(n=800, seed=0):
    """The 0.8 quantile is a + b; above it, the log scale is 0.5 + a and the shape 0.2 + 0.15 b."""
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    excess = genpareto.rvs(0.2 + 0.15 * b, scale=np.exp(0.5 + a), random_state=rng)
    y = a + b + np.where(rng.random(n) < 0.2, excess, -rng.exponential(size=n))
    return pd.DataFrame({"y": y, "a": a, "b": b, "g": rng.choice(list("pqr"), n)})


def fitted(data=None, **options):
    return emi("y ~ a + b", simulated() if data is None else data, tail="conditional", **options)


def test_known_coefficients_are_recovered():
    found = fitted(simulated(100_000), scale="~ a", shape="~ b", solver="newton").tail_coefficients
    truth = {"log scale: Intercept": 0.5, "log scale: a": 1, "shape: Intercept": 0.2, "shape: b": 0.15}
    assert found.to_dict() == pytest.approx(truth, abs=0.04)


@settings(max_examples=30)
@given(
    st.integers(0, 10_000),
    st.sampled_from([150, 600]),
    st.sampled_from(["~ 1", "~ b", "~ a + b", "~ g"]),
    st.sampled_from([(-0.5, 2.0), (0.0, 0.3), (-0.4, -0.1), (0.2, 0.2)]),
)
def test_newton_and_trust_constr_reach_the_same_optimum(seed, n, shape, bounds):
    data = simulated(n, seed)
    fit = fitted(data, scale="~ a", shape=shape, shape_bounds=bounds, solver="newton")
    row = data.iloc[[3]]
    solution, tail = fit.solve_mpec(row), fit.tail_params(row).iloc[0]
    assert solution.kkt_residual < 1e-6
    assert (solution.shape, solution.scale) == pytest.approx((tail["shape"], tail["scale"]), rel=1e-5, abs=1e-5)
    exceeds = (data.y > fit.predict(tau=0.8) + 1e-8).to_numpy()
    assert fitted_of(fit).model.tail.caution(fitted_of(fit).sample.rows.take(exceeds)) is None


@pytest.mark.parametrize("column", ["y", "a"])
@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(column, unit, shift):
    data = simulated()
    expected = fitted(data, scale="~ a", shape="~ a").predict(tau=0.999)
    data[column] = data[column] * unit + shift
    predicted = fitted(data, scale="~ a", shape="~ a").predict(tau=0.999)
    np.testing.assert_allclose((predicted - shift) / unit if column == "y" else predicted, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_a_shape_beyond_the_bounds_is_clipped_aloud():
    fit = fitted(shape="~ b")
    with pytest.warns(ShapeWarning, match="in 2 of 3 rows"):
        shapes = fit.tail_params({"a": [0, 0, 0], "b": [-1e3, 0, 1e3]})["shape"]
    assert {shapes[0], shapes[2]} == {-0.5, 2.0}


def test_a_gap_in_a_tail_covariate_gives_nan():
    predicted = fitted(scale="~ 0 + g").predict({"a": [0, 0], "b": [0, 0], "g": ["p", None]})
    assert list(predicted.isna()) == [False, True]


def test_the_coefficients_have_intervals():
    fit = fitted(scale="~ a")
    summary = fit.summary(30)
    table = summary.to_frame().loc[["log scale: Intercept", "log scale: a", "shape: Intercept"]]
    np.testing.assert_array_equal(table["estimate"], fit.tail_coefficients)
    assert 0.05 < table.loc["log scale: a", "std_error"] < 0.4
    assert "scale ~ a, shape ~ 1" in str(summary)


def test_bad_models_name_their_cause():
    data = simulated()
    with pytest.raises(EmiError, match='use tail="regression"'):
        emi("y ~ a", data, scale="~ a")
    with pytest.raises(EmiError, match="no coefficients"):
        _ = emi("y ~ a", data).tail_coefficients
    with pytest.raises(EmiError, match="scale= needs an intercept"):
        fitted(scale="~ 0 + a")
    data.loc[data.y.nsmallest(5).index, "g"] = "z"
    with pytest.raises(EmiError, match=r"'g\[T.z\]' of scale= is constant .* no exceedance"):
        fitted(data, scale="~ g")


def with_fitted(fit, **changes):
    return EmiFit(replace(fitted_of(fit), **changes))


def with_tail(fit, tail):
    return with_fitted(fit, model=replace(fitted_of(fit).model, tail=tail))


def test_other_tails_have_no_program():
    with pytest.raises(EmiError, match="scale= and shape="):
        fitted().solve_mpec()


@pytest.mark.r
class TestAgainstR:
    @pytest.mark.parametrize(
        ("options", "method"),
        [
            ({"scale": "~ 1"}, "evd::fpot"),
            ({"scale": "~ a"}, "VGAM::vglm"),
            ({"scale": "~ a + g", "shape": "~ b"}, "VGAM::vglm"),
            ({"scale": "~ a", "weights": np.linspace(0.5, 2, 800)}, "VGAM::vglm"),
            ({"scale": "~ a", "tau0": 0.2}, "VGAM::vglm"),
            ({"scale": "~ a", "shape_bounds": (0.5, 0.5)}, "barrier"),
            ({"scale": "~ a", "shape": "~ a + b", "shape_bounds": (0.1, 0.2)}, "barrier"),
        ],
    )
    def test_right_fits_pass(self, options, method):
        check = fitted(**options).cross_check()
        assert check.passed, check
        assert method in " ".join(check.notes)

    @pytest.mark.parametrize("scale", ["~ 1", "~ a"])
    @pytest.mark.parametrize(("field", "line"), [("scale", "log scale: Intercept"), ("shape", "shape: Intercept")])
    def test_wrong_fits_fail(self, scale, field, line):
        fit, name = fitted(scale=scale), f"{field}_coefficients"
        tail = fitted_of(fit).model.tail
        check = with_tail(fit, replace(tail, **{name: getattr(tail, name) + 1e-4})).cross_check()
        assert not check.passed
        assert line in list(check.table.query("gap > tolerance")["quantity"])

    def test_other_tails_have_their_threshold_checked(self):
        check = fitted().cross_check()
        assert check.passed
        assert len(check.table) == 7
        assert "no counterpart" in check.notes[-1]
