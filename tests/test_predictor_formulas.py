"""One row through the predictor gives the result, the error and the warnings of `predict`, whatever the formula."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from emistats import EmiError, EmiWarning, Predictor, emi
from emistats.inputs.formula.one_row import UNUSUAL, row_builder
from emistats.inputs.frame import model_frame

rng, N = np.random.default_rng(0), 500
DATA = pd.DataFrame(
    {
        "x": rng.uniform(0.5, 3, N),
        "z": rng.normal(size=N),
        "rain": np.maximum(rng.normal(size=N), 0),  # its zeros put inner knots on the boundary
        "k": rng.integers(1, 5, N),
        "g": rng.choice(["a", "b", "c"], N),
        "code": pd.Categorical(rng.choice([10, 20], N)),
        "flag": rng.random(N) < 0.5,
    }
)
DATA["y"] = DATA.x * rng.exponential(size=N)

TERMS = [
    *["x", "z", "g", "code", "flag", "factor(k)", "C(g, Sum)", "C(k, Poly)", "relevel(g, ref='b')", "I(factor(code))"],
    *["log(x)", "log(x, base=3)", "sqrt(x)", "I(x^2)", "I(z / x)", "I(-z %% 2)", "sin(2 * pi * z)", "round(z, 1)"],
    *["I(z > 0 & !flag)", "I(g == 'a' | k %in% c(1, 2))", "I(code == 10)", "I(g %in% c('a', 'new'))", "I(1 < x < 2)"],
    *["ifelse(z > 0, log(z), -1)", "ifelse(flag, 'on', 'off')", "ifelse(k > 2, g, 'none')", "pmin(x, 2, Inf)"],
    *["ifelse(z > 0, 1, sqrt(x) > 1)", "np.clip(z, -1, None)", "factor(floor(x))", "as.numeric(flag)"],
    *["I(2 * k %in% 1:2)", "I(x * k %% 3)", "round(10 * x, -1)", "as.integer(3 * z)", "ordered(k)", "C(g, contr.sum)"],
    *["factor(k, labels=c('p', 'q', 'r', 's'))", "ifelse(z > 0, TRUE, FALSE)", "ifelse(is.na(z), 0, z)", "x:z + x:g"],
    *["poly(z, 3)", "poly(log(x), 2, raw=TRUE)", "scale(x)", "I(center(z)^2)", "standardize(rain)"],
    *["bs(x, df=5)", "bs(rain, df=6)", "bs(z, df=3, degree=0)", "bs(z, df=4, degree=1)", "bs(z, df=6, degree=5)"],
    *["ns(z, df=3)", "ns(x, knots=2, Boundary.knots=c(1, 2.5))", "cr(z, df=3, constraints='center')"],
    *[
        "cc(x, df=4, constraints='center')",
        "cc(x, df=4)",
        "cc(k, df=3)",
        "cr(z, df=4)",
        "g * cr(z, df=3) * cc(x, df=3)",
    ],
]
numbers = st.recursive(
    st.sampled_from(["x", "z", "k", "flag", "2", "0.5"]),
    lambda inner: (
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "*", "/", "^", "%%", "%/%", ">", "==", "&", "|"]),
            inner,
        )
        | st.builds(
            "{}({})".format,
            st.sampled_from(["log", "exp", "sqrt", "abs", "floor", "sign", "tanh", "scale", "-"]),
            inner,
        )
        | st.builds("pmax({}, {})".format, inner, inner)
        | st.builds("ifelse({}, {}, {})".format, inner, inner, inner)
    ),
    max_leaves=5,
)
listed = st.sampled_from(TERMS)
terms = listed | numbers.map("I({})".format) | st.builds("{}{}{}".format, listed, st.sampled_from(":*"), listed)
sides = st.builds(
    str.__add__, st.sampled_from(["", "", "0 + "]), st.lists(terms, min_size=1, max_size=3).map(" + ".join)
)

ODD = [None, np.nan, pd.NA, np.inf, 0, -1.0, 1, 2.0, 4.5, 40.0, -1e3, True, np.float32(1.5), "2", "new", "", 10.0, "10"]
USUAL = DATA.drop(columns="y").head(8).to_dict("records")
changes = st.lists(st.dictionaries(st.sampled_from(list(USUAL[0])), st.sampled_from(ODD), max_size=2), max_size=8)
EVERY_CHANGE = [{name: value} for value in ODD for name in USUAL[0]]


def outcome(function, row):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, error = np.asarray(function(row)).ravel(), None
        except EmiError as refusal:
            result, error = np.empty(0), str(refusal)
    return result, error, [(each.category, str(each.message)) for each in caught]


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmiWarning)
        try:
            return function(*arguments, **options)
        except EmiError:
            return None


def check_design(design, rows):
    """How many of the rows were built."""
    build, count = row_builder([design], list(design.ranges)), 0
    for row in rows:
        try:
            built = build([row[name] + 0.0 for name in design.ranges], row)
        except UNUSUAL:
            continue
        expected, error, warned = outcome(design.matrix, row)
        assert (error, warned) == (None, [])
        np.testing.assert_allclose(built, expected[design.has_intercept :], rtol=1e-9, atol=1e-11)
        count += 1
    return count


@pytest.mark.parametrize("term", TERMS)
def test_a_built_row_is_the_designs_and_no_training_row_is_unusual(term):
    design = model_frame(f"y ~ {term}", DATA).designs["threshold"]
    ends = [DATA.loc[end(DATA[name])].to_dict() for name in ("x", "z", "rain") for end in (np.argmin, np.argmax)]
    assert check_design(design, USUAL + ends) == len(USUAL + ends)
    changed = [USUAL[0] | change for change in EVERY_CHANGE if set(change) <= set(design.variables)]
    check_design(design, [row for row in changed if not any(type(value) is np.float32 for value in row.values())])


@settings(max_examples=60)
@given(
    side=sides,
    options=st.sampled_from([{}, {"spline": "additive"}, {"spline": "threshold"}, {"tail": "automatic"}])
    | st.fixed_dictionaries({"tail": st.just("regression"), "scale": listed.map("~ {}".format)})
    | st.fixed_dictionaries({"tail": st.just("regression"), "shape": listed.map("~ {}".format)}),
    tau0=st.sampled_from([0.7, 0.3]),
    changed=changes,
)
@example("log(x) * g + flag + code + factor(k) + bs(z)", {"tail": "automatic"}, 0.7, EVERY_CHANGE)
@example("x + z", {"tail": "regression", "scale": "~ k + x", "shape": "~ z"}, 0.3, EVERY_CHANGE)
def test_the_predictor_answers_as_predict_does(side, options, tau0, changed):
    fit = quietly(emi, f"y ~ {side}", DATA, tau0, solver="newton", **options)
    assume(fit is not None)
    predictor = fit.predictor()
    for row in USUAL[:3] + [USUAL[i % len(USUAL)] | change for i, change in enumerate(changed)]:
        (result, *said), (expected, *due) = outcome(predictor, row), outcome(fit.predict, row)
        assert said == due
        np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-7)
    for rows in (DATA.head(20), DATA.head(20)[predictor.columns].to_numpy()):
        (result, *said), (expected, *due) = outcome(predictor, rows), outcome(fit.predict, DATA.head(20))
        assert said == due
        np.testing.assert_allclose(result, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"tail": "automatic"}, {"tail": "regression", "scale": "~ log(x) + g"}])
def test_an_ordinary_row_needs_no_table(monkeypatch, options):
    predictor = quietly(emi, "y ~ ns(x, 2) + g * z", DATA, solver="newton", **options).predictor()
    monkeypatch.delattr(Predictor, "_frame")
    assert np.isfinite([predictor(row) for row in USUAL]).all()


@pytest.mark.parametrize("side", ["bs(x, degree=7)", "ifelse(test=z > 0, yes=x, no=1)", "0 + one + x"])
def test_what_is_not_compiled_is_as_right(side):
    data = DATA.assign(one=1.0)
    fit = quietly(emi, f"y ~ {side}", data, solver="newton")
    assert fit.predictor()(data.loc[0].to_dict()) == pytest.approx(fit.predict(data)[0])
