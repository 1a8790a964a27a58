"""The forecasts of a backtest over time."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from emistats.online.backtest.record import Record
from emistats.report.plots import style


def forecasts(result: Record, ax: Any) -> Figure:
    figure, (axes,) = style.panels(ax)
    if ax is None:
        figure.set_figwidth(2 * figure.get_figwidth())  # a page wide
    table, plan, dates = result.forecasts, result.plan, result.dates
    if dates is not None:
        time, label = dates.tz_localize(None).to_numpy(), "Date"
    elif table.index.dtype.kind in "iuf" and table.index.is_monotonic_increasing:
        time, label = table.index.to_numpy(), str(table.index.name or "Row")
    else:
        time, label = np.arange(1, len(table) + 1), "Forecast number"
    observed, exceeded = table["observed"].to_numpy(), table["exceeded"].to_numpy(dtype=bool, na_value=False)

    axes.plot(time, observed, label="Observed", **style.points(len(table), style.DATA_GREY))
    line: dict[str, Any] = style.LINE | {"linewidth": 0.9}
    axes.plot(time, table["forecast"].to_numpy(), label=f"{plan.tau:.10g} quantile", **line)
    axes.plot(time, table["baseline"].to_numpy(), label="Quantile regression", color=style.ORANGE, linewidth=0.5)
    count = f"Exceeded: {exceeded.sum():,} ({result.due_text} due)"
    axes.plot(time[exceeded], observed[exceeded], "x", label=count, color=style.VERMILION, markersize=4.5, zorder=4)
    if dates is not None:
        locator = AutoDateLocator(minticks=4, maxticks=9)
        axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    style.finish(axes, label, plan.response)
    style.legend(axes, 4 if ax is None else 2)
    return figure
