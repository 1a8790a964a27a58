"""Users' tables and columns, turned into numbers, booleans and categories."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from emistats.errors import EmiError, FormulaWarning, nan, typed, warn
from emistats.inputs.date_columns import read_moments, typed_moments
from emistats.inputs.dates import TIME_TYPES, date_readings, first_time
from emistats.inputs.labels import matched, merged, refuse_units
from emistats.inputs.messages import absent_column, as_typed, first_few, rows_affected
from emistats.inputs.numbers import are_calendar_numbers, are_codes, is_code, may_be_amounts, number_in
from emistats.inputs.other_frames import converted
from emistats.inputs.reader import read_table
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.limits import MAX_CATEGORY_LEVELS

# A float64, int64, bool or datetime64 ndarray, a BooleanArray (booleans with gaps) or a Categorical.
Column = Any
Kind = Literal["number", "boolean", "label", "date"]
# How a formula uses a column: as a term, in arithmetic, where any label will do, or tested against a number or text.
Use = Literal["term", "arithmetic", "label", "number", "text"]


def as_frame(data: object, argument: str = "data") -> pd.DataFrame:
    """`data` as a DataFrame. A Series or a dict of scalars is one row. Nothing is copied needlessly."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if not isinstance(data, Mapping):
        if (frame := converted(data, argument)) is not None:
            return frame
        raise EmiError(
            f"{argument} must be a pandas DataFrame, a polars or Arrow table, a dict of columns or a file's path, "
            f"not {type(data).__name__}: build one with pandas.DataFrame(values, columns=names)"
        )
    try:
        one_row = not any(types.is_list_like(value) for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if one_row else None)
    except (ValueError, TypeError) as error:
        raise EmiError(f"{argument} is not a table ({error}): give flat columns of one length") from None


def column_of(frame: pd.DataFrame, name: str, argument: str = "data") -> pd.Series:
    if isinstance(frame.columns, pd.MultiIndex):
        raise EmiError(f"{argument} has several levels of column names: give each column one name")
    if name not in frame.columns:
        raise EmiError(absent_column(name, list(frame.columns), argument))
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise EmiError(f"{argument} has {column.shape[1]} columns named {name!r}: rename or drop all but one")
    return column


