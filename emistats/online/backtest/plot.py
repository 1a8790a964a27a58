"""The forecasts of a backtest over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from emistats.online.backtest.lights import PERIOD, periods
from emistats.online.backtest.record import Record
from emistats.report.plots import style

_SHADES = {"yellow": "#FCF3C4", "red": "#F6D5CC"}  # opaque, because EPS has no transparency


def forecasts(records: list[Record], ax: Any) -> Figure:
    """A panel for each level; on a new figure they are a page wide, one above the other."""
    figure, panels = style.panels(ax, 1 if ax is None else len(records))
    if ax is None:
        figure.set_size_inches(2 * figure.get_figwidth(), len(records) * figure.get_figheight())
        figure.clear()
        panels = list(figure.subplots(len(records), squeeze=False).ravel())
    for record, axes in zip(records, panels, strict=True):
        _level(record, axes)
        style.legend(axes, 6 if ax is None else 2)
    return figure


def _level(result: Record, axes: Axes) -> None:
    table, plan, dates = result.forecasts, result.plan, result.dates
    if isinstance(dates, pd.DatetimeIndex):
        time, label = dates.tz_localize(None).to_numpy(), "Date"
    elif dates is not None:
        time, label = np.arange(len(table)), "Date"
    elif table.index.dtype.kind in "iuf" and table.index.is_monotonic_increasing:
        time, label = table.index.to_numpy(), str(table.index.name or "Row")
    else:
        time, label = np.arange(1, len(table) + 1), "Forecast number"
    observed, exceeded = table["observed"].to_numpy(), table["exceeded"].to_numpy(dtype=bool, na_value=False)

    axes.plot(time, observed, label="Observed", **style.points(len(table), style.DATA_GREY))
    line: dict[str, Any] = style.LINE | {"linewidth": 0.9}
    axes.plot(time, table["forecast"].to_numpy(), label=f"{plan.tau:.10g} quantile", **line)
    rival = style.literal(result.baseline_label)
    axes.plot(time, table["baseline"].to_numpy(), label=rival, color=style.ORANGE, linewidth=0.5)
    count = f"Exceeded: {exceeded.sum():,} ({result.due_text} due)"
    axes.plot(time[exceeded], observed[exceeded], "x", label=count, color=style.VERMILION, markersize=4.5, zorder=4)
    if result.nobs > PERIOD:
        lights, tested, named = result.lights("forecast"), time[result.tested], set()
        for rows in periods(result.nobs):
            if (zone := lights.of_period(rows)[1]) in _SHADES:
                key = None if zone in named else f"{zone.capitalize()} period"
                axes.axvspan(*tested[rows][[0, -1]], color=_SHADES[zone], linewidth=0, zorder=0, label=key)
                named.add(zone)
    if isinstance(dates, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=4, maxticks=9)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    elif dates is not None:  # a 360-day calendar has no place on a date axis
        ticks = np.unique(np.linspace(0, len(table) - 1, 5).astype(int))
        axes.set_xticks(ticks, [date[:10] for date in dates[ticks]])
    style.finish(axes, label, plan.response)
