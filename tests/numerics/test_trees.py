"""The trees against LightGBM's and a plain walk, and the quick sums and sorts against NumPy's."""

import lightgbm
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from emistats.numerics.distinct import distinct_rows
from emistats.numerics.quantile_regression import check_loss, quantile_regression
from emistats.numerics.weighted import weighted_gram, weighted_quantile
from emistats.tails.automatic.additive.dictionary import Dictionary, Membership
from emistats.tails.automatic.additive.smooths import Smooths
from emistats.tails.automatic.additive.trees import Binned, Grower, Growth

seeded = settings(max_examples=15, deadline=None, derandomize=True)
SEEDS = st.integers(0, 10**6)


def columns_of(rng, n):
    """A number with few values, one with many, and a category's indicators."""
    return np.column_stack([rng.integers(9, size=n), rng.integers(200, size=n), np.eye(4)[rng.integers(4, size=n)]])


def grown(x, y, weights, rounds, **growth):
    binned = Binned(x, np.ones(x.shape[1], dtype=bool), np.ones(len(y)), y)
    grower = Grower(binned, weights, Growth(column_share=1.0, **growth))
    for _ in range(rounds):
        grower.grow(y - grower.values, 0.5)
    return binned.forest([grower.trees], 1.0), grower.values


# With a penalty, LightGBM gives up on a column that once failed to gain, so only stumps then agree.
@pytest.mark.parametrize(("seed", "leaves", "penalty"), [(0, 12, 0.0), (1, 20, 0.0), (2, 40, 0.0), (3, 2, 300.0)])
def test_boosted_trees_are_lightgbm_s(seed, leaves, penalty):
    rng = np.random.default_rng(seed)
    x, weights = columns_of(rng, 3001), rng.uniform(0.5, 2, 3001)
    y = np.sin(x[:, 0]) * x[:, 2] - x[:, 1] / 100 + rng.normal(size=3001) / 5
    options = {
        "objective": "l2",
        "boost_from_average": False,
        "learning_rate": 0.5,
        "num_leaves": leaves,
        "lambda_l2": penalty,
    }
    options |= {
        "min_data_in_leaf": 0,
        "min_sum_hessian_in_leaf": 10,
        "min_data_in_bin": 1,
        "num_threads": 1,
        "verbose": -1,
    }
    theirs = lightgbm.train(options, lightgbm.Dataset(x, y, weight=weights), 3).predict(x, num_threads=1)
    forest, values = grown(x, y, weights, 3, leaves=leaves, least_leaf=10, penalty=penalty)
    np.testing.assert_allclose(values, theirs, atol=1e-4)
    np.testing.assert_allclose(forest(x), values, atol=1e-12)


def walked(forest, row):
    total = 0.0
    for at in forest.roots.ravel():
        while forest.nodes[at, 0] >= 0:
            at = forest.nodes[at, 1 if row[forest.nodes[at, 0]] <= forest.values[at] else 2]
        total += forest.values[at]
    return total


@seeded
@given(SEEDS)
def test_held_out_rows_teach_nothing_and_new_rows_get_what_a_walk_gives(seed):
    rng = np.random.default_rng(seed)
    x, weights = columns_of(rng, 500), 1.0 * (rng.random(500) < 0.7)
    y = x[:, 0] - x[:, 1] / 50 + rng.normal(size=500)
    forest, values = grown(x, y, weights, 4, leaves=64, least_leaf=2)
    binned = Binned(x, np.ones(6, dtype=bool), np.ones(500), y)
    other = Grower(binned, weights, Growth(column_share=1.0, leaves=64, least_leaf=2))
    for _ in range(4):
        other.grow(np.where(weights, y - other.values, 1e6), 0.5)
    np.testing.assert_array_equal(other.values, values)
    new = np.vstack([x[:40] + rng.choice([-0.5, 0.5, 300], (40, 6)), x[40:60]])  # some lie on the splits
    np.testing.assert_allclose(forest(new), [walked(forest, row) for row in new], atol=1e-12)


