"""backtest(): the windows are laid out, refitted and gathered."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, get_args, overload

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from emistats.backtesting.baseline import Baseline, find_level, read_baselines
from emistats.backtesting.battery import PValues
from emistats.backtesting.order import first_rows_of_dates, rows_in_time
from emistats.backtesting.record import Plan, Record
from emistats.backtesting.result import Backtest, Backtests
from emistats.backtesting.summary import merged
from emistats.backtesting.windows import Refit, Run, refit_run
from emistats.errors import (
    CalibrationWarning,
    EmiError,
    EmiWarning,
    FormulaWarning,
    argument,
    counted,
    keyword,
    nan,
    warn,
)
from emistats.inputs.columns import as_frame, column_of
from emistats.inputs.formula.expressions import only_in_as_numeric
from emistats.inputs.formula.terms import parse_model
from emistats.inputs.messages import as_typed
from emistats.inputs.record.marks import labels_of, named
from emistats.inputs.weights import on_rows
from emistats.model.arguments import DEFAULTS, Keywords, make_settings, read_arguments, usual_side
from emistats.model.combinations import refuse_conflicts
from emistats.model.settings import DEFAULT_CHANCE
from emistats.support.arrays import FloatArray, IntArray
from emistats.support.parallel import run_tasks
from emistats.support.side import SIDES
from emistats.support.validators import choice, flag, known_keywords, one_or_many, probability, whole_number

# Fixed, so that warm starts, and with them the last digits, do not depend on the number of workers.
_WINDOWS_IN_A_RUN = 16


@overload
def backtest(
    formula: str,
    data: object,
    tau: float = ...,
    window: int = ...,
    step: int = ...,
    expanding: bool = ...,
    n_jobs: int | None = ...,
    *,
    baseline: object = ...,
    baseline_shortfall: object = ...,
    horizon: int = ...,
    p_values: PValues = ...,
    **emi_keywords: Unpack[Keywords],
) -> Backtest: ...


@overload
def backtest(
    formula: str,
    data: object,
    tau: Sequence[float] | FloatArray,
    window: int = ...,
    step: int = ...,
    expanding: bool = ...,
    n_jobs: int | None = ...,
    *,
    baseline: object = ...,
    baseline_shortfall: object = ...,
    horizon: int = ...,
    p_values: PValues = ...,
    **emi_keywords: Unpack[Keywords],
) -> Backtests: ...


def backtest(
    formula: str,
    data: object,
    tau: float | Sequence[float] | FloatArray = 1 - DEFAULT_CHANCE,
    window: int = 520,
    step: int = 4,
    expanding: bool = False,
    n_jobs: int | None = None,
    *,
    baseline: object = None,
    baseline_shortfall: object = None,
    horizon: int = 1,
    p_values: PValues = "auto",
    **emi_keywords: Unpack[Keywords],
) -> Backtest | Backtests:
    """Fit on `window` rows, forecast the tau quantile of the next `step`, move on by `step`, and test the forecasts.

    Parameters
    ----------
    formula : str
        As in `emi`. Each row's covariates must be known before its response.
    data : DataFrame or dict or path
        As in `emi`, with the rows oldest first. With `group=` and `time=` they may come in any order, and all
        groups of a date are forecast together.
    tau : float or list of float
        The quantile levels. Each window is fitted once for all. Below 0.5 means the lower tail, with `tau0=0.2`.
    window : int
        The rows in each fit, of all groups together.
    step : int
        The rows that each fit forecasts.
    expanding : bool
        Keep all earlier rows, so that `window` is only the size of the first fit.
    n_jobs : int, optional
        The number of processes, or -1 for all cores. Results do not depend on it.
    baseline : str or Series or array or list or dict, optional
        Your own forecasts to compare with, in place of linear quantile regression: a column's name, a Series matched
        by label, or an array for all rows or for the forecast rows. For several levels, give a list of these, or a
        dict or DataFrame by level.
    baseline_shortfall : str or Series or array or list or dict, optional
        Their expected shortfalls, in the same forms.
    horizon : int
        A row's response spans it and the next `horizon - 1` rows of its group. Windows then stop that many dates
        short of their first forecast, and the tests allow for the overlap.
    p_values : str
        "exact" (enumerated, or simulated with a fixed seed) or "asymptotic". "auto" is exact where fewer than 20
        exceedances are expected or the horizon exceeds 1.
    **emi_keywords
        The keywords of `emi`, other than `decluster` and `censored`. `solver` defaults to "newton".

    Returns
    -------
    Backtest or Backtests
        A `Backtests` if `tau` is a list.

    Examples
    --------
    >>> from emistats import backtest, datasets
    >>> backtest("loss ~ mktsd", datasets.load_market(), tau=0.99, window=1000, step=250, tail="automatic")
    <Backtest 'loss ~ mktsd': tau=0.99, 10 of 716 forecasts exceeded, 7.2 expected>
    """
    table, (taus, several) = as_frame(data), _levels(tau)
    window, step = whole_number("window", window, 2), whole_number("step", step, 1)
    horizon, expanding = whole_number("horizon", horizon, 1), flag("expanding", expanding)
    choice("p_values", p_values, get_args(PValues))
    keywords = _all_keywords(taus[0], emi_keywords)
    settings = make_settings(keywords)
    for level in taus:
        settings.log_ratio(level)
    refuse_conflicts(settings.options, "a backtest", *["horizon"] * (horizon > 1))
    response, variables, dated = _read_formula(formula, table)
    own = {"baseline": baseline, "baseline_shortfall": baseline_shortfall}
    given = {name: value for name, value in own.items() if value is not None} | dict(emi_keywords)
    plan = Plan(formula, response, taus[0], window, step, expanding, horizon, p_values, settings, _as_shown(given))
    if keywords["missing"] != "drop":
        read_arguments(formula, table, keywords)  # for its error alone
    weights = None
    if keywords["weights"] is not None and not isinstance(keywords["weights"], str):
        weights = on_rows(keywords.pop("weights"), table.index, "weights", "data", "a column's name")

    order, dates = rows_in_time(table, variables - dated, settings.time, settings.group)
    as_given, table, weights = table, table.iloc[order], None if weights is None else weights.iloc[order]
    new_dates = first_rows_of_dates(dates, len(table))
    shared_dates = len(new_dates) < len(table) - 1
    if shared_dates and horizon > 1 and not settings.group:
        raise EmiError(
            f"{keyword('horizon')} counts rows, but some rows share a date, so windows could see the future: "
            f"name each series with {keyword('group')}, or backtest each on its own"
        )
    if shared_dates and settings.adapt and not settings.time:
        raise EmiError(
            f"some rows share a date, so {keyword('adapt')} could see the future: name it with {keyword('time')}"
        )
    origins, lasts = _origins(plan, new_dates, len(table))
    rivals = read_baselines(baseline, baseline_shortfall, taus, as_given, order[origins[0] :])
    groups = labels_of(named(table, settings.group), settings.group)[origins[0] :] if settings.group else None
    complete = table[list(variables)].iloc[origins[0] :].notna().all(axis="columns").to_numpy()
    for supplied in filter(None, rivals):
        supplied.check(complete, settings.side)  # before the long work
    _warn_of_baseline_terms(formula, variables, rivals)

    work = partial(refit_run, formula, taus, baseline is None, horizon, keywords)
    runs = list(_runs(plan, table, weights, origins, lasts))
    windows = [refits for run in run_tasks(work, runs, n_jobs, "backtest") for refits in run]
    finest = max(dates, key=pd.Index.nunique)[origins[0] :] if dates else None
    results, alarms = {}, {}
    for level, refits, rival in zip(taus, map(list, zip(*windows, strict=True)), rivals, strict=True):
        own_plan = replace(plan, tau=level)
        forecasts, depth = _forecasts(own_plan, refits, rival, table.index[origins[0] :])
        troubles, kinds = _troubles(refits, table.index[origins])
        record = Record(
            plan=own_plan,
            forecasts=forecasts,
            depth=depth,
            dates=finest,
            shared_dates=shared_dates,
            groups=groups,
            given_at=order[origins[0] :],
            n_windows=len(refits),
            troubles=troubles,
            far=_far_rows(refits),
            baseline=rival.label if rival else None,
        )
        results[level], alarms[level] = Backtest(record), [(kinds[each], troubles[each]) for each in troubles]
    for kind, message in merged(alarms):
        warn(message, kind)
    return Backtests(results) if several else results[taus[0]]


def _levels(tau: object) -> tuple[list[float], bool]:
    values, several = one_or_many("tau", tau)
    taus = [probability("tau", each) for each in values]
    if any(find_level(taus[:position], each) for position, each in enumerate(taus)):
        raise EmiError(f"{argument('tau')} repeats a level: give each once")
    if len(set(map(usual_side, taus))) > 1:
        raise EmiError(f"{argument('tau')} has levels on both sides of 0.5: backtest each tail on its own")
    return taus, several


def _as_shown(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords for the summary's call. Values for each row become an ellipsis, and names of columns stay."""
    shown = dict(given)
    for name in given.keys() & {"weights", "baseline", "baseline_shortfall"}:
        parts = given[name] if isinstance(given[name], list | tuple) else [given[name]]
        if not all(isinstance(each, str | None) for each in parts):
            shown[name] = ...
    return shown


