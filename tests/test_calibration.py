import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from emistats import CalibrationWarning, datasets, emi
from emistats.exceedances.sample import Rows, Sample
from emistats.fit import fitted_of
from emistats.model.checks.calibration import calibration_table, clearest_miss
from emistats.model.checks.counts import calibrate
from emistats.model.checks.residuals import Residuals
from emistats.model.checks.scores import excess_scores
from emistats.model.checks.suspects import wild_rows
from emistats.tails.bulk import EmpiricalBulk
from emistats.tails.params import SplicedTail, TailParams

pytestmark = pytest.mark.filterwarnings("error::emistats.CalibrationWarning")


def locscale(seed, n=1000):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    return pd.DataFrame({"y": 5 + a + b + (1 + 0.9 * a) * rng.standard_t(4, n), "a": a, "b": b})


def quiet_table(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return calibration_table(fitted_of(emi(*arguments, **options)))


def test_the_pooled_tail_is_off_on_river_flow():
    with pytest.warns(CalibrationWarning, match=r'\d+ responses .* are expected.* tail="automatic"'):
        fit = emi("flow ~ . - date", datasets.load_river())
    text = " ".join(str(fit.summary(3)).split())  # draws do not warn again
    assert "/ 36.5 at 0.99" in text
    assert "does not describe" in text


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("response", "tau0"), [("y", 0.8), ("-y", 0.2)])
def test_the_pooled_tail_is_off_where_the_spread_varies(seed, response, tau0):
    with pytest.warns(CalibrationWarning):
        emi(f"{response} ~ a + b", locscale(seed), tau0, solver="newton")


def test_on_market_losses_the_pooled_tail_is_off_and_the_automatic_tail_is_not():
    with pytest.warns(CalibrationWarning, match="low threshold.* score test"):
        emi("loss ~ marketret + mktsd", datasets.load_market())
    emi("loss ~ marketret + mktsd", datasets.load_market(), tail="conditional")


def doubling(seed, n=8000):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return pd.DataFrame({"x": x, "y": (1 + x) * 10 * rng.pareto(10, n), "w": rng.lognormal(0, 0.4, n)})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("response", "options"), [("y", {}), ("-y", {"tau0": 0.2}), ("y", {"weights": "w"})])
def test_a_scale_that_doubles_is_found(seed, response, options):
    with pytest.warns(CalibrationWarning, match="score test"):
        emi(f"{response} ~ x", doubling(seed), solver="newton", **options)


def test_a_spread_that_follows_a_product_is_found():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (3000, 4)), columns=list("abcd"))
    with pytest.warns(CalibrationWarning, match="'b' and 'd'"):
        emi("y ~ .", data.assign(y=np.exp(data.b * data.d) * rng.standard_t(5, 3000)), solver="newton")


def test_under_two_in_a_hundred_true_models_are_off():
    alarms = 0
    for seed, weights in enumerate([None, "whole", "relative"] * 100):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(1000, 3))).add_prefix("x").assign(y=rng.pareto(4, 1000))
        given = {"whole": rng.integers(1, 9, 1000), "relative": rng.lognormal(size=1000)}.get(weights)
        alarms += quiet_table("y ~ .", data, solver="newton", weights=given).off.any()
    assert alarms < 6


@pytest.mark.parametrize(("stretch", "off"), [(1.0, False), (1.4, True)])
def test_a_tail_that_rises_from_a_pile_is_judged_by_its_own_chances(stretch, off):
    """Zero, or with a chance from 0.05 to 0.5 uniform up to 1, or with a chance of 0.02 an exponential beyond."""
    rng, n = np.random.default_rng(0), 20_000
    x, level, ones = rng.random(n), rng.random(n), np.ones(n)
    wet = 0.05 + 0.45 * x
    y = np.where(level < 0.02, 1 + np.log(0.02 / level), np.maximum((wet - level) / (wet - 0.02), 0))
    bulk = EmpiricalBulk(0 * ones, ones, wet / 0.2, ones / 10, np.linspace(0, 1, 9), 0.0)
    sample, tail = Sample(Rows(x[:, None]), stretch * y, ones), SplicedTail(ones - np.log(10), 0 * ones, ones, bulk)
    residuals = Residuals.of(sample, tail, 0.0)
    assert calibrate(sample, tail, residuals, 0.2, 0.0, [x, rng.random(n)]).off.any() == off
    assert not len(wild_rows(sample, tail, residuals))


