import copy
import decimal
import importlib.util
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from emistats.errors import EmiError, FormulaWarning
from emistats.inputs.columns import as_frame
from emistats.inputs.frame import model_frame


def arrow(*case):
    absent = importlib.util.find_spec("pyarrow") is None
    return pytest.param(*case, marks=pytest.mark.skipif(absent, reason="needs pyarrow"))


def matrix_of(formula, data, **options):
    return model_frame(formula, data, **options).matrices["threshold"]


def assert_rebuilds(frame, **options):
    again = model_frame(frame.formula, frame.data, **options)
    pd.testing.assert_frame_equal(again.data, frame.data)
    assert again.designs["threshold"].columns == frame.designs["threshold"].columns
    assert_array_equal(again.matrices["threshold"], frame.matrices["threshold"])
    assert_array_equal(again.used, frame.used)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *[("x", dtype) for dtype in ("Float64", object, "string", "Sparse[float]")],
        *[("k", dtype) for dtype in ("Int64", "UInt8", object, "string", "float32")],
        *[("flag", dtype) for dtype in ("boolean", object)],
        *[("g", dtype) for dtype in ("string", "category", object)],
        arrow("x", "double[pyarrow]"),
        arrow("k", "int32[pyarrow]"),
        arrow("flag", "bool[pyarrow]"),
        arrow("g", "string[pyarrow]"),
    ],
)
def test_gaps_in_any_dtype_are_missing_rows(table, name, dtype):
    holed = table.assign(**{name: table[name].astype(object).where(table.index != 105, None).astype(dtype)})
    formula = f"y ~ {name}"
    frame, complete = model_frame(formula, holed), model_frame(formula, table.drop(index=105))
    assert frame.n_missing == 1
    assert frame.index.equals(complete.index)
    assert frame.designs["threshold"].columns == complete.designs["threshold"].columns
    assert_array_equal(frame.matrices["threshold"], complete.matrices["threshold"])
    assert str(frame.data[name].dtype) in ("float64", "boolean", "category")
    assert_rebuilds(frame)
    three = complete.designs["threshold"].matrix(holed.loc[104:106])
    assert np.isnan(three[1]).all()
    assert_array_equal(three[[0, 2]], frame.matrices["threshold"][4:6])


def test_decimals_are_numbers(table):
    decimals = table.assign(x=[decimal.Decimal(value) for value in table.x])
    assert_array_equal(matrix_of("y ~ x", decimals), matrix_of("y ~ x", table))


def test_mostly_numeric_text_is_refused_unless_declared_a_category(table):
    text = table.assign(k=table.k.astype(str).where(table.index != 102, "7+"))
    with pytest.raises(EmiError, match=r"'7\+'.*index 102.*factor\(k\)"):
        model_frame("y ~ k", text)
    assert model_frame("y ~ factor(k)", text).designs["threshold"].levels == {"k": ["4", "5", "6", "7+"]}
    for form in ("{:.2%}", "${:,.2f}", "1,{:07.3f}"):
        with pytest.raises(EmiError, match="not numbers"):
            model_frame("y ~ x", table.assign(x=table.x.map(form.format)))


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: dates,
        lambda dates: dates.tz_localize("UTC"),
        lambda dates: dates.date,
        lambda dates: dates.to_period("D"),
        lambda dates: dates - dates[0],
        *[lambda dates, form=form: dates.strftime(form) for form in ("%F", "%m/%d/%Y", "%d %b %Y", "%F %T")],
    ],
)
def test_dates_are_refused_as_terms_but_may_be_removed(table, convert):
    table["date"] = convert(pd.date_range("2020-01-01", periods=len(table)))
    with pytest.raises(EmiError, match="'date' holds dates"):
        model_frame("y ~ .", table)
    assert_rebuilds(model_frame("y ~ . - date", table))


def test_infinity_names_its_rows(table):
    design = model_frame("y ~ x", table).designs["threshold"]
    table.loc[104, "x"] = np.inf
    for call in (lambda: model_frame("y ~ x", table), lambda: design.matrix(table)):
        with pytest.raises(EmiError, match=r"'x' is infinite.*index 104"):
            call()


def test_unused_and_vanishing_levels_are_dropped(table):
    table["g"] = pd.Categorical(table.g, categories=["never", "c", "b", "a"])
    table.loc[table.g == "c", "y"] = np.nan
    design = model_frame("y ~ g", table).designs["threshold"]
    assert (design.columns, design.levels) == (["Intercept", "g[T.a]"], {"g": ["b", "a"]})
    with pytest.raises(EmiError, match=r"g is 'c' in 1 row.*no training row has"):
        design.matrix({"g": ["a", "c"]})


def test_levels_match_whatever_their_storage(table):
    design = model_frame("y ~ factor(k)", table).designs["threshold"]
    for value in (5, 5.0, "5", pd.Categorical([5])):
        assert_array_equal(design.matrix({"k": value}), [[1, 1, 0]])
    binned = table.assign(x=pd.cut(table.x, [0, 1, 2, 3]))
    frame = model_frame("y ~ x", binned)
    assert_array_equal(frame.designs["threshold"].matrix(binned), frame.matrices["threshold"])


