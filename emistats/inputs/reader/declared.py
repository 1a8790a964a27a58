"""Tables whose columns come with a type: their codes for gaps, and the labels of their values."""

from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import keyword
from emistats.inputs.messages import first_few
from emistats.inputs.numbers import marked_values
from emistats.inputs.reader.options import Options

ValueLabels = dict[str, dict[Any, str]]  # by column, the text of each code


def finished(table: pd.DataFrame, labels: ValueLabels, options: Options, notes: list[str]) -> pd.DataFrame:
    options.check_columns(list(table.columns))
    for j, name in enumerate(table.columns):
        markers = options.markers(name)
        if markers or name in labels or name in options.text:
            column = _without(table.iloc[:, j], markers)
            if name in labels:
                column = _without(_labelled(column, labels[name], name in options.text, notes), markers)
                if column.dtype.kind in "fiu":  # a saved model may know these numbers by their labels
                    by_code = {f"{code:.15g}": text for code, text in labels[name].items()}
                    table.attrs.setdefault("value_labels", {})[name] = by_code
            table.isetitem(j, column.astype("category") if name in options.text else column)
    return table


def _without(column: pd.Series, markers: frozenset[str]) -> pd.Series:
    numbers = marked_values(markers)
    if column.dtype.kind in "fiu":
        values = column.to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(over="ignore"):
            if np.array_equal(values, values.astype(np.float32), equal_nan=True) and column.dtype.kind == "f":
                numbers += np.array(numbers, dtype=np.float32).tolist()  # single precision cannot hold 999.9
        marked = np.isin(values, numbers)
    else:
        texts = column.astype(object).map(lambda value: str(value).strip().removesuffix(" 00:00:00"))
        marked = (texts.isin(markers) | pd.to_numeric(texts, errors="coerce").isin(numbers)).to_numpy()
    if not marked.any():
        return column
    column = column.mask(marked)
    return column.cat.remove_unused_categories() if isinstance(column.dtype, pd.CategoricalDtype) else column


def _labelled(column: pd.Series, labels: dict[Any, str], is_text: bool, notes: list[str]) -> pd.Series:
    """Categories if most of the values have a label. Otherwise the labels only remark on a few numbers."""
    codes = sorted(column.dropna().unique())
    named = [code for code in codes if code in labels]
    if 2 * len(named) > len(codes) or is_text:
        if not is_text and (bare := [code for code in codes if code not in labels]):
            notes.append(
                f"column {column.name!r} was read as categories, though it has values without a label: "
                f"{first_few([code if isinstance(code, str) else f'{code:.15g}' for code in bare])} "
                f"(if it holds amounts, list its codes in {keyword('missing')})"
            )
        texts = {code: labels.get(code, f"{code:.15g}" if isinstance(code, float) else str(code)) for code in codes}
        return column.map(texts).astype(pd.CategoricalDtype(list(dict.fromkeys(texts.values()))))
    if named and column.dtype.kind in "fiu":
        notes.append(
            f"column {column.name!r} stays numbers, though some have a label: "
            f"{first_few([f'{code:.15g} is {labels[code]}' for code in named])} "
            f"({keyword('missing')} declares a code missing, and {keyword('text')} makes categories)"
        )
    return column
