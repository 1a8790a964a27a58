"""The arguments of `emi`: their defaults, and their reading as settings and a model frame."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, get_args

from emistats.errors import EmiError, argument, keyword, shown, warn
from emistats.exceedances.declustering import declustering
from emistats.exceedances.fixed import FixedRule
from emistats.exceedances.quantile import QuantileRule
from emistats.exceedances.rule import Rule
from emistats.filters.garch import VolatilityName
from emistats.inputs.columns import as_frame
from emistats.inputs.frame import CUTOFF, Missing, ModelFrame, model_frame
from emistats.inputs.messages import as_typed, shortened
from emistats.inputs.record.marks import CENSORED, with_marks
from emistats.model.combinations import refuse_conflicts
from emistats.model.settings import Settings
from emistats.support.side import SIDES, SideName
from emistats.support.validators import choice, flag, is_number, one_or_many, probability, whole_number
from emistats.tails.kinds import TailName, kind_named, without_pooling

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
    threshold: float | str | None
    decluster: int | Literal["auto"] | None
    time: str | None
    group: str | None
    censored: object
    volatility: VolatilityName | None
    validate: bool
    adapt: bool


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
    "validate": True,
    "adapt": False,
}


def read_options(keywords: Mapping[str, Any], *in_use: str) -> tuple[Settings, dict[str, str]]:
    """The settings, and the one-sided formulas by role."""
    given, settings = {**DEFAULTS, **keywords}, make_settings(keywords)
    extra = {role: "~ 1" if given[role] is None else given[role] for role in settings.tail.formulas}
    refuse_conflicts(settings.options, *_also_in_use(given, settings), *in_use)
    if isinstance(column := given["threshold"], str):
        extra[CUTOFF] = f"~ 0 + {as_typed(column)}"
    return settings, extra


def read_arguments(formula: str, data: object, keywords: Mapping[str, Any]) -> tuple[ModelFrame, Settings]:
    given, (settings, extra) = {**DEFAULTS, **keywords}, read_options(keywords)
    if not settings.tail.interpolates and any(given[name] != DEFAULTS[name] for name in ("spline", "degree", "knots")):
        warn(f"spline, degree and knots have no effect with {keyword('tail', given['tail'])}: leave them out")
    table = with_marks(as_frame(data), time=settings.time, group=settings.group, censored=given["censored"])
    frame = model_frame(
        formula,
        table,
        extra=extra,
        weights=given["weights"],
        missing=given["missing"],
        hidden=settings.columns,
        group=settings.group,
    )
    if CUTOFF in extra and not frame.designs[CUTOFF].plain:
        raise EmiError(f"the column {given['threshold']!r} of {keyword('threshold')} is not numeric: give numbers")
    return frame, settings


def _also_in_use(given: Mapping[str, Any], settings: Settings) -> list[str]:
    is_used = {
        "tau0": given["tau0"] not in (DEFAULTS["tau0"], round(1 - DEFAULTS["tau0"], 9)),
        "a lower tail": settings.side.name == "lower",
        **{name: given[name] is not None for name in ("weights", "time", "group")},
        "weights given as values": not isinstance(given["weights"], str | None),
        "censoring given as values": not isinstance(given["censored"], str | None),
        "the pooled tail": not settings.tail.own_excess,
        "a tau0 chosen from the data": settings.automatic_tau0,
    }
    return [name for name in is_used if is_used[name]]


def make_settings(keywords: Mapping[str, Any]) -> Settings:
    """With tau0="auto", the settings hold the median until a level is chosen."""
    given = {**DEFAULTS, **keywords}
    automatic = isinstance(given["tau0"], str)
    if automatic and given["tau0"] != "auto":
        raise EmiError(f'tau0 must be a number strictly between 0 and 1, or "auto", not {shown(given["tau0"])}')
    tau0 = 0.5 if automatic else probability("tau0", given["tau0"])
    rule = _rule(given, tau0)
    name = given["tail"] if rule.is_joint else without_pooling(given["tail"])
    kind = kind_named(name, [role for role in ("scale", "shape") if given[role] is not None])
    if not isinstance(given["time"], str | None):
        raise EmiError(f"{argument('time')} must be the name of a column of dates, or of the index")
    if not isinstance(given["group"], str | None):
        raise EmiError(
            f"{argument('group')} must be the name of a column that labels each row's station, firm or person"
        )
    volatility = given["volatility"]
    return Settings(
        rule=rule,
        tail=kind,
        spline=choice("spline", given["spline"], get_args(Spline)),
        degree=whole_number("degree", given["degree"], 0, 5),
        knots=whole_number("knots", given["knots"], 2, 100),
        solver=choice("solver", given["solver"], get_args(Solver)),
        shape_bounds=_shape_bounds(given["shape_bounds"]),
        min_exceed=whole_number("min_exceed", given["min_exceed"], 1),
        automatic_tau0=automatic,
        time=given["time"],
        group=given["group"],
        volatility=volatility if volatility is None else choice("volatility", volatility, get_args(VolatilityName)),
        validate=flag("validate", given["validate"]),
        adapt=flag("adapt", given["adapt"]),
    )


def _rule(given: Mapping[str, Any], tau0: float) -> Rule:
    threshold, run, censored = given["threshold"], given["decluster"], given["censored"]
    if not (run is None or (isinstance(run, str) and run == "auto")):
        run = whole_number("decluster", run, 1)
    common: dict[str, Any] = {
        "tau0": tau0,
        "side": SIDES[choice("side", usual_side(tau0) if given["side"] is None else given["side"], tuple(SIDES))],
        "clusters": declustering(run),
        "censored": censored if isinstance(censored, str | None) else CENSORED,
    }
    if threshold is None:
        return QuantileRule(**common)
    if not (isinstance(threshold, str) or is_number(threshold)):
        raise EmiError(
            f"{argument('threshold')} must be a finite number or a column's name, not {shortened(repr(threshold))}"
        )
    return FixedRule(
        value=(int if threshold % 1 == 0 else float)(threshold) if is_number(threshold) else threshold,
        is_dated=given["time"] is not None,
        **common,
    )


def keywords_of(settings: Settings) -> dict[str, Any]:
    """The keywords that `make_settings` turns into these settings, with a chosen tau0 as its number."""
    named = settings.keywords
    return {name: named[name] for name in DEFAULTS if name in named}


def usual_side(level: float) -> SideName:
    return "lower" if level < 0.5 else "upper"


def _shape_bounds(value: object) -> tuple[float, float]:
    bounds, _ = one_or_many("shape_bounds", value)
    if len(bounds) != 2 or not all(map(is_number, bounds)) or not -1 < bounds[0] <= bounds[1]:
        raise EmiError(
            f"{argument('shape_bounds')} must be two finite numbers (low, high) with -1 < low <= high, "
            f"not {shown(value)}; from -1 down, the GPD likelihood has no maximum"
        )
    return float(bounds[0]), float(bounds[1])
