"""A fit's estimates, sorted into the parts of the model, with as many digits as they deserve."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from emistats.inputs.frame import ModelFrame
from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import COLUMNS, parameters
from emistats.support.validators import whole_number

DIGITS = 2


def checked_digits(digits: object) -> int:
    return whole_number("digits", digits, 1, 10)


def titles(fits: Sequence[Fitted]) -> tuple[str, str, str]:
    """The headings of the parts, in a table of these fits."""
    at_means = all(not isinstance(fit.terms, ModelFrame) or fit.reference is None for fit in fits)
    last = "At the covariate means" if at_means else "At a typical row"
    kinds = {fit.settings.rule.title for fit in fits}
    first = kinds.pop() if len(kinds) == 1 else "Threshold or log odds"
    return first, "Tail coefficients", last if any(fit.terms.covariates for fit in fits) else "Tail and quantiles"


def parts(fitted: Fitted, intervals: pd.DataFrame, headings: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The parameters under their headings. They are told apart by position, as a column may have any name."""
    threshold, tail, _ = map(len, parameters(fitted))
    rows = slice(threshold), slice(threshold, threshold + tail), slice(threshold + tail, None)
    return {title: intervals.iloc[part] for title, part in zip(headings, rows, strict=True)}


def written(intervals: pd.DataFrame, digits: int) -> dict[Any, list[str]]:
    """Each row's estimate, standard error and limits as text. One that is held fixed has only its estimate."""
    return {
        name: [f"{values[0]:.{digits + 2}g}", "", "", ""] if math.isnan(values[1]) else rounded(values, digits)
        for name, *values in intervals[COLUMNS].itertuples()
    }


def p_value_text(p_value: float) -> str:
    return "" if math.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"


_NOISE = 1e-13  # a standard error this small, relative to its estimate, is rounding error
_MOST_DECIMALS = 6
_LARGE = 1e7


def rounded(values: Sequence[float], digits: int) -> list[str]:
    """Estimate, standard error and limits, to the decimal place that leaves the error `digits` significant digits.

    Very large and very small rows share one power of ten, that of the estimate.
    """
    estimate, std_error, lower, upper = values
    size = abs(estimate) if math.isfinite(estimate) else 0.0
    if _NOISE * size < std_error < math.inf:
        # One wild draw can make the standard error dwarf the estimate, which must not then be rounded away.
        unit = min(std_error, max(size, min(abs(lower), abs(upper)), (upper - lower) / 1000) or std_error)
    else:
        unit = (size or 1.0) / 10
    size = max(size, unit)
    place = _exponent(unit, digits) - digits + 1
    is_tiny, is_huge = size < 1e-3 and -place > _MOST_DECIMALS, size >= _LARGE and place >= 3
    power = _exponent(size, 15) if is_tiny or is_huge else 0
    return [_written(value, power, max(power - place, 0), size, digits) for value in values]


def _exponent(value: float, digits: int) -> int:
    """The power of ten of a value once it is rounded to so many digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _written(value: float, power: int, decimals: int, size: float, digits: int) -> str:
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else f"{value}".replace("inf", "Inf")
    if abs(value) > 1e5 * size:
        return f"{value:.{digits - 1}e}"
    text = f"{round(float(value) / 10.0**power, decimals) + 0.0:.{decimals}f}"
    return f"{text}e{power:+03d}" if power else text
