"""Which options and services cannot go together, and why. All others can. The manual's table is made from this."""

from collections.abc import Iterable
from typing import NamedTuple

from emistats.errors import EmiError, keyword, typed


class Conflict(NamedTuple):
    first: str
    others: tuple[str, ...]  # it goes with none of these
    reason: str
    remedy: str = "leave one out"  # {name} stands for that keyword, and {plot} for the diagnostic plot


FROM_DASK, GATHERED = "fitting a Dask table", "a fit gathered from a Dask table"
_IN_MEMORY = "fit to rows that fit in memory, as a pandas DataFrame or one file"
CONFLICTS = (
    Conflict("threshold", ("tau0",), "both set the threshold"),
    Conflict("censored", ("a lower tail",), "it marks lower bounds", "fit -y, with its upper tail"),
    Conflict("volatility", ("threshold",), "the threshold must be in units of each row's volatility"),
    Conflict("volatility", ("censored",), "the filter needs every response"),
    Conflict(
        "adapt", ("threshold", "decluster", "censored"), "it learns from every response, beside the tau0 quantile"
    ),
    Conflict("weights", ("volatility", "adapt", "decluster"), "each row is one step in time"),
    Conflict(
        "volatility",
        ("horizon",),
        "it looks one row ahead, and overlapping responses would let it see the future",
        "leave out {horizon} and keep only rows that do not overlap, or use a volatility as a covariate",
    ),
    Conflict(
        "a Dask table",
        ("volatility", "adapt"),
        "each row depends on those before it, so partitions cannot be worked apart",
        "pass new.compute()",
    ),
    Conflict(
        FROM_DASK,
        ("volatility", "adapt", "decluster", "time", "group"),
        "it keeps only some rows, and takes them as independent",
        f"leave that out, or {_IN_MEMORY}",
    ),
    Conflict(
        FROM_DASK,
        ("the pooled tail",),
        "it keeps the rows that are extreme for their own covariates",
        "set {tail} to automatic or regression",
    ),
    Conflict(
        FROM_DASK,
        ("weights given as values", "censoring given as values"),
        "they must travel with each partition's rows",
        "make them a column, and give its name",
    ),
    Conflict(
        FROM_DASK,
        ("a tau0 chosen from the data",),
        "the level decides which rows are kept",
        "give {tau0} as a number, which the automatic tail raises by itself",
    ),
    Conflict(
        GATHERED,
        ("results for the training rows",),
        "it holds only some of them, and mostly extreme ones",
        "give the rows that you want as {new}",
    ),
    Conflict(
        GATHERED,
        ("update()", "cross_check()", "solve_mpec()", "goodness_of_fit()", "extremal_index()", "blocks or clusters"),
        "it holds only some of the rows",
        _IN_MEMORY,
    ),
    Conflict(
        GATHERED,
        ("comparing fits row by row",),
        "each fit keeps different rows",
        "in place of anova() and {folds}, look at the intervals, or fit to rows that fit in memory",
    ),
    Conflict(
        GATHERED,
        ("a likelihood",),
        "only some of its exceedances were kept",
        "take intervals from the bootstrap, or raise the threshold until all are kept",
    ),
    Conflict(
        "a backtest",
        ("decluster", "censored"),
        "it counts every row's true response against its forecast",
        "leave that out, or check the fit with {plot}",
    ),
    Conflict(
        "folds",
        ("decluster", "censored"),
        "check loss scores a quantile against every row's true response",
        "leave out {folds}, and use anova()",
    ),
    Conflict("validation()", ("decluster", "censored"), "it needs every row's true response", "look at {plot}"),
    Conflict("goodness_of_fit()", ("censored",), "the test needs the true excesses", "look at the QQ plot of {plot}"),
    Conflict("select_threshold()", ("threshold",), "it chooses the threshold", "leave out {threshold}"),
    Conflict(
        "solve_mpec()",
        ("threshold", "decluster", "censored", "volatility", "an offset"),
        "the paper's program has no place for it",
        "fit without it",
    ),
    Conflict(
        "update()",
        ("censoring given as values",),
        "the new rows need {censored} too",
        "fit with the name of a column, not with values",
    ),
)


def conflict_among(in_use: Iterable[str], *more: str) -> tuple[Conflict, str] | None:
    names = {*in_use, *more}
    return next(((each, other) for each in CONFLICTS for other in each.others if {each.first, other} <= names), None)


def refuse_conflicts(in_use: Iterable[str], *more: str, error: type[EmiError] = EmiError) -> None:
    if found := conflict_among(in_use, *more):
        conflict, other = found
        text = f"as {conflict.reason}: {conflict.remedy}".format_map(Spelt())
        raise error(f"{spelt(conflict.first)} cannot go with {spelt(other)}, {text}")


def spelt(name: str) -> str:
    """A keyword as this user types it. Anything else is already in words."""
    return keyword(name) if name.isidentifier() else name


class Spelt(dict[str, str]):
    def __missing__(self, name: str) -> str:
        return typed("fit.plot()", "plot(fit)") if name == "plot" else keyword(name)
