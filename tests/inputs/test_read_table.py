import gzip
import io
import math
import os
import warnings
from contextlib import nullcontext, suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from emistats import EmiError, ReadWarning, emi, read_table
from emistats.inputs.reader import delimited, stream_rows

pytestmark = pytest.mark.filterwarnings("error::emistats.errors.ReadWarning")
DAY = pd.Timestamp


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def lists(table):
    return {name: [None if pd.isna(value) else value for value in column] for name, column in table.items()}


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1.234", "2.000,5"], [1234, 2000.5]),
        (["1\u00a0234,5", "\u22122", "1,5E-2"], [1234.5, -2, 0.015]),
        (["1'234.5", " 3 ", "\uff11\uff12"], [1234.5, 3, 12]),
        (["$1,200.50", "($3.00)", "-$4", "$(5)", "6-"], [1200.5, -3, -4, -5, -6]),
        (["1", ".", "ND", "#N/A", "NA", "None", "#DIV/0!"], [1] + [None] * 6),
        (["007", "12", "NA"], ["007", "12", None]),
        (["12345678901234567890123", "1"], ["12345678901234567890123", "1"]),
        (["9007199254740993", ""], [9007199254740993, None]),
        (["None", "Mild", ""], ["None", "Mild", None]),
        (["TRUE", "false", "NA"], [True, False, None]),
        (["1.2.3", "1.2.10"], ["1.2.3", "1.2.10"]),
        (["03/04/2020", "13/04/2020"], [DAY("2020-04-03"), DAY("2020-04-13")]),
        (["3/4/2020 12:30 AM", "3/14/2020"], [DAY("2020-03-04 00:30"), DAY("2020-03-14")]),
        (["03.04.2020", "."], [DAY("2020-04-03"), None]),
        (["03apr2020", "April 4, 2020", "Sun, 5 Apr 2020"], list(pd.date_range("2020-04-03", periods=3))),
        (["2020Q2", "2020-05", "Jun 2020"], list(pd.date_range("2020-04", periods=3, freq="MS"))),
        (["2020-04-03T01:00-03:30", "2020-04-03T05:00Z"], [DAY("2020-04-03 04:30Z"), DAY("2020-04-03 05:00Z")]),
    ],
)
def test_cells(cells, values, read):
    assert lists(read("i;x\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells))))["x"] == values


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\na;b\n1,5;2\n3,5;4\n",
        "a,b,\n1.5,2,\n3.5,4,\n",
        "a,b\n1.5,2,\n3.5,4,\n",
        "a,b,\n1.5,2\n3.5,4\n",
        "\n,,\n,a,b\n,1.5,2\n,,\n,3.5,4",
        ' "a" | b \r 1.5 | "2" \r3.5|4\r',
        '"","a","b"\n"1",1.5,2\n"2",3.5,4\n',
        '"a" "b"\n"x" 1.5 2\n"y" 3.5 4\n',
        "a\tb\n1\t1.5\t2\n2\t3.5\t4\n",
        "a    b\n1.5  2\n3.5  4\n",
        "a,b\n1.5,2\n3.5,4\n".encode("utf-16-be"),
        gzip.compress(b"a,b\n1.5,2\n3.5,4\n", mtime=0),
    ],
)
def test_layouts(text, read):
    assert lists(read(text)) == {"a": [1.5, 3.5], "b": [2, 4]}


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("Sales, by region\n\na,b\n1.5,2\n3.5,4\n", [1]),
        ("Sales, by region\na,b\n1.5,2\n3.5,4\n", [1]),
        ("Year:,2020\na,b\n1.5,2\n3.5,4\n", [1]),
        ("a,b\nm/s,%\n1.5,2\n3.5,4\nTotal,6\nSource: me\n", [2, 5, 6]),
        ("a,b\n-,-\n1.5,2\n3.5,4\n", [2]),
        ("a,b\n1.5,2\na,b\n# checked\n3.5,4\n", [3, 4]),
    ],
)
def test_skipped_rows_are_told_and_kept(text, lines, read):
    with pytest.warns(ReadWarning, match=f"skipped {len(lines)} row.*line {lines[0]} ") as caught:
        table = read(text)
    assert lists(table) == {"a": [1.5, 3.5], "b": [2, 4]}
    assert list(table.attrs["skipped"]) == lines
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("text", "note", "values"),
    [
        ("x,y\nZürich,1\n".encode("cp1252"), "Windows-1252.*'Zürich'", ["Zürich"]),
        ("x,y\nNA,1\nDE,2\n", "'NA' was kept as a label", ["NA", "DE"]),
        ("x,y\n5%,1\n0,2\n", "5% was read as 5", [5, 0]),
        ("x,y\n$5,1\n€6,2\n", "line 3.*stays text", ["$5", "€6"]),
        ("x;y\n1,5;1\n2.5;2\n", "line 2.*stays text", ["1,5", "2.5"]),
        ("x,y\n<0.1,1\n2,2\n3,3\n", "line 2.*stays text", ["<0.1", "2", "3"]),
        ("x,g\n1,a\n2,a\n1o,b\n", "line 4.*stays text", ["1", "2", "1o"]),
        ("x,x\n1,2\n", "'x.1'", [1]),
        ("x,y\n1/13/86,2\n", "two digits", [DAY("1986-01-13")]),
    ],
)
def test_guesses_are_told(text, note, values, read):
    with pytest.warns(ReadWarning, match=note):
        assert lists(read(text))["x"] == values


