"""backtest(): the windows are laid out, refitted and gathered."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from emistats.errors import CalibrationWarning, EmiError, EmiWarning, warn
from emistats.inputs.columns import as_frame, column_of
from emistats.inputs.formula.terms import parse_model
from emistats.inputs.messages import counted
from emistats.inputs.weights import on_rows
from emistats.model.arguments import DEFAULTS, Keywords, make_settings, read_arguments, usual_side
from emistats.model.settings import DEFAULT_CHANCE
from emistats.online.backtest.order import first_rows_of_dates, ordered_dates
from emistats.online.backtest.record import Plan, Record
from emistats.online.backtest.summary import summarise
from emistats.online.backtest.windows import Refit, Run, refit_run
from emistats.report.backtest import BacktestSummary
from emistats.support.arrays import IntArray
from emistats.support.parallel import run_tasks
from emistats.support.validators import flag, known_keywords, probability, whole_number
from emistats.tails.params import SIDES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Out-of-sample forecasts and their tests, made by `backtest`. Rows with a gap enter no statistic."""

    _record: Record

    @property
    def forecasts(self) -> pd.DataFrame:
        """observed, forecast, exceeded, expected_shortfall and baseline, for each row after the first window.

        `baseline` is plain quantile regression at tau. `exceeded` is missing where `observed` or `forecast` is.
        """
        return self._record.forecasts.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """The statistic and p_value of each test; NaN where `summary()` says that it is undefined.

        `christoffersen` is conditional coverage: `kupiec` and `independence` together. A positive
        `expected_shortfall` means that the risk was understated; a negative `diebold_mariano` favours the model.
        """
        return self._record.tests()

    @property
    def nobs(self) -> int:
        """The number of rows that have both a forecast and an observed value."""
        return self._record.nobs

    @property
    def n_outside(self) -> int:
        """How many of those rows lay far outside their window's range, by the rule of `ExtrapolationWarning`."""
        return self._record.n_outside

    @property
    def exceedance_rate(self) -> float:
        """The share of responses beyond their forecast: above it, or below it for a lower tail."""
        return float(self._record.hits("forecast").mean())

    @property
    def check_loss(self) -> float:
        """The mean of r (tau - [r < 0]), where r = observed - forecast, in the response's units."""
        return float(self._record.losses("forecast").mean())

    @property
    def traffic_light(self) -> str:
        """The Basel zone of the number of exceedances in the whole backtest: "green", "yellow" or "red"."""
        return self._record.zone("forecast")

    def summary(self) -> BacktestSummary:
        """The record of the forecasts beside the baseline's, and the tests, as a table to print or paste."""
        return summarise(self._record)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the responses, forecasts and exceedances over time on `ax`, or on a new figure; return the figure."""
        from emistats.online.backtest.plot import forecasts  # matplotlib is slow to import

        return forecasts(self._record, ax)

    def __repr__(self) -> str:
        record = self._record
        counts = f"{record.hits('forecast').sum():,} of {record.nobs:,} forecasts exceeded, {record.due_text} due"
        return f"<Backtest {record.plan.formula!r}: tau={record.plan.tau:.10g}, {counts}>"


def record_of(result: Backtest) -> Record:
    """For the package's other fronts."""
    return result._record


# Fixed, so that warm starts, and with them the last digits, do not depend on the number of workers.
_WINDOWS_IN_A_RUN = 16


def backtest(
    formula: str,
    data: object,
    tau: float = 1 - DEFAULT_CHANCE,
    window: int = 520,
    step: int = 4,
    expanding: bool = False,
    n_jobs: int | None = None,
    **emi_keywords: Unpack[Keywords],
) -> Backtest:
    """Fit on `window` rows, forecast the tau quantile of the next `step`, move on by `step`, and test the forecasts.

    Rows must run oldest first, and each row's covariates must be known before its response. `expanding=True` keeps
    all earlier rows. Other keywords go to `emi`, but `solver` defaults to "newton", and a tau below 0.5 means the
    lower tail, with `tau0=0.2`. Results are the same for any `n_jobs`; -1 uses every core.
    """
    table, tau = as_frame(data), probability("tau", tau)
    window, step = whole_number("window", window, 2), whole_number("step", step, 1)
    keywords = _all_keywords(tau, emi_keywords)
    settings = make_settings(keywords)
    settings.log_ratio(tau)
    response, variables = _read_formula(formula, table)
    plan = Plan(formula, response, tau, window, step, flag("expanding", expanding), settings, dict(emi_keywords))
    if keywords["missing"] != "drop":
        read_arguments(formula, table, keywords)  # for its error alone
    weights = None
    if keywords["weights"] is not None and not isinstance(keywords["weights"], str):
        weights = on_rows(keywords.pop("weights"), table.index, "weights", "data", "a column's name")

    dates = ordered_dates(table, variables)
    new_dates = first_rows_of_dates(dates, len(table))
    origins = _origins(plan, new_dates, len(table))
    work, runs = partial(refit_run, formula, tau, keywords), list(_runs(plan, table, weights, origins))
    refits = [refit for run in run_tasks(work, runs, n_jobs, "backtest") for refit in run]

    observed = np.concatenate([refit.observed for refit in refits])
    forecast, shortfall, baseline, depth = np.concatenate([refit.predicted for refit in refits]).T
    gap = np.isnan(observed) | np.isnan(forecast)
    if gap.all():
        cause = next((refit.errors[0] for refit in refits if refit.errors), None)
        raise EmiError(
            f"no window gave a forecast to test. The first fault: {cause}"
            if cause
            else "every row after the first window has a missing value: fill them in, or shorten the window"
        )
    columns = {
        "observed": observed,
        "forecast": forecast,
        "exceeded": pd.arrays.BooleanArray(settings.side.beyond(observed, forecast), gap),
        "expected_shortfall": shortfall,
        "baseline": baseline,
    }
    troubles = _report_troubles(refits, table.index[origins])
    finest = max(dates, key=pd.Index.nunique)[origins[0] :] if dates else None
    forecasts = pd.DataFrame(columns, table.index[origins[0] :])
    shared_dates = len(new_dates) < len(table) - 1
    return Backtest(Record(plan, forecasts, depth, finest, shared_dates, len(refits), troubles, _far_rows(refits)))


