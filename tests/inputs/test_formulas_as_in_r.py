"""Formulas mean what they mean in R, and those in saved files what they meant when they were fitted."""

import random
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from benchmarks import formulas
from emistats import EmiError, emi, load
from emistats.errors import FormulaWarning
from emistats.inputs.frame import model_frame

DATA = formulas.table(0, 400)
SAVED = Path(__file__).parents[1] / "saved"
LISTED = [
    *["0 + bs(x, df=5, intercept=TRUE)", "sin(2*pi*t %% 12/12)", "factor(10 * t %/% 10)", "I(2 * k %in% c(1, 2))"],
    *["I(x + t %in% 1:30)", "I(t / 7 %% 4)", "I(k %in% 1:2 == flag)", "I(x * !flag)", "I(-t %% 7)", "(x * z > 0)"],
    *["z + (x - 1)", "z + -1", "x - (z + 0) + z", "(1 + x) * g", "(0 + x):g", "(x + z - 1)^2"],
    *["x:z + x:g", "g:x + g:h", "x:z + x:C(factor(g), contr.sum)", "0 + x:z + x:g", "g:h + g:flag + x"],
    *["ifelse(flag, dose, 0)", "z:ifelse(x > 4, TRUE, FALSE)", "I(z > 0 | flag)", "I(wet & flag)", "I(h %in% 'u')"],
    *["is.na(z) + ifelse(is.na(z), 0, z)", "ifelse(x > 8, NA, x)", "ifelse(x > 8, NA, g)", "I(k^z)"],
    *["ifelse(is.na(k), FALSE, ifelse(k - 1, TRUE, FALSE))", "I(t %in% c(3, a = 4, b = 5))", "I(x + is.na(1))"],
    *["cut(x, c(0, 5, 10))", "cut(t, seq(from = 0, to = 60, by = 20), right = FALSE)", "cut(x, 0:2 * 5, FALSE)"],
    *["I(k %in% 1:3)", "round(t, -1)", "round(x, 1)", "ordered(g)", "interaction(g, h)", "as.integer(3 * z)"],
    *["factor(k, labels = c('p', 'q', 'r', 's'))", "C(factor(g), contr.sum)", "as.numeric(date)", "as.integer(date)"],
]


@pytest.mark.r
def test_listed_formulas_have_the_rows_and_columns_of_r():
    texts = [f"y ~ {right}" for right in LISTED]
    answers = formulas.answers_of_r(texts, DATA)
    outcomes = {text: formulas.outcome(text, DATA, each) for text, each in zip(texts, answers, strict=True)}
    del outcomes["y ~ 0 + bs(x, df=5, intercept=TRUE)"]  # whose knots depend on the rows used
    assert {text: each for text, each in outcomes.items() if each != "equal"} == {}


@pytest.mark.r
def test_no_generated_formula_differs_from_r_in_silence():
    results = formulas.against_r(200, seed=0)
    assert [formula for formula, result in results if result == formulas.SILENT] == []
    assert Counter(result for _, result in results)["equal"] > 100


@pytest.mark.r
def test_the_comparison_notices_other_rows_and_other_columns():
    (answers,) = formulas.answers_of_r(["y ~ x + g"], DATA)
    for other in ("y ~ x", "y ~ x + g + t", "y ~ log(x) + g", "y ~ I(x + 0 * z) + g", "log(y) ~ x + g"):
        assert formulas.outcome(other, DATA, answers) == formulas.SILENT


def test_mangled_formulas_end_in_a_result_or_an_emi_error():
    rng, data = random.Random(0), formulas.table(0)
    assert {formulas.fuzz_outcome(formulas.mangled(rng), data) for _ in range(800)} == {"result", "EmiError"}


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("I(k %in% 1:3)", ["I(k %in% 1:3)[T.True]"]),
        ("I(t %% 7 * 2) + I(2 * t %% 5) + round(x, 1)", ["I(t % 7 * 2)", "I(2 * (t % 5))", "round(x, 1)"]),
        ("x:z + x:g", ["x:z", "x:g[T.b]", "x:g[T.c]"]),
        ("cut(x, c(-Inf, 2.5, 10))", ["[T.(2.5,10]]"]),
        ("relevel(factor(g, c('c', 'b', 'a'), c('C', 'B', 'A')), 'B')", ["[T.C]", "[T.A]"]),
        ("ordered(g)", [".Linear", ".Quadratic"]),
    ],
)
def test_column_names(right, names):
    columns = model_frame(f"y ~ {right}", DATA).designs["threshold"].columns[1:]
    assert all(column.endswith(name) for column, name in zip(columns, names, strict=True)), columns


