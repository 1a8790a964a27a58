"""A row of cells, and what its cells hold."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emistats.inputs.dates import date_parts
from emistats.inputs.messages import shortened
from emistats.inputs.numbers import BOOLEANS, GAPS, number_in, plain_decimal

VALUES = ("number", "date", "boolean")
_RUN = 3


class Row(NamedTuple):
    """A row's first line, counted from 1, and its trimmed cells."""

    line: int
    cells: list[str]
    starts_quoted: bool = False
    has_comma_and_space: bool = False


def cell_kind(cell: str) -> str:
    if cell in GAPS:
        return "gap"
    if number_in(cell):
        return "number"
    return "boolean" if cell.lower() in BOOLEANS else "date" if date_parts(cell) else "text"


def has_value(cells: Iterable[str]) -> bool:
    return any(cell_kind(cell) in VALUES for cell in cells)


def floats_in(cells: Iterable[str]) -> np.ndarray:
    """A first reading of a column, before its decimal mark is settled. NaN where a cell is no number."""
    cells = list(cells)
    if mark := plain_decimal([cell for cell in cells if cell not in GAPS]):
        return np.array([np.nan if cell in GAPS else float(cell.replace(mark, ".")) for cell in cells])
    numbers = list(map(number_in, cells))
    mark = "." if all(each.point for each in numbers if each) else ","
    return np.array([float((each and each.read(mark)) or "nan") for each in numbers])


def usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def first_run(rows: Iterable[list[str]]) -> int | None:
    """Where rows of one width with values in them begin, and so any prose has ended."""
    length, width = 0, 0
    for at, cells in enumerate(rows):
        is_record = len(cells) > 1 and not cells[0].startswith("#") and has_value(cells)
        length, width = (length * (len(cells) == width) + 1) * is_record, len(cells)
        if length == _RUN:
            return at + 1 - _RUN
    return None


def shown(row: Row) -> str:
    return repr(shortened(" | ".join(filter(None, row.cells)), 50))