@pytest.mark.parametrize(
    ("text", "message", "options", "values"),
    [
        ('x,y\n7,1\n"1,234",2\n', "line 3.*'1,234'.*decimal=", {"thousands": ","}, [7, 1234]),
        ("x;y\n1.234;2\n", "line 2.*'1.234'.*decimal=", {"decimal": "."}, [1.234]),
        ('x,y\n1.234,"1,2"\n', "line 2.*'1.234'.*decimal=", {"text": "y"}, [1.234]),
        ("x\n03/04/2020\n", "line 2.*'03/04/2020'.*dayfirst=", {"dayfirst": True}, [DAY("2020-04-03")]),
        ("x,y\n1,2\n3\n4,5\n", "line 3 has 1 cell ", {"skip": 3}, [1, 4]),
        ("x,y\n1,2\n3,4,5\n4,5\n", "line 3 has 3 cells", {"skip": [3]}, [1, 4]),
        ("x,2,3\n1,2,3\n", "header=", {"header": 1}, [1]),
        (b"x,y\n\x81\xe1,1\n", "line 2.*encoding=", {"encoding": "cp850"}, ["üß"]),
    ],
)
def test_the_error_names_the_option_that_settles_it(text, message, options, values, read):
    with pytest.raises(EmiError, match=message):
        read(text)
    assert lists(read(text, **options))["x"] == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no table"),
        ('x,y\n1,"a\n2,b\n', {}, "line 2 opens a quote"),
        ("x,y\n1,0,5\n2,0,7\n", {}, "line 2 has 3 cells"),
        ("x,y\na,1,5\nb,2,5\n", {}, "line 2 has 3 cells"),
        ("x,y\n1,2\n3,4\n5", {}, "line 4 has 1 cell"),
        ("x,y\nZürich,1\nKöln,2\n".encode() + b"Z\xfcrich,3\n", {}, "line 4 is not UTF-8"),
        ("<!DOCTYPE html><p>Log in", {}, "web page"),
        (gzip.compress(b"x\n1\n", mtime=0)[:-5], {}, "cut short"),
        ("x\n1\n", {"text": "z"}, "no column 'z'"),
        ("x\n1\n", {"sheet": 1}, "does not apply"),
        ("x\n1\n", {"encoding": "hex"}, "unknown"),
        ("x\n1\n", {"sep": ";;"}, "one character"),
        ("x\n1\n", {"header": 9}, "absent line"),
    ],
)
def test_refusals(text, options, message, read):
    with pytest.raises(EmiError, match=message):
        read(text, **options)


def test_only_local_files_are_read(tmp_path):
    with pytest.raises(EmiError, match="is a URL"):
        read_table((tmp_path / "table.csv").as_uri())
    with pytest.raises(EmiError, match="cannot be read"):
        read_table(tmp_path)


def test_options_and_one_column(read):
    assert lists(read("x\n1,5\n2,5\n")) == {"x": [1.5, 2.5]}
    assert lists(read("1,2\n3,4\n", header=0)) == {"V1": [1, 3], "V2": [2, 4]}
    assert lists(read("x,g\n-999.0,NA\n1,1\n", missing=-999, text="g")) == {"x": [None, 1], "g": ["NA", "1"]}
    assert lists(read("g,2019,2020\na,1,2\nb,3,4\n")) == {"g": ["a", "b"], "2019": [1, 3], "2020": [2, 4]}


def outcome(read, text):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read(text)
        except EmiError as error:
            return str(error)
    return lists(table), list(table.dtypes), [str(each.message) for each in caught]


@pytest.mark.parametrize("sep", ",;")
@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    "odd",
    [
        "2020-01-01|5|0.30000000000000004|a",
        "2020-01-01|007|1.5|a",
        "2020-01-01|1.000|1.5|a",
        "2020-01-01|99999999999999999999|1.5|a",
        "2020-01-01|ND|high|NA",
        "2020-02-30|5|1.5|",
        '2020-01-01|5|1.5|"a|b"',
        '2020-01-01|5|1.5|"a\nb"',
        "2020-01-01|5|1.5",
        "2020-01-01|5|1.5|a|b",
        "|||",
        "",
        "Total|5|1.5|",
        "# note|||",
    ],
)
def test_a_late_surprise_is_read_alike_in_bulk_and_row_by_row(odd, last, sep, read, monkeypatch):
    plain = "2020-01-01|5|1.5|a\n"
    text = ("d|n|x|g\n" + plain * 500 + odd + "\n" + plain * (0 if last else 3)).replace("|", sep)
    in_bulk = outcome(read, text)
    monkeypatch.setattr(delimited, "bulk_columns", lambda *_: None)
    assert in_bulk == outcome(read, text)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*',;\t"\n\n\r .-#:%é10', "a", "NA", "1/2/2020", "1,234", "sep="]), max_size=25))
