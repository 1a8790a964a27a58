"""The manual's examples run, its links lead somewhere, and it describes everything that is public."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import emistats

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def with_examples():
    for page in filter(examples, PAGES):
        yield pytest.param(page, id=page.stem, marks=[pytest.mark.r] * ("cross_check" in "".join(examples(page))))


@pytest.mark.parametrize("page", list(with_examples()))
def test_the_examples_run_with_only_the_warnings_that_they_announce(page, tmp_path, monkeypatch, capsys, recwarn):
    monkeypatch.chdir(tmp_path)
    # Made-up stand-ins for a reader's own files.
    rng, days = np.random.default_rng(0), pd.bdate_range("1990-01-01", "2022-12-31")
    pd.DataFrame(rng.normal(size=(500, 3)), columns=["loss", "marketret", "ted"]).to_csv("losses.csv", index=False)
    pd.DataFrame({"DATE": days, "TEDRATE": rng.random(len(days)).round(2)}).to_csv("TEDRATE.csv", index=False)
    namespace = {"__name__": "__main__"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), namespace)
    pyplot.close("all")
    ours = [str(w.message) for w in recwarn if issubclass(w.category, emistats.EmiWarning)]
    assert [text for text in ours if "tail does not describe the training rows" not in text] == []
    assert bool(ours) == ("CalibrationWarning" in "".join(examples(page)))

    printed = [line.rstrip() for line in capsys.readouterr().out.splitlines()]
    assert [line for shown in examples(page, "text") for line in shown.splitlines() if line not in printed] == []


def anchors(page):
    """As GitHub and mkdocs make them from the headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("vignettes/*.md"))], ids=lambda page: page.stem)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_no_page_installs_the_package_by_its_bare_name():
    """A package of that name in an index would not be ours."""
    bare = re.compile(r"""(pip install|install\.packages\()[^\n`]*?["' (]emistats\b""")
    pages = [*PAGES, *ROOT.glob("vignettes/*.md")]
    assert [page.name for page in pages if bare.search(page.read_text(encoding="utf-8"))] == []


def test_the_readme_lists_every_page_and_the_reference_every_public_name():
    readme, reference = (path.read_text(encoding="utf-8") for path in (PAGES[0], ROOT / "docs" / "api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in emistats.__all__ if f"::: emistats.{name}\n" not in reference] == []
