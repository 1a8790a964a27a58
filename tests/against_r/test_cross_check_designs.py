"""In a cross-check, R builds the design from the formula and the raw columns."""

import random
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import formulas
from emistats import EmiError, emi, load
from emistats.inputs.frame import model_frame
from emistats.rbridge import designs
from emistats.rbridge.designs import compare_designs
from emistats.rbridge.session import RError, call_r

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::emistats.EmiWarning")]
DATA = formulas.table(0, 600)


def failures(frame):
    lines, _, unchecked = compare_designs(frame, [])
    return unchecked + [each.quantity for each in lines if not each.gap <= each.tolerance]


def test_generated_formulas_agree():
    rng, frames = random.Random(5), []
    for _ in range(80):
        with suppress(EmiError):
            frames.append(model_frame(f"y ~ {formulas.generated(rng, 'term', 1)}", DATA))
    assert len(frames) > 60
    assert {
        frame.formula: found for frame in frames if ":t %%" not in frame.formula and (found := failures(frame))
    } == {}


@pytest.mark.parametrize("x", [DATA.x * 1e-9, DATA.x * 1e9, DATA.x + 1e6])
def test_units_do_not_matter(x):
    assert failures(model_frame("y ~ g * x + poly(x, 2):h", DATA.assign(x=x))) == []


def test_every_formula_of_a_fit_is_read():
    weights = np.arange(len(DATA)) % 3
    fit = emi(
        "log(y) ~ ns(x, 2) + ifelse(flag, dose, 0)",
        DATA,
        scale="~ h + offset(log(x))",
        shape="~ z",
        tail="regression",
        weights=weights,
    )
    check = fit.cross_check()
    table = check.table.set_index("quantity")
    assert check.passed and not check.unchecked, check
    assert table.loc["rows kept (model.frame)", "R"] == fit.nobs
    assert [table.loc[f"{role} columns (model.matrix)", "R"] for role in ("threshold", "scale", "shape")] == [4, 2, 2]
    assert "offset (model.frame)" in table.index
    assert "the design of shape=" in str(check) and "NOT checked" not in str(check)


def test_the_dot_with_removed_and_hidden_columns_after_loading(tmp_path):
    data = DATA[["y", "x", "z", "g", "date"]].assign(name="n", limit=1.5, day=np.arange(len(DATA)))
    emi("y ~ . - name - date - day", data, threshold="limit", scale="~ x", tail="regression").save(tmp_path / "fit.emi")
    check = load(tmp_path / "fit.emi").cross_check()
    assert check.passed and not check.unchecked, check


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("y ~ log(x) + g", "threshold columns"),
        ("y ~ x + g + I(x^2)", "threshold columns"),
        ("y ~ x", "threshold columns"),
        ("2 * y ~ x + g", "response"),
    ],
)
def test_another_design_fails(other, expected):
    frame = model_frame("y ~ x + g", DATA.assign(x=DATA.x + 100))
    assert [each.startswith(expected) for each in failures(replace(frame, formula=other))] == [True]


def test_a_saved_model_whose_formula_had_another_meaning_fails():
    check = load(Path(__file__).parents[1] / "saved" / "version1" / "formula-meaning.emi").cross_check()
    wrong = check.table.query("gap > tolerance")["quantity"].tolist()
    assert wrong == ["rows kept (model.frame)", "threshold columns (model.matrix)"]


def test_what_r_cannot_check_is_plain_to_see():
    check = emi("y ~ cr(x, df=3)", DATA, tail="automatic").cross_check()
    assert check.passed and check.checked == ("the linear threshold",)
    assert check.unchecked == (
        "the rows kept",
        "the design of the formula (R has no cr())",
        "the automatic tail, and so every prediction",
    )
    assert "the tail is unchecked" in str(check).splitlines()[0]
    assert all("NOT checked: the rows kept" in text for text in (str(check), check._repr_html_()))


def test_names_levels_and_strings_stay_text():
    name, level = 'x`); stop("run"); (`', '"); stop("run"); ("é\\\0'
    data = DATA.rename(columns={"x": name}).replace({"g": {"a": level}})
    assert failures(model_frame(f"y ~ Q({name!r}) + g + z:I(g == {level!r})", data)) == []


def test_a_formula_that_our_parser_refuses_never_reaches_r(monkeypatch):
    monkeypatch.setattr(designs, "call_r", None)
    frame = replace(model_frame("y ~ x", DATA), formula="y ~ x + stop('run')")
    assert "no longer accepted" in failures(frame)[1]


@pytest.mark.parametrize(("right", "message"), [("nchar(a)", "could not find"), ("C(a, text_1)", "unknown contrast")])
def test_r_itself_offers_a_formula_no_other_function(right, message):
    columns = {
        "values": np.eye(3)[:, :2],
        "names": ["y", "a"],
        "kinds": ["number"] * 2,
        "levels": [],
        "level_owners": [],
    }
    with pytest.raises(RError, match=message):
        call_r(
            designs._SCRIPT, formula=[f"y ~ {right}"], functions=["log"], texts=["print"], used=np.ones(3), **columns
        )
