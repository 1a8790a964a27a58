"""The training columns and their row labels, as JSON and arrays."""

import datetime
import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import warn
from emistats.inputs.columns import plain_label

Encoded = dict[str, Any]
# pandas 2.1's names of frequencies, and pandas 3's. Each refuses some of the other's.
_RENAMED = {"A": "Y", "Y": "A", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def encode_table(table: pd.DataFrame) -> Encoded:
    columns = [{"name": name, **_encode_values(pd.Index(values.array))} for name, values in table.items()]
    return {"index": _encode_index(table.index), "columns": columns}


def decode_table(table: Encoded) -> pd.DataFrame:
    columns = {column["name"]: _decode_values(column).array for column in table["columns"]}
    index = _decode_index(table["index"])
    if any(len(values) != len(index) for values in columns.values()):
        raise ValueError("its columns differ in length")
    return pd.DataFrame(columns, index=index)


def _encode_index(index: pd.Index) -> Encoded:
    names = [None if name is None else plain_label(name) for name in index.names]
    if isinstance(index, pd.MultiIndex):
        levels = [_encode_values(index.get_level_values(level)) for level in range(index.nlevels)]
        return {"names": names, "levels": levels}
    return {"names": names, "levels": [_encode_values(index)]}


def _decode_index(index: Encoded) -> pd.Index:
    levels = [_decode_values(level) for level in index["levels"]]
    if len({len(level) for level in levels}) > 1:
        raise ValueError("its row labels differ in length")
    return (levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)).set_names(index["names"])


def _encode_values(values: pd.Index) -> Encoded:
    dtype = values.dtype
    if isinstance(values, pd.RangeIndex):
        return {"kind": "range", "range": [values.start, values.stop, values.step]}
    if isinstance(dtype, pd.CategoricalDtype):
        values = values.remove_unused_categories()
        levels = _encode_values(values.categories)
        return {"kind": "category", "codes": values.codes, "levels": levels, "ordered": bool(dtype.ordered)}
    if isinstance(values, pd.DatetimeIndex):
        zone = None if values.tz is None else str(getattr(values.tz, "key", None) or getattr(values.tz, "zone", "UTC"))
        if isinstance(values.tz, datetime.timezone):
            zone = str(values.tz)
        return {"kind": "datetime", "values": values.asi8, "unit": values.unit, "zone": zone, "freq": values.freqstr}
    if isinstance(values, pd.TimedeltaIndex):
        return {"kind": "duration", "values": values.asi8, "unit": values.unit}
    if isinstance(values, pd.PeriodIndex):
        return {"kind": "period", "values": values.asi8, "freq": values.freqstr}
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return {"kind": "number", "values": values.to_numpy()}
    if isinstance(dtype, pd.BooleanDtype):
        return {"kind": "boolean", "values": values.to_numpy(dtype=float, na_value=np.nan)}
    return _encode_labels(values)


def _encode_labels(values: pd.Index) -> Encoded:
    labels = [None if missing else label for label, missing in zip(values.tolist(), values.isna(), strict=True)]
    kinds = {type(label) for label in labels} - {type(None)}
    if kinds == {datetime.date}:
        return {"kind": "date", "values": [label and label.isoformat() for label in labels]}
    if odd := {kind for kind in kinds if not issubclass(kind, str | int | float | np.number)}:
        warn(f"row labels of type {odd.pop().__name__} are saved as text: reset the index to avoid that")
    return {"kind": "labels", "values": [None if label is None else plain_label(label) for label in labels]}


def _decode_values(values: Encoded) -> pd.Index:
    match values["kind"]:
        case "range":
            return pd.RangeIndex(*values["range"])
        case "category":
            levels = _decode_values(values["levels"])
            return pd.Index(pd.Categorical.from_codes(values["codes"], levels, values["ordered"]))
        case "datetime":
            times = pd.DatetimeIndex(values["values"].view(f"M8[{values['unit']}]"))
            times = times if values["zone"] is None else times.tz_localize("UTC").tz_convert(values["zone"])
            # Names of frequencies change between pandas versions, and the dates themselves imply it.
            return times if values["freq"] is None else pd.DatetimeIndex(times, freq="infer")
        case "duration":
            return pd.Index(values["values"].view(f"m8[{values['unit']}]"))
        case "period":
            return pd.Index(pd.arrays.PeriodArray(values["values"], dtype=_period_type(values["freq"])))
        case "boolean":
            return pd.Index(pd.arrays.BooleanArray(values["values"] == 1, np.isnan(values["values"])))
        case "date":
            return pd.Index([text and datetime.date.fromisoformat(text) for text in values["values"]], dtype=object)
        case "number" | "labels":
            return pd.Index(values["values"])
    raise ValueError(f"unknown kind of column {values['kind']!r}")


def _period_type(frequency: str) -> pd.PeriodDtype:
    with suppress(TypeError, ValueError, FutureWarning), warnings.catch_warnings():
        warnings.filterwarnings("error", ".*please use", FutureWarning)
        return pd.PeriodDtype(frequency)
    return pd.PeriodDtype(re.sub(r"^(\d*)([A-Z])\b", lambda name: name[1] + _RENAMED.get(name[2], name[2]), frequency))
