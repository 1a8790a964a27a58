"""From flags to the library's arguments: data read from a file or stdin, and outputs checked against it."""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import numpy as np
import pandas as pd

from emistats import EmiError, EmiFit
from emistats.cli.cells import GroupLabels
from emistats.cli.flags import UsageError
from emistats.fit import fitted_of
from emistats.inputs.columns import column_of
from emistats.inputs.reader import stream_rows
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.reading import table_at, table_from
from emistats.support.arrays import ranks
from emistats.support.files import as_path

STDIN = "-"


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Move the reader's options out of `options`."""
    reading = {each.name: options.pop(each.name) for each in fields(Options) if each.name in options}
    for marker in reading.pop("missing", ()):
        column, _, code = marker.rpartition("=")
        name, code = (column, code) if column and code else (None, marker)
        reading.setdefault("missing", {}).setdefault(name, []).append(code)
    return reading


def standard_input() -> BinaryIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("no data: name a file, or pipe a table in")
    return sys.stdin.buffer


def read_data(data: str, reading: dict[str, Any]) -> pd.DataFrame:
    options = Options(**reading)
    return table_from(standard_input().read, "stdin", options) if data == STDIN else table_at(data, options)


def take_new(fit: EmiFit, options: dict[str, Any]) -> pd.DataFrame | None:
    """Move --new and the reader's options out of `options`, and give its rows."""
    if "new" not in options:
        return None
    reading = take_reading(options)
    return GroupLabels(fit, reading.get("text", []))(read_data(options.pop("new"), reading))


def read_folder(folder: str, reading: dict[str, Any]) -> Any:
    """Its Parquet files as one Dask table."""
    if reading:
        raise UsageError("the flags for reading a table do not apply to a folder of Parquet files: leave them out")
    try:
        import dask.dataframe as dd
    except ImportError:
        raise EmiError('a folder needs Dask: run pip install ".[dask]" in the emistats source folder') from None
    with suppress(ValueError):
        if (table := dd.read_parquet(as_path(folder).resolve())).columns.size:
            return table
    raise EmiError(
        f"{folder} holds no Parquet file, or a damaged one: give a table's file, or a folder of .parquet files"
    )


def data_and_keywords(data: str, options: dict[str, Any], takes_folder: bool = False) -> tuple[Any, dict[str, Any]]:
    """The table, and the remaining options under the names that `emi` gives them."""
    table = (read_folder if takes_folder and as_path(data).is_dir() else read_data)(data, take_reading(options))
    if "incomplete" in options:
        options["missing"] = options.pop("incomplete")
    if "shape_bounds" in options:
        options["shape_bounds"] = tuple(options["shape_bounds"])
    return table, options


def with_clusters(fit: EmiFit, options: dict[str, Any]) -> dict[str, Any]:
    """The bootstrap's options, with the labels in place of their column's name if they come from a file."""
    reading, data, name = take_reading(options), options.pop("data", None), options.get("cluster")
    if (reading and data is None) or (data is not None and name is None):
        raise UsageError("--data and the flags for reading it serve only to find the --cluster column")
    group = fitted_of(fit).terms.group
    if name is None:
        if (scheme := options.get("scheme")) in ("cluster", "two-way") and group is None:
            raise UsageError(f"--scheme {scheme} needs the clusters' labels: add --cluster COLUMN, or fit with --group")
        return options
    frame, options = fitted_of(fit).frame, {"scheme": "cluster"} | options
    if data is None:
        if name != group and name not in frame.data:
            raise EmiError(
                f"the model holds only the columns that it uses, and not {name!r}: add --data with their file"
            )
        return options
    table, positions = read_data(data, reading), frame.record.positions
    if len(table) == len(frame.data) and positions is not None:  # --time put the model's rows in another order
        table = table.iloc[ranks(positions)]
    if len(table) != len(frame.data) or not np.allclose(frame.response_of(table[frame.used]), frame.y, 1e-9, 0):
        raise EmiError(f"{data} does not hold the rows that were fitted, in their order: give the same file")
    return options | {"cluster": column_of(table, name).set_axis(frame.data.index)}


def kept_columns(table: pd.DataFrame, keep: Sequence[str], results: Sequence[str]) -> pd.DataFrame:
    if clash := set(keep).intersection(results):
        raise EmiError(f"the result has its own column {min(clash)!r}, so --keep cannot copy it: rename it in the data")
    return pd.DataFrame({name: column_of(table, name).array for name in keep}, index=range(len(table)))


def check_output(path: str, inputs: Sequence[str | None]) -> Path:
    """Refuse, before any long work, a file that cannot be written or that is also read."""
    target = as_path(path)
    if path == STDIN or target.is_dir() or not target.parent.is_dir():
        raise EmiError(f"cannot write {path}: give a file's name in a folder that exists")
    for source in filter(None, inputs):
        same = False
        with suppress(OSError):  # what does not exist cannot be overwritten
            read = os.fstat(standard_input().fileno()) if source == STDIN else as_path(source).stat()
            same = os.path.samestat(read, target.stat())
        if same:
            raise EmiError(f"{path} is an input of this command, and would be overwritten: choose another name")
    return target


def for_each_arrival(pipe: BinaryIO, reading: dict[str, Any], answer: Callable[[pd.DataFrame], None]) -> None:
    """Call `answer` with the rows read so far, indexed by line, before each wait for more and before any error.

    A lone row is thus answered at once, and a flood in groups no larger than one read.
    """
    waiting: dict[int, dict[str, Any]] = {}

    def hand_on() -> None:
        if waiting:
            rows = pd.DataFrame(list(waiting.values()), index=list(waiting), dtype=object)
            waiting.clear()
            answer(rows)

    def read_pipe(size: int) -> bytes:
        hand_on()
        return bytes(getattr(pipe, "read1", pipe.read)(size))

    try:
        for line, row in stream_rows(cast(BinaryIO, SimpleNamespace(read=read_pipe)), **reading):
            waiting[line] = row
    except ValueError:
        hand_on()
        raise
    hand_on()
