"""Totals, second tables, long headers and row names; and files mangled at random."""

import io
import random
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from emistats import EmiError, ReadWarning, read_table
from emistats.inputs.reader import stream_rows


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", **options)

    return read


def claims(n=60, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"homes": rng.integers(5, 90, n), "loss": rng.pareto(1, n).round(2)}
    return pd.DataFrame({"region": np.sort(rng.choice(list("ABCD"), n)), **columns})


def csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def total(table, label):
    return f"{label},{table.homes.sum()},{table.loss.sum():.2f}\n"


@pytest.mark.parametrize("n", [12, 3000])
@pytest.mark.parametrize("label", ["All regions", "Insgesamt", "Итого", "", "A"])
def test_a_total_under_any_label_above_or_below(read, n, label):
    table = claims(n)
    names, rows = csv(table).split("\n", 1)
    for text in (f"{names}\n{rows}{total(table, label)}", f"{names}\n{total(table, label)}{rows}"):
        with pytest.warns(ReadWarning, match="1 row taken for totals"):
            assert read(text).equals(read(csv(table)))
        assert len(read(text, skip=[])) == n + 1


@pytest.mark.parametrize("n", [60, 900])
@pytest.mark.parametrize("label", ["Subtotal", "{} total", "All of {}", "Together", "", "{}"])
def test_subtotals_and_their_total(read, n, label):
    table = claims(n)
    parts = [csv(part, header=False) + total(part, label.format(name)) for name, part in table.groupby("region")]
    with pytest.warns(ReadWarning, match="5 rows taken for totals"):
        assert read("region,homes,loss\n" + "".join(parts) + total(table, "Country")).equals(read(csv(table)))


def test_totals_among_names_and_dates_and_of_rounded_terms(read):
    table = claims().assign(region=[f"Town {k}" for k in range(60)])
    with pytest.warns(ReadWarning, match="taken for totals"):
        assert len(read(csv(table[["region", "loss"]]) + f"World,{table.loss.sum() + 0.02:.2f}\n")) == 60
    table["region"] = pd.date_range("2020-01-01", periods=60)
    text = csv(table[:31]) + total(table[:31], "January") + csv(table[31:], header=False)
    with pytest.warns(ReadWarning, match="taken for totals"):
        assert read(text.replace(",", ";").replace(".", ",")).equals(read(csv(table)))


def test_the_total_of_one_row_and_a_total_without_its_fraction(read):
    table = claims()
    text = csv(table) + total(table, "Total north") + "E,7,2.25\nTotal south,7,2.25\n"
    with pytest.warns(ReadWarning, match="3 rows taken for totals"):
        assert len(read(f"{text}Overall,,{table.loss.sum() + 2.25:.0f}\n")) == 61


@pytest.mark.parametrize("label", ["A", "Hurricane", ""])
@pytest.mark.parametrize("times", [0.99, 1.01, 50])
def test_an_honest_extreme_row_stays(read, label, times):
    table = claims()
    assert len(read(csv(table) + f"{label},40,{times * table.loss.sum():.2f}\n")) == 61


def test_what_may_be_a_total_stays_with_a_warning(read):
    table = claims()
    for last in (f"A,40,{table.loss.sum():.2f}\n", total(claims(90), "Total claims")):
        with pytest.warns(ReadWarning, match="kept what may be a total.*line 62"):
            assert len(read(csv(table) + last)) == 61


@pytest.mark.parametrize("labels", [["Total", "Shell", "BP"], ["Total loss", "Partial"], ["Good", "Average", ""], None])
def test_small_counts_under_honest_labels_are_no_totals(read, labels):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        names = np.append(labels, rng.choice(labels, 30))[::-1] if labels else [f"site {k}" for k in range(30)]
        if labels:
            names[10:13] = np.resize(labels, 3)
        table = pd.DataFrame({"g": names, "k": rng.poisson(2, len(names))})
        assert len(read(csv(table))) == len(table), seed