@pytest.mark.parametrize("right", ["x + z > 0", "!flag + x", "g:t %% 7", "x + (t %% 7:g)"])
def test_an_operator_that_r_would_group_otherwise_warns(right):
    with pytest.warns(FormulaWarning, match=r"no brackets.*I\(\)"):
        model_frame(f"y ~ {right}", DATA)


def test_values_beyond_the_breaks_are_counted_and_named():
    with pytest.warns(FormulaWarning, match="no interval for"):
        frame = model_frame("t ~ cut(x, c(0, 4, 8))", DATA)
    assert frame.n_missing == (DATA.x > 8).sum()
    with pytest.warns(FormulaWarning, match="no interval for 1 row"):
        assert np.isnan(frame.designs["threshold"].matrix({"x": [1, 9]})[:, 1]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("cut(x, 3)", "breaks must be listed"),
        ("cut(x, c(0, 5, 10), labels = c('a'))", "each of the 2"),
        ("factor(g, labels = c('p', 'q'))", "2 labels"),
        ("factor(g, labels = c('p', 'q', 'q'))", "its own name"),
        ("I(t %in% 1:1e9)", "10,000 steps"),
        ("log(x:t)", "single numbers"),
        ("1 * g", "has no term"),
        ("ifelse(scale(x) > 0, NA, x)", "estimated from those rows"),
        ("sum + x", "no column 'sum'"),
        ("C(g, 'system')", "contrast must be"),
    ],
)
def test_refusals(right, message):
    with pytest.raises(EmiError, match=message):
        model_frame(f"y ~ {right}", DATA)


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
@pytest.mark.parametrize(
    "right",
    [
        "x + ifelse(flag, dose, 0) + flag",
        "is.na(z) + ifelse(is.na(z), 0, scale(z)) + I(h %in% 'u') + I(wet | flag)",
        "ifelse(g == 'c', NA, x)",
        "interaction(g, ifelse(g == 'a', 'u', h)) + cut(x, c(0, 5, 10))",
        "ifelse(is.na(date), 0, as.integer(date)) + ordered(g) + factor(k, labels = c('p', 'q', 'r', 's'))",
    ],
)
def test_every_service_takes_rows_that_are_kept_despite_a_gap(right, tmp_path):
    fit = emi(f"y ~ {right}", DATA, tail="pooled")
    expected = fit.predict(DATA, 0.99)
    assert (expected.notna() & DATA.y.notna()).sum() == fit.nobs
    predictor = fit.predictor(0.99)
    np.testing.assert_allclose([predictor(row) for row in DATA[:40].to_dict("records")], expected[:40])
    np.testing.assert_allclose(predictor(DATA), expected)
    fit.save(tmp_path / "fit.emi")
    pd.testing.assert_series_equal(load(tmp_path / "fit.emi").predict(tau=0.99), fit.predict(tau=0.99))
    assert fit.update(DATA).nobs == 2 * fit.nobs
    assert "nan" not in str(emi(f"y ~ {right}", DATA, tail="conditional").summary(n_boot=4)).split("typical row")[0]


@pytest.mark.filterwarnings("ignore::emistats.EmiWarning")
@pytest.mark.parametrize("name", ["dose", "h"])
def test_a_covariate_with_gaps_can_be_plotted(name):
    figure = emi("y ~ ifelse(flag, dose, 0) + I(h %in% 'u')", DATA).plot("quantile", x=name, n_boot=4)
    assert all(np.isfinite(line.get_xydata()).all() for line in figure.axes[0].lines[:2])
    plt.close(figure)


@pytest.mark.parametrize("version", [1, 2])
def test_a_saved_formula_keeps_its_old_meaning(version):
    """Each term of this formula has been corrected since the files were made, version 1's by the released code."""
    folder = SAVED / f"version{version}"
    fit, rows = load(folder / "formula-meaning.emi"), pd.read_csv(folder / "formula-meaning.csv")
    assert rows.predicted.isna().any()
    np.testing.assert_allclose(fit.predict(rows, 0.99), rows.predicted, rtol=1e-9)
    np.testing.assert_allclose([fit.predictor(0.99)(row) for row in rows.to_dict("records")], rows.predicted, rtol=1e-9)
    # The same text on the same columns, so that a cache could confuse the two meanings.
    today = model_frame(fit.formula, DATA[["x", "z", "t", "g", "flag", "dose", "y"]])
    assert "Intercept" in fit.params and "Intercept" not in today.columns["threshold"]
    assert "Intercept" in load(folder / "formula-meaning.emi").params