def test_the_scores_are_standard():
    scores = excess_scores(-np.log((np.arange(200_000) + 0.5) / 200_000))
    np.testing.assert_allclose([scores.mean(axis=1), scores.var(axis=1)], [[0, 0], [1, 1]], atol=1e-4)


def test_the_check_makes_no_copy_of_the_design():
    rng, n = np.random.default_rng(0), 50_000
    sample = Sample(Rows(rng.random((n, 100))), rng.exponential(size=n), np.ones(n))
    tail = TailParams(np.full(n, np.log(5)), np.zeros(n), np.ones(n))
    tracemalloc.start()
    calibrate(sample, tail, Residuals.of(sample, tail, 0.0), 0.2, 0.0, list(sample.rows.x.T))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sample.rows.x.nbytes / 2


def test_one_response_is_singular():
    y = -np.log((np.arange(4000) + 0.5) / 4000)
    fitted = fitted_of(emi("y ~ 1", {"y": y}))
    sample, tail = fitted.in_sample
    tail = replace(tail, scale=np.full(4000, (y[:2].mean() - np.log(5)) / np.log(2)))
    miss = clearest_miss(fitted, sample, tail, Residuals.of(sample, tail, 0.0))
    assert "1 response lies beyond its fitted 0.9 quantile" in miss


def test_errors_that_cancel_overall_are_found_in_groups():
    with pytest.warns(CalibrationWarning, match="among rows with .* scale="):
        table = calibration_table(fitted_of(emi("y ~ a + b", locscale(0, 4000), tail="conditional", scale="~ 1")))
    assert not table.query("group == 'all rows'").off.any()


@pytest.mark.parametrize("tau0", [0.8, 0.2])
def test_the_counts_are_those_of_predict(tau0):
    data = locscale(1, 999)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = emi("y ~ a + b", data, tau0)
    table = calibration_table(fitted_of(fit))
    groups = {
        "rows with high 'b'": data.b.rank() > 666,
        "rows with a low threshold": fit.predict(tau=tau0).rank() <= 333,
    }
    for name, members in groups.items():
        cells = table[table.group == name]
        assert len(cells) == 4
        for cell in cells.itertuples():
            beyond = np.sign(tau0 - 0.5) * (data.y - fit.predict(tau=cell.tau)) > 0
            assert (cell.seen, cell.due) == pytest.approx((beyond[members].sum(), 333 * min(cell.tau, 1 - cell.tau)))


def test_counts_equal_repeated_rows():
    data = locscale(2, 400).assign(w=np.arange(400) % 4 + 1, d=np.arange(400) % 9 > 0)
    weighted = quiet_table("y ~ a + d", data, weights="w")
    pd.testing.assert_frame_equal(weighted, quiet_table("y ~ a + d", data.loc[data.index.repeat(data.w)]))
    assert weighted.group.str.contains("with .*d\\[").sum() == 8  # both values of the dummy, at four levels


@pytest.mark.parametrize(("scale", "off"), [(1.05, False), (1.5, True)])
def test_a_small_p_value_alone_is_no_fault(scale, off):
    n = 400_000
    sample = Sample(Rows(np.ones((n, 1))), np.random.default_rng(0).exponential(size=n), np.ones(n))
    tail = TailParams(np.full(n, np.log(5)), np.zeros(n), np.full(n, scale))
    found = calibrate(sample, tail, Residuals.of(sample, tail, 0.0), 0.2, 0.0, [])
    assert found.p_value.min() < 1e-6
    assert found.off.any() == off