@pytest.mark.parametrize("n", [12, 900])
@pytest.mark.parametrize("labels", ["Total Mean Max Std.dev", "Max Min", "Count Sum SD", "Maximum", "Average"])
def test_summary_statistics_under_a_table(read, n, labels):
    table = claims(n)
    methods = {"Total": "sum", "Std.dev": "std", "SD": "std", "Maximum": "max", "Average": "mean"}
    rows = table[["homes", "loss"]].agg([methods.get(each, each.lower()) for each in labels.split()])
    text = csv(table) + rows.set_axis(labels.split()).round(2).to_csv(header=False)
    with pytest.warns(ReadWarning, match="skipped"):
        assert len(read(text)) == n


@pytest.mark.parametrize("last", ["Total,95,7.5", "Max,95,9000", "Average,95,9000", "SD,89,7.5"])
def test_a_last_row_that_only_bears_the_name_of_a_summary_stays(read, last):
    text = f"{csv(claims().assign(loss=np.arange(60) / 10))}{last}\n"
    with pytest.warns(ReadWarning, match="kept what may be a total.*line 62"):
        assert len(read(text)) == 61
    assert len(list(stream_rows(io.BytesIO(text.encode()), ["loss"]))) == 61


@pytest.mark.parametrize("count", [2, 9])
def test_a_stream_keeps_a_last_group_with_the_name_of_a_summary(count):
    text = csv(claims()) + csv(claims(count).assign(region="Total"), header=False)
    assert len(list(stream_rows(io.BytesIO(text.encode()), ["loss"]))) == 60 + count


@pytest.mark.parametrize("years", [4, 60])
@pytest.mark.parametrize("code", [0, 13])
def test_subtotals_under_a_number(read, years, code):
    index = pd.MultiIndex.from_product([range(1950, 1950 + years), range(1, 13)], names=["year", "month"])
    table = pd.DataFrame({"rain": np.random.default_rng(0).gamma(2, 30, len(index)).round(1)}, index).reset_index()
    annual = table.groupby("year", as_index=False).rain.sum().round(1).assign(month=code)
    with pytest.warns(ReadWarning, match=f"{years} rows taken for totals"):
        assert read(csv(pd.concat([table, annual]).sort_values(["year", "month"]))).equals(read(csv(table)))


def test_a_repeated_column_does_not_make_a_chance_sum_a_total(read):
    paid = [500, 500, 1000, 2000, 700, 300]
    table = pd.DataFrame({"policy": list("AAAABB"), "paid": paid, "incurred": paid})
    assert len(read(csv(pd.concat([table, table.assign(policy=list("CCDDEE"))])))) == 12


@pytest.mark.parametrize("cell", [">900", "900+", "<0.1"])
def test_a_bound_in_the_first_row_is_no_unit(read, cell):
    with pytest.warns(ReadWarning, match="does not fit the numbers"):
        assert read(f"site,flow\nA,{cell}\nB,5\nC,7\nD,6\n").flow[0] == cell


MONTHS = "".join(f"{year}{month:02},1.5,{month}\n" for year in range(1990, 2030) for month in range(1, 13))


@pytest.mark.parametrize("count", [24, 480])
@pytest.mark.parametrize(
    "second",
    [
        "\nAnnual\nt,a,b\n1990,1,2\n1991,3,4\n\nCopyright\n",
        "\nt,a,b\n" + MONTHS,
        "t,a,b\n1990,1,2\n",
        "\n1990,1,2\n1991,3,4\n",
        "year,c,d\n2050,1,2\n",
        "\nregion,loss\nA,1\nB,2\n",
        ",,\nEqual weights,,\nt,a,b\n199001,1,2\n",
    ],
    ids=range(7),
)
def test_a_second_table_is_left_out(read, count, second):
    first = "t,a,b\n" + "".join(MONTHS.splitlines(True)[:count])
    with pytest.warns(ReadWarning, match="a second table"):
        assert read(first + second).equals(read(first))
    with pytest.warns(ReadWarning, match="a second table"):
        assert len(list(stream_rows(io.BytesIO((first + second).encode()), ["a"]))) >= count


