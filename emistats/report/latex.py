"""A table as LaTeX floats that need booktabs alone."""

import math
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from emistats.errors import EmiError, shown
from emistats.report.latex_text import escaped
from emistats.report.table import Cell, Figure, Line, Table, column_groups, grid, one_line


class _Type(NamedTuple):
    """A size of type, and the article class's page in its digits and lines. Most journals' pages are larger."""

    command: str
    width: float
    lines: float
    gap: float  # between columns


_TYPES = (_Type(r"\small", 74, 47, 2.6), _Type(r"\footnotesize\setlength{\tabcolsep}{3pt}", 81, 54, 1.4))
_NOTE_TYPE = _TYPES[-1]
_LEAST_LABEL = 22


def as_latex(table: Table, caption: str | None, label: str | None) -> str:
    """One float, or several where even smaller type leaves the table too long or too wide for a page."""
    if not isinstance(caption, str | None):
        raise EmiError(f"caption must be text, not {shown(caption)}")
    if label is not None and not (isinstance(label, str) and re.fullmatch(r"[\w:./+-]+", label, re.ASCII)):
        raise EmiError(f"label may hold only letters, digits and _ : . / + -, as in 'tab:fit', not {shown(label)}")
    caption = table.title if caption is None else caption
    facts = " ".join(f"{name}: {text.rstrip('.')}." for name, text in [*table.facts, *table.checks])
    notes = [note for note in (facts, *table.notes) if note]
    lines = grid(table)
    layouts = {size: list(_tabulars(lines, size, caption, notes)) for size in _TYPES}
    size = min(layouts, key=lambda size: len(layouts[size]))
    floats = layouts[size]
    if notes:
        floats[-1] += [r"\par\smallskip", r"\begin{minipage}{\linewidth}\footnotesize\raggedright"]
        floats[-1] += ["\\par\n".join(map(escaped, notes)), r"\end{minipage}"]

    head = [rf"\caption{{{escaped(caption)}}}", *([rf"\label{{{label}}}"] if label else [])]
    continued = [r"\tablename~\thetable{} (continued)\par"]
    latex = []
    for number, body in enumerate(floats):
        latex += [r"\begin{table}[!htbp]", r"\centering", *(continued if number else head)]
        latex += [r"\smallskip" + size.command, *body, r"\end{table}", ""]
    return "\n".join(latex)


def _tabulars(lines: list[Line], size: _Type, caption: str, notes: list[str]) -> Iterator[list[str]]:
    """Each page's tabular. The last leaves room for the notes."""
    widths = [max(map(_width, column)) + size.gap for column in zip(*(line.cells for line in lines), strict=True)]
    most = size.lines - 1.3 * math.ceil(_width(caption) / 60)
    note_lines = sum(math.ceil(_width(note) / (_NOTE_TYPE.width - 5)) for note in notes)
    for group in column_groups(widths, size.width - _LEAST_LABEL):
        room = max(size.width - sum(widths[group]), _LEAST_LABEL)
        wraps = any(_width(line.label) + 2 > room for line in lines)
        columns = (rf"p{{{room / size.width:.2f}\linewidth}}" if wraps else "l") + "r" * len(widths[group])
        start = rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}"
        below = note_lines * size.lines / _NOTE_TYPE.lines if group.stop == len(widths) else 0.0
        for page in _pages(lines, room, most, below):
            rows = [_row(line, group, wraps, is_first=number == 0) for number, line in enumerate(page)]
            yield [start, *rows, r"\bottomrule", r"\end{tabular*}"]


def _pages(lines: list[Line], room: float, most: float, below: float) -> Iterator[list[Line]]:
    """Break between sections if that fills half the page, else between rows. Each page starts with a heading."""
    while True:
        used = list(accumulate(_height(line, room) for line in lines))
        breaks = [at for at in range(2, len(lines)) if lines[at].label and not lines[at - 1].is_heading]
        if used[-1] + below <= most or not breaks:
            yield lines
            return
        breaks = [at for at in breaks if used[at - 1] <= most] or breaks[:1]
        cut = max([at for at in breaks if lines[at].is_heading and used[at - 1] > most / 2] or breaks)
        yield lines[:cut]
        section = lines[cut].section
        header = [*section.header, *[""] * (len(lines[cut].cells) - len(section.header))]
        lines = [Line(section.title, header, section, True), *lines[cut + lines[cut].is_heading :]]


def _height(line: Line, room: float) -> float:
    rules = (1.0 if any(line.cells) else 0.5) if line.is_heading else 0.0
    return max(math.ceil(_width(line.label) / (room - 2)), 1) + rules


def _width(cell: Cell) -> float:
    """A generous guess, in digits."""
    if isinstance(cell, Figure):
        text = cell.text + cell.padding
        return len(text) + 1.5 * text.count("e") + 0.6 * text.count("-") - 0.4 * sum(map(text.count, ".,[] "))
    return sum(
        1.6 if each.isupper() or each in "mw%&" else 0.6 if each in " .,:ijlt" else 1.05 for each in one_line(cell)
    )


def _row(line: Line, group: slice, wraps: bool, is_first: bool) -> str:
    label = escaped(line.label)
    label = rf"\textit{{{label}}}" if line.is_heading else rf"\quad {label}"
    if wraps:
        label = rf"\raggedright\hangindent=2em {label}"
    row = " & ".join([label, *map(_cell, line.cells[group])]) + r" \\"
    if not line.is_heading:
        return row
    if any(line.cells):
        return "\n".join([r"\toprule" if is_first else r"\midrule", row, r"\midrule"])
    return "\\addlinespace\n" + row


def _cell(cell: Cell) -> str:
    if not isinstance(cell, Figure):
        return escaped(cell)
    padding = rf"\hphantom{{{_maths(cell.padding)}}}" if cell.padding else ""
    return f"${_maths(cell.text)}{padding}$"


def _maths(figures: str) -> str:
    figures = re.sub(r"e([-+]\d+)", lambda power: rf"{{\times}}10^{{{int(power[1])}}}", figures)
    return re.sub(r",(?=\d)", "{,}", figures).replace("Inf", r"\infty").replace("NaN", r"\mathrm{NaN}")
