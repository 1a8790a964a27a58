"""The summary of a backtest."""

import math

import numpy as np
import pandas as pd

from emistats.inputs.messages import counted
from emistats.online.backtest.forecast_tests import HIT_LAGS, Outcome, newey_west_lags
from emistats.online.backtest.record import Record
from emistats.report.backtest import BacktestSummary
from emistats.report.facts import typed_call
from emistats.report.table import Figure, Row, Section, Table

_NAMES = {
    "kupiec": "Kupiec (coverage)",
    "christoffersen": "Christoffersen (cond. coverage)",
    "independence": "Christoffersen (independence)",
    "dynamic_quantile": "Dynamic quantile",
    "expected_shortfall": "Expected shortfall",
    "diebold_mariano": "Diebold-Mariano",
}
_FEW_DUE = 100
_METHODS = ("forecast", "baseline")


def summarise(result: Record) -> BacktestSummary:
    plan, outcomes = result.plan, result.outcomes()
    counts = [int(result.hits(name).sum()) for name in _METHODS]
    rates = [count / result.nobs for count in counts]
    losses = [float(result.losses(name).mean()) for name in _METHODS]
    due = result.chance * result.nobs
    record = [
        Row("Exceedances", [*(Figure(f"{count:,}") for count in counts), Figure(result.due_text)]),
        Row("Exceedance rate (%)", _figures([100 * rate for rate in (*rates, result.chance)], 100 * result.chance, 3)),
        Row("Check loss", _figures(losses, losses[0], 4)),
        Row("Basel traffic light", [result.zone(name) for name in _METHODS]),
    ]
    sections = [
        Section("Forecasts", ("Model", "Baseline", "Due"), record),
        Section("Tests", ("Statistic", "p-value", "Reference"), [_test_row(*each) for each in outcomes.items()]),
    ]
    about = [("Call", _call(result)), ("Windows", _windows(result)), ("Rows", _rows(result))]
    title = f"Backtest of the {plan.tau:.10g} quantile of {plan.response} ({plan.settings.side.name} tail)"
    numbers = pd.DataFrame(
        [[*counts, due], [*rates, result.chance], [*losses, math.nan]],
        ["exceedances", "exceedance_rate", "check_loss"],
        ["model", "baseline", "due"],
    )
    table = Table(title, about, sections, list(result.troubles.items()), _notes(result, outcomes))
    return BacktestSummary(table, pd.concat([numbers, result.tests()]))


def _figures(values: list[float], size: float, digits: int) -> list[Figure]:
    """Values written alike, with as many decimals as leave `size` so many significant digits."""
    if size and not 1e-4 <= size < 1e7:
        return [Figure(f"{value:.{digits - 1}e}") for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(size or 1) + 1e-9), 0)
    return [Figure(f"{value:.{decimals}f}") for value in values]


def _test_row(name: str, outcome: Outcome) -> Row:
    if outcome.undefined:
        return Row(_NAMES[name], ["undefined"])
    p_value = "<0.001" if outcome.p_value < 0.001 else f"{outcome.p_value:.3f}"
    return Row(_NAMES[name], [Figure(f"{round(outcome.statistic, 2) + 0.0:.2f}"), Figure(p_value), outcome.reference])


def _call(result: Record) -> str:
    plan = result.plan
    options = {"tau": plan.tau, "window": plan.window, "step": plan.step}
    options |= ({"expanding": True} if plan.expanding else {}) | plan.keywords
    if not isinstance(options.get("weights"), str | None):
        options["weights"] = ...  # type: ignore[assignment]
    return typed_call("backtest", plan.formula, options)


def _windows(result: Record) -> str:
    plan, settings = result.plan, result.plan.settings
    size = f"expanding from {plan.window:,} rows" if plan.expanding else f"rolling, of {plan.window:,} rows"
    whole = " or at the next new date" if result.shared_dates else ""
    level = "tau0 chosen in each" if settings.automatic_tau0 else f"tau0={settings.tau0:g}"
    refits = f"refitted after {counted(plan.step, 'row')}{whole}"
    return f"{result.n_windows:,}, {size}, {refits}; {settings.tail.kind} tail, {level}"


def _rows(result: Record) -> str:
    text = f"{result.nobs:,} tested"
    if result.dates is not None:
        first, last = result.dates[result.tested][[0, -1]]
        text += f", {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if left_out := len(result.tested) - result.nobs:
        text += f"; {left_out:,} left out for lack of a response or a forecast"
    if result.n_outside:
        counts = result.far[result.tested].sum().sort_values(ascending=False, kind="stable")
        columns = ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)
        text += f"; {result.n_outside:,} of those tested far outside their window's training range ({columns})"
    return text


def _notes(result: Record, outcomes: dict[str, Outcome]) -> list[str]:
    notes = []
    for reason in dict.fromkeys(each.undefined for each in outcomes.values() if each.undefined):
        names = [_NAMES[name] for name, each in outcomes.items() if each.undefined == reason]
        notes.append(f"Undefined, because {reason}: {', '.join(names)}.")
    if result.shared_dates:
        notes.append(
            "Warning: some rows share a date. The tests and the traffic light take rows as successive and "
            "independent, so they overstate the evidence if such rows move together: backtest each series on its own."
        )
    if tied := result.n_tied:
        notes.append(
            f"Warning: in {counted(tied, 'row')} the forecast is near a value that many responses share, as with "
            "counts or zeros. The tests and the traffic light assume no ties, and can reject a right model: compare "
            "the losses."
        )
    if result.chance * result.nobs < _FEW_DUE:
        notes.append(
            f"With {result.due_text} exceedances due, the large-sample p-values are rough: the dynamic quantile test "
            "rejects too often, and Christoffersen's too seldom."
        )
    if infinite := np.count_nonzero(np.isinf(result.column("expected_shortfall"))):
        notes.append(
            f"The expected shortfall is infinite in {counted(int(infinite), 'row')}, as the shape is 1 or more."
        )
    if result.plan.keywords.get("weights") is not None:
        notes.append("Weights enter the fits only: each forecast counts once.")
    return [
        *notes,
        "The baseline is linear quantile regression at tau on the same windows. Diebold-Mariano compares check "
        f"losses (Newey-West variance, {counted(newey_west_lags(result.nobs), 'lag')}); negative favours the model.",
        f"The dynamic quantile test uses the forecast and {HIT_LAGS} lags. The expected shortfall test is Du and "
        "Escanciano's; positive means that risk was understated. The traffic light covers all tested rows and does "
        "not penalise too few exceedances.",
    ]
