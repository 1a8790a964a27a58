"""The resampling schemes against their known moments, and draws against explicit refits.

No public result shows a resample, so this file reaches inside the package.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import optimal_block_length
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from emistats import BootstrapWarning, EmiFit, emi
from emistats.exceedances.sample import Rows, Sample
from emistats.fit import fitted_of
from emistats.inference.draws import draw_generator
from emistats.inference.resampling import Blocks, Clusters, Halves, Pairs, RandomWeights, Units

N, DRAWS = 60, 3000
ONES, COUNTS, RELATIVE = np.ones(N), np.tile([1.0, 2.0, 5.0], N // 3), np.tile([0.3, 0.9, 1.8], N // 3)
CODES = tuple(np.arange(N) % 12)
# A draw skips the calibration check, which a resample's repeated rows can set off in emi().
resamples_may_warn = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")


def resamples(scheme, weights, count=DRAWS, seed=0):
    sample = Sample(Rows(np.ones((len(weights), 1))), np.zeros(len(weights)), np.asarray(weights, dtype=float))
    return np.array([scheme.weights(sample, draw_generator(seed, number)) for number in range(count)])


def assert_moments(drawn, mean, variance):
    """Every third row has the same weight, so each moment is estimated from 60,000 values."""
    drawn = drawn.reshape(-1, 3)
    assert_allclose(drawn.mean(axis=0), mean[:3], rtol=0.02)
    assert_allclose(drawn.var(axis=0), variance[:3], rtol=0.05)


@pytest.mark.parametrize("counts", [ONES, COUNTS], ids=["unweighted", "counts"])
def test_pairs_draw_each_counted_observation_with_replacement(counts):
    drawn = resamples(Pairs(), counts)
    assert (drawn == drawn.round()).all()
    assert (drawn.sum(axis=1) == counts.sum()).all()
    assert_moments(drawn, counts, counts * (1 - counts / counts.sum()))


@pytest.mark.parametrize("counts", [ONES, COUNTS], ids=["unweighted", "counts"])
def test_random_weights_are_dirichlet_with_a_share_for_each_counted_observation(counts):
    drawn, total = resamples(RandomWeights(), counts), counts.sum()
    assert (drawn > 0).all()
    assert_allclose(drawn.sum(axis=1), total)
    assert_moments(drawn, counts, counts * (total - counts) / (total + 1))


@pytest.mark.parametrize("weights", [ONES, COUNTS, RELATIVE], ids=["unweighted", "counts", "relative"])
def test_halves_take_each_observation_once_with_a_chance_of_a_half(weights):
    drawn = resamples(Halves(np.zeros(N, dtype=int)), weights)
    assert (drawn <= weights).all()
    assert_moments(drawn, weights / 2, weights ** (1 if weights is COUNTS else 2) / 4)


CLUSTERS = Clusters(Units.of(np.array(CODES)), "replacement", 12)


def blocks(length):
    return Blocks(Units.of(np.arange(N)), length, "rows")


def test_halves_keep_half_of_every_level_and_a_level_of_one_row():
    strata = np.repeat([0, 1, 2, 3], [1, 2, 7, 50])
    kept = np.array([np.bincount(strata, each) for each in resamples(Halves(strata), ONES, 200)])
    assert [set(each) for each in kept.T] == [{1}, {1}, {3, 4}, {25}]


def test_random_weights_multiply_relative_weights_and_keep_their_total():
    product = RELATIVE * resamples(RandomWeights(), ONES, 5)
    expected = product * RELATIVE.sum() / product.sum(axis=1, keepdims=True)
    assert_allclose(resamples(RandomWeights(), RELATIVE, 5), expected)


@pytest.mark.parametrize(
    ("scheme", "weights"),
    [(Pairs(), RELATIVE), *((each, w) for each in (CLUSTERS, blocks(4.0)) for w in (COUNTS, RELATIVE))],
)
def test_a_weight_stays_with_its_row(scheme, weights):
    assert_allclose(resamples(scheme, weights, 5), weights * resamples(scheme, ONES, 5))


def test_clusters_are_drawn_whole_and_with_replacement():
    drawn = resamples(CLUSTERS, ONES)
    times = drawn[:, :12]
    assert (drawn == times[:, list(CODES)]).all()
    assert (times.sum(axis=1) == 12).all()
    assert_allclose(times.mean(axis=0), 1, atol=0.07)
    assert times.var() == pytest.approx(11 / 12, rel=0.05)


@pytest.mark.parametrize("length", [1.0, 2.5, 8.0])
def test_blocks_have_geometric_lengths_of_the_mean_asked_for(length):
    drawn = resamples(blocks(length), ONES)
    assert (drawn.sum(axis=1) == N).all()
    assert_allclose(drawn.mean(axis=0), 1, atol=0.07)  # wrapping round gives the first rows their share
    # Two places that are k apart share a block with probability (1 - 1 / length)^k, and then hold rows k apart.
    apart = np.arange(1, N)
    pairs = (N - apart) * (1 - 1 / length) ** apart
    for lag in (1, 3, 10):
        expected = (pairs[lag - 1] + pairs[N - lag - 1]) / N - (N + 2 * pairs.sum()) / N**2
        assert np.mean((drawn - 1) * np.roll(drawn - 1, lag, axis=1)) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("memory", "tau0"), [(0.0, 0.773), (0.9, 0.773), (0.9, 0.213)])
def test_the_automatic_block_length_is_twice_archs_or_else_the_cube_root(memory, tau0):
    y = lfilter([1], [1, -memory], np.random.default_rng(1).normal(size=1500))
    fit = emi("y ~ 1", {"y": y}, tau0, solver="newton")
    exceeds = np.sign(tau0 - 0.5) * (y - fit.params["Intercept"]) > 1e-8
    expected = 2 * optimal_block_length(1.0 * exceeds)["stationary"].iloc[0] if memory else 1500 ** (1 / 3)
    assert fit.bootstrap(2, "block").block_length == pytest.approx(expected)


@resamples_may_warn
@pytest.mark.parametrize("name", ["pairs", "weights", "cluster", "block"])
def test_a_draw_is_a_refit_with_the_schemes_weights(regression_case, name):
    case = regression_case
    firms = Units.of(pd.factorize(case.data["firm"])[0])
    scheme, options = {
        "pairs": (Pairs(), {}),
        "weights": (RandomWeights(), {}),
        "cluster": (Clusters(firms, "replacement", 40), {"cluster": case.data["firm"][::-1]}),
        "block": (Blocks(Units.of(np.arange(len(case.data))), 6.0, "rows"), {"block_length": 6}),
    }[name]
    draws = case.fit.bootstrap(2, name, seed=7, **options).draws
    for number, weights in enumerate(resamples(scheme, case.weights, 2, seed=7)):
        refit = emi("y ~ x + g", case.data, **case.options | {"weights": weights, "solver": "newton"})
        expected = pd.concat([refit.params, refit.tail_coefficients])
        assert_allclose(draws.loc[number, expected.index], expected, atol=1e-7)


# The estimates behind a draw's spline stop at about four digits.
@resamples_may_warn
@pytest.mark.parametrize(("name", "rtol"), [("pooled-lower", 1e-3), ("automatic-upper", 1e-7)])
def test_intervals_at_rows_are_those_of_explicit_refits(named_case, by_hand, new, name, rtol):
    case, tau = named_case(name), named_case(name).tau(0.02)
    boot = case.fit.bootstrap(9, "pairs", seed=7)
    refits = [emi("y ~ x + g", case.data, **case.options, weights=w) for w in resamples(Pairs(), case.weights, 9, 7)]
    if case.kind == "automatic":  # it would take whole weights for copies, which a resample's are not
        fitted = fitted_of(case.fit)
        samples = [fitted.sample.reweighted(w) for w in resamples(Pairs(), case.weights, 9, 7)]
        refits = [
            EmiFit(replace(fitted, model=fitted.refitter(repeats_rows=True, like=fitted.model.tail)(sample)))
            for sample in samples
        ]
    for measure in ("predict", "expected_shortfall"):
        estimate, *draws = (getattr(fit, measure)(new, tau) for fit in (case.fit, *refits))
        expected = by_hand.interval(estimate, draws, 0.8, "basic")
        assert_allclose(getattr(boot, measure)(new, tau, 0.8, method="basic"), expected, rtol=rtol)


def test_the_draws_that_fail_are_those_without_a_rare_row(data):
    fit = emi("y ~ x + rare", data.assign(rare=data.index == 100), tail="conditional", scale="~ 1")
    with pytest.warns(BootstrapWarning):
        boot = fit.bootstrap(12, "pairs")
    assert list(boot.draws.index) == list(np.flatnonzero(resamples(Pairs(), np.ones(600), 12)[:, 0]))
