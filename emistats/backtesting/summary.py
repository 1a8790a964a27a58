"""The summary of a backtest."""

import math
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from emistats.backtesting.exact import DRAWS
from emistats.backtesting.forecast_tests import HIT_LAGS, Outcome, newey_west_lags
from emistats.backtesting.lights import PERIOD, ZONES, periods
from emistats.backtesting.record import Record
from emistats.errors import counted, keyword
from emistats.report.backtest import BacktestSummary
from emistats.report.estimates import p_value_text
from emistats.report.facts import typed_call
from emistats.report.table import Figure, Row, Section, Table

_NAMES = {
    "kupiec": "Kupiec (coverage)",
    "christoffersen": "Christoffersen (cond. coverage)",
    "independence": "Christoffersen (independence)",
    "dynamic_quantile": "Dynamic quantile",
    "expected_shortfall": "Expected shortfall",
    "diebold_mariano": "Diebold-Mariano",
    "diebold_mariano_joint": "Diebold-Mariano (joint score)",
}
_FEW_EXPECTED = 100
_METHODS = ("forecast", "baseline")
_MOST_PERIODS_NAMED = 12

Key = TypeVar("Key")


def summarise(records: list[Record], by_level: bool) -> BacktestSummary:
    plan, levels = records[0].plan, {each.plan.tau: each for each in records}
    sections, frames = [], []
    for tau, record in levels.items():
        own, frame = _level(record, f" at {tau:.10g}" if by_level else "")
        sections += own
        frames.append(frame.assign(tau=tau)[["tau", *frame]] if by_level else frame)
    about = [("Call", _call(records[0], list(levels) if by_level else plan.tau)), ("Windows", _windows(records[0]))]
    about += _joined(merged({tau: [("Rows", _rows(each))] for tau, each in levels.items()}))
    about += _joined(merged({tau: _groups(each) for tau, each in levels.items()}))
    troubles = _joined(merged({tau: list(each.troubles.items()) for tau, each in levels.items()}))
    notes = merged({tau: [("", note) for note in _notes(each)] for tau, each in levels.items()})
    named = f"{', '.join(f'{tau:.10g}' for tau in levels)} quantile{'s' * (len(levels) > 1)}"
    title = f"Backtest of the {named} of {plan.response} ({plan.settings.side.name} tail)"
    table = Table(title, about, sections, troubles, [text for _, text in notes])
    return BacktestSummary(table, pd.concat(frames))


def merged(by_level: dict[float, list[tuple[Key, str]]]) -> list[tuple[Key, str]]:
    """What all levels say under a key is said once, and anything else with its levels."""
    said: dict[Key, dict[str, list[float]]] = {}
    for tau, texts in by_level.items():
        for key, text in texts:
            said.setdefault(key, {}).setdefault(text, []).append(tau)
    return [
        (key, text if len(taus) == len(by_level) else f"At {', '.join(f'{tau:.10g}' for tau in taus)}: {text}")
        for key, texts in said.items()
        for text, taus in sorted(texts.items(), key=lambda each: len(each[1]))
    ]


