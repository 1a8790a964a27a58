"""A table as text for a terminal."""

import textwrap
import unicodedata
from collections.abc import Sequence

from emistats.report.table import TIE, Cell, Figure, Table, column_groups, grid, one_line

_WIDTH = 80
_GAPS = (3, 2)  # between columns; the narrower spares splitting them
_ROOMY_LABEL = 26
_LEAST_LABEL = 22  # labels may be wrapped down to this width before the columns are split into groups
_BARE = {"data_aligns": "r", "table_dec_above": None, "table_dec_below": None}


def as_text(table: Table) -> str:
    names = [name for name, _ in [*table.facts, *table.checks]]
    indent = min(max(map(len, names), default=0) + 2, _LEAST_LABEL)
    notes = [line for note in table.notes for line in _wrapped(note, "- ")]
    blocks = [[one_line(table.title)], _facts(table.facts, indent), *_grids(table), _facts(table.checks, indent), notes]
    return "\n\n".join("\n".join(block) for block in blocks if block).replace(TIE, " ")


def _facts(facts: Sequence[tuple[str, str]], indent: int) -> list[str]:
    return [line for name, text in facts for line in _wrapped(text, f"{one_line(name)}: ".ljust(indent))]


def _wrapped(text: str, start: str) -> list[str]:
    indent = " " * min(len(start), _LEAST_LABEL)
    return textwrap.wrap(one_line(text), _WIDTH, initial_indent=start, subsequent_indent=indent, break_on_hyphens=False)


def _grids(table: Table) -> list[list[str]]:
    from statsmodels.iolib.table import SimpleTable

    lines = grid(table)
    cells = [[_cell(cell) for cell in line.cells] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    gap = _GAPS[sum(widths) + len(widths) * _GAPS[0] > _WIDTH - _ROOMY_LABEL]
    widths = [width + gap for width in widths]
    labels = [("" if line.is_heading else "  ") + one_line(line.label) for line in lines]
    grids = []
    for group in column_groups(widths, _WIDTH - _LEAST_LABEL):
        room = min(max(map(_columns_taken, labels)), max(_WIDTH - sum(widths[group]), _LEAST_LABEL))
        numbers = (
            SimpleTable([row[group] for row in cells], txt_fmt=_BARE | {"colsep": " " * gap}).as_text().split("\n")
        )
        rule = "-" * (room + sum(widths[group]))
        text = []
        for line, label, rest in zip(lines, labels, numbers, strict=True):
            if group.start and not any(any(each.cells[group]) for each in lines if each.section is line.section):
                continue
            *above, last = textwrap.wrap(label, room, subsequent_indent="    ") or [""]
            row = [*above, (last + " " * (room + gap - _columns_taken(last)) + rest).rstrip()]
            if line.is_heading:
                row = [rule, *row, rule] if any(line.cells) else ["", *row]
            text += row
        grids.append([*text, rule])
    return grids


def _cell(cell: Cell) -> str:
    return cell.text + " " * len(cell.padding) if isinstance(cell, Figure) else one_line(cell)


def _columns_taken(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else not unicodedata.combining(each) for each in text)
