"""The look shared by every figure. It is set on each artist, so matplotlib's global settings stay as they are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter, StrMethodFormatter

from emistats.errors import EmiError

_COLUMN_INCHES, _PAGE_INCHES, _ROW_INCHES = 3.5, 7.0, 2.8
_LABEL_POINTS, _TICK_POINTS = 9, 8


def panels(ax: Any, count: int, stacked: bool) -> tuple[Figure, list[Axes]]:
    """The user's axes, or new ones that fill a journal's column (one panel) or page width (two to a row)."""
    if ax is None:
        return _new_panels(count, stacked)
    axes = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        wanted = "one matplotlib Axes" if count == 1 else f"{count} matplotlib Axes, as from plt.subplots(1, {count})"
        raise EmiError(f"ax must be {wanted}, but it holds {len(axes)} {type(axes[0] if axes else ax).__name__}")
    return axes[0].figure.figure, axes  # the second step leads from a subfigure to the whole


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes with plain text, and take the box away."""
    ax.set_xlabel(literal(xlabel), fontsize=_LABEL_POINTS)
    ax.set_ylabel(literal(ylabel), fontsize=_LABEL_POINTS)
    ax.tick_params(labelsize=_TICK_POINTS, length=3)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(_TICK_POINTS)
        size = np.abs(axis.get_view_interval()).max()
        # Long numbers would run together, and a common power of ten would stand in the legend.
        if isinstance(axis.get_major_formatter(), ScalarFormatter) and not 1e-4 < size < 1e5:
            axis.set_major_locator(MaxNLocator(4))
            axis.set_major_formatter(StrMethodFormatter("{x:,.12g}" if size < 1e9 else "{x:.6g}"))
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes, columns: int = 3) -> None:
    """A key above the panel, where it can hide no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=columns,
        frameon=False,
        fontsize=_TICK_POINTS - 0.5,
        borderaxespad=0,
        borderpad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.25,
    )


def log_axis(ax: Axes, which: str) -> None:
    """A logarithmic "x" or "y" axis, labelled with plain numbers. Call it after drawing."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_data_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())


def name_ticks(ax: Axes, names: Sequence[object]) -> None:
    """Put names at x = 0, 1, ..., slanted if they would collide."""
    labels = [literal(name) for name in names]
    crowded = len(labels) * max(map(len, labels)) > 40
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(range(len(labels)), labels, **slant)
    ax.set_xlim(-0.5, len(labels) - 0.5)


def _new_panels(count: int, stacked: bool) -> tuple[Figure, list[Axes]]:
    from matplotlib import pyplot

    rows, columns = (count, 1) if stacked else ((count + 1) // 2, min(count, 2))
    size = (_COLUMN_INCHES if count == 1 and not stacked else _PAGE_INCHES, rows * _ROW_INCHES)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)  # or a notebook shows it twice: as an open figure, and as the cell's value
    axes = list(grid.ravel())
    if columns > 1:
        for letter, ax in zip("abcdefghijklmnopqrstuvwxyz", axes, strict=False):
            ax.annotate(
                f"({letter})",
                (0, 1),
                xytext=(-34, 6),
                xycoords="axes fraction",
                textcoords="offset points",
                fontsize=_LABEL_POINTS,
                fontweight="bold",
            )
    return figure, axes