@pytest.mark.filterwarnings("ignore::emistats.ReadWarning")
@pytest.mark.parametrize("row", ["A,<0.1,<0.5", "A,trace,lost", "A,NA,NA", "\nA,,", "\nA,<0.1,<0.5"])
def test_a_row_without_values_starts_no_table(read, row):
    assert len(read(f"{csv(claims())}{row}\n{csv(claims(20, 1), header=False)}")) == 81


@pytest.mark.parametrize("options", [{"missing": "open"}, {"missing": {"loss": "open"}, "header": 1}, {"text": "loss"}])
@pytest.mark.parametrize("rows", [[3, 40], [0, 30, 31], [50]])
@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.filterwarnings("ignore::emistats.ReadWarning")
def test_a_word_for_an_amount_starts_no_table(read, rows, gap, options):
    lines = [f"{gap}C{k},Fife,open\n" if k in rows else f"C{k},Fife,{k}.5\n" for k in range(1, 501)]
    text = "claim,county,loss\n" + "".join(lines)
    assert list(read(text).claim) == list(read(text, **options).claim) == [f"C{k}" for k in range(1, 501)]
    assert len(list(stream_rows(io.BytesIO(text.encode()), ["loss"], **options))) == 500


@pytest.mark.parametrize("row", ["Moray,open,lost,late", "\nFife,open,lost,late"])
def test_several_words_in_a_record_start_no_table(read, row):
    rows = "Fife,1,2,3\n" * 20
    with pytest.warns(ReadWarning, match="does not fit the numbers"):
        assert len(read(f"county,a,b,c\n{rows}{row}\n{rows}")) == 41


@pytest.mark.parametrize("rows", ["calm,dry,lost\n", "lost,lost,dry\ncalm,dry,lost\n"])
def test_words_alone_start_no_table(read, rows):
    with pytest.warns(ReadWarning, match="does not fit the numbers"):
        assert len(read("a,b,c\n" + "1,2,3\n" * 20 + rows + "4,5,6\n" * 20)) == 40 + rows.count("\n")


def test_declared_markers_are_no_names(read):
    text = "a,b,c\n" + "1,2,3\n" * 20 + "calm,dry,lost\n" + "4,5,6\n" * 20
    assert read(text, missing=["calm", "dry", "lost"]).sum().tolist() == [100, 140, 180]


def test_files_joined_with_their_names_are_one_table(read):
    with pytest.warns(ReadWarning, match="skipped 1 row"):
        assert len(read(f"{csv(claims())}\n{csv(claims(40, 1))}")) == 100


def test_shorter_identifiers_after_an_empty_line_are_no_years(read):
    assert len(read("id,x\n" + "".join(f"{500100 + k},1.5\n" for k in range(20)) + "\n7001,2.5\n7002,3.5\n")) == 22


def test_many_rows_of_values_are_no_units(read):
    days = ["unknown"] * 15 + [f"{day:%F}" for day in pd.date_range("2020-01-01", periods=60)]
    with pytest.warns(ReadWarning, match="does not fit the dates"):
        assert len(read(csv(claims(75).assign(region=days)))) == 75


def test_a_few_of_many_columns_that_add_up_make_no_total(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.poisson(0.7, (80, 300))).add_prefix("q")
    table.insert(0, "note", [f"remark {k}" if k % 4 == 3 else "none given" for k in range(80)])
    assert len(read(csv(table))) == 80


def test_halving_doses_are_no_subtotals(read):
    table = pd.DataFrame({"dose": [1, 0.5, 0.25, 0.125, 0.0625, 0.03125] * 8, "growth": claims(48).loss})
    assert len(read(csv(table))) == 48


def test_a_new_page_goes_on_and_a_second_table_can_be_asked_for(read):
    with pytest.warns(ReadWarning, match="skipped 1 row"):
        assert len(read(f"t,a,b\n{MONTHS}\nt,a,b\n203001,1,2\n")) == 481
    assert read(f"t,a,b\n{MONTHS}\nyear,c\n1990,1\n", header=483).to_dict("list") == {"year": [1990], "c": [1]}