def clean(
    series: pd.Series, name: str, uses: Collection[Use] = (), *, text_is_label: bool = False, takes_dates: bool = False
) -> Column:
    """Read a training column, which may share memory with `series`. Labels that look the same become one level."""
    if takes_dates and _holds_dates(series, name):
        return clean_as("date", series, name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categorical(series.array.codes, merged(series.array.categories.tolist()), sort=False)
    if (column := _typed(series, name)) is not None:
        return column
    codes, distinct = _factorize(series, name)
    if distinct and all(isinstance(value, bool | np.bool_) for value in distinct):
        return _booleans(_spread(codes, distinct))
    is_label = text_is_label or (not takes_dates and _are_labels(distinct, series, name, uses))
    if is_label and not all(map(types.is_number, distinct)):
        return _categorical(codes, merged(distinct), sort=True)
    _refuse_dates(distinct, name)
    head = distinct[:MAX_CATEGORY_LEVELS]
    refuse_units(head, name)
    if len(distinct) > len(head) and not any(_looks_numeric(value, _number(value)) for value in head):
        return _categorical(codes, distinct, sort=True)  # identifiers: parsing each would take seconds
    numbers = [_number(value) for value in distinct]
    if None not in numbers:
        return _spread(codes, numbers)
    numeric = np.array([_looks_numeric(value, n) for value, n in zip(distinct, numbers, strict=True)])
    if numeric.mean() > 0.5 or numeric[codes[codes >= 0]].mean() > 0.5:
        raise EmiError(
            f"{_not_numbers(series, name, codes, distinct, numbers)}: correct them or set them to {nan()}; "
            f"if the column holds categories, write factor({as_typed(name)})"
        )
    return _categorical(codes, merged(distinct), sort=True)


def _are_labels(distinct: list[Any], series: pd.Series, name: str, uses: Collection[Use]) -> bool:
    """Whether text is a category even if it spells numbers: it is declared or holds codes, and is not computed with."""
    texts = [value.strip() for value in distinct if isinstance(value, str) and value.strip()]
    is_declared = name in series.attrs.get("text", ())
    if "arithmetic" in uses or not (is_declared or are_codes(texts)):
        return False
    if "text" in uses:
        return True
    is_doubtful = not is_declared and may_be_amounts(texts)
    if None in map(_number, texts):
        return not is_doubtful
    if "term" not in uses or not is_doubtful:
        return "term" in uses or "number" not in uses
    is_label = not are_calendar_numbers(texts) and len(texts) <= MAX_CATEGORY_LEVELS
    warn(
        f"column {name!r} has leading zeros, as in {next(filter(is_code, sorted(texts)))!r}, and was read as "
        f"{f'a category of {len(texts):,} levels' if is_label else 'numbers'}: write factor({as_typed(name)}) for a "
        f"category, or as.numeric({as_typed(name)}) for a slope",
        FormulaWarning,
    )
    return is_label


def clean_as(kind: Kind, series: pd.Series, name: str, levels: Sequence[Any] = ()) -> Column:
    """Read a column whose kind is already settled, so that a few new rows cannot change it."""
    if kind == "label":
        return _labels(series, name, levels)
    if kind == "date":
        moments = typed_moments(series)
        return read_moments(*_factorize(series, name), name, series.index) if moments is None else moments
    values = as_numbers(series, name)
    if kind == "number":
        return values
    if (other := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        raise EmiError(
            f"column {name!r} was fitted as True or False but is {values[other][0]:g} in "
            f"{rows_affected(series.index, other)}: give {typed('True, False', 'TRUE, FALSE')}, 1 or 0"
        )
    return _booleans(values)


def as_numbers(series: pd.Series, name: str) -> FloatArray:
    column = _typed(series, name)
    if isinstance(column, np.ndarray):
        return column.astype(np.float64, copy=False)
    if column is not None:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    codes, distinct = _factorize(series, name)
    numbers = [_number(value) for value in distinct]
    if None in numbers:
        cause = _not_numbers(series, name, codes, distinct, numbers)
        raise EmiError(f"{cause}: give numbers, with {nan()} for a missing value")
    return _spread(codes, numbers)


def as_days(series: pd.Series, name: str) -> pd.DatetimeIndex:
    """A column of a file that must hold a different day in each row."""
    if len(series) and (series.dtype.kind != "M" or series.hasnans):
        unread = [value for value in series.unique() if not date_readings([str(value)])]
        raise EmiError(f"column {name!r} has values that are no dates ({first_few(unread)}): write them as 2008-10-31")
    days = pd.DatetimeIndex(series).tz_localize(None).normalize()
    if days.has_duplicates:
        raise EmiError(f"column {name!r} has {days[days.duplicated()][0]:%Y-%m-%d} twice: keep one row for each date")
    return days


def kind_of(column: Column) -> Kind:
    if isinstance(column, pd.Categorical):
        return "label"
    return "boolean" if column.dtype.kind == "b" else "date" if column.dtype.kind == "M" else "number"


def gaps(column: Column) -> BoolArray:
    return np.isnan(column) if isinstance(column, np.ndarray) else column.isna()


def take(column: Column, rows: BoolArray | None) -> Column:
    """The given rows (None: all), which must have no gap, as an ndarray or a Categorical."""
    column = column if rows is None else column[rows]
    return column.to_numpy(dtype=bool) if isinstance(column, pd.arrays.BooleanArray) else column


def plain_label(value: object) -> str | bool | int | float:
    """A level as a built-in value. 2.0 becomes 2, so that a gap in a column does not rename its levels."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, TIME_TYPES):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating):
        return int(value) if float(value).is_integer() and abs(float(value)) < 2**53 else float(value)
    return str(value)


def _typed(series: pd.Series, name: str) -> Column | None:
    """The column if its dtype says numbers or booleans, else None."""
    dtype = series.dtype
    if dtype.kind == "c":
        raise EmiError(f"column {name!r} holds complex numbers: use their real part or modulus")
    if dtype.kind not in "fiub":
        return None
    if isinstance(dtype, pd.SparseDtype):
        return _typed(series.sparse.to_dense(), name)
    if dtype.kind == "f" or (not isinstance(dtype, np.dtype) and series.hasnans):
        if isinstance(dtype, np.dtype):
            return series.to_numpy(dtype=np.float64)
        values = series.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan)
        return _booleans(values) if dtype.kind == "b" else values
    if dtype.kind == "u" and len(series) and series.max() >= 2**63:
        return series.to_numpy(dtype=np.float64)
    return series.to_numpy(dtype=bool if dtype.kind == "b" else np.int64)


def _booleans(values: FloatArray) -> Column:
    missing = np.isnan(values)
    return pd.arrays.BooleanArray(values == 1, missing) if missing.any() else values == 1


def _factorize(series: pd.Series, name: str) -> tuple[np.ndarray, list[Any]]:
    """Codes (-1 for a gap) and the distinct values, so that each value is inspected once."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise EmiError(f"column {name!r} holds lists or other containers: give one value a row") from None
    return codes, distinct.tolist()


def _spread(codes: np.ndarray, numbers: list[Any]) -> FloatArray:
    return np.array([*numbers, np.nan], dtype=np.float64)[codes]


def _labels(series: pd.Series, name: str, levels: Sequence[Any]) -> pd.Categorical:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categorical(series.array.codes, matched(series.array.categories.tolist(), levels, name), sort=False)
    codes, distinct = _factorize(series, name)
    if named := {
        code: text for code, text in series.attrs.get("value_labels", {}).get(name, {}).items() if text in levels
    }:
        distinct = [named.get(str(plain_label(value)), value) for value in distinct]
    return _categorical(codes, matched(distinct, levels, name), sort=True)


def _categorical(codes: np.ndarray, distinct: list[Any], *, sort: bool) -> pd.Categorical:
    if set(map(type, distinct)) != {str}:
        distinct = [plain_label(value) for value in distinct]
        if str in map(type, distinct):
            distinct = list(map(str, distinct))
    positions, levels = pd.factorize(pd.Index(distinct), sort=sort)
    return pd.Categorical.from_codes(np.append(positions, -1)[codes], levels)


def _number(value: Any) -> float | None:
    """The number that `value` is or spells (NaN for blank text), else None."""
    if isinstance(value, str):
        if not value.strip():
            return np.nan
        if "_" in value:  # float() would read the label "1_2" as 12
            return None
    elif isinstance(value, (complex, *TIME_TYPES)):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _looks_numeric(value: object, number: float | None) -> bool:
    if number is not None:
        return number == number
    return isinstance(value, str) and number_in(value.strip()) is not None


def _not_numbers(
    series: pd.Series, name: str, codes: np.ndarray, distinct: list[Any], numbers: list[float | None]
) -> str:
    bad = [i for i, number in enumerate(numbers) if number is None]
    return (
        f"column {name!r} has values that are not numbers ({first_few([distinct[i] for i in bad])}) "
        f"in {rows_affected(series.index, np.isin(codes, bad))}"
    )


def _holds_dates(series: pd.Series, name: str) -> bool:
    kind = series.dtype.kind
    return kind == "M" or (kind not in "fiubc" and first_time(_factorize(series, name)[1]) is not None)


def _refuse_dates(distinct: list[Any], name: str) -> None:
    if (example := first_time(distinct)) is not None:
        raise EmiError(
            f"column {name!r} holds dates or times (such as {example}), which cannot be a term: write "
            f"as.numeric({as_typed(name)}) for a date's days since 1970, make a numeric column from it, or leave it "
            f"out, as in y ~ . - {as_typed(name)}"
        )
