"""Results on stdout and in files, in each format."""

import csv
import datetime
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from emistats.cli.flags import UsageError
from emistats.cli.messages import say
from emistats.report.formats import Report, table_of
from emistats.report.spreadsheet import inert
from emistats.report.table import TIE
from emistats.support.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_SUFFIXES = (".pdf", ".svg", ".eps", ".png", ".tiff")
_LEAST_WIDTH = 10


def prepare_stdout(format: str) -> None:
    """Text is for the terminal, and takes its encoding. Every other format is UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if format == "text" else "utf-8", errors="backslashreplace")


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return [_record(list(frame.columns), row) for row in frame.itertuples(index=False)]


def print_report(report: Report, format: str) -> None:
    table = table_of(report)
    if format == "json":
        frame = report.to_frame()
        facts = {name: text.replace(TIE, " ") for name, text in (*table.facts, *table.checks)}
        rows = records(frame.reset_index(names=frame.index.name or "term"))
        print_json({"title": table.title, "facts": facts, "table": rows, "notes": list(table.notes)})
        return
    print((repr(report) if format == "text" else getattr(report, f"to_{format}")()).rstrip("\n"))
    if format == "csv":  # which has no place for the cautions
        for note in table.notes:
            say(f"note: {note}")


class RowWriter:
    """Prints rows as they come: copied cells first, then the numbers. JSON has one object a line."""

    def __init__(self, copied: Sequence[str], numbers: Sequence[str], format: str) -> None:
        self._names, self._n_copied, self._format = [*copied, *numbers], len(copied), format
        self._widths = [max(len(name), _LEAST_WIDTH) for name in self._names]
        self._csv = csv.writer(sys.stdout, lineterminator="\n")
        self._needs_header = format != "json"

    def write(self, rows: Iterable[Sequence[Any]]) -> None:
        if self._needs_header:
            self._needs_header = False
            self._write_row(self._names)
        for row in rows:
            self._write_row(row)
        sys.stdout.flush()

    def _write_row(self, row: Sequence[Any]) -> None:
        if self._format == "json":
            print(json.dumps(_record(self._names, row), allow_nan=False))
            return
        copied = ["" if cell is None else cell for cell in map(_plain, row[: self._n_copied])]
        numbers = ["NaN" if cell != cell else cell for cell in row[self._n_copied :]]
        if self._format == "csv":
            self._csv.writerow([*map(inert, copied), *numbers])
            return
        cells = [" ".join(str(cell).split()) for cell in copied]
        cells += [cell if isinstance(cell, str) else f"{cell:#.6g}".rstrip(".") for cell in numbers]
        print(*map(str.rjust, cells, self._widths), sep="  ")


def _record(names: Sequence[str], row: Sequence[Any]) -> dict[str, Any]:
    """Strict JSON has neither NaN nor infinity."""
    cells = (None if isinstance(cell, float) and math.isinf(cell) else cell for cell in map(_plain, row))
    return dict(zip(names, cells, strict=True))


def _plain(cell: Any) -> str | float | None:
    if cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and cell != cell):
        return None
    if isinstance(cell, datetime.date):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, np.number | np.bool_):
        return _plain(cell.item())
    return cell if isinstance(cell, str | int | float) else str(cell)


def check_figure_name(path: str) -> None:
    if Path(path).suffix.lower() not in _FIGURE_SUFFIXES:
        raise UsageError(f"{path} names no format of figure: end it in one of {', '.join(_FIGURE_SUFFIXES)}")


def save_figure(draw: Callable[[], "Figure"], path: str) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")  # needs no display
    figure = draw()
    # Journals refuse Type 3 fonts, which are matplotlib's default.
    with pyplot.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}), replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=300)
    pyplot.close(figure)
    say(f"wrote {path}")
