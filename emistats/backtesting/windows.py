"""The refits of a backtest. Each is handed the rows of its window and nothing else."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from emistats.model.implausible import range_fault
from emistats.numerics.quantile_regression import quantile_regression
from emistats.support.arrays import BoolArray, FloatArray
from emistats.support.parallel import gathered_warnings

PREDICTED = ("forecast", "expected_shortfall", "baseline", "depth")


class Run(NamedTuple):
    """Consecutive windows, each of which starts its solver from the one before."""

    data: pd.DataFrame
    weights: pd.Series | None  # if they were given as values
    spans: list[tuple[int, int, int, int]]  # fit on rows [a, b) and forecast rows [c, d)


@dataclass
class Refit:
    """What one window gave for the rows after it, at one level."""

    observed: FloatArray
    predicted: FloatArray  # a column for each of PREDICTED
    errors: list[str] = field(default_factory=list)
    warnings: dict[type[Warning], str] = field(default_factory=dict)  # the first of each kind
    far: dict[str, BoolArray] = field(default_factory=dict)  # by variable, the rows far outside the window's range
    n_negative: int = 0  # forecasts of a response that the window never saw below zero
    range_fault: str | None = None


def refit_run(
    formula: str, taus: list[float], regress: bool, horizon: int, keywords: dict[str, Any], run: Run
) -> list[list[Refit]]:
    """For each window, a Refit for each level. `regress` asks for quantile regression as the baseline."""
    windows = []
    columns: list[str] = []
    starts: dict[float | None, FloatArray] = {}  # of each level's baseline, and under None of the threshold
    for first, last, origin, end in run.spans:
        past, ahead = run.data.iloc[first:last], run.data.iloc[origin:end]
        options = keywords if run.weights is None else keywords | {"weights": run.weights.iloc[first:last]}
        observed = np.full(len(ahead), np.nan)
        refits = [Refit(observed, np.full((len(ahead), len(PREDICTED)), np.nan)) for _ in taus]
        with gathered_warnings() as caught, _noting(refits):
            frame, settings = read_arguments(formula, past, options)
            _fill(observed, partial(_observe, frame), ahead, refits)
            if frame.designs["threshold"].columns != columns:
                columns, starts = frame.designs["threshold"].columns, {}
            fitted = fit_frame(frame, replace(settings, horizon=horizon), starts.get(None))
            sample, y, starts[None] = fitted.sample, settings.side.turned(frame.y), fitted.model.threshold.coefficients
            for tau, refit in zip(taus, refits, strict=True):
                with _noting([refit]):  # a chosen tau0 may lie beyond one level and not another
                    baseline, level = np.full(sample.rows.x.shape[1], np.nan), settings.side.turned_level(tau)
                    if regress:
                        solved = quantile_regression(sample.rows.x, y, level, sample.weights, starts.get(tau))
                        baseline = starts[tau] = solved.beta
                    predict = partial(_predict, fitted, baseline, fitted.settings.log_ratio(tau))
                    if fitted.filter.is_sequential:  # each row needs those before it, so they stand or fall together
                        waiting = np.full(origin - last, np.nan)  # the rows between the window and the horizon
                        refit.predicted[:] = predict(run.data.iloc[last:end], np.append(waiting, observed))[
                            len(waiting) :
                        ]
                    else:
                        _fill(refit.predicted, predict, ahead, [refit])
                    refit.far = _far_rows(fitted, ahead, ~np.isnan(refit.predicted[:, 0]))
                    refit.n_negative = int(np.count_nonzero(refit.predicted[:, 0] < fitted.plausible.floor))
                    refit.range_fault = range_fault(frame, "forecast", refit.predicted[:, :1], fitted.plausible)
        for refit in refits:
            refit.warnings = dict(reversed(caught))
            # Every long series leaves its windows' ranges now and then, so these rows are counted, not warned of.
            refit.warnings.pop(ExtrapolationWarning, None)
        windows.append(refits)
    return windows


@contextmanager
def _noting(refits: list[Refit]) -> Iterator[None]:
    """An error ends the block, and is kept by the refits that it concerns."""
    try:
        yield
    except EmiError as error:
        for refit in refits:
            refit.errors.append(str(error))


def _fill(
    target: FloatArray,
    compute: Callable[[pd.DataFrame, FloatArray], FloatArray],
    rows: pd.DataFrame,
    refits: list[Refit],
) -> None:
    """All rows at once, or else one by one: a bad row must not cost an earlier one its forecast."""
    observed = refits[0].observed
    try:
        target[:] = compute(rows, observed)
    except EmiError:
        for row in (slice(position, position + 1) for position in range(len(rows))):
            with _noting(refits):
                target[row] = compute(rows.iloc[row], observed[row])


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
    fitted.warn_of_short("forecast", np.isnan(quantile))
    further = np.where(tail.side.beyond(observed, quantile), observed, quantile)
    depth = np.clip(1 - tail.share_beyond(further, fitted.model.tolerance) * math.exp(log_ratio), 0, 1)
    predicted = np.full((len(new), len(PREDICTED)), np.nan)
    plain = tail.side.turned(rows.rows.x @ baseline)
    predicted[rows.complete] = np.column_stack([quantile, tail.shortfall(log_ratio), plain, depth])
    return predicted