def _all_keywords(tau: float, given: Mapping[str, Any]) -> dict[str, Any]:
    known_keywords("backtest", given, ["tau", "window", "step", "expanding", "n_jobs", *DEFAULTS])
    side = SIDES[usual_side(tau)]
    keywords = {**DEFAULTS, "solver": "newton", "tau0": side.level_beyond(1 - DEFAULTS["tau0"]), **given}
    if isinstance(keywords["tau0"], str) and keywords["side"] is None:
        keywords["side"] = side.name
    return keywords


def _read_formula(formula: str, table: pd.DataFrame) -> tuple[str, set[str]]:
    """The response as typed, and the columns that the model uses."""
    if not isinstance(formula, str):
        raise EmiError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}")
    typed, response, right = parse_model(formula, tuple(table.columns.tolist()))
    variables = [name for expression in (response, *right.factors) for name in expression.variables]
    for name in variables:
        column_of(table, name)
    return typed, set(variables)


def _origins(plan: Plan, new_dates: IntArray, n: int) -> IntArray:
    """The first row that each window forecasts. One that would part rows of the same date moves to the next date."""
    positions = np.unique(np.searchsorted(new_dates, np.arange(plan.window, n, plan.step)))
    origins = new_dates[positions[positions < len(new_dates)]]
    if not len(origins):
        raise EmiError(
            f"data has {counted(n, 'row')}, which leaves nothing to forecast after a window of {plan.window:,}: "
            "shorten the window, or add later rows"
        )
    return origins


def _runs(plan: Plan, table: pd.DataFrame, weights: pd.Series | None, origins: IntArray) -> Iterator[Run]:
    firsts = np.zeros_like(origins) if plan.expanding else origins - plan.window
    spans = np.column_stack([firsts, origins, np.append(origins[1:], len(table))])
    for first in range(0, len(spans), _WINDOWS_IN_A_RUN):
        part = spans[first : first + _WINDOWS_IN_A_RUN]
        rows = slice(part[0, 0], part[-1, 2])
        yield Run(table.iloc[rows], None if weights is None else weights.iloc[rows], (part - rows.start).tolist())


def _far_rows(refits: list[Refit]) -> pd.DataFrame:
    names = dict.fromkeys(name for refit in refits for name in refit.far)
    nowhere = [np.zeros(len(refit.observed), dtype=bool) for refit in refits]
    far = {name: [refit.far.get(name, none) for refit, none in zip(refits, nowhere, strict=True)] for name in names}
    return pd.DataFrame({name: np.concatenate(far[name]) for name in far}, range(sum(map(len, nowhere))))


def _report_troubles(refits: list[Refit], labels: pd.Index) -> dict[str, str]:
    """One warning for all failures, one for all impossible signs, and one for all that the refits warned of."""
    troubles, total = {}, counted(len(refits), "window")
    if failed := [position for position, refit in enumerate(refits) if refit.errors]:
        lost = sum(np.isnan(refits[each].observed + refits[each].predicted[:, 0]).sum() for each in failed)
        troubles["Failures"] = (
            f"{len(failed):,} of {total} could not be fitted or could not forecast every row, which leaves NaN in "
            f"{counted(int(lost), 'row')}. The first, before row {labels[failed[0]]}: {refits[failed[0]].errors[0]}"
        )
        warn(troubles["Failures"])
    if negative := [position for position, refit in enumerate(refits) if refit.sign_fault]:
        troubles["Negative"] = (
            f"{len(negative):,} of {total} gave {counted(sum(refit.n_negative for refit in refits), 'forecast')} "
            f"below zero. In the first, from row {labels[negative[0]]}, {refits[negative[0]].sign_fault}"
        )
        warn(troubles["Negative"], CalibrationWarning)
    if kinds := Counter(kind for refit in refits for kind in refit.warnings):
        firsts = {kind: message for refit in reversed(refits) for kind, message in refit.warnings.items()}
        troubles["Warnings"] = (
            f"{sum(bool(refit.warnings) for refit in refits):,} of {total} gave warnings. "
            + " ".join(
                f"{kind.__name__} in {count:,}, first: {firsts[kind].rstrip('.')}." for kind, count in kinds.items()
            )
        )
        only, *others = kinds
        warn(troubles["Warnings"], only if not others and issubclass(only, EmiWarning) else EmiWarning)
    return troubles
