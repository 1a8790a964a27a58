"""The studies' figures. They are made without pyplot, so they need no display."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from emistats.report.plots import style
from emistats.report.plots.panels import BLUE, CHANCE_GREY, DATA_GREY, GREEN, REFERENCE_GREY, VERMILION
from emistats.studies.replications import AUTOMATIC, EMI, EXACT, LINEAR, METHODS, SHOWN

_COLORS = {LINEAR: VERMILION, EMI: BLUE, EXACT: "#6FBDEB", AUTOMATIC: GREEN}
_MARKERS = {LINEAR: "s", EMI: "o", EXACT: "^", AUTOMATIC: "D"}
_TRACED_STEPS = 50


def boxes(scores: pd.DataFrame, by: list[str], xlabel: str, methods: Sequence[str] = METHODS) -> Figure:
    """Box plots of the ARSE: a panel for each level, and a group of boxes for each value of `by`."""
    levels = list(scores.groupby("tau"))
    figure, axes = _figure(1, len(levels), (9.0 if len(levels) > 1 else 5.0, 3.2))
    width = 0.8 / len(methods)
    for ax, (tau, level) in zip(axes, levels, strict=True):
        groups = list(level.groupby(by))
        for j, method in enumerate(methods):
            ax.boxplot(
                [group[method] for _, group in groups],
                positions=np.arange(len(groups)) + (j + 0.5) * width - 0.4,
                widths=0.8 * width,
                patch_artist=True,
                manage_ticks=False,
                boxprops={"facecolor": _COLORS[method], "linewidth": 0.6},
                medianprops={"color": "black"},
                whiskerprops={"linewidth": 0.6},
                capprops={"linewidth": 0.6},
                flierprops={"markersize": 2, "markerfacecolor": DATA_GREY, "markeredgewidth": 0},
            )
        style.name_ticks(ax, ["\n".join(f"{value:,g}" for value in key) for key, _ in groups])
        style.log_axis(ax, "y")
        style.finish(ax, xlabel, "ARSE" if ax is axes[0] else "")
        _title(ax, f"τ = {tau}")
    _key(
        figure,
        [
            Patch(facecolor=_COLORS[method], edgecolor="black", lw=0.6, label=SHOWN.get(method, method))
            for method in methods
        ],
    )
    return figure


def traces(trace: pd.DataFrame) -> Figure:
    """The last steps of one stream: a row for each level, a column for each method, the truth in every panel."""
    levels = list(trace.groupby("tau"))
    figure, axes = _figure(len(levels), len(METHODS), (10.0, 5.4), sharey="row")
    for i, (tau, level) in enumerate(levels):
        shown = level.tail(_TRACED_STEPS)
        for j, method in enumerate(METHODS):
            ax = axes[i * len(METHODS) + j]
            ax.plot(shown["step"], shown["truth"], color="0.15", linewidth=0.8, label="true quantile")
            ax.plot(shown["step"], shown[method], color=_COLORS[method], linewidth=1.2, marker="o", markersize=2)
            if shown["truth"].max() > 2.5 * shown["truth"].min():  # or one spike flattens the rest
                style.log_axis(ax, "y")
            style.finish(ax, "step" if i == len(levels) - 1 else "", "" if j else f"{tau} quantile")
            _title(ax, "" if i else method)
    _key(figure, axes[0].lines[:1])
    return figure


def forecasts(weeks: pd.DataFrame, methods: Sequence[str]) -> Figure:
    """Each series' losses under its forecast quantiles."""
    series = list(weeks.groupby(["series", "tau"], sort=False))
    figure, axes = _figure(len(series), 1, (9.0, 0.5 + 2.0 * len(series)))
    for ax, ((name, tau), part) in zip(axes, series, strict=True):
        dates = pd.to_datetime(part["date"])
        ax.plot(dates, part["observed"], ".", color=DATA_GREY, markersize=2.5, label="loss")
        for method in methods:
            ax.plot(
                dates,
                part[method],
                color=_COLORS[method],
                linewidth=0.8,
                label=SHOWN.get(method, method),
                zorder=2 + (method == EMI),
            )
        style.finish(ax, "", "weekly loss (%)")
        _title(ax, f"{name}, τ = {tau}")
    _key(figure, axes[0].lines)
    return figure


def exceedances(table: pd.DataFrame) -> Figure:
    """How often each forecast was exceeded, beside the range that a correct one keeps to 95% of the time."""
    from scipy.stats import binom

    series = list(table.groupby(["series", "tau"], sort=False))
    figure, (ax,) = _figure(1, 1, (5.5, 3.2))
    for i, ((_, tau), part) in enumerate(series):
        weeks = part["weeks"].iloc[0]
        expected = weeks * (1 - tau)
        band = np.array(binom.interval(0.95, weeks, 1 - tau)) / expected
        ax.fill_between([i - 0.4, i + 0.4], *band, color=CHANCE_GREY, lw=0, label="95% range by chance")
        for at, method, count in zip(np.linspace(-0.25, 0.25, len(part)), part["method"], part["passed"], strict=True):
            ax.plot(i + at, count / expected, _MARKERS[method], color=_COLORS[method], label=SHOWN.get(method, method))
    ax.axhline(1, color=REFERENCE_GREY, linewidth=0.8, linestyle="--", zorder=2.5)
    ax.set_ylim(bottom=0)
    ax.set_xticks(range(len(series)), [f"{name}\nτ = {tau}" for (name, tau), _ in series])
    style.finish(ax, "", "exceedances observed / expected")
    _key(figure, list({artist.get_label(): artist for artist in ax.get_legend_handles_labels()[0]}.values()))
    return figure


def _figure(rows: int, columns: int, inches: tuple[float, float], **options: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=inches, layout="constrained")
    return figure, list(np.ravel(figure.subplots(rows, columns, **options)))  # type: ignore[call-overload]


def _title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize=9)


def _key(figure: Figure, handles: Sequence) -> None:
    figure.legend(handles=list(handles), loc="outside upper center", ncols=len(handles), frameon=False, fontsize=8)
