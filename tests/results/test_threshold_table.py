"""The table of select_threshold against explicit fits at each candidate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import genpareto, norm

from emistats import emi, select_threshold

CANDIDATES = {"upper": [0.713, 0.773, 0.853], "lower": [0.293, 0.213, 0.153]}
REGRESSION = {"tail": "conditional", "scale": "~ x"}
CHANCE = 0.004


def chosen(data, side, **options):
    tau = 1 - CHANCE if side == "upper" else CHANCE
    return select_threshold("y ~ x + g", data, candidates=CANDIDATES[side][::-1], tau=tau, side=side, **options)


def delta_method_error(shape, scale, chance, count):
    """The standard error of a quantile from a GPD that is fitted to `count` excesses, whose rate is estimated too."""

    def excess(values):
        return genpareto.isf(CHANCE / values[2], values[0], scale=values[1])

    at = np.array([shape, scale, chance])
    gradient = np.array([(excess(at + step) - excess(at - step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    covariance = np.diag([0, 0, chance**2 * (1 - chance)])
    covariance[:2, :2] = (1 + shape) * np.array([[1 + shape, -scale], [-scale, 2 * scale**2]])
    return np.sqrt(gradient @ covariance @ gradient / count)


@pytest.mark.parametrize(
    ("side", "options"), [("upper", {}), ("lower", REGRESSION), ("upper", {"tail": "conditional"}), ("lower", {})]
)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_the_estimates_are_explicit_fits_with_delta_method_bounds(data, typical, side, options):
    choice, sign = chosen(data, side, **options), 1 if side == "upper" else -1
    assert list(choice.table.index) == CANDIDATES[side]
    assert choice.tau == (1 - CHANCE if side == "upper" else CHANCE)
    for tau0, row in choice.table.iterrows():
        fit, chance = emi("y ~ x + g", data, tau0, solver="newton", **options), min(tau0, 1 - tau0)
        threshold, shape, scale = fit.tail_params(typical, exact=True).iloc[0]
        quantile = fit.predict(typical, choice.tau, exact=True).iloc[0]
        assert [row["shape"], row["quantile"]] == pytest.approx([shape, quantile])

        count = 600 * chance if options else (sign * (data["y"] - threshold) > 0).sum()
        bounds = norm.interval(0.95, shape, (1 + shape) / np.sqrt(count))
        assert [row["shape_lower"], row["shape_upper"]] == pytest.approx(bounds, abs=1e-7)
        origin = threshold - sign * scale  # the bounds are symmetric in the log of the distance from here
        spread = delta_method_error(shape, scale, chance, count) / abs(quantile - origin)
        bounds = origin + (quantile - origin) * np.exp(norm.interval(0.95, 0, spread))
        assert [row["quantile_lower"], row["quantile_upper"]] == pytest.approx(sorted(bounds), rel=1e-5)


@pytest.mark.parametrize(("side", "weights"), [("upper", None), ("lower", "relative")])
def test_the_tests_are_anderson_darling_tests_of_each_rows_own_excess(data, by_hand, side, weights):
    table = chosen(data, side, weights=weights, **REGRESSION).table
    given = data[weights].to_numpy() if weights else np.ones(600)
    scaled = given * given.sum() / (given @ given)
    for tau0, row in table.iterrows():
        fit = emi("y ~ x + g", data, tau0, weights=weights, solver="newton", **REGRESSION)
        threshold, shape, scale = fit.tail_params().to_numpy().T
        excess = np.sign(tau0 - 0.5) * (data["y"].to_numpy() - threshold)
        levels, beyond = genpareto.cdf(excess, shape, scale=scale), excess > 1e-8
        assert row["exceedances"] == pytest.approx(scaled[beyond].sum())
        assert row["statistic"] == pytest.approx(by_hand.anderson_darling(levels[beyond], given[beyond], False), 1e-5)
    expected = by_hand.gpd_p_value(row["statistic"], shape[0], round(row["exceedances"]))
    assert row["p_value"] == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) * (1 / 199 + 1 / 400)))


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_the_default_candidates_are_rejected_by_forward_stop(side, sign):
    u = np.random.default_rng(0).random(700)
    y = np.minimum(u, 0.85) + 5 * ((np.minimum(1 - u, 0.15) / 0.15) ** -0.2 - 1)  # a GPD beyond the 0.85 quantile
    choice = select_threshold("y ~ 1", {"y": sign * y}, side=side, tail="conditional", scale="~ 1")
    table = choice.table
    assert_allclose(table.index, 0.5 + sign * np.array([0.2, 0.25, 0.3, 0.35, 0.4, 0.425]))  # those that leave 50
    assert choice.tau == (0.999 if side == "upper" else 0.001)
    running_mean = (-np.log1p(-table["p_value"].clip(upper=1 - 1e-12))).expanding().mean().to_numpy()
    count = np.flatnonzero(running_mean <= 0.05)[-1] + 1
    assert list(table["rejected"]) == [True] * count + [False] * (6 - count)
    assert choice.tau0 == table.index[count]
    printed = [line.split() for line in repr(choice).splitlines()]
    for position, (tau0, row) in enumerate(table.iterrows()):
        cells = f"{tau0:g} {row['threshold']:.4g} "
        cells += "{exceedances:.0f} {statistic:.2f} {p_value:.3f} {shape:.3f} {quantile:#.4g}"
        verdict = "rejected" if position < count else "chosen" if position == count else ""
        assert f"{cells.format(**row)} {verdict}".split() in printed
