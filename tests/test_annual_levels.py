"""The level for a year does not depend on how the year's rows are written down."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from emistats import emi

ASKED = {"period": [10, 100], "rows_per_year": 365}
SIDES = [(1, 0.813), (-1, 0.187)]
pytestmark = pytest.mark.filterwarnings("ignore:the regression tail does not describe")  # copies overstate the evidence


def simulated(sign, n=1501):
    """The rows with the highest tails have the largest counts, and some rows are dropped."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n)
    y = sign * (x + np.exp(x) * stats.genpareto.ppf(rng.random(n), 0.1))
    count = np.where(x > 0.3, 3, 1) * (np.arange(n) % 50 > 0)
    return pd.DataFrame({"x": np.where(np.arange(n) % 31 > 0, x, np.nan), "y": y, "count": count})


def fitted(data, tau0, **options):
    return emi("y ~ x", data, tau0, tail="regression", scale="~ x", **options)


@pytest.mark.parametrize(("sign", "tau0"), SIDES)
def test_counts_give_the_level_of_repeated_rows(sign, tau0):
    data = simulated(sign)
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    found, expected = fitted(data, tau0, weights="count"), fitted(repeated, tau0)
    assert_allclose(found.annual_return_level(**ASKED), expected.annual_return_level(**ASKED), rtol=1e-6)


@pytest.mark.parametrize(("sign", "tau0"), SIDES)
def test_relative_weights_weigh_each_rows_chance_of_the_level(sign, tau0):
    data = simulated(sign).assign(share=lambda rows: rows["count"] / 7)
    fit = fitted(data, tau0, weights="share")
    tail = fit.tail_params()

    def surplus(level):
        chances = 0.187 * stats.genpareto.sf(level, tail["shape"], sign * tail["threshold"], tail["scale"])
        return 100 * 365 * np.average(chances, weights=data.loc[tail.index, "share"]) - 1

    assert fit.annual_return_level(**ASKED)[100] == pytest.approx(sign * optimize.brentq(surplus, 5, 500))


@pytest.mark.parametrize("source", ["bootstrap", "profile"])
@pytest.mark.parametrize(("sign", "tau0"), SIDES)
def test_a_year_that_is_thinned_has_the_intervals_of_the_whole(sign, tau0, source):
    """Intervals use every one of 365 rows, and a sample of the same rows written ten times over."""
    fit, year = fitted(simulated(sign), tau0), pd.DataFrame({"x": np.sin(np.arange(365) / 365 * 2 * np.pi)})
    intervals = fit.bootstrap(9) if source == "bootstrap" else fit.profile()
    whole, thinned = (
        intervals.annual_return_level(pd.concat([year] * times), 50, rows_per_year=365) for times in (1, 10)
    )
    assert_allclose(thinned, whole, rtol=0.01)


def test_a_weighted_record_that_is_thinned_has_the_intervals_of_its_rows_in_proportion():
    data = simulated(1).assign(x=lambda rows: rows["x"].round(1))
    boot = fitted(data, 0.813, weights="count").bootstrap(9)
    counts = data.groupby("x")["count"].sum()
    year = {"x": counts.index.repeat(np.round(counts * 950 / counts.sum()).astype(int))}
    assert_allclose(boot.annual_return_level(**ASKED), boot.annual_return_level(year, **ASKED), rtol=0.01)


@pytest.mark.parametrize("years", [1, 10], ids=["whole", "thinned"])
def test_a_season_that_cannot_reach_the_level_leaves_its_interval_alone(years):
    rng = np.random.default_rng(0)
    wet = rng.integers(2, size=3001)
    y = np.where(wet, 50 + 5 * stats.genpareto.ppf(rng.random(3001), 0.2), rng.exponential(size=3001))
    boot = emi("y ~ wet", {"wet": wet, "y": y}, 0.813, tail="regression", scale="~ wet", shape="~ wet").bootstrap(9)
    found = boot.annual_return_level({"wet": ([1] * 90 + [0] * 275) * years}, 100, rows_per_year=365)
    assert_allclose(found, boot.return_level({"wet": [1]}, 100, rows_per_period=90), rtol=0.005)


def test_a_record_that_oversamples_large_responses_is_checked_with_its_weights():
    """Without them it would hold ten times too many, and give a warning."""
    y = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    y = np.append(y[y < 3][::10], y[y >= 3])
    fit = emi("y ~ 1", {"y": y}, threshold=1.5, weights=np.where(y < 3, 1, 0.1))
    assert fit.annual_return_level(period=10, rows_per_year=100) == pytest.approx(np.log(1000), rel=0.02)
