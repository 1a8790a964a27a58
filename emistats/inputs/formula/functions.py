"""The fixed set of functions that a formula may call. The caller's own names are never looked up."""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import typed
from emistats.inputs.columns import plain_label
from emistats.inputs.date_columns import in_days
from emistats.inputs.formula import categories, transforms
from emistats.inputs.formula.categories import CONTRASTS, R_CONTRASTS, Categories
from emistats.inputs.formula.versions import AS_IN_R
from emistats.support.limits import MAX_SEQUENCE_LENGTH
from emistats.support.spelling import near_names

NA = float("nan")  # known by its identity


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


def _digits(digits: Any) -> int:
    if np.ndim(digits) or numbers(digits) % 1:
        raise ValueError("digits must be one whole number")
    return int(digits)


def _numpy_round(x: Any, digits: Any = 0) -> Any:
    return np.round(numbers(x), _digits(digits))


def _round(x: Any, digits: Any = 0) -> Any:
    """The nearer of the two candidates as they are stored, so 0.15 gives 0.1; the even one in a tie."""
    x, power = numbers(x), np.power(10.0, _digits(digits))
    below = np.floor(x * power)
    down, up = below / power, np.ceil(x * power) / power
    if digits < 0:  # a tenth is not stored exactly, and ten is
        down, up = np.round(down), np.round(up)
    nearer = np.where((x - down < up - x) | ((x - down == up - x) & (below % 2 == 0)), down, up)
    return np.where(np.abs(below) < 2**53, nearer, x)


def _as_integer(x: Any) -> Any:
    return np.trunc(numbers(in_days(x)))


def _combined(*values: Any) -> list[Any]:
    return [each for value in values for each in (value if isinstance(value, list) else [value])]


def sequence(start: Any, to: Any, by: Any = None) -> list[Any]:
    if any(np.ndim(each) for each in (start, to, by)):
        raise ValueError("a range such as 1:4 needs single numbers, and an interaction goes outside any function")
    start, to = float(numbers(start)), float(numbers(to))
    step = (1.0 if to >= start else -1.0) if by is None else float(numbers(by))
    if not step or not 0 <= (to - start) / step < MAX_SEQUENCE_LENGTH:
        raise ValueError(f"a range must reach its end within {MAX_SEQUENCE_LENGTH:,} steps")
    values = start + step * np.arange(int((to - start) / step + 1e-10) + 1)
    return [plain_label(value) for value in np.clip(values, *sorted([start, to]))]


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    return np.clip(numbers(x), *(None if bound is None else numbers(bound) for bound in (a_min, a_max)))


