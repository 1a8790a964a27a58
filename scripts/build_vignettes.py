"""Run the Python vignettes, and write their Markdown, figures and other files.

A vignette is a script in the percent format:

    # %% [markdown]              prose in comments; {{ value:.1f }} is filled in like a field of an f-string
    # %% What the figure shows   code, shown with what it prints and draws; the title is a figure's alt text
    # %% tags=["remove-cell"]    code that runs unseen, to assert what the prose claims

Without R or pdflatex, a vignette that needs it is skipped with a message. Under CI=true that is a failure.
One whose data are absent from ../shared/data is always skipped, since they are no part of the repository.
"""

import argparse
import contextlib
import importlib.util
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

SOURCES = Path(__file__).resolve().parent.parent / "vignettes"
SHARED = SOURCES.parents[1] / "shared" / "data"
DATA = {"rain-stations": ["rain_colorado.csv.gz"]}  # which a vignette reads from its working folder
PROSE, HIDDEN = "[markdown]", 'tags=["remove-cell"]'
FIGURE_DPI, FIGURE_COLOURS = 120, 128


class Cell(NamedTuple):
    title: str
    text: str
    lines_above: int


def cells(source: str) -> Iterator[Cell]:
    for match in re.finditer(r"^# %%([^\n]*)\n(.*?)(?=^# %%|\Z)", source, re.MULTILINE | re.DOTALL):
        yield Cell(match[1].strip(), match[2].rstrip(), source.count("\n", 0, match.start(2)))


def prose(cell: Cell, names: dict[str, Any]) -> str:
    text = re.sub(r"^# ?", "", cell.text, flags=re.MULTILINE)
    return re.sub(r"\{\{ (.+?) \}\}", lambda field: eval(f"f'''{{{field[1]}}}'''", names), text)


def show_warning(message: Warning | str, category: type[Warning], *_: object) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 80))


def run(cell: Cell, names: dict[str, Any], path: Path) -> str:
    """What the cell prints, warnings included."""
    code = compile("\n" * cell.lines_above + cell.text, path, "exec")  # so a traceback has the file's line numbers
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.showwarning = show_warning
        exec(code, names)
    return "\n".join(line.rstrip() for line in printed.getvalue().splitlines()).strip("\n")


def save_figure(figure: Figure, path: Path) -> None:
    """A palette makes the file about a third of the size."""
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=FIGURE_DPI)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(FIGURE_COLOURS, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)


def render(path: Path) -> str:
    """Run the vignette in the current folder, and return its Markdown."""
    names: dict[str, Any] = {"__name__": "__main__"}
    blocks = [f"<!-- Written by `make vignettes` from {path.name}: edit that file. -->"]
    figures = 0
    for cell in cells(path.read_text(encoding="utf-8")):
        if cell.title == PROSE:
            blocks.append(prose(cell, names))
            continue
        printed = run(cell, names, path)
        if cell.title == HIDDEN:
            continue
        blocks.append(f"```python\n{cell.text}\n```")
        if printed:
            blocks.append(f"```text\n{printed}\n```")
        for number in pyplot.get_fignums():
            figures += 1
            target = f"figures/{path.stem}-{figures}.png"
            save_figure(pyplot.figure(number), Path(target))
            blocks.append(f"![{cell.title}]({target})")
        pyplot.close("all")
    return "\n\n".join(blocks) + "\n"


def build(path: Path, out: Path) -> None:
    """Work in a temporary folder, so that a vignette that fails leaves `out` as it was."""
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        copies = [Path(shutil.copy(SHARED / name, folder)) for name in DATA.get(path.stem, ())]
        os.chdir(folder)
        try:
            Path(f"{path.stem}.md").write_text(render(path), encoding="utf-8")
        finally:
            os.chdir(home)
        for old in [*copies, *out.glob(f"figures/{path.stem}-[0-9]*.png")]:
            old.unlink()
        out.mkdir(parents=True, exist_ok=True)
        for made in Path(folder).iterdir():
            if made.is_dir():
                shutil.copytree(made, out / made.name, dirs_exist_ok=True)
            else:
                shutil.copy(made, out)


def succeeds(*command: str) -> bool:
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def missing_tool(name: str) -> str | None:
    """What the vignette needs and this machine lacks, with the remedy."""
    if name in ("validation-against-r", "capped-claims"):
        if not succeeds("Rscript", "-e", 'invisible(lapply(c("quantreg", "evd", "VGAM"), find.package))'):
            return "R with quantreg, evd and VGAM: run `sh scripts/install_r.sh`"
        if name == "validation-against-r" and not importlib.util.find_spec("rpy2"):
            return 'rpy2: run `pip install ".[r]"`'
    if name == "fit-to-paper" and not (succeeds("pdflatex", "--version") and succeeds("kpsewhich", "booktabs.sty")):
        return "pdflatex with booktabs: run `sh scripts/install_latex.sh`"
    return None


def main(arguments: list[str] | None = None) -> int:
    known = sorted(path.stem for path in SOURCES.glob("*.py"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, default=SOURCES, metavar="DIR", help="where to write (default: vignettes/)")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)} (default: all)")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no Python vignette {unknown[0]!r}: choose from {', '.join(known)}")

    matplotlib.use("agg")
    skipped = False
    for name in options.names or known:
        if absent := [each for each in DATA.get(name, ()) if not (SHARED / each).is_file()]:
            print(f"{name}: not built, because ../shared/data/{absent[0]} is absent", file=sys.stderr)
            continue
        if tool := missing_tool(name):
            print(f"{name}: not built, because it needs {tool}", file=sys.stderr)
            skipped = True
            continue
        start = time.perf_counter()
        build(SOURCES / f"{name}.py", options.out)
        print(f"{name}: built in {time.perf_counter() - start:.0f} s", flush=True)
    return int(skipped and os.environ.get("CI") == "true")


if __name__ == "__main__":
    sys.exit(main())