def _joined(facts: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Each name once, since it is a key in JSON."""
    return [(name, " | ".join(text for key, text in facts if key == name)) for name in dict(facts)]


def _level(result: Record, where: str) -> tuple[list[Section], pd.DataFrame]:
    outcomes, scores = result.outcomes, [float(result.joint_losses(name).mean()) for name in result.scored]
    counts = [int(result.hits(name).sum()) for name in _METHODS]
    rates = [count / result.nobs for count in counts]
    losses = [float(result.losses(name).mean()) for name in _METHODS]
    expected = result.chance * result.nobs
    record = [
        Row("Exceedances", [*(Figure(f"{count:,}") for count in counts), Figure(result.due_text)]),
        Row("Exceedance rate (%)", _figures([100 * rate for rate in (*rates, result.chance)], 100 * result.chance, 3)),
        Row("Check loss", _figures(losses, losses[0], 4)),
        Row("Joint score (FZ0)", ["undefined" if math.isnan(each) else Figure(f"{each:.4f}") for each in scores]),
        Row("Basel traffic light", [result.zone(name) for name in _METHODS]),
    ]
    if result.nobs > PERIOD:
        zones = result.periods()[["zone", "baseline_zone"]]
        record.append(Row(f"Worst period of {PERIOD} rows", [max(zones[each], key=ZONES.index) for each in zones]))
    sections = [
        Section(f"Forecasts{where}", ("Model", "Baseline", "Expected"), record),
        Section(
            f"Tests{where}", ("Statistic", "p-value", "Reference"), [_test_row(*each) for each in outcomes.items()]
        ),
    ]
    numbers = {"exceedances": [*counts, expected], "exceedance_rate": [*rates, result.chance]}
    numbers["check_loss"] = [*losses, math.nan]
    if "baseline" in result.scored:
        numbers["joint_score"] = [*scores, math.nan]
    frame = pd.DataFrame(list(numbers.values()), list(numbers), ["model", "baseline", "due"])
    return sections, pd.concat([frame, result.tests()])


def _figures(values: list[float], size: float, digits: int) -> list[Figure]:
    """Values written alike, with as many decimals as leave `size` so many significant digits."""
    if size and not 1e-4 <= size < 1e7:
        return [Figure(f"{value:.{digits - 1}e}") for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(size or 1) + 1e-9), 0)
    return [Figure(f"{value:.{decimals}f}") for value in values]


def _test_row(name: str, outcome: Outcome) -> Row:
    if outcome.undefined:
        return Row(_NAMES[name], ["undefined"])
    p_value = p_value_text(outcome.p_value)
    return Row(_NAMES[name], [Figure(f"{round(outcome.statistic, 2) + 0.0:.2f}"), Figure(p_value), outcome.reference])


def _call(result: Record, tau: float | list[float]) -> str:
    plan = result.plan
    options: dict[str, object] = {"tau": tau, "window": plan.window, "step": plan.step}
    usual = {"expanding": False, "horizon": 1, "p_values": "auto"}
    options |= {name: getattr(plan, name) for name in usual if getattr(plan, name) != usual[name]}
    return typed_call("backtest", plan.formula, options | plan.keywords)


def _windows(result: Record) -> str:
    plan, settings = result.plan, result.plan.settings
    size = f"expanding from {plan.window:,} rows" if plan.expanding else f"rolling, of {plan.window:,} rows"
    whole = " or at the next new date" if result.shared_dates else ""
    level = "tau0 chosen in each" if settings.automatic_tau0 else settings.rule.call
    refits = f"refitted after {counted(plan.step, 'row')}{whole}"
    if plan.horizon > 1:
        unit = "date" if settings.group else "row"
        refits += f", each stopping {counted(plan.horizon - 1, unit)} short of its first forecast"
    return f"{result.n_windows:,}, {size}, {refits}; {settings.tail.kind} tail, {level}"


def _rows(result: Record) -> str:
    text = f"{result.nobs:,} tested"
    if result.dates is not None:
        text += f", {_span(result, slice(None))}"
    if left_out := len(result.tested) - result.nobs:
        text += f"; {left_out:,} left out for lack of a response or a forecast"
    if result.n_outside:
        counts = result.far[result.tested].sum().sort_values(ascending=False, kind="stable")
        columns = ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)
        text += f"; {result.n_outside:,} of those tested far outside their window's training range ({columns})"
    return text


def _groups(result: Record) -> list[tuple[str, str]]:
    if result.groups is None:
        return []
    table = result.by_group()
    worst = table.iloc[int(np.argmin(bdtrc(table["exceeded"] - 1, table["rows"], result.chance)))]
    counts = f"{worst['exceeded']:,} where {worst['rows'] * result.chance:.3g} are expected"
    most = f", of which {worst.name} exceeds most: {counts}" * bool(worst["exceeded"])
    return [("Groups", f"{result.plan.settings.group}; {len(table):,}{most}")]


def _span(result: Record, rows: slice) -> str:
    first, last = map(str, result.labels[rows][[0, -1]])
    return (
        f"rows {first} to {last}"
        if result.dates is None
        else f"{first[:10]} to {last[:10]}".replace(".0 ", " ").removesuffix(".0")
    )


def _periods(result: Record) -> str:
    """The model's periods that are not green, and its worst run of rows, which may straddle two periods."""
    lights, spans = result.lights("forecast"), periods(result.nobs)
    found = [(rows, *lights.of_period(rows)) for rows in spans]
    bad = sorted((each for each in found if each[2] != "green"), key=lambda each: (-ZONES.index(each[2]), -each[1]))
    named = [f"{zone}, {_span(result, rows)} ({count:,})" for rows, count, zone in bad[:_MOST_PERIODS_NAMED]]
    if len(bad) > len(named):
        named.append(f"and {len(bad) - len(named):,} more")
    short = f" (the last has {result.nobs % PERIOD})" if result.nobs % PERIOD else ""
    text = f"The model's light is green in {len(spans) - len(bad):,} of {len(spans):,} periods of {PERIOD} rows{short}."
    if bad:
        text += f" The others, with their exceedances: {'; '.join(named)}."
    count, zone = lights.of_period(busiest := lights.busiest())
    if count:
        text += f" The most in any {PERIOD} successive rows is {count:,} ({zone}), {_span(result, busiest)}."
    return text


def _p_values(result: Record) -> list[str]:
    notes, horizon = [], result.plan.horizon
    if horizon > 1:
        notes.append(
            f"Responses overlap, so the rows are split into {horizon:,} series that do not. Each light, and each test "
            "but Diebold-Mariano, is that of the worst series, with its chance multiplied by their number. The tests "
            "are thus conservative."
        )
    if result.is_exact:
        notes.append(
            "Exact p-values sum over all series of exceedances. Simulated ones come from "
            f"{DRAWS:,} series, with a fixed seed."
        )
    elif result.chance * result.nobs < _FEW_EXPECTED * horizon:
        notes.append(
            f"With {result.due_text} exceedances expected, the large-sample p-values are rough: the dynamic quantile "
            f"test rejects too often, and Christoffersen's too seldom. {keyword('p_values', 'exact')} avoids that."
        )
    return notes


def _scores(result: Record) -> list[str]:
    notes, sign = [], "positive" if result.plan.settings.side.sign > 0 else "negative"
    for name, whose in zip(result.scored, ("model's", "baseline's"), strict=False):
        if lost := int(np.isnan(result.joint_losses(name)).sum()):
            notes.append(
                f"The {whose} joint score is undefined: it needs a finite, {sign} shortfall, which is lacking in "
                f"{counted(lost, 'row')}."
            )
    return notes


def _baseline(result: Record) -> str:
    if result.baseline is None:
        return "linear quantile regression at tau on the same windows"
    return "the forecasts given" + (f" as {result.baseline}" if result.baseline else "")


def _notes(result: Record) -> list[str]:
    notes, outcomes = [_periods(result)] if result.nobs > PERIOD else [], result.outcomes
    for reason in dict.fromkeys(each.undefined for each in outcomes.values() if each.undefined):
        names = [_NAMES[name] for name, each in outcomes.items() if each.undefined == reason]
        notes.append(f"Undefined, because {reason}: {', '.join(names)}.")
    if result.hits_share_dates:
        notes.append(
            "Warning: some rows share a date. The tests and the traffic light take rows as successive and "
            f"independent, so they overstate the evidence if such rows move together: name each series with "
            f"{keyword('group')}, or backtest each on its own."
            if result.groups is None
            else "Warning: groups exceed their forecasts on the same dates. Diebold-Mariano allows for that, but the "
            "other tests and the traffic light take rows as independent, and overstate the evidence."
        )
    if tied := result.n_tied:
        notes.append(
            f"Warning: in {counted(tied, 'row')} the forecast is near a value that many responses share, as with "
            "counts or zeros. The tests and the traffic light assume no ties, and can reject a right model: compare "
            "the losses."
        )
    notes += _p_values(result) + _scores(result)
    if infinite := np.count_nonzero(np.isinf(result.column("expected_shortfall"))):
        notes.append(
            f"The expected shortfall is infinite in {counted(int(infinite), 'row')}, as the shape is 1 or more."
        )
    if result.plan.keywords.get("weights") is not None:
        notes.append("Weights enter the fits only: each forecast counts once.")
    lags = counted(newey_west_lags(len(np.unique(result.steps)), result.plan.horizon), "lag")
    return [
        *notes,
        f"The baseline is {_baseline(result)}.",
        f"Diebold-Mariano compares check losses (Newey-West variance, {lags}); negative favours the model. The joint "
        "score judges quantile and shortfall together; lower is better.",
        f"The dynamic quantile test uses the forecast and {HIT_LAGS} lags. The expected shortfall test is Du and "
        "Escanciano's; positive means that risk was understated. The traffic light covers all tested rows and does "
        "not penalise too few exceedances.",
    ]
