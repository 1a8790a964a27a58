"""The whole pipeline, spline included, against the estimator written in plain R. `pytest -s` prints the gaps."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emistats import datasets, emi
from emistats.fit import fitted_of

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")]

REFERENCE = Path(__file__).resolve().parents[2] / "R" / "inst" / "reference" / "emi_reference.R"
SCRIPT = """
fit <- emi_reference({formula}, read.csv("{case}-train.csv"), {options})
writeBin(unlist(predict_reference(fit, read.csv("{case}-new.csv"), tau = 0.999), use.names = FALSE), "{case}")
"""
# Both regressions end on the same vertex. fpot's optimiser, with its numerical gradient, limits the rest.
TOLERANCES = {"threshold": 1e-10, "shape": 1e-6, "scale": 1e-6, "quantile": 1e-6}


def market():
    return datasets.load_market().drop(columns="date")


def river():
    return datasets.load_river().drop(columns="date")


def heavy():
    """The paper's first model."""
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.random((700, 10))).add_prefix("x")
    total = x.sum(axis=1)
    return x.assign(y=0.5 + 0.5 * total + abs(rng.standard_t(np.exp(0.2 * total))))


def bounded():
    """Uniform noise puts shapes on their lower bound, and the steep slope leaves some rows too few excesses."""
    rng = np.random.default_rng(2)
    x, g = rng.random(500), rng.choice(["a", "b", "c"], 500)
    return pd.DataFrame({"x": x, "g": g, "y": 1e-4 * (3 * x + (g == "b") + rng.random(500))})


CASES = {
    "shared": (market, 520, "loss ~ marketret + vix", {}),
    "additive": (market, 250, "loss ~ marketret + log(vix) + term", {"spline": "additive", "tau0": 0.7}),
    "threshold": (market, 250, "loss_jpm ~ marketret * mktsd", {"spline": "threshold", "degree": 2, "knots": 6}),
    "river": (river, 365, "flow ~ flow_lag1 + rain_prev3 + temp_lag1", {}),
    "heavy": (heavy, 300, "y ~ .", {}),
    "bounded": (bounded, 200, "y ~ x + g", {"min_exceed": 30}),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """The folder of R's predictions. One process makes them all, as quantreg is slow to load."""
    folder, script = tmp_path_factory.mktemp("plain_r"), "source(commandArgs(TRUE))"
    for case, (source, rows, formula, options) in CASES.items():
        source().head(rows).to_csv(folder / f"{case}-train.csv", index=False)
        source().to_csv(folder / f"{case}-new.csv", index=False)
        typed = ", ".join(f"{name} = {value!r}" for name, value in ({"tau0": 0.8} | options).items())
        script += SCRIPT.format(case=case, formula=formula, options=typed)
    (folder / "run.R").write_text(script)
    subprocess.run(["Rscript", "run.R", REFERENCE], cwd=folder, check=True, timeout=600)
    return folder


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_predictions_agree_on_training_rows_and_on_later_ones(answers, case):
    source, rows, formula, options = CASES[case]
    data = source()
    theirs = pd.DataFrame(np.fromfile(answers / case).reshape(4, -1).T, columns=list(TOLERANCES))

    fit = emi(formula, data.head(rows), **options)
    ours = fit.tail_params(data).assign(quantile=fit.predict(data, tau=0.999))
    units = ours.assign(threshold=ours["scale"], shape=1.0, quantile=ours["quantile"] - ours["threshold"])
    gaps = ((ours - theirs) / units).abs().max(skipna=False)
    print(f"\n{formula}:", ", ".join(f"{name} {gap:.1e}" for name, gap in gaps.items()))
    assert (gaps < pd.Series(TOLERANCES)).all(), gaps
    if source is bounded:
        assert fitted_of(fit).model.tail.rows_on_bound and fitted_of(fit).model.tail.rows_borrowing
