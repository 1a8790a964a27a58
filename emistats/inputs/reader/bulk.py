"""pandas' compiled parser, for long files on which it can be shown to agree with reading row by row."""

import io
import re
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from emistats.inputs.numbers import GAPS, is_code, marked_values, number_in, plain_decimal
from emistats.inputs.reader.layout import Layout, Profile
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row
from emistats.inputs.reader.totals import find_totals

_BLOCK = 2**18  # bytes that are scanned at once, to stay in the cache


def bulk_columns(data: bytes, sep: str, layout: Layout, options: Options) -> tuple[list[np.ndarray], bool] | None:
    """All columns, as numbers or cells, and whether the numbers show a decimal point. None if in any doubt.

    `layout` comes from the first rows of `data`.
    """
    body, width = layout.body, len(layout.names)
    if not body or options.skip or sep == " " or not sep.isascii() or options.decimal == ",":
        return None
    if any(options.missing):  # markers for single columns
        return None
    if layout.skipped and layout.skipped[-1].line > body[0].line:
        return None
    if data.endswith((b"\n\n", b"\n\r\n")):
        data = data.rstrip(b"\r\n")
    start = 0
    for _, end in zip(range(body[0].line - 1), re.finditer(rb"\r\n?|\n", data), strict=False):
        start = end.end()
    heads = [[row.cells[j] for row in body if row.cells[j] not in GAPS] for j in range(width)]
    numeric = [j for j in range(width) if layout.names[j] not in options.text and _is_plain(heads[j])]
    pointed = [j for j in numeric if any("." in cell for cell in heads[j])]
    columns = _parsed(data, start, sep, width, numeric)
    # After whole numbers, a later 1.234 may be a thousand, and pandas would not ask.
    if columns and sep != "," and any(columns[j].dtype.kind == "f" for j in numeric if j not in pointed):
        numeric = pointed
        columns = _parsed(data, start, sep, width, numeric)
    if columns is None or not _is_regular(data, start, sep, columns):
        return None
    whole = [columns[j] for j in numeric if j not in pointed]
    if whole and (_has_leading_zero(data, start, sep, numeric, columns) or any((abs(c) >= 2**53).any() for c in whole)):
        return None
    cells = [["" if cell != cell else str(cell).strip() for cell in column[-2:]] for column in columns]
    above, last = (Row(i, list(row)) for i, row in enumerate(zip(*cells, strict=True)))
    profile = Profile(body, markers := options.all_markers)
    if profile.is_footnote(last, above) or _has_odd_rows(columns, layout.names):
        return None
    if markers:
        if any(number_in(marker) and not marked_values([marker]) for marker in markers):
            return None
        for j in numeric:
            if (marked := np.isin(columns[j], marked_values(markers))).any():
                columns[j] = np.where(marked, np.nan, columns[j])
    if options.skip is None and any(find_totals(columns, markers)):
        return None
    return columns, bool(pointed)


def _is_plain(cells: list[str]) -> bool:
    """Whether the cells are numbers as Python writes them, and any points in them can only be decimal points."""
    are_whole = bool(cells) and all(cell.removeprefix("-").isdecimal() and not is_code(cell) for cell in cells)
    return are_whole or plain_decimal(cells) == "."


@cache
def _precision() -> dict[str, str]:
    """Older versions of pandas round long numbers wrongly unless they are told not to."""
    probes = ["0.00000000000000000000123", "0.30000000000000004", "0.41809597560113905", "123456.78901234567"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == list(map(float, probes)) else {"float_precision": "round_trip"}


def _parsed(data: bytes, start: int, sep: str, width: int, numeric: list[int]) -> list[np.ndarray] | None:
    file = io.BytesIO(data)
    file.seek(start)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # mixed types, which are refused below
            table = pd.read_csv(
                file,
                sep=sep,
                header=None,
                skipinitialspace=True,
                skip_blank_lines=False,
                dtype={j: object for j in range(width) if j not in numeric},
                keep_default_na=False,
                na_values={j: list(GAPS) if j in numeric else [] for j in range(width)},
                **_precision(),
            )
    except (ValueError, OverflowError, IndexError):
        return None
    if table.shape[1] != width or any(table[j].dtype.kind not in "fi" for j in numeric):
        return None
    # pandas would give a read-only view, and the user may wish to edit the table.
    return [table.pop(j).to_numpy(copy=True) for j in range(width)]


def _is_regular(data: bytes, start: int, sep: str, columns: list[np.ndarray]) -> bool:
    """Whether each line is one full row. pandas refuses long rows, but pads short ones without a word."""
    rows, values = len(columns[0]), np.frombuffer(data, dtype=np.uint8)
    separators = line_ends = 0
    for i in range(start, len(data), _BLOCK):
        separators += int(np.count_nonzero(values[i : i + _BLOCK] == ord(sep)))
        line_ends += int(np.count_nonzero(values[i : i + _BLOCK] == ord("\n")))
    if line_ends + (not data.endswith(b"\n")) != rows:
        return False
    quoted = separators - rows * (len(columns) - 1)
    if data.find(b'"', start) < 0:
        return quoted == 0
    return quoted == sum("".join(map(str, column)).count(sep) for column in columns if column.dtype == object)


def _has_leading_zero(data: bytes, start: int, sep: str, numeric: list[int], columns: list[Any]) -> bool:
    """Whether a cell of digits alone, such as 007, may stand in a numeric column."""
    values, found = np.frombuffer(data, dtype=np.uint8), 0
    code = re.compile(rb'0\d+[ "]*(?:[\r\n%s]|\Z)' % re.escape(sep.encode()))
    for i in range(max(start - 1, 0), len(data), _BLOCK):
        block = values[i : i + _BLOCK + 2]
        before = block[:-2]
        opens = before <= ord('"')  # line ends and spaces lie below the quote
        opens |= before == ord(sep)
        opens &= block[1:-1] == ord("0")
        opens &= block[2:] >= ord("0")
        hits = np.flatnonzero(opens)
        found += sum(code.match(data, i + 1 + hit) is not None for hit in hits.tolist())
    texts = (column for j, column in enumerate(columns) if j not in numeric)
    return found > 0 and found > sum(cell[:1] == "0" and is_code(cell) for column in texts for cell in column)


def _has_odd_rows(columns: list[np.ndarray], names: list[str]) -> bool:
    """Whether a row may be empty or a comment, or repeat the header."""
    rows = np.arange(len(columns[0]))
    for column in columns:
        if column.dtype != object:
            rows = rows[np.isnan(column[rows])]
    texts = [j for j, column in enumerate(columns) if column.dtype == object]
    if not texts:
        return len(rows) > 0
    return any(
        not any(columns[j][i].strip() for j in texts)
        or columns[texts[0]][i].strip() == names[texts[0]] != ""
        or columns[texts[0]][i].lstrip().startswith("#")
        for i in rows.tolist()
    )
