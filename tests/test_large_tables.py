"""What large and wide tables get to save time, against known truths and the same fits without it."""

import io
import subprocess
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import emistats
from emistats import compare, emi
from emistats.exceedances import sample
from emistats.support import parallel, progress
from emistats.tails.automatic.standardised import Training


def boxed(n, p=3, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.random((n, p))).add_prefix("x")
    centre, scale = 5 + np.sin(7 * x["x0"]) + 2 * ((x["x1"] > 0.4) & (x["x2"] < 0.6)), 0.5 + x["x1"] / 2
    return x.assign(y=centre + scale * rng.standard_t(5, n)), centre + scale * stats.t.ppf(0.99, 5)


def error(fit, new, truth):
    return np.sqrt(np.mean((fit.predict(new, 0.99) / truth - 1) ** 2))


def test_results_do_not_depend_on_the_cores(monkeypatch):
    data = boxed(4000)[0]

    def results():
        fit = emi("y ~ .", data, tail="automatic")
        return np.concatenate(
            [fit.predict(data), fit.validation().to_numpy().ravel(), fit.bootstrap(3).draws.iloc[:, -1]]
        )

    with joblib.parallel_config(n_jobs=1), threadpool_limits(1):
        alone = results()
    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    with threadpool_limits(2):
        np.testing.assert_allclose(results(), alone, rtol=1e-13)


def test_a_large_fit_checks_half_its_rows_and_validation_all():
    data, truth = boxed(16_000)
    fit = emi("y ~ .", data, tail="automatic")
    assert error(fit, data, truth) < 0.04
    assert "2 folds of rows" in (text := str(fit.summary())) and "22 half-sample draws" in text
    table = fit.validation()
    assert table.loc[0.99, "expected"] == pytest.approx(160) and 120 < table.loc[0.99, "observed"] < 200


@pytest.mark.parametrize("tau0", [0.8, 0.2])
def test_merging_identical_rows_changes_nothing(monkeypatch, tau0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.integers(1, 9, 6000), "g": rng.choice(list("abc"), 6000), "w": rng.integers(3, size=6000)}
    )
    data = data.assign(y=rng.poisson(10 * data["x"]), x=data["x"].mask(rng.random(6000) < 0.02))
    plain = emi("y ~ x + g", data, tau0, tail="automatic", weights="w", validate=False)
    monkeypatch.setattr(sample, "_MERGED_FROM", 100)
    merged = emi("y ~ x + g", data, tau0, tail="automatic", weights="w", validate=False)
    assert len(merged._fitted.sample.merged().y) < plain.nobs / 2 and merged.nobs == plain.nobs
    np.testing.assert_allclose(merged.predict(data), plain.predict(data), rtol=1e-6)


def test_thinning_keeps_the_rows_that_stand_for_many():
    weights = np.where(np.arange(20_000) % 500 == 7, 4000.0, 1.0)
    rows = Training(features=np.empty((20_000, 0)), y=weights, weights=weights, places=np.arange(20_000), groups=None)
    kept, thinned = rows.thinned(np.ones(20_000, dtype=bool), 2000)
    assert kept[weights > 1].all() and 1900 < kept.sum() < 2100
    assert np.average(weights[kept] > 1, weights=thinned.weights[kept]) == pytest.approx(160 / 179.96, abs=0.002)


def test_curves_are_found_among_very_many_correlated_columns():
    data, truth = boxed(4000)
    rng = np.random.default_rng(1)
    data = data.join(pd.DataFrame(data[["x0"]].to_numpy() + rng.normal(size=(4000, 105)) / 4).add_prefix("z"))
    assert error(emi("y ~ .", data[:3000], tail="automatic", validate=False), data[3000:], truth[3000:]) < 0.08


@pytest.mark.parametrize("is_watched", [True, False])
def test_fits_summaries_and_comparisons_show_progress_on_one_line(monkeypatch, is_watched):
    monkeypatch.setattr(sys, "stderr", type("Stream", (io.StringIO,), {"isatty": lambda _: is_watched})())
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    fit = emi("y ~ .", boxed(2500)[0], tail="automatic")
    fit.summary(2), compare(fit, n_boot=2, folds=2)
    shown = sys.stderr.getvalue()
    assert [word in shown for word in ("fitting", "held-out folds", "bootstrap", "summary")] == [is_watched] * 4
    assert "\n" not in shown and "\x1b" not in shown


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import emistats", "pandas numba scipy"),
        (
            "from emistats import *; emi('loss ~ mktsd', datasets.load_market(), tail='automatic')",
            "scipy.stats scipy.signal matplotlib statsmodels lightgbm dask arch",
        ),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(code, absent):
    done = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "emistats" in (loaded := done.stdout.split()) and not set(absent.split()) & set(loaded)


def test_every_public_name_is_found_and_no_other():
    assert all(getattr(emistats, name).__name__.endswith(name) for name in emistats.__all__)
    assert set(emistats.__all__) <= set(dir(emistats)) and not hasattr(emistats, "fit_frame")