def _warn_of_baseline_terms(formula: str, variables: set[str], rivals: list[Baseline | None]) -> None:
    names = [each.name for rival in filter(None, rivals) for each in rival if each is not None]
    if swept := [as_typed(name) for name in names if name in variables and str(name) not in formula]:
        warn(
            f"the dot in the formula makes the baseline's {', '.join(swept)} a covariate of the model: to keep the "
            f"two apart, write . - {' - '.join(swept)}",
            FormulaWarning,
        )


def _forecasts(
    plan: Plan, refits: list[Refit], rival: Baseline | None, index: pd.Index
) -> tuple[pd.DataFrame, FloatArray]:
    """One level's table of forecasts, and how deep each response lay in its forecast tail."""
    observed = np.concatenate([refit.observed for refit in refits])
    forecast, shortfall, baseline, depth = np.concatenate([refit.predicted for refit in refits]).T
    missing = np.isnan(observed) | np.isnan(forecast)
    if missing.all():
        cause = next((refit.errors[0] for refit in refits if refit.errors), None)
        raise EmiError(
            f"no window gave a forecast to test at {plan.tau:.10g}. The first fault: {cause}"
            if cause
            else "every row after the first window has a missing value: fill them in, or shorten the window"
        )
    columns = {
        "observed": observed,
        "forecast": forecast,
        "exceeded": pd.arrays.BooleanArray(plan.settings.side.beyond(observed, forecast), missing),
        "expected_shortfall": shortfall,
        "baseline": baseline,
    }
    if rival:
        rival.check(~missing, plan.settings.side)
        columns["baseline"] = rival.forecast.to_numpy()
        share = plan.settings.side.beyond(observed, columns["baseline"])[~missing].mean()
        if share > 0.5 > plan.settings.side.chance_beyond(plan.tau):
            warn(f"the baseline is exceeded in {share:.0%} of the rows: give it in the response's own sign and units")
        if rival.shortfall is not None:
            columns["baseline_shortfall"] = rival.shortfall.to_numpy()
    return pd.DataFrame(columns, index), depth


