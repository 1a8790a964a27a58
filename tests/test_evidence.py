"""The studies in benchmarks/ write their own blocks of docs/evidence.md, and only from a full run."""

import re

import pytest

from benchmarks import backtest_size, page
from benchmarks.__main__ import STUDIES, main


@pytest.fixture
def copy(tmp_path, monkeypatch):
    path = tmp_path / "evidence.md"
    path.write_bytes(page.PAGE.read_bytes())
    monkeypatch.setattr(page, "PAGE", path)
    return path


def test_each_study_has_one_block_and_each_block_a_study_that_the_page_names():
    text, blocks = page.PAGE.read_text(encoding="utf-8"), page.blocks()
    assert sorted(name for name, _ in blocks) == sorted(STUDIES)
    assert text.count("<!--") == 2 * len(blocks) and all(table.startswith("| ") for _, table in blocks)
    assert [name for name in STUDIES if f"(`{name}`" not in text] == []


def test_a_full_run_replaces_its_own_block_with_what_it_prints(copy, monkeypatch, capsys):
    before, old, new = copy.read_text(encoding="utf-8"), dict(page.blocks())["speed"], page.table(["µs"], [[r"\1"]])
    monkeypatch.setitem(STUDIES, "speed", lambda run: new)
    main([])
    assert copy.read_text(encoding="utf-8") == before.replace(old, new)
    assert capsys.readouterr().out.strip() == new


@pytest.mark.parametrize(
    "arguments", [["hard", "--share", "0.5"], ["speed", "--timings", "online"], ["real", "--data", "absent"]]
)
def test_a_reduced_run_leaves_the_page_alone(arguments, copy, monkeypatch):
    before = copy.read_bytes()
    monkeypatch.setitem(STUDIES, arguments[0], lambda run: "new")
    main(arguments)
    assert copy.read_bytes() == before


def test_a_lost_marker_is_an_error_and_costs_no_text(copy):
    copy.write_text(damaged := copy.read_text(encoding="utf-8").replace("<!-- end -->", "", 1), encoding="utf-8")
    with pytest.raises(SystemExit, match="one block for the study census"):
        page.write_block("census", "new")
    assert copy.read_text(encoding="utf-8") == damaged


def test_a_small_real_run_has_the_layout_of_the_page(copy, capsys):
    main(["claims", "--share", "0.01", "--jobs", "1"])
    printed, shown = (re.sub(r"\d", "0", text) for text in (capsys.readouterr().out, dict(page.blocks())["claims"]))
    assert printed.strip() == shown


def test_the_table_of_sizes_has_every_backtest():
    assert set(backtest_size.rejection_rates(250, 0.05, 2)) == set(backtest_size.TESTS)
