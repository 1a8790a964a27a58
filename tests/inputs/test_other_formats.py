import datetime
import subprocess
import sys

import dask.dataframe as dd
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from emistats import EmiError, ReadWarning, emi, read_table
from emistats.inputs.columns import as_frame

DAY = datetime.datetime(2020, 3, 4)


def values(column):
    return [None if pd.isna(value) else value for value in column]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    rows = [["Losses"], [], ["day", "x", "id", "z"], [DAY, 1.234, "007", "1,5"], [DAY, "#N/A", "012", "2,5"]]
    with pytest.warns(ReadWarning, match="only 'data' holds numbers.*line 1 'Losses'"):
        table = read_table(workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=rows))
    assert [values(table[name]) for name in table] == [[DAY, DAY], [1.234, None], ["007", "012"], [1.5, 2.5]]


def test_a_workbook_with_two_tables_or_no_results(tmp_path):
    path = workbook(tmp_path / "a.xlsx", a=[["x"], [1]], b=[["x"], [2]], c=[["x"], [1], ["=1+1"]])
    assert read_table(path, sheet="b")["x"].tolist() == [2]
    for sheet, message in [(None, "'a', 'b'.*sheet="), ("z", "no sheet 'z'"), ("c", "A3 has a formula")]:
        with pytest.raises(EmiError, match=message):
            read_table(path, sheet=sheet)


@pytest.mark.parametrize("writer", ["to_parquet", "to_stata", "to_excel"])
def test_typed_formats_whole_and_cut(writer, tmp_path):
    table = pd.DataFrame({"x": [0.1, np.nan], "g": pd.Categorical(["lo", "hi"], ["lo", "hi"]), "day": [DAY, DAY]})
    path = tmp_path / "table.xlsx"
    getattr(table, writer)(path)
    read = read_table(path)
    assert all(values(read[name]) == values(table[name]) for name in table)
    assert writer == "to_excel" or list(read["g"].cat.categories) == ["lo", "hi"]
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(EmiError, match="damaged"):
        read_table(path)


def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", a=[["x"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(EmiError, match=r'pip install "\.\[files\]"'):
        read_table(path)


@pytest.mark.r
def test_files_written_by_r(tmp_path):
    script = """
    d <- data.frame(x = c(1.5, NA, -2), n = c(1L, NA, 3L), g = factor(c("lo", NA, "hi"), c("lo", "hi")),
                    s = c("a b", NA, "c"), b = c(TRUE, NA, FALSE), day = as.Date(c("2020-03-04", NA, "1960-01-01")))
    write.csv(d, "a.csv"); write.csv2(d, "b.csv"); write.table(d, "a.txt"); write.table(d, "a.tsv", sep = "\\t")
    d$t <- as.POSIXct(c("2020-03-04 10:00", NA, NA), tz = "Asia/Tokyo")
    d$x <- scale(d$x, center = FALSE, scale = FALSE)
    saveRDS(d, "a.rds"); saveRDS(d, "b.rds", compress = "xz", version = 2); saveRDS(1:3, "vector")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    expected = {
        "x": [1.5, None, -2],
        "n": [1, None, 3],
        "g": ["lo", None, "hi"],
        "s": ["a b", None, "c"],
        "b": [True, None, False],
        "day": [DAY, None, datetime.datetime(1960, 1, 1)],
    }
    for name in ["a.csv", "b.csv", "a.txt", "a.tsv", "a.rds", "b.rds"]:
        table = read_table(tmp_path / name)
        assert {each: values(table[each]) for each in table if each != "t"} == expected, name
    assert list(table["g"].cat.categories) == ["lo", "hi"]
    assert values(table["t"]) == [pd.Timestamp("2020-03-04 01:00Z"), None, None]
    with pytest.raises(EmiError, match="no data frame"):
        read_table(tmp_path / "vector")


@pytest.mark.r
def test_rds_with_declared_gaps_or_an_unmarked_code_page(tmp_path):
    script = """
    d <- data.frame(row = 1:3); spss <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr")
    d$x <- structure(c(1.5, -99, 998), na_values = -99, na_range = c(990, Inf), class = c(spss, "double"))
    d$n <- structure(c(9L, NA, 2L), na_values = 9L, class = c(spss, "integer"))
    d$g <- structure(c("a", "?", NA), na_values = "?", class = c(spss, "character"))
    saveRDS(d, "haven.rds")
    saveRDS(data.frame(g = rawToChar(as.raw(c(0x4b, 0xf6, 0x6c, 0x6e)))), "old.rds", version = 2)
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    table = read_table(tmp_path / "haven.rds", missing={"row": 3})
    assert [values(table[n]) for n in table] == [[1, 2, None], [1.5, None, None], [None, None, 2], ["a", None, None]]
    with pytest.warns(ReadWarning, match="guessed to be Windows-1252"):
        assert read_table(tmp_path / "old.rds")["g"].tolist() == ["Köln"]
    assert read_table(tmp_path / "old.rds", encoding="cp1251")["g"].tolist() == ["Kцln"]
    with pytest.raises(EmiError, match="not ascii"):
        read_table(tmp_path / "old.rds", encoding="ascii")


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_missing_takes_a_code_for_each_column_in_every_format(kind, tmp_path):
    x = np.array([999.9, 0, -9], dtype=np.float32 if kind in ("dta", "parquet") else float)
    path = str(tmp_path / f"table.{kind}")
    WRITERS[kind](pd.DataFrame({"x": x, "y": [-9, 999.9, 2], "g": ["a", "none given", "b"]}), path)
    table = read_table(path, missing={"x": 999.9, "y": [-9], "g": "none given"})
    assert [values(table[name]) for name in table] == [[None, 0, -9], [None, 999.9, 2], ["a", None, "b"]]
    assert read_table(path, missing=-9).isna().sum().tolist() == [1, 1, 0]
    with pytest.raises(EmiError, match=r"missing=: .*no column 'z'"):
        read_table(path, missing={"z": 1})


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_few_labels_leave_numbers_as_numbers(kind, tmp_path):
    table, path = pd.DataFrame({"age": [20, 31, 99, 45], "g": [2, 1, 9, 2]}), str(tmp_path / "table")
    labels = {"age": {99: "refused"}, "g": {1: "lo", 2: "hi", 9: "unsure"}}
    if kind == "dta":
        table.to_stata(path, value_labels=labels, write_index=False)
    else:
        pyreadstat.write_sav(table, path, variable_value_labels=labels)
    with pytest.warns(ReadWarning, match="'age' stays numbers.*99 is refused"):
        assert read_table(path)["age"].tolist() == [20, 31, 99, 45]
    for code in (9, "unsure"):
        read = read_table(path, missing={"age": 99, "g": code})
        assert (values(read["age"]), values(read["g"])) == ([20, 31, None, 45], ["hi", "lo", None, "hi"])
        assert list(read["g"].cat.categories) == ["lo", "hi"]
    assert read_table(path, text="age")["age"].tolist() == ["20", "31", "refused", "45"]


