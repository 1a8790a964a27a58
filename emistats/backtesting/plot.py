"""The forecasts of a backtest over time."""

import numpy as np
import pandas as pd

from emistats.backtesting.lights import PERIOD, periods
from emistats.backtesting.record import Record
from emistats.report.plots.panels import ORANGE, VERMILION, Layer, Panel, cloud

_SHADES = {"yellow": "#FCF3C4", "red": "#F6D5CC"}  # opaque, because EPS has no transparency


def forecasts(result: Record) -> Panel:
    table, plan, dates, ticks = result.forecasts, result.plan, result.dates, []
    if isinstance(dates, pd.DatetimeIndex):
        time, label = dates.tz_localize(None).to_numpy(), "Date"
    elif dates is not None:  # a 360-day calendar has no place on a date axis
        time, label = np.arange(len(table)), "Date"
        ticks = [(float(at), dates[at][:10]) for at in np.unique(np.linspace(0, len(table) - 1, 5).astype(int))]
    elif table.index.dtype.kind in "iuf" and table.index.is_monotonic_increasing:
        time, label = table.index.to_numpy(), str(table.index.name or "Row")
    else:
        time, label = np.arange(1, len(table) + 1), "Forecast number"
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