def _all_keywords(tau: float, given: Mapping[str, Any]) -> dict[str, Any]:
    own = ["tau", "window", "step", "expanding", "n_jobs", "baseline", "baseline_shortfall", "horizon", "p_values"]
    known_keywords("backtest", given, [*own, *DEFAULTS])
    side = SIDES[usual_side(tau)]
    keywords = {**DEFAULTS, "solver": "newton", "tau0": side.level_beyond(1 - DEFAULTS["tau0"]), **given}
    if isinstance(keywords["tau0"], str) and keywords["side"] is None:
        keywords["side"] = side.name
    return keywords


def _read_formula(formula: str, table: pd.DataFrame) -> tuple[str, set[str], set[str]]:
    """The response as typed, the columns that the model uses, and those of them that may be dates."""
    if not isinstance(formula, str):
        raise EmiError(f"formula must be text such as 'y ~ x', not {type(formula).__name__}")
    typed, response, right = parse_model(formula, tuple(table.columns.tolist()))
    variables = [name for expression in (response, *right.factors) for name in expression.variables]
    for name in variables:
        column_of(table, name)
    return typed, set(variables), set(only_in_as_numeric([response, *right.factors]))


def _origins(plan: Plan, new_dates: IntArray, n: int) -> tuple[IntArray, IntArray]:
    """The first row that each window forecasts, and the end of the rows whose responses are known by then.

    A window that would part rows of the same date moves on to the next date.
    """
    ends = np.unique(np.searchsorted(new_dates, np.arange(plan.window, n, plan.step)))
    ends = ends[ends + plan.horizon - 1 < len(new_dates)]
    origins = new_dates[ends + plan.horizon - 1]
    if not len(origins):
        wait = f" and a horizon of {plan.horizon:,}" if plan.horizon > 1 else ""
        raise EmiError(
            f"data has {counted(n, 'row')}, which leaves nothing to forecast after a window of {plan.window:,}"
            f"{wait}: shorten the window, or add later rows"
        )
    return origins, new_dates[ends]


