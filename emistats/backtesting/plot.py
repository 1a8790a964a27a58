"""The forecasts of a backtest over time."""

import numpy as np
import pandas as pd

from emistats.backtesting.lights import PERIOD, periods
from emistats.backtesting.record import Record
from emistats.report.plots.panels import CHANCE_GREY, ORANGE, VERMILION, Layer, Panel, cloud, reference

_SHADES = {"yellow": "#FCF3C4", "red": "#F6D5CC"}  # opaque, because EPS has no transparency
_MOST_NAMES = 30


def panels_of(result: Record) -> list[Panel]:
    """Several groups' forecasts would hide one another, so they are shown by their exceedances."""
    return [_forecasts(result)] if result.groups is None else [_by_date(result), _by_group(result)]


def _time_axis(result: Record) -> tuple[np.ndarray, str, list[tuple[float, str]]]:
    """Each forecast row's place, the axis's label, and its ticks if they are not the usual ones."""
    index, dates = result.forecasts.index, result.dates
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None).to_numpy(), "Date", []
    if dates is not None and dates.dtype.kind == "f":
        return dates.to_numpy(), str(dates.name), []
    if dates is not None:  # a 360-day calendar has no place on a date axis
        ticks = [(float(at), dates[at][:10]) for at in np.unique(np.linspace(0, len(index) - 1, 5).astype(int))]
        return np.arange(len(index)), "Date", ticks
    if index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return index.to_numpy(), str(index.name or "Row"), []
    return np.arange(1, len(index) + 1), "Forecast number", []


def _by_date(result: Record) -> Panel:
    (time, label, ticks), steps = _time_axis(result), result.steps
    ends = np.flatnonzero(np.append(steps[1:] != steps[:-1], True))
    time, ours, theirs = (
        time[result.tested][ends],
        *(np.cumsum(result.hits(each))[ends] for each in ("forecast", "baseline")),
    )
    layers = [
        Layer("line", time, ours, label=f"{result.plan.tau:.10g} quantile"),
        Layer("line", time, theirs, label=result.baseline_label, colour=ORANGE, width=0.9, depth=2),
        reference(time, result.chance * (ends + 1), "Expected"),
    ]
    return Panel(layers, label, "Exceedances so far, of all groups", ticks=ticks)


def _by_group(result: Record) -> Panel:
    from scipy.stats import binom  # it is slow to import

    table = result.by_group()
    table = table.iloc[np.argsort((table["exceeded"] / table["rows"]).to_numpy(), kind="stable")]
    at, rows, is_named = np.arange(len(table)), table["rows"].to_numpy(), len(table) <= _MOST_NAMES
    least, most = 100 * binom.ppf([[0.025], [0.975]], rows, result.chance) / rows
    layers = [
        Layer(
            "points",
            at,
            100 * table["exceeded"] / rows,
            label="Observed",
            marker="circle",
            size=4.5 if is_named else 2.5,
        ),
        Layer("ranges", at, least, most, "95% range by chance", CHANCE_GREY, width=5 if is_named else 1, depth=0.5),
        reference(y=100 * result.chance, label="Expected"),
    ]
    name = str(result.plan.settings.group)
    label = name if is_named else f"Each {name}, in the order of its rate"
    return Panel(layers, label, "Exceedance rate (%)", names=list(map(str, table.index)) if is_named else ())


def _forecasts(result: Record) -> Panel:
    table, plan, (time, label, ticks) = result.forecasts, result.plan, _time_axis(result)
    observed, hits = table["observed"].to_numpy(), table["exceeded"].to_numpy(dtype=bool, na_value=False)

    count = f"Exceeded: {hits.sum():,} ({result.due_text} expected)"
    layers = [
        cloud(time, observed, "Observed"),
        Layer("line", time, table["forecast"], label=f"{plan.tau:.10g} quantile", width=0.9),
        Layer("line", time, table["baseline"], label=result.baseline_label, colour=ORANGE, width=0.5, depth=2),
        Layer("points", time[hits], observed[hits], label=count, colour=VERMILION, marker="cross", size=4.5, depth=4),
    ]
    if result.nobs > PERIOD:
        lights, tested = result.lights("forecast"), time[result.tested]
        for zone, colour in _SHADES.items():
            if ends := [tested[rows][[0, -1]] for rows in periods(result.nobs) if lights.of_period(rows)[1] == zone]:
                first, last = np.transpose(ends)
                layers.append(Layer("spans", first, end=last, label=f"{zone.title()} period", colour=colour, depth=0))
    return Panel(layers, label, plan.response, ticks=ticks, key_columns=2)
