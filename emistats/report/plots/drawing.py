"""Panels drawn by matplotlib, which is slow to import."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from emistats.report.plots import style
from emistats.report.plots.panels import Layer, Panel

_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "up": "^", "down": "v", "cross": "x", "plus": "+", "": ""}
_MOST_VECTOR_POINTS = 5000


def draw(panels: list[Panel], ax: Any, stacked: bool = False) -> Figure:
    """On the user's axes or a new figure, where `stacked` panels are a page wide, one above the other."""
    figure, axes = style.panels(ax, len(panels), stacked)
    for panel, each in zip(panels, axes, strict=True):
        for layer in panel.layers:
            _draw_layer(layer, each)
        _set_axes(panel, each)
        style.finish(each, panel.xlabel, panel.ylabel)
        if any(layer.label for layer in panel.layers):
            style.legend(each, 6 if stacked and ax is None else panel.key_columns)
    return figure


def _draw_layer(layer: Layer, ax: Axes) -> None:
    x, y, end = np.asarray(layer.x), np.asarray(layer.y), np.asarray(layer.end)
    look: dict[str, Any] = {"color": layer.colour, "zorder": layer.depth, "label": style.literal(layer.label)}
    stroke: dict[str, Any] = {"linewidth": layer.width, "linestyle": "--" if layer.dashed else "-"}
    marks: dict[str, Any] = {"marker": _MARKERS[layer.marker.removeprefix("open ")], "markersize": layer.size}
    if layer.marker.startswith("open "):
        marks["markerfacecolor"] = "white"
    elif layer.marker not in ("cross", "plus"):
        marks["markeredgewidth"] = 0
    match layer.kind:
        case "points":
            ax.plot(x, y, linestyle="none", rasterized=len(x) > _MOST_VECTOR_POINTS, **look, **marks)
        case "line":
            ax.plot(x, y, **look, **stroke, **marks)
        case "band":
            ax.fill_between(x, y, end, linewidth=0, **look)
        case "ranges":
            ax.vlines(x, y, end, **look, **stroke)
        case "columns":
            ax.bar(x, end - y, x[1] - x[0], y, edgecolor="white", **look)
        case "spans":
            for number, ends in enumerate(zip(x, end, strict=True)):
                ax.axvspan(*ends, linewidth=0, **(look | {"label": ""} if number else look))
        case "horizontal":
            ax.axhline(y[0], **look, **stroke)
        case "vertical":
            ax.axvline(x[0], **look, **stroke)


def _set_axes(panel: Panel, ax: Axes) -> None:
    if panel.xscale == "log":
        style.log_axis(ax, "x")
    elif panel.xscale == "logit":
        ax.set_xscale("logit")
        ax.set_xticks([], minor=True)
    if panel.names:
        style.name_ticks(ax, panel.names)
    elif panel.ticks:
        ax.set_xticks(*zip(*panel.ticks, strict=True))
    elif np.asarray(panel.layers[0].x).dtype.kind == "M":  # dates in full would overlap
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    if panel.ylim:
        ax.set_ylim(panel.ylim)
    if panel.yscale == "root":
        _root_axis(ax)


def _root_axis(ax: Axes) -> None:
    """A square-root axis has room for both a count of zero and one many times too high."""
    top = ax.get_ylim()[1]
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    ticks = [0.0, 1.0]
    for tick in (0.25, 0.5, *(step * 10.0**power for power in range(9) for step in (2, 5, 10))):
        if tick <= top and np.abs(np.sqrt(ticks) - np.sqrt(tick)).min() > 0.075 * np.sqrt(top):
            ticks.append(tick)
    ax.set_yticks(sorted(ticks), [f"{tick:,g}" for tick in sorted(ticks)])
    ax.set_ylim(-0.001 * top, top)
