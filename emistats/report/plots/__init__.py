"""Figures. Importing this package imports matplotlib."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from emistats.errors import EmiError, keyword
from emistats.model.fitted import Fitted
from emistats.model.uncertainty import Intervals
from emistats.report.plots import checks, estimates
from emistats.support.validators import choice, known_keywords

_KINDS: dict[str, Callable[..., Figure]] = {
    "diagnostics": checks.diagnostics,
    "qq": checks.qq,
    "calibration": checks.calibration,
    "shape": checks.shape,
    "scale": checks.scale,
    "spline": checks.spline,
    "density": checks.density,
    "mean_excess": checks.mean_excess,
    "annual_return_level": estimates.annual_return_level,
    "quantile": estimates.quantile,
    "return_level": estimates.return_level,
}


def plot(
    fitted: Fitted, kind: str, ax: Any, options: dict[str, Any], band: Callable[..., Intervals], of_band: list[str]
) -> Figure:
    """`band` makes intervals from the options named in `of_band`, for a plot that has a parameter of that name."""
    draw = _KINDS[choice("kind", kind, tuple(_KINDS))]
    own = list(inspect.signature(draw).parameters)[2:]
    if "band" not in own:
        if "boot" in options:
            raise EmiError(
                f"the {kind!r} plot has no band, so {keyword('boot')} has no effect: name a kind that has one"
            )
        known_keywords(f"the {kind!r} plot", options, own)
        return draw(fitted, ax, **options)
    known_keywords(f"the {kind!r} plot", options, [*own[1:], *of_band])
    band = partial(band, **{name: options.pop(name) for name in of_band if name in options})
    return draw(fitted.current(), ax, band, **options)
