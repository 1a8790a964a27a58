"""A figure as numbers and words, which matplotlib and R each draw in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# From Okabe and Ito's palette for colour-blind readers. Series also differ in marker or dash, for greyscale.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
BLACK, REFERENCE_GREY, DATA_GREY, CHANCE_GREY = "#000000", "#333333", "#808080", "#DBDBDB"
PALE_BLUE = "#C9DFEE"  # opaque, because EPS has no transparency

Marker = Literal["", "circle", "square", "open square", "diamond", "up", "down", "cross", "plus"]
Scale = Literal["linear", "log", "logit", "root"]


@dataclass(frozen=True)
class Layer:
    """One series. A band, ranges and columns run from `y` up to `end`, and spans from `x` to `end`."""

    kind: Literal["points", "line", "band", "ranges", "columns", "spans", "horizontal", "vertical"]
    x: Any = ()
    y: Any = ()
    end: Any = ()
    label: str = ""  # in the key, which lists the layers in their order
    colour: str = BLUE
    width: float = 1.4  # of lines, in points
    marker: Marker = ""
    size: float = 4.0  # of markers, in points
    dashed: bool = False
    depth: float = 3.0  # the least is drawn first


@dataclass(frozen=True)
class Panel:
    layers: list[Layer]
    xlabel: str
    ylabel: str
    xscale: Scale = "linear"
    yscale: Scale = "linear"
    names: Sequence[str] = ()  # of categories, at x = 0, 1, ...
    ticks: Sequence[tuple[float, str]] = ()  # of the x axis, in place of the usual ones
    ylim: tuple[float, float] | None = None
    key_columns: int = 3


def cloud(x: Any, y: Any, label: str = "", colour: str = DATA_GREY, depth: float = 2) -> Layer:
    """Points that get smaller when there are many."""
    size = 2.8 if len(x) <= 1000 else 1.8
    return Layer("points", x, y, label=label, colour=colour, marker="circle", size=size, depth=depth)


def band(x: Any, lower: Any, upper: Any, label: str, colour: str = PALE_BLUE) -> Layer:
    return Layer("band", x, lower, upper, label, colour, depth=0.5)


def reference(x: Any = (), y: Any = (), label: str = "") -> Layer:
    """A dashed line. With only one number, `x` or `y`, it crosses the whole panel."""
    x, y = np.atleast_1d(x), np.atleast_1d(y)
    kind: Any = "vertical" if not len(y) else "horizontal" if not len(x) else "line"
    return Layer(kind, x, y, label=label, colour=REFERENCE_GREY, width=0.8, dashed=True, depth=2.5)
