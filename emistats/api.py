"""emi(): from a formula and data to a fit."""

from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.fitting import fit_frame
from emistats.inputs.frame import model_frame
from emistats.settings import make_settings


def emi(
    formula: str,
    data: object,
    tau0: float = 0.8,
    *,
    tail: str = "pooled",
    scale: str | None = None,
    shape: str | None = None,
    spline: str = "shared",
    degree: int = 3,
    knots: int = 4,
    solver: str = "trust-constr",
    shape_bounds: tuple[float, float] = (-0.5, 2.0),
    min_exceed: int = 20,
    weights: object = None,
    side: str | None = None,
    missing: str = "drop",
) -> EmiFit:
    """Fit extreme conditional quantiles: a linear quantile threshold with a generalised Pareto tail beyond it.

    `tail="pooled"` is the estimator of Li, Wang and Hou. `tail="conditional"` fits each row's excess over its
    own threshold and learns how the tail varies; `scale="~ x"` and `shape="~ 1"` give formulas for it instead.
    """
    settings = make_settings(tau0, side, tail, spline, degree, knots, solver, shape_bounds, min_exceed)
    frame = model_frame(
        formula, data, extra=_tail_formulas(settings.tail, scale, shape), weights=weights, missing=missing
    )
    return EmiFit(frame, settings, *fit_frame(frame, settings))


def _tail_formulas(tail: str, scale: str | None, shape: str | None) -> dict[str, str]:
    if scale is None and shape is None:
        return {}
    if tail == "pooled":
        raise EmiError('the pooled tail takes no scale= or shape= formula: add tail="conditional"')
    return {"scale": "~ 1" if scale is None else scale, "shape": "~ 1" if shape is None else shape}
