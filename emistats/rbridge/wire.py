"""R's vectors and data frames as raw bytes in plain dicts. R/R/wire.R is the other end.

reticulate's own conversions lose R's integer, logical and character NA, and fail on NumPy 2 and pandas 3.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

Packed = dict[str, Any]

_NA_INTEGER = -(2**31)
_SECONDS_A_DAY = 86_400


def unpack(value: Any) -> Any:
    """An argument from R: a data frame, a scalar for a vector of length 1, or a list. Python's objects pass through."""
    if not isinstance(value, dict):
        return value
    if value["kind"] == "sequence":
        return [unpack(item) for item in value["items"]]
    if value["kind"] == "frame":
        return _unpack_frame(value)
    items = [np.nan if item is pd.NA else item for item in _unpack_vector(value).tolist()]
    return items[0] if len(items) == 1 else items


def pack(value: Any) -> Packed:
    """A result for R. A Series becomes a named vector, a dict or a tuple a list, and other objects stay in Python."""
    if isinstance(value, pd.DataFrame):
        columns = [_pack_vector(column) for _, column in value.items()]
        rows = _pack_vector(value.index) if value.index.dtype.kind in "iu" else _pack_labels(value.index)
        return {"kind": "frame", "names": _pack_labels(value.columns), "rows": rows} | {
            "columns": {str(position): column for position, column in enumerate(columns)}
        }
    if isinstance(value, pd.Series):
        return _pack_vector(value) | {"names": _pack_labels(value.index)}
    if isinstance(value, dict):
        return {"kind": "list", "items": {name: pack(item) for name, item in value.items()}}
    if isinstance(value, tuple):
        return {"kind": "list", "items": [pack(item) for item in value]}
    if isinstance(value, bytes):
        return {"kind": "raw", "bytes": bytearray(value)}
    if isinstance(value, str | int | float | list | np.ndarray | np.generic):
        return _pack_vector(pd.Series(value))
    return {"kind": "object", "object": value}


def _unpack_frame(packed: Packed) -> pd.DataFrame:
    rows = pd.Index(_unpack_vector(packed["rows"]))
    columns = {position: _unpack_vector(column) for position, column in enumerate(packed["columns"])}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))
    return frame.set_axis(rows).set_axis(_unpack_vector(packed["names"]).tolist(), axis=1)


def _unpack_vector(packed: Packed) -> pd.Series:
    kind = packed["kind"]
    if kind == "container":  # refused only if a formula uses it
        return pd.Series([[] for _ in range(packed["length"])], dtype=object)
    if kind == "character":
        texts = np.array(bytes(packed["bytes"]).decode().split("\0")[:-1], dtype=object)
        texts[_unpack_vector(packed["missing"]).to_numpy()] = np.nan
        return pd.Series(texts, dtype=object)
    if kind in ("integer", "logical", "factor"):
        numbers = np.frombuffer(packed["bytes"], "<i4").astype(np.int64)
        missing = numbers == _NA_INTEGER
        if kind == "factor":
            levels = _unpack_vector(packed["levels"]).tolist()
            return pd.Series(pd.Categorical.from_codes(np.where(missing, -1, numbers - 1), levels, packed["ordered"]))
        if kind == "logical":
            return pd.Series(pd.arrays.BooleanArray(numbers == 1, missing) if missing.any() else numbers == 1)
        return pd.Series(pd.arrays.IntegerArray(numbers, missing) if missing.any() else numbers)
    values = np.frombuffer(packed["bytes"], "<f8")
    values = np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN, which NumPy would warn of
    return pd.Series(values) if kind == "double" else _unpack_times(values, packed)


def _unpack_times(values: np.ndarray, packed: Packed) -> pd.Series:
    known = np.isfinite(values)
    seconds = np.where(known, values, 0) * (_SECONDS_A_DAY if packed["kind"] == "date" else 1)
    ticks = np.round(seconds * 1e6).astype(np.int64)
    times = pd.Series(ticks.view("m8[us]" if packed["kind"] == "duration" else "M8[us]")).where(known)
    if packed["kind"] == "time":
        times = times.dt.tz_localize("UTC")
        with suppress(LookupError, ValueError):  # a zone that only R knows: the instants are the same in UTC
            times = times.dt.tz_convert(packed["zone"])
    return times


def _pack_labels(labels: pd.Index) -> Packed:
    return _pack_vector(pd.Index([f"{each:.15g}" if isinstance(each, float) else str(each) for each in labels]))


def _pack_vector(vector: pd.Series | pd.Index) -> Packed:
    values = pd.Series(vector)
    kind, missing = values.dtype.kind, values.isna().to_numpy()
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = np.where(missing, _NA_INTEGER, values.cat.codes.to_numpy(dtype=np.int64) + 1)
        levels = _pack_labels(values.cat.categories)
        return _numbers("factor", codes, "<i4") | {"levels": levels, "ordered": bool(values.cat.ordered)}
    if kind in "biu":
        numbers = np.where(missing, _NA_INTEGER, values.to_numpy(dtype=np.int64, na_value=0))
        return _numbers("logical" if kind == "b" else "integer", numbers, "<i4")
    if kind == "f":
        return _numbers("double", values.to_numpy(), "<f8")
    if kind == "M":
        zone = values.dt.tz
        instants = (values if zone is None else values.dt.tz_convert(None)).to_numpy(dtype="M8[us]")
        seconds = np.where(missing, np.nan, instants.view(np.int64) / 1e6)
        if zone is None and not (seconds[~missing] % _SECONDS_A_DAY).any():
            return _numbers("date", seconds / _SECONDS_A_DAY, "<f8")
        return _numbers("time", seconds, "<f8") | {"zone": str(zone or "UTC")}
    text = "".join(f"{each}\0" for each in values)
    return {"kind": "character", "bytes": bytearray(text.encode()), "missing": _pack_vector(pd.Series(missing))}


def _numbers(kind: str, values: np.ndarray, dtype: str) -> Packed:
    return {"kind": kind, "bytes": bytearray(values.astype(dtype).tobytes())}
