"""Intervals against the truth of simulated samples, and against those of the same rows in another form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emistats import emi

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning", "ignore:with only 4 clusters")
TAILS = {"regression": {"tail": "regression", "scale": "~ 1"}, "automatic": {"tail": "automatic"}}
LIMITS = ["lower", "upper"]


def simulated(n=203):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": x + stats.genpareto.ppf(rng.permutation(n) / n + 0.5 / n, 0.2)})


def covers(table, truth):
    return ((table["lower"] < truth) & (truth < table["upper"])).to_numpy()


@pytest.mark.parametrize("scheme", ["block", "cluster"])
def test_intervals_from_a_few_long_blocks_or_clusters_keep_their_coverage(scheme):
    """No column has an effect. The variance rests on so few units that normal quantiles would cover too seldom."""
    n, names, hits = 400, list("abcdefghijklmno"), []
    # Three of the twenty-three clusters hold most rows.
    uneven = np.append(np.arange(300) // 100, 3 + np.arange(100) // 5)
    options = {"block_length": n / 4} if scheme == "block" else {"cluster": uneven}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(n, len(names))), columns=names).assign(y=rng.exponential(size=n))
        boot = emi("y ~ .", data, threshold=0.7).bootstrap(29, scheme, seed=seed, **options)
        hits.append(covers(boot.conf_int().loc[names], 0))
    assert 0.91 < np.mean(hits) < 0.995


def test_a_few_rows_in_clusters_of_their_own_add_no_degrees_of_freedom():
    fit, four = emi("y ~ x", simulated(2003), threshold=2), np.arange(2003) % 4
    for cluster in (four, np.append(four[:-20], 4 + np.arange(20))):
        table = fit.bootstrap(99, "cluster", cluster=cluster).conf_int().loc[["Intercept", "x"]]
        assert_allclose((table["upper"] - table["estimate"]) / table["std_error"], stats.t.ppf(0.975, 3), rtol=0.03)


@pytest.mark.parametrize(
    ("tail", "scheme"), [("regression", "cluster"), ("automatic", "cluster"), ("automatic", "block")]
)
def test_a_run_of_copies_of_each_row_says_no_more_of_the_shape_than_the_row(tail, scheme):
    data, copies = simulated(), 8
    runs = data.loc[data.index.repeat(copies)]
    options = {"block_length": 4 * copies} if scheme == "block" else {"cluster": runs.index.to_numpy()}
    once, repeated = (emi("y ~ x", rows.reset_index(drop=True), **TAILS[tail]) for rows in (data, runs))
    expected = once.bootstrap(39, "cluster", cluster=data.index.to_numpy()).conf_int().loc["tail shape", LIMITS]
    found = repeated.bootstrap(39, scheme, **options).conf_int().loc["tail shape", LIMITS]
    assert_allclose(found, expected, atol=0.1 * np.ptp(expected))


@pytest.mark.parametrize("tail", TAILS)
def test_counts_give_the_intervals_of_repeated_rows(tail):
    """The same clusters are drawn from both tables, and in both they are of one size."""
    data = simulated(303).assign(count=[1, 2, 4] * 101, group=np.arange(303) // 3)
    repeated, new = data.loc[data.index.repeat(data["count"])].reset_index(drop=True), {"x": [0.2, 0.8]}
    found, expected = (
        emi("y ~ x", rows, 0.813, weights=weights, **TAILS[tail]).bootstrap(9, "cluster", cluster=rows["group"])
        for rows, weights in [(data, "count"), (repeated, None)]
    )
    assert_allclose(found.conf_int(), expected.conf_int(), rtol=1e-3)
    assert_allclose(found.predict(new, 0.999), expected.predict(new, 0.999), rtol=1e-3)


def test_intervals_of_coarsely_rounded_responses_cover_the_quantiles_before_rounding():
    """The step is 2.5 standard deviations, so the estimates are biased by more than their draws vary."""
    taus, hits = [0.95, 0.99], []
    for seed in range(6):
        rng, centre = np.random.default_rng(seed), 5 + seed / 6
        x = rng.uniform(0, 3, 2000)
        fit = emi("y ~ x", {"x": x, "y": np.round(rng.normal(centre + x, 0.4))}, tail="automatic")
        hits.append(covers(fit.bootstrap(7).predict({"x": [1.5]}, taus), stats.norm.ppf(taus, centre + 1.5, 0.4)))
    assert np.mean(hits) > 0.9


def test_standard_errors_under_censoring_are_the_spread_of_the_estimates():
    def fit(seed):
        rng = np.random.default_rng(seed)
        loss, limit = stats.genpareto.ppf(rng.random(2000), 0.3), rng.choice([1.5, 5, 12], 2000)
        return emi("paid ~ 1", {"paid": np.minimum(loss, limit), "capped": loss >= limit}, censored="capped")

    fits, row = [fit(seed) for seed in range(60)], {"paid": [0]}
    spread = np.std([np.log(each.predict(row, 0.99).item()) for each in fits], ddof=1)
    tables = pd.concat(each.bootstrap(15).predict(row, 0.99) for each in fits[:12])
    assert (tables["std_error"] / tables["estimate"]).mean() == pytest.approx(spread, rel=0.3)
    assert covers(tables, stats.genpareto.ppf(0.99, 0.3)).sum() >= 10


def test_the_automatic_tails_interval_covers_a_shape_that_a_limit_hides():
    """Taken at face value, the capped third of the exceedances would suggest a tail with an end."""
    hits = []
    for seed in range(6):
        loss = stats.genpareto.ppf(np.random.default_rng(seed).random(3000), 0.4)
        fit = emi("paid ~ 1", {"paid": np.minimum(loss, 5), "capped": loss >= 5}, censored="capped", tail="automatic")
        table = fit.bootstrap(5).conf_int().loc[["tail shape"]]
        hits.append(covers(table, 0.4))
    assert np.sum(hits) >= 5
