"""Tests between nested fits. tests/against_r holds the likelihood-ratio test to VGAM's."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from emistats import EmiError, IntervalWarning, anova, emi

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(2), 1203
    x, z, w = rng.random((3, n))
    return pd.DataFrame({"x": x, "z": z, "w": w, "y": x + np.exp(w) * rng.laplace(size=n), "firm": np.arange(n) // 10})


def regression(data, terms, scale="1", **more):
    return emi(f"y ~ {terms}", data, tail="conditional", scale=f"~ {scale}", solver="newton", **more)


def test_shared_exceedances_get_the_likelihood_ratio_in_either_order(data):
    small, large = regression(data, "x + w"), regression(data, "w + x", "poly(w, 2)")
    table = anova(small, large)
    assert list(table) == ["statistic", "df", "p_value", "test"] and table.iloc[0, :3].isna().all()
    ratio = 2 * (large.llf - small.llf)
    assert list(table.iloc[1]) == [pytest.approx(ratio), 2, pytest.approx(stats.chi2.sf(ratio, 2)), "likelihood ratio"]
    pd.testing.assert_frame_equal(anova(large, small), table)


def test_an_exponential_tail_is_tested_against_the_gpd_by_either_test(data):
    fixed, free = (emi("y ~ 1", data, shape_bounds=bounds) for bounds in [(0, 0), (-0.5, 2)])
    assert list(anova(fixed, free).iloc[1, :2]) == [pytest.approx(2 * (free.llf - fixed.llf)), 1]
    wald = anova(emi("y ~ 1", data, shape_bounds=(0.9, 0.9)), free, scheme="block", n_boot=49).iloc[1]
    assert wald["df"] == 1 and wald["p_value"] < 1e-6


def test_other_exceedances_get_a_joint_wald_test_from_the_draws(data):
    small, large = regression(data, "x"), regression(data, "x + z", "z")
    extra = ["z", "log scale: z"]
    estimate = pd.concat([large.params, large.tail_coefficients])[extra]
    statistic = estimate @ np.linalg.solve(large.bootstrap(60, "weights").draws[extra].cov(), estimate)
    p_value = stats.f.sf(statistic * 58 / (2 * 59), 2, 58)
    found = list(anova(small, large, n_boot=60, scheme="weights").iloc[1])
    assert found == [pytest.approx(statistic), 2, pytest.approx(p_value), "Wald, 60 draws"]


def test_halves_of_a_gpd_regression_are_narrowed_by_what_they_overstate(data):
    small, large = regression(data, "x"), regression(data, "x + z", "z")
    draws, count = large.bootstrap(60).draws[["z", "log scale: z"]], 0.2 * len(data)
    estimate = [large.params["z"], large.tail_coefficients["log scale: z"]]
    covariance = (draws * [1, np.sqrt((count - 24) / (count - 12))]).cov()
    assert anova(small, large, n_boot=60)["statistic"][1] == pytest.approx(
        estimate @ np.linalg.solve(covariance, estimate)
    )


def test_one_extra_term_has_the_summarys_p_value(data):
    small, large = emi("y ~ x", data), emi("y ~ x + z", data)
    assert anova(small, large)["p_value"][1] == pytest.approx(large.tidy()["p.value"][2])


def test_terms_are_nested_by_what_they_span_in_any_units(data):
    moved = data.assign(x=1e9 * data["x"], y=1e-6 * data["y"])
    spellings = [(data, "x + I(x^2) + I(x^3)"), (moved, "poly(x, 3)")]
    first, second = (anova(emi("y ~ x", d), emi(f"y ~ {terms}", d), n_boot=30).iloc[1] for d, terms in spellings)
    assert (first["df"], first["statistic"]) == (2, pytest.approx(second["statistic"], rel=1e-5))


def test_the_automatic_tail_finds_a_term_that_moves_the_scale_and_not_an_idle_one(data):
    fits = [emi(f"y ~ {terms}", data, tail="conditional") for terms in ("x", "x + w", "x + w + z")]
    table = anova(*fits, n_boot=99)
    assert list(table["df"][1:]) == [2, 2] and table["p_value"][1] < 1e-3 and table["p_value"][2] > 0.05


def test_dependent_rows_get_a_warning_and_with_blocks_no_likelihood_ratio():
    noise = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=1500))
    series = pd.DataFrame({"y": noise, "t": np.arange(1500)})
    small, large = emi("y ~ 1", series), regression(series, "1", "t")
    with pytest.warns(IntervalWarning, match='scheme="block"'):
        naive = anova(small, large).iloc[1]
    assert (naive["test"], anova(small, large, scheme="block", n_boot=49)["test"][1]) == (
        "likelihood ratio",
        "Wald, 49 draws",
    )


def test_what_cannot_be_tested_is_refused_with_a_remedy(data):
    fit = emi("y ~ x", data)
    for other, options, message in [
        (emi("y ~ z", data), {}, "not nested"),
        (emi("y ~ x", data), {}, "nothing to test"),
        (emi("y ~ x + z", data, 0.9), {}, "different thresholds"),
        (emi("y ~ x + z", data.iloc[1:]), {}, "same rows"),
        (emi("2 * y ~ x + z", data), {}, "same response"),
        (emi("y ~ x + z", data, tail="conditional"), {}, r"compare\(a, b, folds=5\)"),
        (emi("y ~ x + z", data), {"sheme": "block"}, "did you mean scheme="),
        (emi("y ~ x + z + w", data), {"n_boot": 3}, "too few"),
        ("y ~ x + z", {}, "two or more fits"),
    ]:
        with pytest.raises(EmiError, match=message):
            anova(fit, other, **options)


def test_a_level_of_one_row_is_not_tested(data):
    with pytest.raises(EmiError, match=r"g = rare \(1 row\)"):
        anova(emi("y ~ x", data), emi("y ~ x + g", data.assign(g=["rare"] + ["usual"] * 1202)))


def test_the_automatic_tail_is_tested_on_mostly_zeros(data):
    zeros = data.assign(y=np.where(data["z"] < 0.88, 0, np.exp(2 * data["w"]) * -np.log(data["x"])))
    fits = [emi(formula, zeros, tail="conditional") for formula in ("y ~ 1", "y ~ w")]
    assert anova(*fits, n_boot=49)["p_value"][1] < 0.001


def test_coefficients_that_ties_hold_still_are_not_tested():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame({"y": rng.poisson(2.0, 4000), "x": rng.random(4000)})
    with pytest.raises(EmiError, match="ties hold"):
        anova(regression(counts, "1"), regression(counts, "x"), n_boot=20)
