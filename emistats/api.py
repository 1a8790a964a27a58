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

    Args:
        formula: As in R, such as "loss ~ marketret + log(mktsd)".
        data: A pandas or polars frame, a dict of columns, or the path of a file that `read_table` reads.
        tau0: The threshold's quantile level. Below 0.5 it means the lower tail. "auto" takes the choice of
            `select_threshold`.
        tail: "pooled" is the estimator of Li, Wang and Hou. "conditional" fits each row's excess over its own
            threshold and learns how the tail varies; use it wherever covariates matter.
        scale: With a conditional tail, a formula such as "~ mktsd" for the log scale, in place of learning it.
        shape: The same for the shape. Giving one of the two makes the other "~ 1".
        spline: How a pooled tail reaches new rows: "shared" (the paper's), "additive" or "threshold".
        degree: The spline's degree.
        knots: Its number of equally spaced knots in each column.
        solver: "trust-constr" solves the paper's joint program; "newton" reaches the same answer sooner.
        shape_bounds: The least and greatest shape allowed.
        min_exceed: The fewest excesses that a tail is fitted to.
        weights: A column's name, or a weight for each row. Whole numbers count repeated rows; others are relative.
        side: "upper" or "lower", where `tau0` should not decide. With `tau0="auto"` the default is "upper".
        missing: "drop" leaves out and counts incomplete rows; "raise" refuses them.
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
