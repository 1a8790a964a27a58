"""A column keeps its kind: codes are categories, amounts are not, and labels that look the same are one."""

import contextvars
import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from emistats import EmiError, FormulaWarning, ReadWarning, emi, load, read_table
from emistats.inputs.frame import model_frame
from emistats.inputs.labels import SPELLINGS_DIFFER

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")


def with_cells(cells, n=400):
    return pd.DataFrame({"y": np.random.default_rng(0).exponential(size=n), "g": np.resize(cells, n)})


def width(data, formula="y ~ g"):
    return model_frame(formula, data).matrices["threshold"].shape[1]


@pytest.mark.parametrize(
    ("cells", "text"), [(["01", "06", "48"], ()), (["1", "6", "48"], "g"), (["1.10", "1.1", "2"], "g")]
)
def test_codes_and_declared_text_are_categories(cells, text, tmp_path):
    with_cells(cells).to_csv(tmp_path / "a.csv", index=False)
    table = read_table(tmp_path / "a.csv", text=text)
    assert width(table) == 3
    assert len(model_frame("y ~ g", table[table.g != cells[0]].dropna()).designs["threshold"].levels["g"]) == 2
    assert (table.g + "x")[0] == cells[0] + "x"


def test_codes_in_memory_and_padded_numbers():
    assert width(with_cells(["01", "06", "48", "2A"])) == 4
    assert width(with_cells(["01", "06.5", "48"])) == 2
    fit = emi("y ~ g", with_cells(["01", "06", "48"]))
    assert_array_equal(fit.predict({"g": [1, 48]}), fit.predict({"g": ["01", "48"]}))
    with pytest.raises(EmiError, match="no training row has"):
        fit.predict({"g": ["1"]})


def padded(tmp_path, values, digits=2):
    """A table with the numbers themselves, and the same as read from a file that pads them."""
    plain = with_cells(list(values), 800)
    plain.assign(g=[f"{value:0{digits}}" for value in plain.g]).to_csv(tmp_path / "a.csv", index=False)
    return plain, read_table(tmp_path / "a.csv")


def assert_same_design(formula, ours, theirs):
    assert_array_equal(*(model_frame(formula, data).matrices["threshold"] for data in (ours, theirs)))


@pytest.mark.parametrize(
    ("values", "digits"), [(range(1, 13), 2), ([12, 1, 2], 2), (range(0, 60, 15), 2), (range(1, 366), 3)]
)
def test_padded_calendar_numbers_are_a_slope_with_a_warning(tmp_path, values, digits):
    plain, table = padded(tmp_path, values, digits)
    with pytest.warns(FormulaWarning, match=r"'g' has leading zeros.*factor\(g\).*as.numeric\(g\)"):
        assert_same_design("y ~ g", table, plain)
    assert width(table, "y ~ as.numeric(g)") == 2
    assert width(table, "y ~ factor(g)") == width(read_table(tmp_path / "a.csv", text="g")) == len(values)


@pytest.mark.parametrize("digits", [2, 5])
@pytest.mark.parametrize(
    "terms", ["sin(2*pi*g/12)", "I(g > 6)", "bs(g, df=4)", "g + I(g^2)", "I(g %in% c(1, 12))", "cut(g, c(0, 6, 12))"]
)
def test_a_formula_computes_with_padded_numbers(tmp_path, terms, digits):
    plain, table = padded(tmp_path, range(1, 13), digits)
    assert_same_design(f"y ~ {terms}", table, plain)
    fit = emi(f"y ~ {terms}", table)
    assert_array_equal(fit.predict(table), fit.predict(plain))
    assert_allclose(fit.predictor()({"g": "03"}), fit.predict({"g": [3]}).item())


def test_padded_numbers_as_a_response_and_as_labels(tmp_path):
    plain, table = padded(tmp_path, range(1, 13))
    assert_array_equal(model_frame("g ~ y", table).y, plain.g)
    assert_array_equal(model_frame("y ~ I(g == '03')", table).matrices["threshold"][:, 1], plain.g == 3)
    assert "factor(g)[T.02]" in model_frame("y ~ factor(g)", table).columns["threshold"]


def test_identifiers_stay_categories_where_no_zero_is_left(tmp_path):
    _, table = padded(tmp_path, [2134, 10001, 60601, 94105], 5)
    assert (width(table), width(table[table.g != "02134"])) == (4, 3)
    assert width(padded(tmp_path, range(1, 21), 3)[1]) == 20


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("{}.4K", "K"),
        ("{} mm", "mm"),
        ("{},5 m³/s", "m³/s"),
        ("-{}°C", "°C"),
        ("USD {}", "USD"),
        ("{}\u00a0km/h", "km/h"),
    ],
)
def test_amounts_are_no_categories(form, unit):
    with pytest.warns(FormulaWarning, match=f"unit or suffix '{unit}', so each is a category"):
        assert width(with_cells([form.format(k) for k in range(1, 9)])) == 8
    data = with_cells([form.format(k) for k in range(1, 31)])
    with pytest.raises(EmiError, match=f"unit or suffix '{unit}'.*factor"):
        width(data)
    assert width(data, "y ~ factor(g)") == 30


