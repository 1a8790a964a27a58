"""Tables of polars, Arrow and NumPy as pandas DataFrames. Neither polars nor pyarrow is imported here."""

from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError


def converted(data: Any, argument: str) -> pd.DataFrame | None:
    """None if `data` is no table of these libraries."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    for lazy, method in (({"dask", "dask_expr"}, "compute"), ({"polars"}, "collect")):
        if libraries & lazy and hasattr(type(data), method):
            raise EmiError(f"{argument} is lazy, and its rows are needed in memory: pass {argument}.{method}()")
    if "polars" in libraries and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _polars_column(column) for column in data.get_columns()})
    if "pyarrow" in libraries and hasattr(data, "column_names"):
        return data.to_pandas(date_as_object=False)
    if isinstance(data, np.ndarray | np.void) and data.dtype.names and data.ndim <= 1:
        records = np.atleast_1d(data)
        return pd.DataFrame({name: _record_field(records[name]) for name in data.dtype.names})
    return None


def _polars_column(column: Any) -> Any:
    """polars' own to_pandas would need pyarrow."""
    kind = column.dtype.base_type().__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_list())  # sorted, since the order of its codes is an accident
    if kind == "Boolean" and column.null_count():
        return pd.array(column.to_list(), dtype="boolean")
    if kind == "Datetime" and column.dtype.time_zone:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone).array
    if kind == "Decimal" or kind.endswith("Int128"):
        return column.cast(float).to_numpy()
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="UInt64" if kind == "UInt64" else "Int64")
    if column.dtype.is_numeric() or kind in ("Boolean", "Date", "Datetime", "Duration"):
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)


def _record_field(values: np.ndarray) -> Any:
    if values.ndim > 1:
        return pd.Series(values.tolist(), dtype=object)
    plain = np.asarray(values)
    if plain.dtype.kind == "S":
        plain = np.char.decode(plain, "utf-8", "backslashreplace")
    column = pd.Series(plain.astype(plain.dtype.newbyteorder("=")))
    return column.mask(np.ma.getmaskarray(values)) if np.ma.is_masked(values) else column