def test_the_gaps_that_spss_declares(tmp_path):
    table, path = pd.DataFrame({"x": [1.5, -99, 998], "day": [DAY] * 3}), str(tmp_path / "table")
    pyreadstat.write_sav(table, path, missing_ranges={"x": [-99, {"lo": 990, "hi": 999}]}, compress=True)
    assert [values(column) for _, column in read_table(path).items()] == [[1.5, None, None], [DAY] * 3]


def test_formats_that_are_not_read_are_named(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"x": [1.0]}), str(tmp_path / "por"))
    table = pa.table({"x": [1]})
    with pa.ipc.new_stream(str(tmp_path / "stream"), table.schema) as writer:
        writer.write_table(table)
    for name, message in [("por", "portable SPSS"), ("stream", "Arrow stream")]:
        with pytest.raises(EmiError, match=message):
            read_table(tmp_path / name)


@pytest.mark.filterwarnings("ignore::emistats.errors.EmiWarning")
def test_every_kind_of_table_gives_the_same_fit(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.standard_t(4, 400), "x": rng.random(400), "g": rng.choice(["a", "b"], 400)})
    table.to_csv(tmp_path / "a.csv", index=False)
    columns = table.to_dict("list")
    expected = emi("y ~ x + g", table, tau0=0.8).predict(table, tau=0.99)
    for data in (tmp_path / "a.csv", columns, pl.DataFrame(columns), pa.table(columns), table.to_records()):
        assert_array_equal(emi("y ~ x + g", data, tau0=0.8).predict(data, tau=0.99), expected)


def test_gaps_and_levels_of_polars_and_record_arrays():
    columns = {"n": [1, None], "b": [True, None], "s": ["a", None], "c": ["z", "a"], "e": ["z", None], "t": [DAY, None]}
    table = as_frame(pl.DataFrame(columns, schema_overrides={"c": pl.Categorical, "e": pl.Enum(["z", "a"])}))
    assert {name: values(table[name]) for name in table} == columns
    assert [list(table[name].cat.categories) for name in "ce"] == [["a", "z"], ["z", "a"]]
    records = np.ma.array([(1.5, b"a"), (9, b"b")], mask=[(0, 0), (1, 0)], dtype=[("x", ">f8"), ("g", "S1")])
    assert [values(column) for _, column in as_frame(records).items()] == [[1.5, None], ["a", "b"]]


def test_lazy_tables_are_refused():
    with pytest.raises(EmiError, match=r"data\.collect\(\)"):
        as_frame(pl.LazyFrame({"x": [1]}))
    with pytest.raises(EmiError, match=r"data\.compute\(\)"):
        as_frame(dd.from_pandas(pd.DataFrame({"x": [1]}), npartitions=1))


def test_a_count_that_its_labels_make_a_category_is_announced(tmp_path):
    labels = {"claims": {0: "none", 98: "unsure", 99: "refused"}}
    pd.DataFrame({"claims": [0, 1, 2, 98, 99]}).to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    with pytest.warns(ReadWarning, match="'claims' was read as categories.*without a label: '1', '2'"):
        read_table(tmp_path / "a.dta")
    with pytest.warns(ReadWarning, match="stays numbers"):
        assert read_table(tmp_path / "a.dta", missing=[98, 99])["claims"].max() == 2
