"""The functions of a formula that declare or make a category."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy

from emistats.inputs.columns import Column, plain_label

CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")}
R_CONTRASTS = {f"contr.{name.lower()}": CONTRASTS[name] for name in ("Treatment", "Sum", "Helmert", "Poly")}


@dataclass(frozen=True)
class Categories:
    """Values that the formula declares to be a category, with its wishes for their coding."""

    values: Any
    contrast: Any = None
    order: list[Any] | None = None
    reference: Any = None
    labels: list[Any] | None = None  # what the columns call the levels


def level_text(level: object) -> str:
    return str(plain_label(level))


def levels_present(values: Column) -> list[Any]:
    """The values that occur: in a Categorical's own order, else sorted."""
    if isinstance(values, pd.Categorical):
        present = values.categories[np.sort(pd.unique(values.codes[values.codes >= 0]))]
    else:
        present = np.sort(pd.unique(values[~pd.isna(values)]))
    return [plain_label(value) for value in present.tolist()]


def coded(data: Any, contrast: Any = None, levels: Any = None, *, contr: Any = None) -> Categories:
    """C(), under patsy's or R's names."""
    contrast = contr if contrast is None else contrast
    contrast = R_CONTRASTS.get(contrast, contrast) if isinstance(contrast, str) else contrast
    if contrast is not None and (contrast if isinstance(contrast, type) else type(contrast)) not in CONTRASTS.values():
        raise ValueError(f"the contrast must be one of {', '.join([*R_CONTRASTS, *CONTRASTS])}")
    if levels is not None and not isinstance(levels, list):
        raise ValueError("levels must be a list, such as c('low', 'high')")
    category = data if isinstance(data, Categories) else Categories(data)
    if levels and category.labels:
        raise ValueError("levels and labels must be given in one call of factor()")
    return replace(category, contrast=contrast or category.contrast, order=levels or category.order)


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Categories:
    category = coded(x, patsy.Poly if ordered else None, levels)
    if labels is None:
        return category
    if not isinstance(labels, list) or len(set(map(level_text, labels))) < len(labels) or category.reference:
        raise ValueError("labels must give each level its own name, before any relevel(); ifelse() can merge levels")
    return replace(category, labels=labels)


def ordered(x: Any, levels: Any = None, labels: Any = None) -> Categories:
    return factor(x, levels, labels, ordered=True)


def relevel(x: Any, ref: str | float) -> Categories:
    if not isinstance(ref, str | int | float):
        raise ValueError("ref must be one level, in quotes")
    return replace(coded(x), reference=ref)


def cut(x: np.ndarray, breaks: Any, labels: Any = None, include_lowest: Any = False, right: Any = True) -> Any:
    """The interval of each value, and a gap where it has none."""
    if not isinstance(breaks, list):
        raise ValueError("the breaks must be listed, as in c(0, 5, 10), so that new rows get the same intervals")
    ends = np.sort(np.array(breaks, dtype=float))
    if len(ends) < 2 or not (ends[1:] > ends[:-1]).all():
        raise ValueError("it needs two or more breaks, all different")
    codes = np.searchsorted(ends, x, side="left" if right else "right") - 1
    if include_lowest:
        codes = np.where(x == ends[0 if right else -1], 0 if right else len(ends) - 2, codes)
    codes = np.where(codes < len(ends) - 1, codes, -1)
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    labels = _interval_names(ends, bool(include_lowest), bool(right)) if labels is None else labels
    if not isinstance(labels, list) or len(labels) != len(ends) - 1:
        raise ValueError(f"labels must name each of the {len(ends) - 1} intervals")
    positions, names = pd.factorize(pd.Index(map(level_text, labels)))
    return pd.Categorical.from_codes(np.append(positions, -1)[codes], names)


def _interval_names(ends: np.ndarray, include_lowest: bool, right: bool) -> list[str]:
    """As R's: three digits, or as many as tell the breaks apart."""
    written = ([f"{end:.{digits}g}".replace("inf", "Inf") for end in ends] for digits in range(3, 18))
    texts = next(each for each in written if len(set(each)) == len(ends))
    names = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(texts)]
    if include_lowest:
        at = 0 if right else -1
        names[at] = f"[{names[at][1:-1]}]"
    return names


def interaction(*parts: Any, drop: Any = False, sep: str = ".") -> pd.Categorical:
    """A level for each combination that occurs, whatever `drop` says. The first part varies fastest."""
    if not parts:
        raise ValueError("it needs columns")
    columns = []
    for category in map(coded, parts):
        if category.order or category.labels or category.reference is not None or np.ndim(category.values) != 1:
            raise ValueError("its arguments must each give one value a row, without levels, labels or ref")
        columns.append(pd.Categorical(category.values))
    cells, codes = np.unique([column.codes for column in columns[::-1]], axis=1, return_inverse=True)
    texts = [[*map(level_text, column.categories), "NA"] for column in columns]
    names = [sep.join(text[code] for text, code in zip(texts, cell[::-1], strict=True)) for cell in cells.T]
    if len(set(names)) < len(names) and (cells >= 0).all():
        raise ValueError(f"two combinations would have one name: pass a sep other than {sep!r}")
    positions, distinct = pd.factorize(pd.Index(names))
    return pd.Categorical.from_codes(positions[codes.ravel()], distinct)
