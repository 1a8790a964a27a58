"""What each plot of a fit shows. Only `drawing` and `style` import matplotlib."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from emistats.errors import EmiError, keyword
from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import Intervals
from emistats.report.plots import checks, estimates
from emistats.report.plots.adaptation import adaptation
from emistats.report.plots.panels import Panel
from emistats.support.validators import choice, known_keywords

_KINDS: dict[str, Callable[..., Any]] = {
    "adaptation": adaptation,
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


def panels_of(
    fitted: Fitted, kind: str, options: dict[str, Any], intervals: Callable[..., Intervals], of_intervals: list[str]
) -> list[Panel]:
    """`intervals` takes the options named in `of_intervals`, for a plot that has a parameter of that name."""
    if choice("kind", kind, ("diagnostics", *_KINDS)) == "diagnostics":
        of_tail = ("density", "mean_excess") if fitted.has_one_tail else ("shape", "scale")
        kinds, own = ["qq", "calibration", *of_tail], []
    else:
        kinds, own = [kind], list(inspect.signature(_KINDS[kind]).parameters)[1:]
    if "intervals" not in own:
        if "boot" in options:
            raise EmiError(
                f"the {kind!r} plot has no band, so {keyword('boot')} has no effect: name a kind that has one"
            )
        known_keywords(f"the {kind!r} plot", options, own)
        drawn = [_KINDS[each](fitted, **options) for each in kinds]
        return drawn[0] if kind == "adaptation" else drawn
    known_keywords(f"the {kind!r} plot", options, [*own[1:], *of_intervals])
    intervals = partial(intervals, **{name: options.pop(name) for name in of_intervals if name in options})
    return [_KINDS[kind](fitted.current(), intervals, **options)]