def test_mixed_magnitudes_are_refused_and_a_few_doses_are_told():
    with pytest.raises(EmiError, match="'K', 'M'"):
        width(with_cells(["900", "3M", "7M", *(f"{k}K" for k in range(12, 40))]))
    with pytest.warns(FormulaWarning, match="each is a category"):
        assert width(with_cells(["5 mg", "10 mg", "20 mg"])) == 3


@pytest.mark.parametrize(
    "labels",
    ["1st 2nd 3rd 4th 5th", "1A 1B 2A 2B 3A", "3M 6M 1Y 5Y 10Y", "<18 18-24 25-64 65+", "A1 A2 A3 A4 A5", "2WD 4WD"],
)
def test_classes_stay_categories(labels):
    assert width(with_cells(labels.split())) == len(labels.split())


@pytest.mark.parametrize("band", ["1-2 days", "1\u20132 days", "1 to 2 days"])
def test_bands_with_a_unit_are_categories(band):
    assert width(with_cells(["<1 days", band, "3 days", "4 days", ">4 days"])) == 5


@pytest.mark.parametrize(
    "twin", ["Île\u00a0Sud", "Île  Sud ", "Île Sud\u200b", unicodedata.normalize("NFD", "Île Sud")]
)
@pytest.mark.parametrize("formula", ["y ~ g", "y ~ I(g == 'Île Sud')"])
def test_labels_that_look_the_same_are_the_same(twin, formula):
    data = with_cells(["Île Sud", twin, "Nord"])
    assert width(data, formula) == width(data.astype({"g": "category"}), formula) == 2
    fit = emi(formula, data)
    plain, other = fit.predict({"g": ["Île Sud", twin]})
    assert_allclose([other, fit.predictor()({"g": twin})], plain, rtol=1e-12)
    assert emi("y ~ g", with_cells([twin, "Nord"])).predict({"g": ["Île Sud"]}).notna().all()


def test_a_saved_model_keeps_a_level_for_each_spelling(tmp_path):
    data, context = with_cells(["a b", "a\u00a0b", "c"]), contextvars.copy_context()
    context.run(SPELLINGS_DIFFER.set, True)
    fit = context.run(emi, "y ~ g", data)
    fit.save(tmp_path / "m.emi")
    assert load(tmp_path / "m.emi").predict(data).nunique() == 3


def test_a_model_of_partly_labelled_numbers_as_categories_still_knows_them(tmp_path):
    fit = emi("y ~ g", with_cells(["20", "21", "refused"]).astype({"g": "category"}))
    with_cells([20, 21, 99]).to_stata(tmp_path / "a.dta", value_labels={"g": {99: "refused"}})
    with pytest.warns(ReadWarning, match="stays numbers"):
        assert_array_equal(fit.predict(tmp_path / "a.dta"), fit.predict())


def test_a_number_that_spells_two_levels_is_refused():
    fit = emi("y ~ factor(g)", with_cells(["250.1", "250.10", "251"]))
    assert fit.predict({"g": [251]}).equals(fit.predict({"g": ["251"]}))
    with pytest.raises(EmiError, match=r"250\.1 could be any of the levels '250\.1', '250\.10'.*text="):
        fit.predict({"g": [250.10]})


@pytest.mark.parametrize(
    ("values", "digits", "read_as", "columns"), [(90, 2, "a category of 90", 90), (2500, 5, "numbers", 2)]
)
def test_padded_measurements_change_no_meaning_in_silence(tmp_path, values, digits, read_as, columns):
    (path := tmp_path / "ages.csv").write_text("y,g\n" + "".join(f"{i},{i % values:0{digits}}\n" for i in range(3000)))
    with pytest.warns(FormulaWarning, match=f"was read as {read_as}"):
        assert width(read_table(path)) == columns


def test_a_word_among_padded_months_is_named():
    with pytest.raises(EmiError, match=r"not numbers .'unknown'"):
        width(with_cells([*(f"{month:02}" for month in range(1, 13)), "unknown"]))


@pytest.mark.parametrize(
    "labels", [[f"{i}A" for i in range(1, 25)], [*(f"{i} years" for i in range(1, 30)), "30+ years"]]
)
def test_many_numbered_classes_are_a_category(labels):
    with pytest.warns(FormulaWarning, match="each is a category"):
        assert width(with_cells(labels)) == len(labels)