def _where(test: Any, yes: Any, no: Any) -> Any:
    test = numbers(test)
    if all(isinstance(branch, str | pd.Categorical) for branch in (yes, no)):
        return pd.Categorical(np.where(test, np.asarray(yes, dtype=object), np.asarray(no, dtype=object)))
    return np.where(np.isnan(test), np.nan, np.where(test, numbers(yes), numbers(no)))


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Logical if its branches are. NA takes the type of the other branch, and its rows are gaps."""
    yes, no = (no if yes is NA else yes), (yes if no is NA else no)
    value = _where(test, yes, no)
    is_logical = all(np.asarray(branch).dtype == bool for branch in (yes, no))
    return value == 1 if is_logical and isinstance(value, np.ndarray) and not np.isnan(value).any() else value


CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["pi", "np.pi"], np.pi),
    **dict.fromkeys(["Inf", "np.inf"], np.inf),
    "np.e": np.e,
    "NA": NA,
    **CONTRASTS,
    **R_CONTRASTS,
    **{name.removeprefix("contr."): contrast for name, contrast in R_CONTRASTS.items()},
}
CATEGORY_MAKERS: dict[str, Callable[..., Categories]] = {
    "C": categories.coded,
    **dict.fromkeys(["factor", "as.factor"], categories.factor),
    **dict.fromkeys(["ordered", "as.ordered"], categories.ordered),
    "relevel": categories.relevel,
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
    f"{AS_IN_R}c": _combined,
    "seq": sequence,
    "log": _log,
    "pmin": lambda *values: reduce(np.minimum, map(numbers, values)),
    "pmax": lambda *values: reduce(np.maximum, map(numbers, values)),
    "as.numeric": lambda value: numbers(in_days(value)),
    "offset": _on_numbers(numbers, 1),
    "np.clip": _clip,
    "as.integer": _as_integer,
    "is.na": lambda x: pd.isna(x.values if isinstance(x, Categories) else x),
    **dict.fromkeys(["round", "np.round"], _numpy_round),
    f"{AS_IN_R}round": _round,
    **dict.fromkeys(["ifelse", "np.where"], _where),
    f"{AS_IN_R}ifelse": _ifelse,
    "cut": lambda x, *arguments, **options: categories.cut(numbers(x), *arguments, **options),
    "interaction": categories.interaction,
    **CONTRASTS,
    **CATEGORY_MAKERS,
    **LEARNING,
}

_SUMMARIES = re.compile(
    r"(nan)?(a?min|a?max|mean|median|sum|prod|sd|std|var|quantile|percentile)|average|ptp|len(gth)?"
)
_FROM_EARLIER_ROWS = {  # the pandas method for each, and the same in R
    **dict.fromkeys(["lag", "shift", "l", "roll"], ("shift(1)", "c(NA, head(data$x, -1))")),
    "lead": ("shift(-1)", "c(data$x[-1], NA)"),
    **dict.fromkeys(["diff", "d"], ("diff()", "c(NA, diff(data$x))")),
    **dict.fromkeys(
        ["rolling", "rollmean"], ("rolling(5).mean()", "as.numeric(stats::filter(data$x, rep(1 / 5, 5), sides = 1))")
    ),
    "pct_change": ("pct_change()", "c(NA, diff(data$x) / head(data$x, -1))"),
    **{name: (f"{name}()", f"{name}(data$x)") for name in ("cumsum", "cumprod", "cummax", "cummin")},
}
_REMEDIES = {
    "cbind": "only one response can be fitted, and terms are joined by +: fit each response on its own",
    "ln": "the natural logarithm is log()",
    "s": "penalised smooths are not supported: use bs(x, df=4) or ns(x, df=4)",
}


def unknown_function(name: str) -> str:
    """Why `name` cannot be called, and what to do instead."""
    if name in _REMEDIES:
        return f"{name}() cannot be used in a formula; {_REMEDIES[name]}"
    if ways := _FROM_EARLIER_ROWS.get(name.rpartition(".")[2].lower()):
        example = typed(f'data["x_new"] = data["x"].{ways[0]}', f"data$x_new <- {ways[1]}")
        in_panel = typed(
            f'data.groupby("firm")["x"].transform(lambda x: x.{ways[0]})', "ave(data$x, data$firm, FUN = ...)"
        )
        return (
            f"{name}() needs other rows, which a new row does not bring with it: compute it as a column of the data, "
            f"with the rows in time order, as in {example}, and use x_new in the formula. In a panel, do so within "
            f"each group, as in {in_panel}, or a row takes another series' value"
        )
    if _SUMMARIES.fullmatch(name.rpartition(".")[2]):
        return (
            f"{name}() depends on all the rows at hand, so it would take another value on new rows and make "
            "predictions wrong: use center(x) or scale(x), which are estimated from the training rows, pmin() or "
            "pmax() for a bound on each row, or write the number itself"
        )
    meant = [f"np.{name}"] if f"np.{name}" in FUNCTIONS else near_names(name, FUNCTIONS)
    near = " or ".join(f"{other}()" for other in meant if not other.startswith(AS_IN_R))
    return (
        f"{name}() is not one of the functions that a formula can call, which all work row by row or "
        f"take their constants from the training rows: {f'use {near} if that was meant, or ' if near else ''}"
        "compute the term as a column of the data"
    )
