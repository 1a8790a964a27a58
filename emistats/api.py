"""emi(): from a formula and data to a fit."""

from dataclasses import replace

from emistats.errors import EmiError, warn
from emistats.fit import EmiFit
from emistats.fitting import fit_frame, with_chosen_tau0
from emistats.inputs.frame import ModelFrame, model_frame
from emistats.settings import Settings, make_settings


def emi(
    formula: str,
    data: object,
    tau0: float | str = 0.8,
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
    `tau0="auto"` takes the choice of `select_threshold`, for the upper tail unless `side="lower"`.
    """
    frame, settings = read_arguments(
        formula,
        data,
        tau0,
        tail,
        scale,
        shape,
        spline,
        degree,
        knots,
        solver,
        shape_bounds,
        min_exceed,
        weights,
        side,
        missing,
    )
    settings = with_chosen_tau0(frame, settings)
    return EmiFit(frame, settings, *fit_frame(frame, settings))


def read_arguments(
    formula: str,
    data: object,
    tau0: object,
    tail: str,
    scale: str | None,
    shape: str | None,
    spline: str,
    degree: int,
    knots: int,
    solver: str,
    shape_bounds: tuple[float, float],
    min_exceed: int,
    weights: object,
    side: str | None,
    missing: str,
) -> tuple[ModelFrame, Settings]:
    """Check the arguments of `emi`. With tau0="auto", the settings hold the median until a level is chosen."""
    automatic = isinstance(tau0, str)
    if automatic and tau0 != "auto":
        raise EmiError(f'tau0 must be a number strictly between 0 and 1, or "auto", not {tau0!r}')
    settings = make_settings(
        0.5 if automatic else tau0, side, tail, spline, degree, knots, solver, shape_bounds, min_exceed
    )
    if settings.tail != "pooled" and (settings.spline, settings.degree, settings.knots) != ("shared", 3, 4):
        warn('spline, degree and knots have no effect with tail="conditional": leave them out')
    frame = model_frame(
        formula, data, extra=_tail_formulas(settings.tail, scale, shape), weights=weights, missing=missing
    )
    return frame, replace(settings, automatic_tau0=automatic)


def _tail_formulas(tail: str, scale: str | None, shape: str | None) -> dict[str, str]:
    if scale is None and shape is None:
        return {}
    if tail == "pooled":
        raise EmiError('the pooled tail takes no scale= or shape= formula: add tail="conditional"')
    return {"scale": "~ 1" if scale is None else scale, "shape": "~ 1" if shape is None else shape}
