"""cr() and cc() beside other terms, and the period of a cycle."""

import contextvars
import subprocess

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from emistats import FormulaWarning, emi, load
from emistats.inputs.formula.versions import AS_IN_VERSION_1
from emistats.inputs.frame import model_frame

rank = np.linalg.matrix_rank


def cycle(values, options="", name="t"):
    return model_frame(f"y ~ cc({name}, df=3{options})", {name: values, "y": np.ones(len(values))}).designs["threshold"]


def ends(design):
    return design.factors[0].memory[0].ends


@pytest.mark.parametrize(
    "right",
    [
        "cc(x, df=4)",
        "cr(x, df=4) + cc(z, df=3)",
        "0 + cr(x, df=4) + cc(z, df=3)",
        "0 + cr(x, df=4) + g",
        "g * cc(x, df=3)",
        "g:cc(x, df=3)",
        "g / cr(x, df=3)",
        "z * cc(x, df=4)",
        "cr(x, df=3) * cc(z, df=3)",
        "cr(x, df=3):cc(z, df=3)",
    ],
)
def test_the_columns_are_independent_and_span_what_the_whole_bases_do(table, right):
    whole = np.asarray(patsy.dmatrix(right, table.astype({"g": object})))
    frame = model_frame("y ~ " + right, table, extra={"scale": "~ " + right})
    for role, ours in frame.matrices.items():
        assert ours.shape[1] == rank(ours) == rank(whole) == rank(np.hstack([ours, whole]))
        assert len(set(frame.columns[role])) == ours.shape[1]
        assert_allclose(frame.designs[role].matrix(table[3:5]), ours[3:5], atol=1e-12)


def test_terms_stay_in_their_order(table):
    assert model_frame("y ~ z + cr(x, df=3)", table).columns["threshold"] == [
        *["Intercept", "z", "cr(x, df=3)[1]", "cr(x, df=3)[2]"]
    ]


@pytest.mark.r
def test_the_bases_are_those_of_mgcv(tmp_path):
    data = pd.DataFrame({"month": np.tile(np.arange(1, 13), 5), "x": np.random.default_rng(0).random(60), "y": 1.0})
    data.to_csv(tmp_path / "data.csv", index=False)
    script = """if (!requireNamespace("mgcv", quietly = TRUE)) quit(status = 3)
    data <- read.csv("data.csv")
    basis <- function(term, ...) mgcv::smoothCon(term, data, ...)[[1]]$X[, -1]
    month <- basis(mgcv::s(month, bs = "cc", k = 7), knots = list(month = seq(1, 13, 2)))
    write.table(cbind(1, month, basis(mgcv::s(x, bs = "cr", k = 5))), "out", row.names = FALSE, col.names = FALSE)"""
    (tmp_path / "script.R").write_text(script)
    if subprocess.run(["Rscript", "script.R"], cwd=tmp_path, check=False, timeout=120).returncode == 3:
        pytest.skip("mgcv is not installed")
    ours = model_frame("y ~ cc(month, df=6) + cr(x, df=5)", data).matrices["threshold"]
    assert_allclose(ours, np.loadtxt(tmp_path / "out"), atol=1e-10)


@pytest.mark.parametrize(
    ("values", "options", "period"),
    [
        (np.arange(1, 13), "", 12),
        (np.arange(24), "", 24),
        (np.arange(0, 24, 6), "", 24),
        (np.arange(0, 24, 0.5), "", 24),
        (np.arange(1, 367), "", 366),
        (np.delete(np.arange(1, 53), [7, 8, 30]), "", 52),
        (np.arange(100) / 12 % 1, "", 1),
        (np.arange(0, 361, 10), "", 360),
        (np.linspace(-np.pi, np.pi, 9), "", 2 * np.pi),
        (np.sqrt(np.arange(26)), "", 5),
        (np.arange(1, 13), ", lower_bound=0", 12),
        (np.arange(1, 13), ", lower_bound=1", 12),
        (np.arange(1, 13), ", upper_bound=12", 12),
        (np.arange(1, 13), ", lower_bound=1, upper_bound=12", 11),
        (np.arange(4, 10), ", lower_bound=4, upper_bound=10", 6),
    ],
)
def test_the_period(values, options, period):
    design = cycle(values, options)
    assert np.ptp(ends(design)) == pytest.approx(period)
    for turns in (-2, 1):
        assert_allclose(design.matrix({"t": values + turns * period}), design.matrix({"t": values}), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "values", "options", "message"),
    [
        ("t", np.arange(4, 10), "", "takes 4 to 9 for a whole cycle"),
        ("Month", np.arange(1, 7), "", "of period 6"),
        ("day", np.arange(1, 201), "", "of period 200"),
        ("month", np.array([1, 2, 3, 11, 12]), "", "stretch of 8"),
        ("t", np.arange(1, 7), ", lower_bound=0, upper_bound=12", "stretch of 7"),
    ],
)
def test_part_of_a_cycle_warns(name, values, options, message):
    with pytest.warns(FormulaWarning, match=message):
        cycle(values, options, name)


def test_files_of_version_1_learn_the_period_that_they_were_fitted_with():
    context = contextvars.copy_context()
    context.run(AS_IN_VERSION_1.set, True)
    assert ends(context.run(cycle, np.arange(1, 13))) == (1, 12)


def test_a_seasonal_fit_tells_december_from_january(tmp_path):
    month = np.tile(np.arange(1, 13), 200)
    season = 10 * np.sin(2 * np.pi * (month - 0.5) / 12)
    data = pd.DataFrame({"month": month, "y": season + np.random.default_rng(0).exponential(size=len(month))})
    fit = emi("y ~ cc(month, df=6)", data, tail="regression", scale="~ cc(month, df=3)")
    assert_allclose(fit.predict(data[:12], tau=0.9), season[:12] + np.log(10), atol=0.5)
    fit.save(tmp_path / "model.emi")
    assert_allclose(load(tmp_path / "model.emi").predict(data[:12]), fit.predict(data[:12]))
