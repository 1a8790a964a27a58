"""emi(): from a formula and data to a fit."""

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
    """Fit extreme conditional quantiles: a linear quantile threshold with a generalised Pareto tail beyond it."""
    settings = make_settings(tau0, side, tail, spline, degree, knots, solver, shape_bounds, min_exceed)
    frame = model_frame(formula, data, weights=weights, missing=missing)
    return EmiFit(frame, settings, *fit_frame(frame, settings))
