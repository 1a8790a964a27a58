"""The refits of a backtest. Each is handed the rows of its window and nothing else."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emistats.errors import EmiError, ExtrapolationWarning
from emistats.inputs.columns import as_numbers
from emistats.inputs.frame import ModelFrame
from emistats.model.arguments import read_arguments
from emistats.model.fitted import Fitted
from emistats.model.fitting import fit_frame
from emistats.model.negatives import sign_fault
from emistats.numerics.quantile_regression import quantile_regression
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.parallel import gathered_warnings

PREDICTED = ("forecast", "expected_shortfall", "baseline", "depth")


class Run(NamedTuple):
    """Consecutive windows, each of which starts its solver from the one before."""

    data: pd.DataFrame
    weights: pd.Series | None  # if they were given as values
    spans: list[tuple[int, int, int]]  # fit on rows [a, b) and forecast rows [b, c)


@dataclass
class Refit:
    """What one window gave for the rows after it."""

    observed: FloatArray
    predicted: FloatArray  # a column for each of PREDICTED
    errors: list[str] = field(default_factory=list)
    warnings: dict[type[Warning], str] = field(default_factory=dict)  # the first of each kind
    far: dict[str, BoolArray] = field(default_factory=dict)  # by variable, the rows far outside the window's range
    n_negative: int = 0  # forecasts of a response that the window never saw below zero
    sign_fault: str | None = None


def refit_run(formula: str, tau: float, keywords: dict[str, Any], run: Run) -> list[Refit]:
    refits = []
    columns: list[str] = []
    starts: tuple[FloatArray | None, FloatArray | None] = (None, None)
    for first, origin, end in run.spans:
        past, ahead = run.data.iloc[first:origin], run.data.iloc[origin:end]
        options = keywords if run.weights is None else keywords | {"weights": run.weights.iloc[first:origin]}
        refit = Refit(np.full(len(ahead), np.nan), np.full((len(ahead), len(PREDICTED)), np.nan))
        with gathered_warnings() as caught:
            try:
                frame, settings = read_arguments(formula, past, options)
                _fill(refit.observed, partial(_observe, frame), ahead, refit)
                if frame.designs["threshold"].columns != columns:
                    columns, starts = frame.designs["threshold"].columns, (None, None)
                fitted = fit_frame(frame, settings, starts[0])
                sample, level = fitted.sample, settings.side.turned_level(tau)
                baseline = quantile_regression(sample.rows.x, sample.y, level, sample.weights, starts[1]).beta
                starts = fitted.model.beta, baseline
                _fill(
                    refit.predicted, partial(_predict, fitted, baseline, fitted.settings.log_ratio(tau)), ahead, refit
                )
                refit.far = _far_rows(fitted, ahead, ~np.isnan(refit.predicted[:, 0]))
                refit.n_negative = int(np.count_nonzero(refit.predicted[:, 0] < fitted.floor))
                refit.sign_fault = sign_fault(frame, "forecast", refit.predicted[:, :1], fitted.floor)
            except EmiError as error:
                refit.errors.append(str(error))
        refit.warnings = dict(reversed(caught))
        # Every long series leaves its windows' ranges now and then, so these rows are counted, not warned of.
        refit.warnings.pop(ExtrapolationWarning, None)
        refits.append(refit)
    return refits


def _fill(
    target: FloatArray, compute: Callable[[pd.DataFrame, FloatArray], FloatArray], rows: pd.DataFrame, refit: Refit
) -> None:
    """All rows at once, or else one by one: a bad row must not cost an earlier one its forecast."""
    try:
        target[:] = compute(rows, refit.observed)
    except EmiError:
        for row in (slice(position, position + 1) for position in range(len(rows))):
            try:
                target[row] = compute(rows.iloc[row], refit.observed[row])
            except EmiError as error:
                refit.errors.append(str(error))


def _far_rows(fitted: Fitted, ahead: pd.DataFrame, forecast: BoolArray) -> dict[str, BoolArray]:
    """Rows without a forecast are not read, since they may hold anything."""
    far = {name: forecast.copy() for name in fitted.ranges}
    for name, seen in fitted.ranges.items():
        column = ahead[name] if forecast.all() else ahead[name][forecast]
        far[name][forecast] = seen.is_far(as_numbers(column, name))
    return far


def _observe(frame: ModelFrame, new: pd.DataFrame, _: FloatArray) -> FloatArray:
    return frame.response_of(new)


def _predict(
    fitted: Fitted, baseline: FloatArray, log_ratio: float, new: pd.DataFrame, observed: FloatArray
) -> FloatArray:
    rows, tail = fitted.tail_at(new)
    quantile, observed = tail.quantile(log_ratio), observed[rows.complete]
    further = np.where(tail.side.beyond(observed, quantile), observed, quantile)
    depth = np.clip(1 - tail.share_beyond(further, fitted.model.tolerance) * math.exp(log_ratio), 0, 1)
    predicted = np.full((len(new), len(PREDICTED)), np.nan)
    plain = tail.side.turned(rows.rows.x @ baseline)
    predicted[rows.complete] = np.column_stack([quantile, tail.shortfall(log_ratio), plain, depth])
    return predicted
