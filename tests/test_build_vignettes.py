import importlib.util
from pathlib import Path

import pytest

SOURCE = """\
# %% [markdown]
# # Title

# %% A line
from matplotlib import pyplot
from emistats.errors import warn
x = 1234.5
print("before")
warn("take care")
pyplot.plot([0, x])

# %% tags=["remove-cell"]
assert x > 1000

# %% [markdown]
# It is {{ x:,.1f }}.
"""


@pytest.fixture
def builder(tmp_path, monkeypatch):
    spec = importlib.util.spec_from_file_location("builder", Path(__file__).parents[1] / "scripts/build_vignettes.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setattr(module, "SOURCES", tmp_path)
    return module


@pytest.mark.filterwarnings("always::emistats.EmiWarning")
def test_page_has_output_warnings_figures_and_computed_prose(builder, tmp_path):
    (tmp_path / "small.py").write_text(SOURCE)
    assert builder.main(["--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out/small.md").read_text()
    assert "```text\nbefore\nEmiWarning: take care\n```\n\n![A line](figures/small-1.png)\n\nIt is 1,234.5.\n" in page
    assert "assert" not in page and str(tmp_path) not in page
    assert (tmp_path / "out/figures/small-1.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("always::emistats.EmiWarning")
def test_false_claim_fails_at_its_line_and_changes_nothing(builder, tmp_path):
    (tmp_path / "small.py").write_text(SOURCE.replace("x > 1000", "x < 1000"))
    (tmp_path / "small.md").write_text("old")
    with pytest.raises(AssertionError) as failure:
        builder.main([])
    assert str(failure.traceback[-1].statement) == "assert x < 1000"
    assert (tmp_path / "small.md").read_text() == "old" and not (tmp_path / "figures").exists()


def test_shared_data_is_read_but_not_published_and_its_absence_is_no_failure(builder, tmp_path, monkeypatch, capsys):
    (tmp_path / "rain-stations.py").write_text('# %%\nimport os\nprint(os.path.getsize("rain_colorado.csv.gz"))\n')
    monkeypatch.setattr(builder, "SHARED", tmp_path)
    monkeypatch.setenv("CI", "true")
    out = tmp_path / "out"
    assert builder.main(["--out", str(out)]) == 0
    assert "rain_colorado.csv.gz is absent" in capsys.readouterr().err and not out.exists()
    (tmp_path / "rain_colorado.csv.gz").write_text("rain")
    assert builder.main(["--out", str(out)]) == 0
    assert [path.name for path in out.iterdir()] == ["rain-stations.md"]


@pytest.mark.parametrize(("name", "remedy"), [("fit-to-paper", "install_latex"), ("validation-against-r", "install_r")])
@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_missing_tool_is_named_and_fails_only_in_ci(builder, tmp_path, monkeypatch, capsys, name, remedy, ci, status):
    (tmp_path / f"{name}.py").write_text(SOURCE)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    assert builder.main([]) == status
    assert remedy in capsys.readouterr().err and not (tmp_path / f"{name}.md").exists()
