"""The arguments of `emi`: their defaults, and their reading as settings and a model frame."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, get_args

from emistats.errors import EmiError, argument, keyword, warn
from emistats.inputs.frame import Missing, ModelFrame, model_frame
from emistats.model.settings import Settings
from emistats.support.validators import choice, is_number, one_or_many, probability, whole_number
from emistats.tails.kinds import TailName, kind_named
from emistats.tails.params import SIDES, SideName

Spline = Literal["shared", "additive", "threshold"]
Solver = Literal["trust-constr", "newton"]


class ModelKeywords(TypedDict, total=False):
    """The keywords of `emi` after `tau0`."""

    tail: TailName
    scale: str | None
    shape: str | None
    spline: Spline
    degree: int
    knots: int
    solver: Solver
    shape_bounds: tuple[float, float]
    min_exceed: int
    weights: object
    side: SideName | None
    missing: Missing


class Keywords(ModelKeywords, total=False):
    tau0: float | Literal["auto"]


DEFAULTS: dict[str, Any] = dict.fromkeys(["tau0", *ModelKeywords.__annotations__]) | {
    "tau0": 0.8,
    "tail": "pooled",
    "spline": "shared",
    "degree": 3,
    "knots": 4,
    "solver": "trust-constr",
    "shape_bounds": (-0.5, 2.0),
    "min_exceed": 20,
    "missing": "drop",
}


def read_arguments(formula: str, data: object, keywords: Mapping[str, Any]) -> tuple[ModelFrame, Settings]:
    given, settings = {**DEFAULTS, **keywords}, make_settings(keywords)
    kind, splined = settings.tail, ("spline", "degree", "knots")
    if not kind.interpolates and any(given[name] != DEFAULTS[name] for name in splined):
        warn(f"spline, degree and knots have no effect with {keyword('tail', given['tail'])}: leave them out")
    extra = {role: "~ 1" if given[role] is None else given[role] for role in kind.formulas}
    return model_frame(formula, data, extra=extra, weights=given["weights"], missing=given["missing"]), settings


def make_settings(keywords: Mapping[str, Any]) -> Settings:
    """With tau0="auto", the settings hold the median until a level is chosen."""
    given = {**DEFAULTS, **keywords}
    automatic = isinstance(given["tau0"], str)
    if automatic and given["tau0"] != "auto":
        raise EmiError(f'tau0 must be a number strictly between 0 and 1, or "auto", not {given["tau0"]!r}')
    tau0 = 0.5 if automatic else probability("tau0", given["tau0"])
    return Settings(
        tau0=tau0,
        side=SIDES[choice("side", usual_side(tau0) if given["side"] is None else given["side"], tuple(SIDES))],
        tail=kind_named(given["tail"], [role for role in ("scale", "shape") if given[role] is not None]),
        spline=choice("spline", given["spline"], get_args(Spline)),
        degree=whole_number("degree", given["degree"], 0, 5),
        knots=whole_number("knots", given["knots"], 2, 100),
        solver=choice("solver", given["solver"], get_args(Solver)),
        shape_bounds=_shape_bounds(given["shape_bounds"]),
        min_exceed=whole_number("min_exceed", given["min_exceed"], 1),
        automatic_tau0=automatic,
    )


def keywords_of(settings: Settings) -> dict[str, Any]:
    """The keywords that `make_settings` turns into these settings, with a chosen tau0 as its number."""
    named = vars(settings) | {"tail": settings.tail.kind, "side": settings.side.name}
    return {name: named[name] for name in DEFAULTS if name in named}


def usual_side(level: float) -> SideName:
    return "lower" if level < 0.5 else "upper"


def _shape_bounds(value: object) -> tuple[float, float]:
    bounds, _ = one_or_many("shape_bounds", value)
    if len(bounds) != 2 or not all(map(is_number, bounds)) or not -1 < bounds[0] <= bounds[1]:
        raise EmiError(
            f"{argument('shape_bounds')} must be two finite numbers (low, high) with -1 < low <= high, "
            f"not {value!r}; from -1 down, the GPD likelihood has no maximum"
        )
    return float(bounds[0]), float(bounds[1])
