import contextlib
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emistats.errors import EmiError, FormulaWarning
from emistats.inputs.frame import model_frame


def design_of(formula, data):
    return model_frame(formula, data).designs["threshold"]


@pytest.mark.parametrize(
    "right",
    [
        "z + x + k",
        "0 + z + x",
        "1",
        "x + g + flag",
        "0 + g:flag + x:z",
        "C(k) * g * x",
        "C(g, Sum) + C(k, Treatment(5)):z + C(flag, Helmert)",
        "C(g, levels=['c', 'b', 'a']) + C(k, Poly)",
        "center(x) + standardize(z) + np.log(x) + I(x**2) + np.maximum(x, z)",
        "0 + bs(x, df=5, include_intercept=True)",
        "bs(x, df=5):g + cr(z, df=4, constraints='center') + cc(x, df=3, constraints='center')",
        "0 + z + cr(x, df=4) + cr(x, df=4):g",
        "0 + z + g:cc(x, df=3)",
        "g + z:cc(x, df=3)",
    ],
)
def test_names_and_values_equal_patsys_own(table, right):
    theirs = patsy.dmatrix(right, table.astype({"g": object}))
    frame = model_frame(f"y ~ {right}", table)
    design = frame.designs["threshold"]
    assert design.columns == theirs.design_info.column_names
    np.testing.assert_allclose(frame.matrices["threshold"], theirs, atol=1e-12)
    np.testing.assert_allclose(design.matrix(table.iloc[[7]]), theirs[[7]], atol=1e-12)


@pytest.mark.parametrize(
    ("right", "plain", "variables"),
    [
        ("z + x", True, ["z", "x"]),
        ("1", True, []),
        ("z:x", False, ["z", "x"]),
        ("I(z / x)", False, ["z", "x"]),
        ("x + g", False, ["x", "g"]),
        ("center(x)", False, ["x"]),
    ],
)
def test_design_describes_itself(table, right, plain, variables):
    design = design_of(f"y ~ {right}", table)
    assert (design.plain, design.variables) == (plain, variables)


UNUSUAL_NAMES = ["return", "yield", "Mkt-RF", "Adj Close", "10y", "x^2", "r (%)"]


@pytest.mark.parametrize("name", [*UNUSUAL_NAMES, "a~b", "=1+1"])
def test_unusual_names_work_quoted(table, name):
    data = table[["y", "x"]].rename(columns={"x": name})
    for term in (f"`{name}`", f"Q('{name}')", "."):
        frame = model_frame(f"y ~ {term}", data)
        assert frame.designs["threshold"].columns == ["Intercept", name]
        np.testing.assert_array_equal(frame.matrices["threshold"][:, 1], table.x)
    assert design_of(f"y ~ log(`{name}`)", data).columns[1] == f"log(`{name}`)"


@pytest.mark.parametrize("name", UNUSUAL_NAMES)
def test_unusual_names_left_bare_show_what_to_type(table, name):
    with pytest.raises(EmiError) as error:
        model_frame(f"y ~ {name}", table.rename(columns={"x": name}))
    assert f"`{name}`" in str(error.value)


@pytest.mark.parametrize("name", ["C", "I", "Q", "T", "log", "np", "pi", "scale", "Sum", "débit", "µ", "x.1"])
def test_a_column_may_share_a_functions_name(table, name):
    frame = model_frame(f"y ~ {name} + I(log({name}))", table.rename(columns={"x": name}))
    np.testing.assert_array_equal(frame.matrices["threshold"][:, 1:].T, [table.x, np.log(table.x)])


@pytest.mark.parametrize("square", ["x**2", "x^2", "x*x", "x:x"])
def test_a_lost_square_warns_every_time(table, square):
    for _ in range(2):
        with pytest.warns(FormulaWarning, match=r"I\(x\*\*2\)"):
            assert design_of(f"y ~ x + {square}", table).columns == ["Intercept", "x"]


def test_a_minus_that_removes_nothing_warns(table):
    with pytest.warns(FormulaWarning, match=r"I\(x - z\).*`x-z`"):
        model_frame("y ~ x-z", table.assign(**{"x-z": 1.0}))


