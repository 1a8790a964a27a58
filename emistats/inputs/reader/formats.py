"""Workbooks, and the files of Arrow, Stata, SPSS, SAS and R, through the libraries that know them."""

import datetime
import importlib
import io
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.messages import first_few
from emistats.inputs.reader.declared import ValueLabels
from emistats.inputs.reader.decoding import MAX_UNPACKED_BYTES
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row

Typed = tuple[pd.DataFrame, ValueLabels]


def sheet_rows(data: bytes, options: Options, notes: list[str]) -> list[Row]:
    """A sheet's rows as text, so that titles, gaps and numbers stored as text are treated as in a CSV file."""
    with blamed_on("an xlsx workbook"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise EmiError("it is a zip archive but no xlsx workbook: unpack it, or save the table as xlsx or CSV")
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise EmiError(f"it unpacks to over {MAX_UNPACKED_BYTES / 2**30:g} GiB: save the sheet as CSV")
        load = _library("openpyxl").load_workbook
        sheet = _chosen_sheet(load(io.BytesIO(data), read_only=True, data_only=True).worksheets, options.sheet, notes)
        grid = list(_cells(sheet))
        blanks = {(i, j) for i, row in enumerate(grid) for j, cell in enumerate(row) if _may_lack_result(cell)}
        if blanks:
            for i, row in enumerate(_cells(load(io.BytesIO(data), read_only=True)[sheet.title])):
                for j, cell in enumerate(row):
                    if cell.data_type == "f" and (i, j) in blanks:
                        raise EmiError(
                            f"cell {cell.coordinate} has a formula without a stored result: open the workbook in a "
                            "spreadsheet and save it again"
                        )
        if percent := next((c for row in grid for c in row if c.value and "%" in (c.number_format or "")), None):
            notes.append(f"cells such as {percent.coordinate} are shown in percent, and 5% was read as the stored 0.05")
    width = max(map(len, grid), default=0)
    last = max((line for line, row in enumerate(grid, 1) if any(c.value is not None for c in row)), default=0)
    texts = ([_cell_text(cell.value, options.decimal or ".") for cell in row] for row in grid)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in enumerate(texts, 1) if line <= last]


def read_parquet(data: bytes, encoding: str | None, notes: list[str]) -> Typed:
    return _library("pyarrow.parquet").ParquetFile(io.BytesIO(data)).read().to_pandas(date_as_object=False), {}


def read_feather(data: bytes, encoding: str | None, notes: list[str]) -> Typed:
    table = _library("pyarrow.feather").read_table(io.BytesIO(data))
    table.validate(full=True)  # its buffers are used as they stand, so a damaged one could crash Python
    return table.to_pandas(date_as_object=False), {}