@pytest.mark.parametrize("sep", [",", "\t", ";", "  "])
@pytest.mark.parametrize("repeats", [1, 200])
@pytest.mark.parametrize(
    "prose",
    [
        "#  1 ... a code, or 2\n#\n# more\n",
        "Author, A., 2002. Series of\nrain.\nJ. Data, 22, 1-9.\n\n01-06 ID : the station\n",
    ],
)
def test_long_headers_need_no_options(read, prose, repeats, sep):
    table = "t,a,b\n" + "".join(MONTHS.splitlines(True)[:8])
    text = prose * repeats + "\n" + table.replace(",", sep)
    with pytest.warns(ReadWarning, match="skipped"):
        assert read(text).equals(read(table))
    with pytest.warns(ReadWarning, match="skipped"):
        assert len(list(stream_rows(io.BytesIO(text.encode()), ["a", "b"]))) == 8


def test_a_stream_takes_no_mention_of_a_name_for_the_header():
    with pytest.warns(ReadWarning, match="skipped 2 rows"):
        assert list(stream_rows(io.BytesIO(b"#\tx\tis rain\nx in 2020\nt x\n1 2\n"), ["x"])) == [(4, {"t": 1, "x": 2})]


def test_facts_above_a_table_are_not_the_table(read):
    facts = "Station,Hilltop\n" + "".join(f"Fact {name},{k}\n" for k, name in enumerate("abcdefghijkl"))
    with pytest.warns(ReadWarning, match="skipped 13 rows"):
        assert read(f"{facts}\nt,a,b\n{MONTHS}").shape == (480, 3)


@pytest.mark.parametrize("sep", "\t ,;")
def test_unquoted_row_names(read, sep):
    assert read("x,g\n1,1.5,a\n4,2.5,b\n".replace(",", sep)).to_dict() == {"x": {1: 1.5, 4: 2.5}, "g": {1: "a", 4: "b"}}
    with pytest.warns(ReadWarning, match="read as row names"):
        assert list(read("x,y\nOslo,1.5,2\nRome,2.5,3\n".replace(",", sep)).index) == ["Oslo", "Rome"]


PIECES = [*',;\t"\n\r -#:%\0é²', "\n\n", "Total", "NA", "1e999", "9" * 5000, "0001-01-01", "1/2/2020", "1,234", "sep="]
OPTIONS = [{}] * 6 + [
    {"header": 0},
    {"header": 2},
    {"skip": [2]},
    {"missing": {"loss": 1}},
    {"sep": " "},
    {"decimal": ","},
]


def mangled(rng):
    table = claims(rng.choice([1, 3, 12, 12, 12, 420]))
    text = rng.choice([csv(table) + total(table, "All"), f"Title\n\n{csv(table)}\n{csv(table[:3])}", csv(table.loss)])
    for _ in range(rng.randrange(8)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice([*PIECES, text[at : at + 30]]) + text[at + rng.choice([0, 0, 1, 9, 200]) :]
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"])), rng.choice(OPTIONS)


def test_a_mangled_file_gives_a_table_or_our_own_error(read, seeds=range(300)):
    for seed in seeds:
        content, options = mangled(random.Random(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ReadWarning)
            with suppress(EmiError):
                assert isinstance(read(content, **options), pd.DataFrame)
            with suppress(EmiError):
                list(stream_rows(io.BytesIO(content), ["loss"], **options))


@pytest.mark.filterwarnings("ignore::emistats.ReadWarning")
def test_a_row_of_words_under_a_blank_line_stays_if_its_identifier_goes_on(read):
    rows = [f"C{i:03},{i}.5,{2 * i},{i % 7}" for i in range(120)]
    rows[70] = "\nC070,pending,unknown,tbd"
    assert len(read("id,paid,reserve,age\n" + "\n".join(rows))) == 120