def test_transforms_learn_from_the_rows_used(table):
    table.loc[100, "x"] = table.loc[101, "z"] = np.nan
    table["w"] = np.where(table.index == 102, 0, 2.0)
    table.loc[103, "w"] = np.nan
    options = {"extra": {"scale": "~ z", "shape": "~ 1"}, "weights": "w"}
    frame = model_frame("y ~ center(x)", table, **options)
    x = table.x.iloc[4:]
    assert (frame.n_missing, frame.n_zero_weight, frame.weights_name) == (3, 1, "w")
    assert_allclose(frame.matrices["threshold"][:, 1], x - x.mean())
    assert_array_equal(frame.matrices["scale"][:, 1], table.z.iloc[4:])
    assert_array_equal(frame.matrices["shape"], np.ones((56, 1)))
    assert_array_equal(frame.weights, np.full(56, 2.0))
    assert list(frame.data) == ["y", "x", "z", "w"]
    assert_rebuilds(frame, **options)


@pytest.mark.parametrize("term", ["bs(x, df=4)", "cr(x, df=4)"])
def test_splines_are_held_at_the_boundary(table, term):
    design = model_frame(f"y ~ {term}", table).designs["threshold"]
    with pytest.warns(FormulaWarning, match="2 rows"):
        beyond = design.matrix({"x": [-5, 1, 50]})
    assert_array_equal(beyond, design.matrix({"x": [table.x.min(), 1, table.x.max()]}))


def test_natural_splines_continue_as_straight_lines(table):
    design = model_frame("y ~ ns(x, 3)", table).designs["threshold"]
    steps = np.diff(design.matrix({"x": table.x.max() + np.array([-1e-6, 0, 1, 2])}), axis=0)
    assert_allclose(steps[1], steps[2], atol=1e-12)
    assert_allclose(steps[1], steps[0] / 1e-6, atol=1e-6)


def test_copies_are_silent_and_equal(table):
    with pytest.warns(FormulaWarning):
        frame = model_frame("scale(y) ~ bs(x, df=4) + cr(z, df=3) + poly(k, 2):C(g, Sum) + z^2", table)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for clone in (pickle.loads(pickle.dumps(frame)), copy.deepcopy(frame)):
            assert_allclose(clone.designs["threshold"].matrix(table[:5]), frame.matrices["threshold"][:5])
            assert_array_equal(clone.response_of(table[:5]), frame.y[:5])


def test_later_changes_to_the_users_data_do_not_reach_the_frame():
    values, weights = np.arange(12.0).reshape(6, 2), np.ones(6)
    frame = model_frame("y ~ x", pd.DataFrame(values, columns=["y", "x"], copy=False), weights=weights)
    values[:] = weights[:] = -1
    for kept in (frame.y, frame.data, frame.matrices["threshold"], frame.weights, frame.all_weights):
        assert np.min(np.asarray(kept)) >= 0


def test_response_of_new_rows(table):
    frame = model_frame("-log2( y ) ~ x", table)
    assert frame.response == "-log2( y )"
    assert_array_equal(frame.response_of({"y": [1, None, 2]}), [0, np.nan, -1])


def test_rows_are_taken_by_position_and_weights_by_label(table):
    assert_array_equal(matrix_of("y ~ x", table.set_axis([0] * 60)), matrix_of("y ~ x", table))
    assert_array_equal(model_frame("y ~ 1", table, weights=table.x[::-1]).weights, table.x)
    with pytest.raises(EmiError, match="repeated labels"):
        model_frame("y ~ x", table.set_axis([0] * 60), weights=table.x)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.to_numpy(), {}, "must be a pandas DataFrame"),
        (lambda t: {"y": [1, 2], "x": [1]}, {}, "not a table"),
        (lambda t: t[:0], {}, "no rows"),
        (lambda t: t.assign(x=np.nan), {}, "x: 60"),
        (lambda t: t.assign(x=t.x.shift()), {"missing": "raise"}, "index 100.*x: 1"),
        (lambda t: t.assign(x=1j), {}, "complex"),
        (lambda t: t.assign(x=[[1]] * 60), {}, "one value a row"),
        (lambda t: t.rename(columns={"z": "x"}), {}, "2 columns named 'x'"),
        (lambda t: t.rename(columns={"z": 0}), {}, r"rename\(columns=str\)"),
        (lambda t: pd.concat({"y": t}, axis=1), {}, "column"),
        (lambda t: t, {"missing": "omit"}, "'drop', 'raise'"),
        (lambda t: t, {"extra": {"scale": "y ~ x"}}, "scale must be a one-sided"),
        (lambda t: t, {"extra": {"scale": 1}}, "scale must be text"),
        (lambda t: t, {"weights": "z"}, "negative"),
        (lambda t: t, {"weights": "g"}, "not numbers"),
        (lambda t: t, {"weights": np.zeros(60)}, "all zero"),
        (lambda t: t, {"weights": [1, 2]}, "each of the 60 rows"),
    ],
)
def test_bad_data_and_arguments(table, change, options, message):
    with pytest.raises(EmiError, match=message):
        model_frame("y ~ .", change(table), **options)


def test_new_rows_in_every_form(table):
    frame = model_frame("y ~ x + g + flag", table)
    design, row = frame.designs["threshold"], table.loc[103]
    for new in (row, row.to_dict(), table.loc[[103]]):
        assert_array_equal(design.matrix(new), frame.matrices["threshold"][[3]])
    assert as_frame(row).index.tolist() == [103]
    assert design.matrix(table[:0]).shape == (0, 5)
    assert np.isnan(design.matrix({"x": None, "g": None, "flag": None})).all()
    with pytest.raises(EmiError, match="'flag' was fitted as True or False"):
        design.matrix({**row, "flag": 2})
    with pytest.raises(EmiError, match="'x' has values that are not numbers"):
        design.matrix({**row, "x": "high"})
    with pytest.raises(EmiError, match="new has no column 'x'"):
        design.matrix(row.drop("x"))