def read_stata(data: bytes, encoding: str | None, notes: list[str]) -> Typed:
    table, named = (pd.read_stata(io.BytesIO(data), preserve_dtypes=False, convert_categoricals=c) for c in (0, 1))
    labels = {
        name: {code: text for code, text in zip(table[name], column, strict=True) if isinstance(text, str)}
        for name, column in named.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return _with_text_gaps(table), labels


def read_stat(function: str, data: bytes, encoding: str | None, notes: list[str]) -> Typed:
    """SPSS and SAS. The library turns the values that a file declares missing into gaps."""
    read = getattr(_library("pyreadstat"), function)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(data)
        table, about = read(str(path), dates_as_pandas_datetime=True, **({"encoding": encoding} if encoding else {}))
    return _with_text_gaps(table), about.variable_value_labels


def read_rds(data: bytes, encoding: str | None, notes: list[str]) -> Typed:
    rdata = _library("rdata")
    defaults = rdata.conversion.DEFAULT_CLASS_MAP
    classes = {
        **defaults,
        "data.frame": lambda columns, attributes: defaults["data.frame"](_r_vectors(columns), attributes),
        "factor": _r_factor,
        "ordered": _r_factor,
        "haven_labelled_spss": _r_declared,
        "Date": lambda days, _: _r_moments(days, 86_400),
        "POSIXct": _r_times,
        "integer64": lambda bits, _: pd.arrays.IntegerArray(bits.view(np.int64), bits.view(np.int64) == -(2**63)),
    }
    parsed = rdata.parser.parse_data(data, extension=".rds")
    warnings.filterwarnings("error", "Exception while decoding")

    def converted(encoding: str) -> Any:
        return rdata.conversion.convert(parsed, constructor_dict=classes, default_encoding=encoding)

    try:
        table = converted(known := encoding or parsed.extra.encoding or "utf-8")
    except (UserWarning, UnicodeError):
        try:
            table = converted(encoding or "cp1252")
        except (UserWarning, UnicodeError):
            raise EmiError(
                f"its text is not {known}: name the code page, as in {keyword('encoding', 'cp1250')}"
            ) from None
        notes.append(f"its text is not {known}, so it was guessed to be Windows-1252 ({keyword('encoding')} sets it)")
    if not isinstance(table, pd.DataFrame):
        raise EmiError("it holds no data frame: in R, write saveRDS(as.data.frame(x), path)")
    table.columns = [str(name) for name in table.columns]
    return table.reset_index(drop=True) if table.index.equals(pd.RangeIndex(1, len(table) + 1)) else table, {}


def _with_text_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """These programs have no gap in text but the empty one."""
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.mask(column == "")
    return table


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise EmiError(
            f'this format needs {name.partition(".")[0]}: run pip install ".[files]" in the emistats source folder'
        ) from None


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and R's classes, which a table does without
            yield
    except EmiError:
        raise
    except Exception as error:  # the libraries raise whatever a damaged byte leads to
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise EmiError(
            f"it looks like {what} but is damaged or unsupported ({cause}): save it again, or as CSV"
        ) from None


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state too small a size, which would cut the table
    return sheet.iter_rows()


def _may_lack_result(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")


def _chosen_sheet(sheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    if wanted is None:
        filled = [each for each in sheets if _holds(each, "nds")] or sheets[:1]
        tables = [each for each in filled if _holds(each, "n")] or filled
        titles = first_few([each.title for each in filled])
        if len(tables) > 1:
            raise EmiError(f"it has the sheets {titles}: choose one with {keyword('sheet')}")
        if len(filled) > 1:
            notes.append(
                f"of the sheets {titles}, only {tables[0].title!r} holds numbers and was read (see {keyword('sheet')})"
            )
        return tables[0]
    by_key = {key: each for number, each in enumerate(sheets, 1) for key in (number, str(number))}
    by_key |= {each.title: each for each in sheets}
    if wanted not in by_key:
        raise EmiError(f"it has no sheet {wanted!r}: choose from {first_few([each.title for each in sheets])}")
    return by_key[wanted]


def _holds(sheet: Any, data_types: str) -> bool:
    return any(cell.value is not None and cell.data_type in data_types for row in _cells(sheet) for cell in row)


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        text = repr(value)
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return (text + "0" if text[-4:-3] == "." else text).replace(".", decimal)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _r_vectors(columns: dict[str, Any]) -> dict[str, Any]:
    """R's scale() leaves a matrix of one column."""
    return {
        name: _r_numbers(each)[:, 0] if getattr(each, "shape", ())[1:] == (1,) else each
        for name, each in columns.items()
    }


def _r_numbers(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)


def _r_declared(values: Any, attributes: Any) -> Any:
    """haven keeps SPSS's codes for a gap among the values, and lists them in attributes."""
    column = pd.Series(values, dtype="string") if values.dtype.kind in "OU" else pd.Series(_r_numbers(values))
    declared = column.isin(list(attributes.get("na_values", [])))
    if "na_range" in attributes:
        declared |= column.between(*attributes["na_range"])
    return column.mask(declared).array if column.dtype.kind == "O" else column.mask(declared).to_numpy()


def _r_factor(codes: Any, attributes: Any) -> pd.Categorical:
    positions = np.nan_to_num(_r_numbers(codes)).astype(np.int64) - 1
    levels = [str(level) for level in attributes["levels"]]
    return pd.Categorical.from_codes(positions, levels, ordered="ordered" in list(attributes["class"]))


def _r_moments(values: Any, seconds_each: int) -> Any:
    return pd.DatetimeIndex(np.round(_r_numbers(values) * (seconds_each * 1e6)).astype("datetime64[us]")).array


def _r_times(seconds: Any, attributes: Any) -> Any:
    zone = str(next(iter(attributes.get("tzone", [])), ""))
    return _r_moments(seconds, 1).tz_localize("UTC").tz_convert(zone or "UTC")
