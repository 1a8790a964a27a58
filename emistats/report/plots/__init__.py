"""Figures. Importing this package imports matplotlib."""

import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.inference.bootstrap import bootstrap
from emistats.report.plots import checks, estimates
from emistats.settings import choice

_KINDS: dict[str, Callable[..., Figure]] = {
    "diagnostics": checks.diagnostics,
    "qq": checks.qq,
    "calibration": checks.calibration,
    "shape": checks.shape,
    "scale": checks.scale,
    "spline": checks.spline,
    "quantile": estimates.quantile,
    "return_level": estimates.return_level,
}
_BOOTSTRAP_OPTIONS = "bootstrap_options"


def plot(fit: EmiFit, kind: str, *, ax: Any, **options: Any) -> Figure:
    draw = _KINDS[choice("kind", kind, tuple(_KINDS))]
    known = list(inspect.signature(draw).parameters)[1:]
    if _BOOTSTRAP_OPTIONS in known:
        known[-1:] = list(inspect.signature(bootstrap).parameters)[1:]
    if unknown := sorted(set(options) - set(known)):
        raise EmiError(f"the {kind!r} plot takes no {unknown[0]}=: it takes {', '.join(known)}")
    return draw(fit, ax, **options)
