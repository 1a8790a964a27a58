"""Every interval of a bootstrap, recomputed from its draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emistats import BootstrapWarning, IntervalWarning, emi

COLUMNS = ["estimate", "std_error", "lower", "upper"]
each_method = pytest.mark.parametrize(
    ("method", "level"), [("log", 0.8), ("log", 0.99), ("percentile", 0.8), ("basic", 0.9), ("normal", 0.7)]
)

each_textbook_method = pytest.mark.parametrize(
    ("method", "level"), [("percentile", 0.8), ("basic", 0.9), ("normal", 0.7)]
)


def regression_tails(by_hand, fit, boot, rows):
    """Threshold, shape and scale at the rows: first the fit's, and then each draw's."""
    coefficients = pd.concat([pd.concat([fit.params, fit.tail_coefficients]).to_frame().T, boot.draws])
    x = by_hand.design(rows)
    shape = coefficients[["shape: Intercept", "shape: x"]].to_numpy() @ x[:, :2].T
    log_scale = by_hand.in_design_order(coefficients, "log scale: ") @ x.T
    return by_hand.in_design_order(coefficients) @ x.T, np.clip(shape, -0.5, 2), np.exp(log_scale)


@each_method
def test_coefficients_and_the_shape_have_plain_intervals(case, by_hand, method, level):
    tail = case.fit.tail_coefficients if case.kind == "regression" else {}
    estimates = pd.Series({**case.fit.params, **tail, "tail shape": case.typical_tail["shape"]})
    table = case.boot.conf_int(level, method=method)
    assert list(table) == COLUMNS
    assert list(table.index[:-4]) == list(estimates.index)
    expected = by_hand.interval(estimates, case.boot.draws[estimates.index], level, method)
    plain = len(expected) - (method == "log")
    assert_allclose(table.iloc[:plain], expected[:plain], atol=1e-8)


def test_the_shapes_default_interval_is_no_narrower_than_the_likelihoods(regression_case, by_hand):
    case = regression_case
    centre, sd, is_resampled = by_hand.shape_centre_and_sd(
        case.typical_tail["shape"], case.boot.draws["tail shape"], case.excesses["weight"].sum()
    )
    limits = np.expm1(stats.t.interval(0.9, 38 if is_resampled else 1e9, centre, sd))
    assert_allclose(case.boot.conf_int(0.9).loc["tail shape", ["lower", "upper"]], limits, atol=1e-6)


def test_p_values_are_those_of_the_t_intervals(case):
    tidy = case.fit.tidy(boot=case.boot)
    tested = tidy["component"].isin(["threshold", "log scale", "shape"])
    assert_allclose(tidy["p.value"][tested], 2 * stats.t.sf((tidy["estimate"] / tidy["std.error"]).abs(), 38)[tested])
    assert tidy["p.value"][~tested].isna().all()


@each_method
def test_the_scale_has_an_interval_for_a_positive_number(case, by_hand, method, level):
    expected = by_hand.positive_interval([case.typical_tail["scale"]], case.boot.draws[["tail scale"]], level, method)
    assert_allclose(case.boot.conf_int(level, method=method).loc[["tail scale"]], expected)


@each_textbook_method
def test_quantiles_at_the_typical_row_follow_from_their_draws(case, by_hand, method, level):
    chances, draws, tail = np.array([0.01, 0.005, 0.001]), case.boot.draws, case.typical_tail
    names = [f"quantile {case.tau(chance):g}" for chance in chances]
    thresholds = draws[names].to_numpy() - case.quantile(chances, 0, draws[["tail shape"]], draws[["tail scale"]])
    assert_allclose(np.ptp(thresholds, axis=1), 0, atol=1e-9)
    if case.kind != "automatic":  # which refines its threshold
        assert_allclose(thresholds[:, 0], by_hand.in_design_order(draws) @ by_hand.design(case.typical_row)[0])
    expected = by_hand.interval(case.quantile(chances, *tail), draws[names], level, method)
    assert_allclose(case.boot.conf_int(level, method=method).loc[names], expected)


def test_the_defaults_are_the_log_interval_at_95_percent_of_a_1_in_100_level(case, new):
    boot, tau, stated = case.boot, case.tau(0.01), {"level": 0.95, "method": "log"}
    assert boot.conf_int().equals(boot.conf_int(**stated))
    assert boot.drivers().equals(boot.drivers(**stated))
    assert_allclose(boot.predict(new), boot.predict(new, tau, **stated))
    assert_allclose(boot.expected_shortfall(new), boot.expected_shortfall(new, tau, **stated))
    assert_allclose(boot.return_level(new, 100), boot.predict(new, tau, **stated))


@each_method
@pytest.mark.filterwarnings("ignore::emistats.ShapeWarning")
@pytest.mark.parametrize("measure", ["predict", "expected_shortfall", "return_level"])
def test_intervals_at_rows_follow_from_the_drawn_coefficients(regression_case, by_hand, new, measure, method, level):
    case, chance = regression_case, 1 / (25 * 12)
    threshold, shape, scale = regression_tails(by_hand, case.fit, case.boot, new)
    values = (case.shortfall if measure == "expected_shortfall" else case.quantile)(chance, threshold, shape, scale)
    expected = by_hand.interval(values[0], values[1:], level, method)
    if method == "log":
        formula = case.shortfall if measure == "expected_shortfall" else case.quantile

        def turned(threshold, shape, scale):
            return case.sign * formula(chance, case.sign * threshold, shape, scale)

        limits = by_hand.tail_interval(
            turned, case.sign * threshold, shape, scale, case.excesses["weight"].sum(), level
        )
        expected[:, 2:] = np.sort(case.sign * limits)
    asked = {"period": 25, "rows_per_period": 12} if measure == "return_level" else {"tau": case.tau(chance)}
    table = getattr(case.boot, measure)(new, level=level, method=method, **asked)
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected, new.index, COLUMNS), rtol=1e-5)


def test_the_estimates_at_rows_are_the_fits(case, new):
    fit, boot, tau = case.fit, case.boot, case.tau(0.004)
    assert_allclose(boot.predict(tau=tau)["estimate"], fit.predict(tau=tau))
    assert_allclose(boot.expected_shortfall(new, tau)["estimate"], fit.expected_shortfall(new, tau))
    assert_allclose(boot.return_level(new, 5, rows_per_period=50)["estimate"], fit.predict(new, tau))


def test_a_rows_interval_does_not_depend_on_how_many_rows_are_asked_for(regression_case, new):
    many = pd.concat([new] * 18_000)
    assert_allclose(regression_case.boot.predict(many), np.tile(regression_case.boot.predict(new), (18_000, 1)))


def contrasts(data, typical):
    """The typical row, then the same at the 5% and 95% points of x and at the other level of g."""
    low, high = np.sort(data["x"])[[30, 569]]
    labels = [("x", f"low ({low:.3g})"), ("x", f"high ({high:.3g})"), ("g", "a")]
    return pd.concat([typical, typical.assign(x=low), typical.assign(x=high), typical.assign(g="a")]), labels


@each_method
@pytest.mark.parametrize("tau0", [0.773, 0.213])
def test_drivers_follow_from_the_drawn_coefficients(by_hand, data, typical, tau0, method, level):
    fit = emi("y ~ x + g", data, tau0, tail="conditional", scale="~ x + g", shape="~ x", solver="newton")
    boot, (rows, labels) = fit.bootstrap(19), contrasts(data, typical)
    threshold, shape, scale = regression_tails(by_hand, fit, boot, rows)
    table = boot.drivers(level, method=method)
    assert table.index.names == ["quantity", "variable", "value"]
    for quantity, interval, values in [
        ("threshold change", by_hand.interval, threshold[:, 1:] - threshold[:, :1]),
        ("scale ratio", by_hand.positive_interval, scale[:, 1:] / scale[:, :1]),
        ("shape change", by_hand.interval, (shape[:, 1:] - shape[:, :1])[:, :2]),
    ]:
        expected = interval(values[0], values[1:], level, method)
        assert_allclose(table.loc[quantity].loc[labels[: len(expected)]], expected)
    assert_allclose(table.loc["shape change", "g", "a"], 0, atol=1e-12)


@pytest.mark.parametrize("name", ["pooled-lower", "automatic-upper"])
def test_drivers_are_differences_of_tail_params(named_case, data, typical, name):
    case, (rows, labels) = named_case(name), contrasts(data, typical)
    threshold, shape, scale = case.fit.tail_params(rows).to_numpy().T
    estimates = case.boot.drivers()["estimate"]
    assert_allclose(estimates["threshold change"][labels], threshold[1:] - threshold[0])
    assert_allclose(estimates["scale ratio"][labels], scale[1:] / scale[0])
    assert_allclose(estimates["shape change"][labels], shape[1:] - shape[0])


@pytest.mark.parametrize(
    ("scheme", "options", "description"),
    [
        ("halves", {}, "4 half-sample draws"),
        ("pairs", {}, "4 pairs draws"),
        ("weights", {}, "4 random-weight draws"),
        ("cluster", {"cluster": np.arange(600) // 20}, "4 draws of 30 clusters"),
        ("block", {"block_length": 7.5}, "4 stationary block draws (mean length 7.5)"),
    ],
)
def test_a_bootstrap_states_how_it_was_drawn(named_case, scheme, options, description):
    boot = named_case("regression-lower-counts").fit.bootstrap(4, scheme, seed=11, **options)
    assert (boot.scheme, boot.seed, boot.n_boot, boot.n_failed) == (scheme, 11, 4, 0)
    assert (boot.description, boot.block_length) == (description, options.get("block_length"))
    assert list(boot.draws.index) == [0, 1, 2, 3]


def test_the_seed_that_was_picked_repeats_the_draws(named_case):
    fit = named_case("pooled-lower").fit
    boot = fit.bootstrap(3, seed=None)
    assert boot.draws.equals(fit.bootstrap(3, seed=boot.seed).draws)


def test_failed_draws_enter_no_interval(by_hand, data):
    fit = emi("y ~ x + rare", data.assign(rare=data.index == 100), tail="conditional", scale="~ 1")
    with pytest.warns(BootstrapWarning) as caught:
        boot = fit.bootstrap(20, "pairs")
    assert 0 < boot.n_failed == 20 - len(boot.draws)
    assert str(caught[0].message).startswith(f"{boot.n_failed} of 20 ")
    expected = by_hand.interval(fit.params, boot.draws[fit.params.index], 0.9, "log")
    with pytest.warns(IntervalWarning, match="rare = True"):
        assert_allclose(boot.conf_int(0.9).iloc[:3], expected)