def _runs(
    plan: Plan, table: pd.DataFrame, weights: pd.Series | None, origins: IntArray, lasts: IntArray
) -> Iterator[Run]:
    firsts = np.zeros_like(origins) if plan.expanding else lasts - plan.window
    spans = np.column_stack([firsts, lasts, origins, np.append(origins[1:], len(table))])
    for first in range(0, len(spans), _WINDOWS_IN_A_RUN):
        part = spans[first : first + _WINDOWS_IN_A_RUN]
        rows = slice(part[0, 0], part[-1, -1])
        yield Run(table.iloc[rows], None if weights is None else weights.iloc[rows], (part - rows.start).tolist())


def _far_rows(refits: list[Refit]) -> pd.DataFrame:
    names = dict.fromkeys(name for refit in refits for name in refit.far)
    nowhere = [np.zeros(len(refit.observed), dtype=bool) for refit in refits]
    far = {name: [refit.far.get(name, none) for refit, none in zip(refits, nowhere, strict=True)] for name in names}
    return pd.DataFrame({name: np.concatenate(far[name]) for name in far}, range(sum(map(len, nowhere))))


def _troubles(refits: list[Refit], labels: pd.Index) -> tuple[dict[str, str], dict[str, type[EmiWarning]]]:
    """One message for all failures, one for impossible signs and one for the refits' warnings, and their classes."""
    classes = {"Failures": EmiWarning, "Negative": CalibrationWarning, "Far": CalibrationWarning}
    troubles, total = {}, counted(len(refits), "window")
    if failed := [position for position, refit in enumerate(refits) if refit.errors]:
        lost = sum(np.isnan(refits[each].observed + refits[each].predicted[:, 0]).sum() for each in failed)
        troubles["Failures"] = (
            f"{len(failed):,} of {total} could not be fitted or could not forecast every row, which leaves {nan()} in "
            f"{counted(int(lost), 'row')}. The first, before row {labels[failed[0]]}: {refits[failed[0]].errors[0]}"
        )
    if faulty := [position for position, refit in enumerate(refits) if refit.range_fault]:
        count = sum(refit.n_negative for refit in refits)
        what = f"{counted(count, 'forecast')} below zero" if count else "forecasts far beyond the data"
        troubles["Negative" if count else "Far"] = (
            f"{len(faulty):,} of {total} gave {what}. In the first, from row {labels[faulty[0]]}, "
            f"{refits[faulty[0]].range_fault}"
        )
    if kinds := Counter(kind for refit in refits for kind in refit.warnings):
        firsts = {kind: message for refit in reversed(refits) for kind, message in refit.warnings.items()}
        troubles["Warnings"] = (
            f"{sum(bool(refit.warnings) for refit in refits):,} of {total} gave warnings. "
            + " ".join(
                f"{kind.__name__} in {count:,}, first: {firsts[kind].rstrip('.')}." for kind, count in kinds.items()
            )
        )
        only, *others = kinds
        classes["Warnings"] = only if not others and issubclass(only, EmiWarning) else EmiWarning
    return troubles, classes
