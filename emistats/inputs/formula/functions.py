"""The fixed set of functions that a formula may call. The caller's own names are never looked up."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from emistats.inputs.date_columns import in_days
from emistats.inputs.formula import transforms
from emistats.inputs.messages import near_names


@dataclass(frozen=True)
class Categories:
    """Values that the formula declares to be a category, with its wishes for their coding."""

    values: Any
    contrast: Any = None
    order: list[Any] | None = None
    reference: Any = None


def numbers(value: Any) -> Any:
    """One float, or one float a row. True and False count as 1 and 0, as in R."""
    if isinstance(value, pd.Categorical | Categories | str):
        raise ValueError("it needs numbers, but is given text or categories")
    if not isinstance(value, np.ndarray | np.generic | int | float) or np.ndim(value) > 1:
        raise ValueError("it needs one number a row")
    return np.asarray(value, dtype=np.float64)


def _on_numbers(function: Callable[..., Any], count: int) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if len(arguments) != count:  # a ufunc would write its result into one more
            raise ValueError(f"the function takes {count} argument{'s' * (count > 1)}")
        return function(*map(numbers, arguments))

    return call


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) if base is None else np.log(numbers(x)) / np.log(numbers(base))


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(numbers(x), digits)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    return np.clip(numbers(x), *(None if bound is None else numbers(bound) for bound in (a_min, a_max)))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = numbers(test)
    if all(isinstance(branch, str | pd.Categorical) for branch in (yes, no)):
        return pd.Categorical(np.where(test, np.asarray(yes, dtype=object), np.asarray(no, dtype=object)))
    return np.where(np.isnan(test), np.nan, np.where(test, numbers(yes), numbers(no)))


def _patsy_category(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    kind = contrast if isinstance(contrast, type) else type(contrast)
    if contrast is not None and kind not in CONTRASTS.values():
        raise ValueError(f"the contrast must be one of {', '.join(CONTRASTS)}")
    if levels is not None and not isinstance(levels, list):
        raise ValueError("levels must be a list, such as c('low', 'high')")
    if isinstance(data, Categories):
        return Categories(data.values, contrast or data.contrast, levels or data.order, data.reference)
    return Categories(data, contrast, levels)


def _factor(x: Any, levels: Any = None) -> Categories:
    return _patsy_category(x, levels=levels)


def _relevel(x: Any, ref: str | float) -> Categories:
    if not isinstance(ref, str | int | float):
        raise ValueError("ref must be one level, in quotes")
    category = _patsy_category(x)
    return Categories(category.values, category.contrast, category.order, ref)


CONTRASTS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Poly", "Diff")}
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["pi", "np.pi"], np.pi),
    **dict.fromkeys(["Inf", "np.inf"], np.inf),
    "np.e": np.e,
    **CONTRASTS,
}
CATEGORY_MAKERS: dict[str, Callable[..., Categories]] = {
    "C": _patsy_category,
    "factor": _factor,
    "as.factor": _factor,
    "relevel": _relevel,
}
LEARNING: dict[str, Callable[..., transforms.Transform]] = {
    "center": transforms.center,
    "scale": transforms.scale,
    "standardize": transforms.standardize,
    "poly": transforms.polynomial,
    "bs": transforms.b_spline,
    "ns": transforms.natural_spline,
    "cr": partial(transforms.cubic_spline, False),
    "cc": partial(transforms.cubic_spline, True),
}
LOGARITHMS = ("log", "log2", "log10")
_SHARED_NAMES = "exp expm1 sqrt abs log1p log10 log2 sign floor trunc sin cos tan sinh cosh tanh"
UFUNCS = {
    **{name: getattr(np, name) for name in _SHARED_NAMES.split()},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    **{
        f"np.{name}": value
        for name, value in vars(np).items()
        if isinstance(value, np.ufunc) and value.signature is None and value.nout == 1
    },
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _on_numbers(ufunc, ufunc.nin) for name, ufunc in UFUNCS.items()},
    "I": lambda x: x,
    "c": lambda *values: list(values),
    "log": _log,
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "as.numeric": lambda value: numbers(in_days(value)),
    "offset": _on_numbers(numbers, 1),
    "np.clip": _clip,
    **dict.fromkeys(["round", "np.round"], _round),
    **dict.fromkeys(["ifelse", "np.where"], _ifelse),
    **CONTRASTS,
    **CATEGORY_MAKERS,
    **LEARNING,
}

_SUMMARIES = re.compile(
    r"(nan)?(a?min|a?max|mean|median|sum|prod|sd|std|var|quantile|percentile)|average|ptp|len(gth)?"
)
_REMEDIES = {
    "cbind": "only one response can be fitted, and terms are joined by +: fit each response on its own",
    "is.na": "rows with a missing value are left out before terms are computed: fill the gaps in the data",
    "s": "penalised smooths are not supported: use bs(x, df=4) or ns(x, df=4)",
}


def unknown_function(name: str) -> str:
    """Why `name` cannot be called, and what to do instead."""
    if name in _REMEDIES:
        return f"{name}() cannot be used in a formula; {_REMEDIES[name]}"
    if _SUMMARIES.fullmatch(name.rpartition(".")[2]):
        return (
            f"{name}() depends on all the rows at hand, so it would take another value on new rows and make "
            "predictions wrong: use center(x) or scale(x), which remember the training rows, pmin() or "
            "pmax() for a bound on each row, or write the number itself"
        )
    near = " or ".join(f"{other}()" for other in near_names(name, FUNCTIONS))
    return (
        f"{name}() is not one of the functions that a formula can call, which all work row by row or "
        f"remember the training rows: {f'use {near} if that was meant, or ' if near else ''}"
        "compute the term as a column of the data"
    )
