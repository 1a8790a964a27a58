"""Rows from a pipe, each as soon as its line is complete."""

import codecs
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, BinaryIO

import pandas as pd

from emistats.errors import EmiError, ReadWarning, keyword, warn
from emistats.inputs.dates import date_parts, day_comes_first, read_dates
from emistats.inputs.numbers import (
    BOOLEAN,
    BOOLEANS,
    GAPS,
    Number,
    ambiguous_number,
    implied_decimal,
    is_code,
    marked_values,
    number_in,
    unit_of,
    units_agree,
)
from emistats.inputs.reader.arrivals import first_line, table_rows
from emistats.inputs.reader.decoding import guessed, marked_encoding, undecodable
from emistats.inputs.reader.delimited import BESIDE_A_POINT, split_rows
from emistats.inputs.reader.layout import has_row_names, ragged
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row, cell_kind
from emistats.inputs.reader.typed import unique_names

MAX_LINE_LENGTH = 2**24  # characters
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)")
_CHUNK = 2**16


def stream_rows(stream: BinaryIO, needed: Sequence[str] = (), **given: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    """The line and a dict for each row of delimited text, in constant memory. The options are those of `read_table`.

    The names are on the first line that has all those `needed`, unless `header` says otherwise. A cell becomes a
    float, a bool, NaN if it is missing, or stays text, as dates do (see `DateReader`). No cell can see its column, so
    name the columns of labels in `text`: there NA and 1 stay as written. A name in `text` that the header lacks is
    ignored.
    """
    options = Options(**given)
    if options.sheet is not None:
        raise EmiError(f"{keyword('sheet')} does not apply to a stream of text: leave it out")
    start, sep, lines = first_line(decoded_lines(stream, options.encoding), needed, options)
    rows: Iterator[Row] = (row for row in split_rows(lines, sep, start) if row.line not in (options.skip or ()))
    if (top := next(rows, None)) is None:
        return
    written = top.cells
    if options.header == 0:
        written, rows = [""] * len(written), chain([top], rows)
    notes: list[str] = []
    names = unique_names(written, notes)
    if options.header != 0 and not written[0] and "date" not in names and (first := next(rows, None)):
        rows = chain([first], rows)
        names[0] = "date" if first.cells and cell_kind(first.cells[0]) == "date" else names[0]
    options.check_columns(names, ["missing"])
    if notes:
        warn("; ".join(notes), ReadWarning)
    least = max((j + 1 for j, name in enumerate(written) if name), default=len(names))
    cells = _CellReader(names, options, point_is_usual=sep in BESIDE_A_POINT)
    numeric = [j for j, name in enumerate(names) if name in needed and name not in options.text]
    row_names = None
    for row in table_rows(rows, written, numeric, options):
        if any(row.cells):
            if row_names is None:
                row_names = has_row_names([row], len(names) + 1, sep, notes := [])
                if notes:
                    warn(notes[0], ReadWarning)
            row = row._replace(cells=row.cells[row_names:])
            if len(row.cells) < least or any(row.cells[len(names) :]):
                raise ragged(row, len(names))
        yield row.line, cells.read(row)


class _CellReader:
    """Reads cells, and remembers which decimal marks and units the rows so far have shown."""

    def __init__(self, names: list[str], options: Options, *, point_is_usual: bool) -> None:
        self.names, self.options, self.point_is_usual = names, options, point_is_usual
        self.markers = {name: options.markers(name) for name in names}
        self.marked = {name: marked_values(markers) for name, markers in self.markers.items()}
        self.decimals: set[str] = set()
        self.units: dict[str, set[str | None]] = {name: set() for name in names}
        self.marks = dict.fromkeys(names, ".,")  # under which the column's values so far are right

    def fits(self, name: str, number: Number | None) -> bool:
        """Whether a number, or else True or False, is of its column's kind so far."""
        unit = unit_of(number) if number else BOOLEAN
        if agrees := units_agree(self.units[name] | {unit}) and (not number or any(map(number.read, self.marks[name]))):
            self.units[name].add(unit)
        return agrees

    def read(self, row: Row) -> dict[str, Any]:
        values: dict[str, Any] = {}
        numbers = []
        for name, cell in zip(self.names, chain(row.cells, [""] * len(self.names)), strict=False):
            is_text = name in self.options.text
            if not cell or cell in self.markers[name] or (cell in GAPS and not is_text):
                values[name] = math.nan
                continue
            values[name], truth = cell, BOOLEANS.get(cell.lower())
            if is_text or is_code(cell) or not ((number := number_in(cell)) or truth is not None):
                continue
            if not self.fits(name, number):
                values[name] = f"{cell}, unlike the cells above"  # text, as its column in a file would be
            elif number is None:
                values[name] = truth
            else:
                numbers.append((name, cell, number))
                if not (number.point and number.comma):
                    self.decimals.add("." if number.point else ",")
        for name, cell, number in numbers:
            settled = self.options.decimal or (self.marks[name] if len(self.marks[name]) == 1 else None)
            decimal = settled or ("," if number.point is None else ".")
            if not settled and number.point and number.comma and number.point != number.comma:
                if not (implied := implied_decimal(self.decimals, self.point_is_usual and "," not in cell)):
                    raise ambiguous_number(row.line, name, cell, number)
                decimal = implied
            if spelled := number.read(decimal):
                self.marks[name] = self.marks[name] if number.point == number.comma else decimal
                values[name] = math.nan if float(spelled) in self.marked[name] else float(spelled)
        return values


class DateReader:
    """Reads a column of dates as its rows arrive. The first date that shows whether days come first binds the rest."""

    def __init__(self, name: str, dayfirst: bool | None) -> None:
        self.name, self.dayfirst = name, dayfirst

    def settle(self, column: pd.Series) -> None:
        if self.dayfirst is None:
            self.dayfirst = day_comes_first(cell for cell in column if isinstance(cell, str))

    def read(self, column: pd.Series) -> pd.Series:
        cells = column.dropna().unique().tolist()
        parts = [each for cell in cells if isinstance(cell, str) and (each := date_parts(cell))]
        if not cells or len(parts) < len(cells):
            return column  # for the model to refuse
        notes: list[str] = []
        dates = read_dates(cells, parts, self.dayfirst, lambda _: f"column {self.name!r}", notes)
        if isinstance(dates, int):
            raise EmiError(
                f"column {self.name!r}: {cells[dates]!r} is no date, or is not written like those above it: "
                f"correct it, or see {keyword('dayfirst')}"
            )
        for note in notes:
            warn(note, ReadWarning)
        return column.map(pd.Series(dates, cells))


def decoded_lines(stream: BinaryIO, encoding: str | None) -> Iterator[str]:
    read = getattr(stream, "read1", stream.read)  # read1 returns what has arrived, where read waits for more
    data = b""
    # Four bytes tell the encodings apart, and a shorter line has no mark.
    while len(data) < 4 and not data.endswith((b"\n", b"\r")) and (more := read(_CHUNK)):
        data += more
    known = marked_encoding(data) or encoding
    encoding = known or "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
    pending, count, after_return, is_guessed = "", 0, False, False
    notes: list[str]
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError:
            raise undecodable(encoding, count + 1) from None
        if text:
            pending += text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r")
        if not data and pending:
            pending += "\n"
        end = max(pending.rfind("\n"), pending.rfind("\r")) + 1
        for line in _LINE.findall(pending, 0, end):
            count += 1
            if re.search("[\0\udc80-\udcff]", line):
                if count == 1 and re.search("[\0-\x08]", line):
                    raise EmiError("the input is not plain text: give a compressed or binary file by its name")
                if known or "\0" in line:
                    raise undecodable(encoding, count)
                line = guessed(line.encode(errors="surrogateescape"), count, notes := [])
                if not is_guessed:
                    warn(notes[0], ReadWarning)
                is_guessed = True
            elif not (known or line.isascii()):
                if is_guessed:
                    raise undecodable("Windows-1252", count)
                known = encoding
            yield line.lstrip("\ufeff")
        pending = pending[end:]
        if len(pending) > MAX_LINE_LENGTH:
            raise EmiError(f"line {count + 1:,} has over {MAX_LINE_LENGTH:,} characters: give one row a line")
        if not data:
            return
        data = read(_CHUNK)
