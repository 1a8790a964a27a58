"""read_table(): from a path to a DataFrame."""

import os
import re
from collections.abc import Callable, Iterable

import pandas as pd

from emistats.errors import EmiError, ReadWarning, keyword, warn
from emistats.inputs.messages import counted
from emistats.inputs.reader import formats
from emistats.inputs.reader.decoding import unpacked
from emistats.inputs.reader.delimited import read_delimited, table_of_rows
from emistats.inputs.reader.layout import Row, shown
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.typed import Source
from emistats.support.files import as_path

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_RDS = re.compile(rb"[XB]\n\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as xlsx, without a password, or as CSV",
    rb"RD[XA][23]\n": "an R workspace: in R, write one data frame with saveRDS(x, path)",
}
_SHOWN_ROWS = 10


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    skip: Iterable[int] | int | None = None,
    sheet: str | int | None = None,
    missing: Iterable[str | float] | str | float = (),
    text: Iterable[str] | str = (),
) -> pd.DataFrame:
    """Read a local CSV, TSV, xlsx, Parquet, Stata or RDS file, with its rows in the file's order.

    The options are needed only where the file is ambiguous, and the error then names the one to give. Whatever was
    skipped or guessed is told in one ReadWarning, and `attrs["skipped"]` holds the skipped rows by line.

    encoding: of a text file without a byte-order mark.
    sep, decimal, thousands: the marks between cells, before a fraction and between groups of digits.
    dayfirst: whether 03/04/2020 is in April.
    header: the line of the column names, counted from 1; 0 if there is none.
    skip: the lines to leave out. If it is given, no other line under the header is left out.
    sheet: a workbook's sheet, by name or by number from 1.
    missing: further markers of a gap, such as -999, for every column.
    text: the columns to keep as written.
    """
    options = Options(encoding, sep, decimal, thousands, dayfirst, header, skip, sheet, missing, text)
    if isinstance(path, str) and _URL.match(path):
        raise EmiError(f"{path} is a URL, and only local files are read: download it and give the file's path")
    file = as_path(path)
    if os.path.exists(file) and (file.is_char_device() or file.is_block_device()):
        raise EmiError(f"{path} cannot be read: it is a device: give a file")
    return table_from(file.read_bytes, path, options)


def table_from(read: Callable[[], bytes], path: object, options: Options) -> pd.DataFrame:
    notes: list[str] = []
    try:
        table, skipped = _read(unpacked(read()), options, notes)
    except OSError as error:
        raise EmiError(f"{path} cannot be read ({error.strerror or error}): give the path of a table's file") from None
    except EmiError as error:
        raise EmiError(f"{path} cannot be read: {error}") from None
    if skipped:
        table.attrs["skipped"] = {row.line: row.cells for row in skipped}
        listed = ", ".join(f"line {row.line:,} {shown(row)}" for row in skipped[:_SHOWN_ROWS])
        notes.append(
            f"skipped {counted(len(skipped), 'row')} taken for titles, units or notes: {listed}"
            f"{', ...' if len(skipped) > _SHOWN_ROWS else ''} ({keyword('header')} and {keyword('skip')} decide this)"
        )
    if notes:
        warn(f"{path}: {'; '.join(notes)}", ReadWarning)
    return table


def _read(data: bytes, options: Options, notes: list[str]) -> tuple[pd.DataFrame, list[Row]]:
    """The first bytes decide the format, since extensions are often wrong."""
    for magic, what in _REFUSED.items():
        if re.match(magic, data):
            raise EmiError(f"it is {what}")
    if data.startswith(b"PK\x03\x04"):
        _refuse_options(options, "a workbook", ["encoding", "sep"])
        return table_of_rows(formats.sheet_rows(data, options, notes), Source(options, notes))
    for_text = [name for name in vars(options) if name != "encoding"]
    if data.startswith((b"PAR1\x15", b"PAR1\x19")):
        _refuse_options(options, "a Parquet file", [*for_text, "encoding"])
        return formats.read_parquet(data), []
    if _STATA.match(data):
        _refuse_options(options, "a Stata file", [*for_text, "encoding"])
        return formats.read_stata(data), []
    if _RDS.match(data):
        _refuse_options(options, "an RDS file", for_text)
        return formats.read_rds(data, options.encoding), []
    _refuse_options(options, "a text file", ["sheet"])
    return read_delimited(data, options, notes)


def _refuse_options(options: Options, what: str, names: list[str]) -> None:
    defaults = Options()
    for name in names:
        if getattr(options, name) != getattr(defaults, name):
            raise EmiError(f"{keyword(name)} does not apply to {what}: leave it out")
