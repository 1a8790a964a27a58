"""The likelihood and its profile, against SciPy's densities and a search of the test's own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from emistats import EmiError, IntervalWarning, ShapeWarning, compare, emi

NEW = pd.DataFrame({"x": [0.1, None, 0.9]}, index=list("abc"))
pytestmark = pytest.mark.filterwarnings("ignore:the profile holds the threshold fixed")


def simulated(shape=0.2, n=1003, seed=1):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": np.exp(x / 2) * stats.genpareto.rvs(shape, size=n, random_state=rng)})


def regression(data, formula="y ~ x", tau0=0.8, **more):
    return emi(formula, data, tau0, tail="conditional", **{"scale": "~ x"} | more)


def deviance(fit, data, x, scale_at):
    """Twice the drop in the likelihood when the scale at x must be scale_at(shape)."""
    excess = data["y"] - fit.tail_params()["threshold"]
    z, distance = excess[excess > 1e-8].to_numpy(), (data["x"][excess > 1e-8] - x).to_numpy()

    def loss(point):
        return min(
            -stats.genpareto.logpdf(z, point[0], scale=scale_at(point[0]) * np.exp(point[1] * distance)).sum(), 1e9
        )

    return 2 * (fit.llf + optimize.minimize(loss, [0.2, 0.5], method="Nelder-Mead", tol=1e-9).fun)


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_each_measures_limits_are_where_the_likelihood_ratio_test_rejects(level):
    fit = regression(data := simulated())
    profile, row = fit.profile(), NEW.loc[["c"]]
    threshold, critical = fit.tail_params(row)["threshold"].item(), stats.chi2.ppf(level, 1)

    def quantile(shape, chance=0.001):
        return stats.genpareto.isf(chance / 0.2, shape)

    for table, scale_at in [
        (profile.predict(row, 0.999, level), lambda limit, shape: (limit - threshold) / quantile(shape)),
        (
            profile.expected_shortfall(row, 0.999, level),
            lambda limit, shape: (limit - threshold) * (1 - shape) / (1 + quantile(shape)),
        ),
        (
            profile.exceedance_probability(row, 15, level),
            lambda limit, shape: (15 - threshold) / quantile(shape, limit),
        ),
    ]:
        assert table["lower"].item() < table["estimate"].item() < table["upper"].item()
        for limit in table.iloc[0, 2:]:
            found = deviance(fit, data, 0.9, lambda shape, limit=limit, at=scale_at: at(limit, shape))
            assert found == pytest.approx(critical, abs=1e-3)
    for limit in profile.conf_int(level).loc["log scale: Intercept"].iloc[2:]:
        assert deviance(fit, data, 0.0, lambda _, limit=limit: np.exp(limit)) == pytest.approx(critical, abs=1e-3)


def test_its_tables_are_a_bootstraps_without_the_threshold():
    fit = regression(simulated(), shape="~ x")
    profile, boot = fit.profile(), fit.bootstrap(5)
    assert_allclose(profile.conf_int()["estimate"], boot.conf_int()["estimate"].iloc[2:])
    assert list(profile.conf_int().index) == list(boot.conf_int().index[2:])
    assert_allclose(profile.conf_int()["std_error"].iloc[:4], np.sqrt(np.diag(fit.cov_params())), rtol=1e-5)
    table = profile.return_level(NEW, [10, 100], rows_per_period=12)
    assert_allclose(table.loc[100], profile.predict(NEW, 1 - 1 / 1200), rtol=1e-6)
    assert list(table.loc[10].isna().all(axis=1)) == [False, True, False]
    assert profile.predict(NEW.iloc[:0]).empty
    for report in (fit.summary(boot=profile), compare(fit, boot=[profile])):
        assert "hold the threshold fixed" in " ".join(str(report).split()) and "NaN" not in str(report)


@pytest.mark.parametrize(("y_unit", "x_unit", "sign"), [(1e-9, 1e9, 1), (1e9, 1e-9, -1)])
def test_limits_follow_the_units_and_the_side(y_unit, x_unit, sign):
    data = simulated()
    plain = regression(data, shape="~ x").profile()
    moved = data.assign(y=sign * y_unit * data["y"], x=x_unit * (data["x"] + 2000))
    other = regression(moved, tau0=0.5 + 0.3 * sign, shape="~ x").profile()
    found = other.predict(x_unit * (NEW + 2000), 0.5 + 0.499 * sign)[["lower", "upper"][::sign]]
    assert_allclose(found, sign * y_unit * plain.predict(NEW, 0.999)[["lower", "upper"]], rtol=1e-5)
    slopes = ["log scale: x", "shape: x"]
    assert_allclose(x_unit * other.conf_int().loc[slopes], plain.conf_int().loc[slopes], rtol=1e-4)


def test_counts_are_repeated_rows():
    data = simulated(n=403).assign(count=lambda rows: 1 + rows.index % 3)
    counted, repeated = regression(data, weights="count"), regression(data.loc[data.index.repeat(data["count"])])
    assert_allclose([counted.llf, counted.aic, counted.bic], [repeated.llf, repeated.aic, repeated.bic])
    assert_allclose(counted.profile().predict(NEW), repeated.profile().predict(NEW), rtol=1e-6)


def test_a_fixed_shape_is_no_parameter():
    fit = emi("y ~ 1", data := simulated(0.0), shape_bounds=(0, 0))
    z = (excess := data["y"] - fit.params.item())[excess > 1e-8]
    assert fit.aic == pytest.approx(2 + 2 * len(z) * (1 + np.log(z.mean())))
    assert_allclose(fit.cov_params(), [[1 / len(z), 0], [0, 0]], atol=1e-10)
    for ratio in z.mean() / fit.profile().conf_int().loc["tail scale"].iloc[2:]:
        assert 2 * len(z) * (ratio - 1 - np.log(ratio)) == pytest.approx(3.841459, abs=1e-3)


def test_a_shape_that_may_be_1_gives_an_unbounded_shortfall():
    for shape, is_finite in [(0.9, [True, True, False]), (1.6, [False] * 3)]:
        data = pd.DataFrame({"y": stats.genpareto.ppf((np.arange(1003) + 0.5) / 1003, shape)})
        with pytest.warns(ShapeWarning):
            row = emi("y ~ 1", data, shape_bounds=(-0.5, 3)).profile().expected_shortfall(data.head(1)).iloc[0]
        assert list(np.isfinite(row[["lower", "estimate", "upper"]])) == is_finite


def test_a_value_near_an_end_point_may_have_no_chance():
    data = pd.DataFrame({"y": stats.genpareto.ppf((np.arange(1003) + 0.5) / 1003, -0.2)})
    table = emi("y ~ 1", data).profile().exceedance_probability(data.head(3), [4.2, 6, 1000])
    assert (table[["lower", "estimate", "upper"]] > 0).to_numpy().tolist() == [[0, 1, 1], [0, 0, 1], [0, 0, 0]]


def test_a_bound_that_sets_a_limit_is_named():
    data = simulated(-0.3, n=203)
    fit = emi("y ~ 1", data, shape_bounds=(-0.25, 2))
    with pytest.warns(IntervalWarning, match="shape_bounds"):
        assert fit.profile().conf_int().loc["tail shape", "lower"] == pytest.approx(-0.25)


@pytest.mark.filterwarnings("error")
def test_near_the_threshold_it_warns_that_the_thresholds_error_is_left_out():
    profile = emi("y ~ 1", simulated()).profile()
    with pytest.warns(IntervalWarning, match="holds the threshold fixed"):
        assert np.ptp(profile.predict(NEW, 0.8).iloc[0, 2:]) == 0


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
@pytest.mark.parametrize("tail", ["pooled", "conditional"])
def test_other_tails_say_why_they_have_no_likelihood(tail):
    fit = emi("y ~ x", simulated(), tail=tail)
    for ask in (fit.profile, fit.cov_params, lambda: fit.llf, lambda: fit.aic, lambda: fit.bic):
        with pytest.raises(EmiError, match=r"no likelihood.*scale="):
            ask()
    assert fit.glance()[["logLik", "AIC", "BIC"]].isna().all(axis=None)


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
@pytest.mark.parametrize("seed", range(12))
def test_small_samples_get_limits_around_their_estimates(seed):
    fit = regression(simulated([-0.4, 0.0, 0.6][seed % 3], n=130, seed=seed), shape="~ x" if seed % 2 else "~ 1")
    table = pd.concat([fit.profile().conf_int(), fit.profile().predict(NEW.dropna(), 0.9999)])
    assert (np.diff(table[["lower", "estimate", "upper"]]) >= -1e-9).all()