@seeded
@given(SEEDS, st.sampled_from([2, 5, 10**6]), st.sampled_from([0.0, 0.01, 0.5, 0.8, 1.0]))
def test_a_weighted_quantile_of_many_rows_is_that_of_the_repeated_rows(seed, values, level):
    rng = np.random.default_rng(seed)
    x, counts = np.floor(values * rng.random(3000) ** 3), rng.integers(1, 4, 3000)
    counts[x.argmax()] = rng.choice([1, 4000])  # which a pilot sample cannot foresee
    for levels in (level, np.array([0, level, 1])):
        expected = np.quantile(np.repeat(x, counts), levels, method="averaged_inverted_cdf")
        np.testing.assert_array_equal(weighted_quantile(x, 1.0 * counts, levels), expected)


@seeded
@given(SEEDS)
def test_distinct_rows_are_numpy_s(seed):
    rng = np.random.default_rng(seed)
    x, flags = rng.choice([-0.0, 0.0, 1.0, 0.5], (2000, 3)), rng.random(2000) < 0.5
    firsts, numbers = distinct_rows(x, None, flags)
    both = np.column_stack([x, flags])
    assert len(firsts) == len(np.unique(both, axis=0)) and (both[firsts][numbers] == both).all()
    np.testing.assert_allclose(weighted_gram(x, 1.0 * flags), x[flags].T @ x[flags])


def test_sums_at_the_knots_and_smooths_are_those_of_the_dense_matrices():
    rng = np.random.default_rng(0)
    x, weights = (
        np.column_stack([rng.random((1500, 2)), rng.random(1500) < 0.2, rng.random(1500)]),
        rng.uniform(1, 3, 1500),
    )
    grid = Dictionary(x, weights).grid
    rows, size = grid.locate(x, Membership()), grid.knots.shape[1]
    dense = np.array([[np.interp(x[:, j], grid.knots[j], unit) for unit in np.eye(size)] for j in range(4)])
    np.testing.assert_allclose(rows.at_knots(weights), dense @ weights, atol=1e-9)
    curves, pairs = rng.normal(size=(4, size)), np.triu(rng.normal(size=(3, 3)), 1)
    expected = np.einsum("jk,jki->i", curves, dense) + np.einsum("ij,jk,ik->i", rows.ranks, pairs, rows.ranks)
    np.testing.assert_allclose(rows.evaluate(curves, pairs), expected, atol=1e-9)

    y, free = (
        np.sin(6 * x[:, 0]) * (1 + np.cos(5 * x[:, 1])) + rng.normal(size=1500) / 2,
        np.column_stack([x[:, 3], np.ones(1500)]),
    )
    smooths = Smooths(grid, rows, free, np.ones(4), lambda _: 5.0)
    smooths.set_weights(weights)
    fitted = smooths.fit(y, False, 2)
    assert (0, 1) in smooths.chosen
    # A linear smoother's leverage is the change in a row's fit for a change in its own response.
    moved = y + 1e-3 * (np.arange(1500) == 7)
    assert (smooths.fit(moved, False, 2) - fitted)[7] / 1e-3 == pytest.approx(smooths.leverage(weights)[7], rel=1e-6)


@pytest.mark.parametrize("kind", ["numbers", "levels", "tied"])
def test_a_quantile_regression_with_many_columns_has_the_least_loss(kind):
    rng, n, p = np.random.default_rng(1), 700, 45
    x = (
        rng.normal(size=(n, p))
        if kind == "numbers"
        else np.eye(p)[np.append(range(p), rng.integers(p - 2, size=n - p))]
    )
    x[:, 0], weights = 1.0, rng.integers(1, 4, n).astype(float)
    y = np.round(x @ rng.normal(size=p) + rng.standard_t(2, n), 0 if kind == "tied" else 9)
    dual = linprog(-y, A_eq=x.T, b_eq=np.zeros(p), bounds=np.outer(weights, [-0.2, 0.8]))
    found = quantile_regression(x, y, 0.8, weights)
    assert weights @ check_loss(y - x @ found.beta, 0.8) == pytest.approx(-dual.fun, rel=1e-9)