def test_any_text_gives_a_table_or_our_own_error(read, pieces):
    text = "".join(pieces)
    assert isinstance(outcome(read, text), str | tuple)
    with warnings.catch_warnings(), suppress(EmiError):
        warnings.simplefilter("ignore")
        assert all(isinstance(row, dict) for _, row in stream_rows(io.BytesIO(text.encode())))


@settings(max_examples=30)
@given(
    n=st.sampled_from([300, 600]),
    sep=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", ".", "ND", "#N/A", "NA"]),
    dates=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "units", "footnote", "trailing", "padding", "gzip"])),
)
def test_a_messy_file_gives_the_fit_of_its_clean_twin(read, n, sep, marks, encoding, gap, dates, newline, extras):
    rng = np.random.default_rng(n)
    x = rng.normal(size=n).round(4)
    y = (1000 * (x + rng.standard_t(4, n))).round(2)
    x[::50] = np.nan
    clean = pd.DataFrame({"day": pd.date_range("2001-01-01", periods=n), "y": y, "x": x})
    clean["g"] = rng.choice(["Köln", "Paris, FR"], n)

    def number(value):
        return gap if math.isnan(value) else f"{value:,}".translate(str.maketrans({".": marks[0], ",": marks[1]}))

    rows = [[f"{day:{dates}}", number(y), number(x), g] for day, y, x, g in clean.itertuples(index=False)]
    rows = [list(clean), *[["", "EUR", "%", ""]] * ("units" in extras), *rows]
    pad = " " * ("padding" in extras)
    lines = [sep.join(pad + (f'"{c}"' if sep in c else c) + pad for c in row) for row in rows]
    lines = [line + sep * ("trailing" in extras) for line in lines]
    lines = ["Losses, 2001", ""] * ("title" in extras) + lines + ["", "Source: simulated"] * ("footnote" in extras)
    content = newline.join(lines).encode(encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        messy = read(gzip.compress(content) if "gzip" in extras else content)
        assert_frame_equal(messy, clean, check_dtype=False, check_exact=True)
        assert_array_equal(*(emi("y ~ x + g", data, tau0=0.8).predict(tau=0.99) for data in (messy, clean)))


@pytest.mark.parametrize(
    ("name", "by_hand"),
    [
        ("fred_TEDRATE.csv", {}),
        ("fred_excel_resaved_BAA10Y_CHG.csv", {}),
        ("fed_FRB_H15.csv", {"skiprows": 5}),
        ("bundesbank_USD_EUR.csv", {"sep": ";", "decimal": ",", "skiprows": range(1, 9)}),
        ("quandl_treasury_longterm.csv", {}),
        ("yahoo_JPM.csv", {}),
    ],
)
def test_providers_downloads_need_no_options(name, by_hand, shared_dir):
    path = shared_dir / "raw" / name
    expected = pd.read_csv(path, na_values=[".", "ND"], parse_dates=[0], **by_hand)
    with pytest.warns(ReadWarning, match="skipped") if by_hand else nullcontext():
        table = read_table(path)
    assert_frame_equal(table, expected.rename(columns={"Unnamed: 0": "date"}), check_dtype=False, rtol=1e-15, atol=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_stream_answers_each_line_before_the_next_exists(encoding, newline):
    source, sink = os.pipe()
    os.set_blocking(source, False)  # reading ahead would end the stream, and not hang the test
    with open(source, "rb") as stream, open(sink, "wb", buffering=0) as writer:
        rows = stream_rows(stream, text=["g"])
        writer.write(f"x;g{newline}1,5;NA{newline}".encode(encoding))
        assert next(rows) == (2, {"x": 1.5, "g": "NA"})
        for cell, value in [("1.234", 1234), ("ND", math.nan)]:
            writer.write(f"{cell};é{newline}".encode(encoding.removesuffix("-sig")))
            assert next(rows)[1] == pytest.approx({"x": value, "g": "é"}, nan_ok=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'x,y\n1,2\n\n"1,234",2\n', "line 4.*'1,234'.*decimal="),
        (b"x,y\r\n1,2\r\n3\r\n", "line 3 has 1 cell"),
        (b"x,y\n1,2\n\x81,2\n", "line 3.*encoding="),
    ],
)
def test_a_stream_gives_the_rows_before_a_fault(content, message):
    rows = stream_rows(io.BytesIO(content))
    assert next(rows) == (2, {"x": 1, "y": 2})
    with pytest.raises(EmiError, match=message):
        next(rows)
