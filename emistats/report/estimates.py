"""A fit's estimates, sorted into the parts of the model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.inference.bootstrap import Bootstrap
from emistats.inference.intervals import describe
from emistats.report.rounding import rounded
from emistats.settings import probability, whole_number

USUAL_DRAWS = 999
THRESHOLD, TAIL, AT_MEANS = "Threshold coefficients", "Tail coefficients", "At the covariate means"


def bootstrap_for(
    fit: EmiFit, n_boot: int, boot: object, level: float, method: str, resampling: Mapping[str, Any]
) -> Bootstrap:
    """The given draws if they are this fit's, or new ones. Bad options are refused before any is drawn."""
    probability("level", level)
    describe(method)
    if boot is None:
        return fit.bootstrap(n_boot, **resampling)
    if not isinstance(boot, Bootstrap) or boot._fit is not fit:
        raise EmiError("boot is not a bootstrap of this fit: pass the result of its own fit.bootstrap()")
    if idle := [*resampling, *([] if n_boot in (USUAL_DRAWS, boot.n_boot) else ["n_boot"])]:
        raise EmiError(
            f"boot already holds the draws, so {', '.join(idle)} can have no effect: leave one or the other out"
        )
    return boot


def checked_digits(digits: object) -> int:
    return whole_number("digits", digits, 1, 10)


def parts(fit: EmiFit, intervals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of `conf_int` under their headings. They are told apart by position, as a column may have any name."""
    first = len(fit.params)
    last = first + len(fit._tail_coefficients(fit._model))
    return {THRESHOLD: intervals.iloc[:first], TAIL: intervals.iloc[first:last], AT_MEANS: intervals.iloc[last:]}


def written(intervals: pd.DataFrame, digits: int) -> dict[Any, list[str]]:
    """Each row's estimate, standard error and limits as text."""
    return {name: rounded(values, digits) for name, *values in intervals.itertuples()}


def percent(level: float) -> str:
    return f"{100 * level:.10g}%"
