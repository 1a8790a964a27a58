"""read_table(): from a path to a DataFrame."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import pandas as pd

from emistats.errors import EmiError, ReadWarning, keyword, warn
from emistats.inputs.reader import formats
from emistats.inputs.reader.declared import finished
from emistats.inputs.reader.decoding import unpacked
from emistats.inputs.reader.delimited import read_delimited, table_of_rows
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row
from emistats.inputs.reader.typed import Source
from emistats.support.files import as_path

Markers = Iterable[str | float] | str | float

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# By the first bytes: what the file is, its reader, and whether it may need an encoding.
_TYPED: dict[bytes, tuple[str, Callable[..., formats.Typed], bool]] = {
    rb"PAR1[\x15\x19]": ("a Parquet file", formats.read_parquet, False),
    rb"ARROW1\0|FEA1\0": ("a Feather file", formats.read_feather, False),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("a Stata file", formats.read_stata, False),
    rb"\$FL[23]@": ("an SPSS file", partial(formats.read_stat, "read_sav"), True),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", partial(formats.read_stat, "read_sas7bdat"), True),
    rb"HEADER RECORD\*{7}LIB": ("a SAS transport file", partial(formats.read_stat, "read_xport"), True),
    rb"[XB]\n\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": ("an RDS file", formats.read_rds, True),
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as xlsx, without a password, or as CSV",
    rb"RD[XA][23]\n": "an R workspace: in R, write one data frame with saveRDS(x, path)",
    rb"(?s).{40}ASCII SPSS PORT FILE": "a portable SPSS file: save it as sav or CSV",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file: save it as sas7bdat, xpt or CSV",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalogue of formats: give the sas7bdat file",
    rb"\xff{4}.{3}\0": "an Arrow stream: save it as Feather or Parquet",
}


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
    missing: Markers | Mapping[str, Markers] = (),
    text: Iterable[str] | str = (),
) -> pd.DataFrame:
    r"""Read a local CSV, TSV, xlsx, Parquet, Feather, Stata, SPSS, SAS or RDS file, with its rows in order.

    The options are needed only where the file is ambiguous, and the error then names the one to give.

    Parameters
    ----------
    path : str or path
        The file.
    encoding : str, optional
        That of a text file without a byte-order mark.
    sep : str, optional
        The mark between cells.
    decimal : str, optional
        The mark before a fraction.
    thousands : str, optional
        The mark between groups of digits.
    dayfirst : bool, optional
        Whether 03/04/2020 is in April.
    header : int, optional
        The line of the column names, counted from 1; 0 if there is none.
    skip : int or list of int, optional
        The lines to leave out. If it is given, no other line under the header is left out.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    missing : value or list or dict
        Further codes for a missing value, such as -999, for every column; or by column, as {"rain": -999}.
    text : str or list of str
        The columns to keep as written, which a formula then takes as categories.

    Returns
    -------
    DataFrame
        The table. `attrs["skipped"]` holds any skipped rows by line.

    Warns
    -----
    ReadWarning
        Once, with whatever was skipped or guessed.

    Examples
    --------
    >>> from pathlib import Path
    >>> from emistats import read_table
    >>> size = Path("rain.csv").write_text("day;rain\n1;2,5\n2;-999\n")
    >>> read_table("rain.csv", decimal=",", missing=-999)["rain"].tolist()
    [2.5, nan]
    """
    options = Options(encoding, sep, decimal, thousands, dayfirst, header, skip, sheet, missing, text)
    return table_at(path, options)


def table_at(path: str | os.PathLike[str], options: Options, *, keeps_empty: bool = False) -> pd.DataFrame:
    if isinstance(path, str) and _URL.match(path):
        raise EmiError(f"{path} is a URL, and only local files are read: download it and give the file's path")
    file = as_path(path)
    if os.path.exists(file) and (file.is_char_device() or file.is_block_device()):
        raise EmiError(f"{path} cannot be read: it is a device: give a file")
    return table_from(file.read_bytes, path, options, keeps_empty)


def table_from(read: Callable[[], bytes], path: object, options: Options, keeps_empty: bool = False) -> pd.DataFrame:
    notes: list[str] = []
    try:
        table, skipped = _read(unpacked(read()), options, notes, keeps_empty)
    except OSError as error:
        raise EmiError(f"{path} cannot be read ({error.strerror or error}): give the path of a table's file") from None
    except EmiError as error:
        raise EmiError(f"{path} cannot be read: {error}") from None
    if skipped:
        table.attrs["skipped"] = {row.line: row.cells for row in skipped}
    if notes:
        warn(f"{path}: {'; '.join(notes)}", ReadWarning)
    return table


def _read(data: bytes, options: Options, notes: list[str], keeps_empty: bool) -> tuple[pd.DataFrame, list[Row]]:
    """The first bytes decide the format, since extensions are often wrong."""
    for magic, what in _REFUSED.items():
        if re.match(magic, data):
            raise EmiError(f"it is {what}")
    if data.startswith(b"PK\x03\x04"):
        _refuse_options(options, "a workbook", ["encoding", "sep"])
        return table_of_rows(formats.sheet_rows(data, options, notes), Source(options, notes, keeps_empty=keeps_empty))
    for magic, (what, read, takes_encoding) in _TYPED.items():
        if re.match(magic, data):
            taken = ["missing", "text", *["encoding"] * takes_encoding]
            _refuse_options(options, what, [name for name in vars(options) if name not in taken])
            with formats.blamed_on(what):
                return finished(*read(data, options.encoding, notes), options, notes), []
    _refuse_options(options, "a text file", ["sheet"])
    return read_delimited(data, options, notes, keeps_empty)


def _refuse_options(options: Options, what: str, names: list[str]) -> None:
    defaults = Options()
    for name in names:
        if getattr(options, name) != getattr(defaults, name):
            raise EmiError(f"{keyword(name)} does not apply to {what}: leave it out")
