"""Every format keeps text as text and numbers as they were rounded."""

import csv
import html
import io
import math
import re
import subprocess

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emistats import EmiError, EmiWarning
from emistats.report.estimates import rounded
from emistats.report.formats import Report
from emistats.report.spreadsheet import as_csv
from emistats.report.table import Figure, Row, Section, Table

NAMES = [
    "a_b & 50%", "<b>", "=1+1", "a|b", "[T.x]", "*x*", "y ~ x^2", "\\input{x}", "$a$ #1", "`a`", "a--b", "_a_",
    "&amp;", "a:b:c", "@a", "βΩ größe", "two\nlines", "1. x", "- x",
]  # fmt: skip
SHOWN = [name.replace("\n", " ") for name in NAMES]


def report(names=NAMES, columns=2):
    rows = [Row(name, [Figure("-1.25"), *[Figure("3.1e-09")] * (columns - 1)]) for name in names]
    section = Section(names[0], [f"<{number}>" for number in range(columns)], rows)
    return Report(Table(names[0], [(names[0], names[1])], [section], notes=names[:20]), pd.DataFrame(index=names))


def contents(page, tag):
    found = re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", page, re.DOTALL)
    return [html.unescape(text) for text in found if "<" not in text]


def test_names_stay_text_in_html():
    page = report().to_html()
    assert contents(page, "th")[-len(NAMES) :] == SHOWN
    assert contents(page, "p") == SHOWN
    assert page.isascii()


@pytest.mark.needs("pandoc")
@pytest.mark.parametrize("dialect", ["gfm", "markdown"])
def test_names_stay_text_in_markdown(dialect):
    command = ["pandoc", "--wrap=none", "-f", dialect, "-t", "html"]
    page = subprocess.run(command, input=report().to_markdown(), capture_output=True, encoding="utf-8").stdout
    assert contents(page, "td")[::3] == SHOWN
    assert contents(page, "p") == SHOWN


@pytest.mark.needs("pdflatex", "pdftotext")
def test_latex_compiles_and_fits_the_page(tmp_path):
    reports = [report(), report([f"x{n}" for n in range(120)]), report(columns=12), report(["W" * 150, "é€°ŷά'\"" * 9])]
    body = "\\clearpage\n".join(each.to_latex(caption="5% of a_b", label=f"t:{n}") for n, each in enumerate(reports))
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(source, encoding="ascii")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True)
    log = (tmp_path / "t.log").read_text(errors="replace")
    assert run.returncode == 0, log
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)
    text = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True, encoding="utf-8").stdout
    for name in ["<b>", "=1+1", "a|b", "[T.x]", "*x*", "\\input{x}", "a--b", "& 50%"]:
        assert name in text
    assert {f"x{n}" for n in range(120)} <= set(text.split())


def test_latex_reports_what_it_cannot_set():
    with pytest.warns(EmiWarning, match="U\\+4E2D"):
        assert "U+4E2D" in report(["中", "x"]).to_latex()
    with pytest.raises(EmiError, match="label"):
        report().to_latex(label="a}b")


def test_text_is_wrapped_and_loses_no_column():
    text = str(report([*NAMES, "long_" * 30, "\x1b[31m"], columns=12))
    assert max(map(len, text.splitlines())) <= 80
    assert all(name in text for name in [*SHOWN, "<11>", r"\x1b[31m"])


def test_decimal_points_line_up():
    rows = [Row("a", [Figure(text)]) for text in ["1.5", "-20.125", "(0.25)", "3.0e-09"]]
    text = str(Report(Table("t", [], [Section("s", ["h"], rows)]), pd.DataFrame()))
    assert len({line.index(".") for line in text.splitlines() if "." in line}) == 1


def test_csv_holds_no_formula_and_keeps_numbers():
    texts = ["=1+1", "+a", "-a", "@a", "\t=a", "a\r=b"]
    frame = pd.DataFrame({"=x": texts, "kind": pd.Categorical(texts), "y": -1 / 3}, pd.Index(texts, name="@i"))
    header, *rows = csv.reader(io.StringIO(as_csv(frame)))
    assert header == ["'@i", "'=x", "kind", "y"]
    expected = ["'=1+1", "'+a", "'-a", "'@a", "'\t=a", "a\n=b"]
    assert rows == [[text, text, text, repr(-1 / 3)] for text in expected]
    assert list(frame["=x"]) == texts


@given(st.floats(-100, 100), st.floats(0.01, 10), st.integers(-12, 12), st.sampled_from([0, 1e6]), st.integers(1, 5))
def test_rounding_errs_by_a_share_of_the_standard_error(centre, error, power, shift, digits):
    estimate, error = (centre + shift) * 10.0**power, error * 10.0**power
    values = [estimate, error, estimate - 2 * error, estimate + 2 * error]
    for text, value in zip(rounded(values, digits), values, strict=True):
        assert abs(float(text) - value) <= 0.53 * error * 10.0 ** (1 - digits)
        assert len(text) <= digits + 16


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((1.2345, 0.0996, 1.04, 1.43), "1.23 0.10 1.04 1.43"),
        ((1.234e-9, 5.6e-11, 1.12e-9, 1.35e-9), "1.234e-09 0.056e-09 1.120e-09 1.350e-09"),
        ((1e6 + 0.123, 0.25, 1e6 - 0.4, 1e6 + 0.6), "1000000.12 0.25 999999.60 1000000.60"),
        ((-0.001, 0.5, -1.0, 1.0), "0.00 0.50 -1.00 1.00"),
        ((0.5, 1e-17, 0.5, 0.5), "0.500 0.000 0.500 0.500"),
        ((3.14, 2e12, 1.5, 90.0), "3.1 2.0e+12 1.5 90.0"),
        ((3.14, math.inf, 1.5, math.inf), "3.14 Inf 1.50 Inf"),
    ],
)
def test_rounding(values, expected):
    assert rounded(values, 2) == expected.split()