def test_the_callers_names_are_never_used(table):
    ted = table.x  # noqa: F841
    with pytest.raises(EmiError, match=r"no column 'ted'.*TED"):
        model_frame("y ~ ted", table.assign(TED=1.0))
    with pytest.raises(EmiError, match=r"design_of\(\) is not one of"):
        model_frame("y ~ design_of(x)", table)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ I(x - x.mean())", r"center\(x\)"),
        ("y ~ I(x / np.max(x))", r"scale\(x\)"),
        ("y ~ I((x + z).std())", r"scale\(x\)"),
        ("y ~ np.cumsum(x)", "as a column"),
        ("y ~ np.add.accumulate(x)", "as a column"),
        ("y ~ I(x - x[0])", "row-by-row"),
        ("y ~ I(x * c(1, 2))", "one number a row"),
        ("y ~ np.exp(x, z)", "takes 1 argument"),
        ("y ~ x + offset(z)", "only scale= takes offsets"),
        ("y ~ x + (1 | g)", "random effects"),
        ("y ~ log(x) | g", "random effects"),
        ("cbind(y, z) ~ x", "only one response"),
        ("y + z ~ x", "only one response"),
        ("poly(y, 2) ~ x", "has 2 columns"),
        ("g ~ x", "categorical"),
        ("flag ~ x", "categorical"),
        ("y ~ y + x", "also a term"),
        ("~ x", "no response"),
        ("y", "exactly one ~"),
        ("y ~", "nothing after"),
        ("y ~ 0", "no term"),
        ("y ~ x +", "cannot read"),
        ("y ~ log(x", "brackets"),
        ("y ~ 'x'", "uses no column"),
        ("y ~ . - dtae", "no column 'dtae'"),
        ("y ~ lgo(x)", r"log\(\)"),
        ("y ~ C(g, x)", "contrast must be one of"),
        ("y ~ log(g)", "needs numbers"),
        ("y ~ poly(k, 3)", "distinct values"),
        ("y ~ scale(I(0 * x + 0.1))", "constant"),
        ("y ~ bs(x, dff=4)", "dff"),
        ("y ~ relevel(g, ref='q')", "'q'"),
        ("y ~ factor(g, levels=c('a', 'b'))", "lack 'c'"),
        ("y ~ I(x > 0)", "in every row"),
        ("y ~ bs(x, df=1e9)", "whole number"),
        ("y ~ poly(x, 1e6, raw=TRUE)", "whole number"),
        ("y ~ I(x * 9^9^9)", "infinite"),
        pytest.param("y ~ x" + " + x" * 20_000, "characters", id="long"),
        pytest.param("y ~ " + "(" * 200 + "x" + ")" * 200, "deep", id="deep"),
        pytest.param("y ~ I(x" + " + x" * 200 + ")", "operations", id="chained"),
    ],
)
def test_refusals_give_the_cause(table, formula, message):
    with pytest.raises(EmiError, match=message):
        model_frame(formula, table)


@pytest.mark.parametrize("formula", ["y ~ log(x)", "log(x) ~ y", "y ~ center(log(x))", "y ~ I(sqrt(x - 0.01) > 1)"])
def test_undefined_values_name_their_rows(table, formula):
    table.loc[[103, 107], "x"] = [0, -1]
    with pytest.raises(EmiError, match=r"2 rows \(index 103, 107\)"):
        model_frame(formula, table)


def test_a_guarded_logarithm_is_fine(table):
    frame = model_frame("y ~ 0 + ifelse(z > 0, log(z), 0)", table)
    np.testing.assert_array_equal(frame.matrices["threshold"][:, 0], np.log(table.z.where(table.z > 0, 1)))


def test_sizes_are_refused_before_anything_is_built():
    n = 3000
    data = pd.DataFrame({"y": 1.0, "id": range(n), "a": np.arange(n) % 900, "b": np.arange(n) % 800})
    with pytest.raises(EmiError, match="3,000 levels"):
        model_frame("y ~ C(id)", data)
    with pytest.raises(EmiError, match="3,000 levels"):
        model_frame("y ~ id", data.assign(id="u" + data.id.astype(str)))
    with pytest.raises(EmiError, match="columns"):
        model_frame("y ~ C(a):C(b)", data)
    wide = pd.DataFrame(np.ones((3, 601))).add_prefix("v")
    with pytest.raises(EmiError, match="terms"):
        model_frame("v0 ~ .^20", wide)
    assert len(design_of("v0 ~ " + " + ".join(wide.columns[1:]), wide).columns) == 601


def test_terms_of_one_name_are_refused(table):
    with pytest.raises(EmiError, match="rename"):
        model_frame("y ~ Intercept", table.assign(Intercept=table.x))
    with pytest.raises(EmiError, match="rename"):
        model_frame("y ~ log(x) + `log(x)`", table.assign(**{"log(x)": table.z}))


ATOMS = "x z g flag k . 0 1 2 0.5 'a' TRUE NULL Sum log c(1,2) df=4 `x` [] $ 01"
OPERATORS = "+ - * : / ^ > == & | %in% , !"
CALLS = "I log C factor relevel poly bs ns cr cc scale center ifelse pmax round np.clip Treatment as.numeric"
TERMS = st.recursive(
    st.sampled_from(ATOMS.split()),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS.split()), inner)
        | st.builds("{}({})".format, st.sampled_from(["", *CALLS.split()]), st.lists(inner, max_size=3).map(", ".join))
    ),
    max_leaves=5,
)
SMALL = pd.DataFrame({"y": np.arange(12.0), "x": np.arange(1, 13) ** 0.5, "z": np.cos(np.arange(12))}).assign(
    g=list("abc") * 4, flag=[True, False] * 6, k=[1, 2, 3, 4] * 3
)


@settings(max_examples=600)
@given(TERMS)
def test_any_formula_is_refused_cleanly_or_works_row_by_row(right):
    frame = None
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FormulaWarning)
        with contextlib.suppress(EmiError):
            frame = model_frame(f"y ~ {right}", SMALL)
        if frame is not None:
            matrix = frame.matrices["threshold"]
            assert np.isfinite(matrix).all()
            np.testing.assert_allclose(frame.designs["threshold"].matrix(SMALL.iloc[4]), matrix[[4]], atol=1e-12)
