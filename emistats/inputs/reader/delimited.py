"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.reader.bulk import bulk_columns
from emistats.inputs.reader.decoding import as_utf8
from emistats.inputs.reader.layout import HEAD_ROWS, LONGEST_PREAMBLE, Layout, find_layout
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row, cell_kind, first_run, usual_width
from emistats.inputs.reader.typed import Source, typed_table

SEPARATORS = "\t;|,"  # in a tie the first wins, since commas also stand within numbers and names
SEPARATOR_LINE = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)
ONE_COLUMN = "\x1f"  # a separator that no text holds
BESIDE_A_POINT = (",", " ", ONE_COLUMN)  # with these separators, the decimal mark is usually a point
_PADDING = " \t\u00a0\u202f\u3000\ufeff\u200b\r\n"


def split_rows(lines: Iterable[str], sep: str, first_line: int = 1) -> Iterator[Row]:
    """Every row, with no cells for a blank line. No line is asked for before it is needed."""
    taken: list[str] = []

    def noted() -> Iterator[str]:
        for text in lines:
            taken.append(text)
            yield text

    line = first_line
    try:
        for cells in csv.reader(noted(), delimiter=sep, skipinitialspace=True):
            if len(taken) > 1 or (cells and cells[-1].endswith(("\n", "\r"))):
                # Strictly, or a stray quote would swallow the rows below it.
                list(csv.reader(taken, delimiter=sep, skipinitialspace=True, strict=True))
            cells = [cell.strip(_PADDING) for cell in cells]
            is_blank = not taken[0].strip(_PADDING.replace(sep.strip(" ") or "\0", ""))
            yield Row(line, [] if is_blank else cells, taken[0].startswith('"'), sep == "," and ", " in taken[0])
            line += len(taken)
            taken.clear()
    except csv.Error:
        raise EmiError(
            f'line {line:,} opens a quote that is not closed, or has a huge cell: write a quote within a cell as ""'
        ) from None


def read_delimited(
    data: bytes, options: Options, notes: list[str], keeps_empty: bool
) -> tuple[pd.DataFrame, list[Row]]:
    """The table and the rows that were skipped."""
    data = as_utf8(data, options.encoding, notes)
    if re.match(rb"\s*(?:<[!?]|<html|<table|%PDF|\[?\s*\{\s*\")", data[:200], re.IGNORECASE):
        raise EmiError("it is a web page, XML, PDF or JSON, not a table: download or save the data as CSV")
    declared = SEPARATOR_LINE.match(data[:100].decode(errors="ignore"))

    def lines() -> Iterator[str]:
        return islice(io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""), bool(declared), None)

    sep = options.sep or (
        declared[1]
        if declared
        else separator(_after_prose(list(islice(lines(), LONGEST_PREAMBLE))), options.header != 0)
    )
    options = replace(options, sep=sep)

    def na_is_gap(labels: list[str]) -> bool:
        plain = [label for label in labels[:20] if label.isalnum()]
        return bool(plain) and all(f'"{label}"'.encode() in data for label in plain) and b'"NA"' not in data

    def source(notes: list[str], lines: range | list[int]) -> Source:
        return Source(options, notes, lines, sep in BESIDE_A_POINT, na_is_gap, keeps_empty=keeps_empty)

    remaining = split_rows(lines(), sep, 1 + bool(declared))
    rows = list(islice(remaining, HEAD_ROWS))
    if len(rows) == HEAD_ROWS and not (keeps_empty and not all(any(row.cells) for row in rows)):
        # On any doubt the rows are read one by one below, which also knows the line of a fault.
        with suppress(EmiError):
            layout = find_layout([row for row in rows if any(row.cells)], options, whole=False)
            if (bulk := bulk_columns(data, sep, layout, options)) is not None:
                columns, shows_point = bulk
                quick = source([], range(layout.body[0].line, layout.body[0].line + len(columns[0])))
                quick.decimals.update("." * shows_point)
                table = typed_table(layout.names, columns, quick)
                notes += quick.notes + layout.notes
                return table, layout.skipped
    return table_of_rows([*rows, *remaining], source(notes, []))


def table_of_rows(rows: list[Row], source: Source) -> tuple[pd.DataFrame, list[Row]]:
    layout = find_layout([row for row in rows if any(row.cells)], source.options)
    source.lines = lines = [row.line for row in layout.body]
    columns = [[row.cells[j] for row in layout.body] for j in range(len(layout.names))]
    table = typed_table(layout.names, columns, source)
    source.notes += layout.notes
    if source.keeps_empty and (empty := _empty_lines(rows, layout, source.options)):
        whole = {name: object for name, column in table.items() if column.dtype.kind in "iub"}
        table = table.astype(whole).set_axis(lines).reindex(sorted(lines + empty)).reset_index(drop=True)
    return table, layout.skipped


def _empty_lines(rows: list[Row], layout: Layout, options: Options) -> list[int]:
    """The empty rows within the table. A blank line is one only in a single column, and above some other row."""
    top, last = layout.names_line, layout.body[-1].line if layout.body else layout.names_line
    end = min((row.line for row in layout.skipped if row.line > last), default=rows[-1].line + 1)
    last = max(row.line for row in rows if row.cells and row.line < end)
    empty = (row.line for row in rows if not any(row.cells) and (row.cells or len(layout.names) == 1))
    return [line for line in empty if top < line <= last and line not in (options.skip or ())]


def _after_prose(lines: list[str]) -> list[str]:
    """The lines that show the separator: no comments, and none above the names."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")] or lines
    start = None
    for sep in SEPARATORS:
        found = first_run([cell.strip(_PADDING + '"') for cell in line.split(sep)] for line in lines[:start])
        start = start if found is None else found
    if start is None:  # among spaces, prose has numbers too, but mostly words
        split = (line.split() for line in lines)
        start = first_run(each if 2 * [*map(cell_kind, each)].count("text") <= len(each) else [] for each in split)
    start = max((start or 0) - 2, 0)
    return lines[start * (sum(line.count('"') for line in lines[:start]) % 2 == 0) :][:HEAD_ROWS]


def separator(lines: list[str], has_names: bool) -> str:
    """The one that gives rows of equal width, with numbers and dates in their cells."""
    merits: dict[str, float] = {}
    for sep in SEPARATORS + " ":
        # 1,5 on every line under a single name is one column.
        if has_names and all(cell_kind(line.strip().strip('"')) != "text" for line in lines if sep in line):
            continue
        rows: list[Row] = []
        with suppress(EmiError):
            rows.extend(row for row in split_rows(lines, sep) if any(row.cells))
        wide = [row for row in rows if len(row.cells) > 1]
        narrow_values = sum(len(row.cells) == 1 and cell_kind(row.cells[0]) != "text" for row in rows)
        if len(wide) <= narrow_values or 3 * len(wide) < len(rows):
            continue
        width = usual_width(wide)
        even = [row for row in wide if len(row.cells) == width]
        kinds = [cell_kind(cell) for row in even[-20:] for cell in row.cells]
        values = 1 - kinds.count("text") / len(kinds)
        if sep != " " or (values and not merits) or all(row.starts_quoted for row in even):
            merits[sep] = len(even) / len(rows) + values
    return max(merits, key=merits.__getitem__, default=ONE_COLUMN)
