"""A table that knows no format: facts, sections of rows, and notes. Every string in it is plain text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

TIE = "\N{NO-BREAK SPACE}"
_ENDING = re.compile(r"[(<]?-?[\d,]+(\.\d+)?(e[-+]\d+)?(\)?)")


@dataclass(frozen=True)
class Figure:
    """A cell of numbers that are already rounded, such as "-1.20", "(0.31e-09)" or "[1.2, 3.4]".

    `padding` holds the characters whose width must follow it, for its column's decimal points to line up.
    """

    text: str
    padding: str = ""


Cell = str | Figure


class Row(NamedTuple):
    """A row with an empty label continues the one above, and is never parted from it."""

    label: str
    cells: Sequence[Cell]


class Section(NamedTuple):
    """`header` names the columns. It is shown only where it differs from that of the section above."""

    title: str
    header: Sequence[str]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Table:
    """The sections share one grid. `facts` say what was done and `checks` how it went; both are (name, text)."""

    title: str
    facts: Sequence[tuple[str, str]]
    sections: Sequence[Section]
    checks: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()


class Line(NamedTuple):
    """A line of the grid: a section's heading, or one of its rows."""

    label: str
    cells: Sequence[Cell]
    section: Section
    is_heading: bool


def grid(table: Table) -> list[Line]:
    """The lines of all sections, equally long, with their figures padded."""
    width = max(len(section.header) for section in table.sections)
    lines, above = [], None
    for section in table.sections:
        header = () if section.header == above else section.header
        above = section.header
        for position, (label, cells) in enumerate([(section.title, header), *section.rows]):
            lines.append(Line(label, [*cells, *[""] * (width - len(cells))], section, position == 0))
    columns = [_aligned(column) for column in zip(*(line.cells for line in lines), strict=True)]
    return [line._replace(cells=cells) for line, cells in zip(lines, zip(*columns, strict=True), strict=True)]


def column_groups(widths: Sequence[float], room: float) -> Iterator[slice]:
    """Runs of columns that each fit in `room`, for a table that is too wide in one piece."""
    first = 0
    for column in range(1, len(widths)):
        if sum(widths[first : column + 1]) > room:
            yield slice(first, column)
            first = column
    yield slice(first, len(widths))


def one_line(text: str) -> str:
    """Line breaks and tabs become spaces, and invisible characters become their escape sequences."""
    text = unicodedata.normalize("NFC", re.sub(rf"[^\S{TIE}]+", " ", text))
    return "".join(each if each.isprintable() or each == TIE else ascii(each)[1:-1] for each in text)


def _aligned(column: Sequence[Cell]) -> list[Cell]:
    """Pad each single number with the decimals, exponent and bracket that others in its column have."""
    matches = [_ENDING.fullmatch(cell.text) if isinstance(cell, Figure) else None for cell in column]
    endings = [match.groups("") for match in matches if match]
    longest = [max(parts, key=len) for parts in zip(*endings, strict=True)]
    aligned = list(column)
    for position, (cell, match) in enumerate(zip(column, matches, strict=True)):
        if match and isinstance(cell, Figure):
            fraction, *rest = match.groups("")
            lacking = "".join(full for own, full in zip(rest, longest[1:], strict=True) if not own)
            aligned[position] = replace(cell, padding=re.sub(r"\d", "0", longest[0][len(fraction) :]) + lacking)
    return aligned
