"""The functions that make or take an EmiFit."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd
from typing_extensions import Unpack

from emistats.errors import EmiError, keyword, typed
from emistats.fit import EmiFit, fitted_of
from emistats.inference.anova import anova_table
from emistats.inference.bootstrap import Bootstrap, Resampling, intervals_for, scheme_and_seed
from emistats.inference.cross_validation import Plan
from emistats.inference.profile import Profile
from emistats.inputs.frame import Missing
from emistats.model.arguments import DEFAULTS, Solver, Spline, read_arguments
from emistats.model.fitting import fit_frame
from emistats.model.uncertainty import CONFIDENCE, DEFAULT_METHOD, Levels, Method
from emistats.model.volatility import VolatilityName
from emistats.report.compare import Comparison, side_by_side
from emistats.report.estimates import DIGITS, checked_digits
from emistats.storage.saving import restore
from emistats.support.validators import choice, flag, one_or_many
from emistats.tails.kinds import TailName
from emistats.tails.params import SideName


def emi(
    formula: str,
    data: object,
    tau0: float | Literal["auto"] = DEFAULTS["tau0"],
    *,
    tail: TailName = DEFAULTS["tail"],
    scale: str | None = None,
    shape: str | None = None,
    spline: Spline = DEFAULTS["spline"],
    degree: int = DEFAULTS["degree"],
    knots: int = DEFAULTS["knots"],
    solver: Solver = DEFAULTS["solver"],
    shape_bounds: tuple[float, float] = DEFAULTS["shape_bounds"],
    min_exceed: int = DEFAULTS["min_exceed"],
    weights: object = None,
    side: SideName | None = None,
    missing: Missing = DEFAULTS["missing"],
    threshold: float | str | None = None,
    decluster: int | Literal["auto"] | None = None,
    time: str | None = None,
    censored: object = None,
    volatility: VolatilityName | None = None,
) -> EmiFit:
    """Fit extreme conditional quantiles: a linear quantile threshold with a generalised Pareto tail beyond it.

    Args:
        formula: As in R, such as "loss ~ marketret + log(mktsd)".
        data: A pandas or polars frame, a dict of columns, or the path of a file that `read_table` reads.
        tau0: The threshold's quantile level. Below 0.5 it means the lower tail. "auto" takes the choice of
            `select_threshold`.
        tail: "pooled" is the estimator of Li, Wang and Hou. Wherever covariates matter use "conditional", which
            fits each row's excess over its own threshold. It means "automatic", which estimates how the tail varies,
            or with `scale` or `shape`, "regression". Those two names can also be given.
        scale: A formula such as "~ mktsd" or "~ offset(log(exposure))" for the log scale of the regression tail.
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
        threshold: In place of `tau0`, a number in the response's units, or a column's name. The formula then models
            the chance of exceeding it. With this, `decluster` or `censored`, "pooled" means one GPD for all excesses.
        decluster: Keep only the peak of each cluster, which ends after this many rows short of the threshold. "auto"
            takes the number from the extremal index. Every result then counts a cluster once.
        time: The column or index of dates, which gives the rows' order, the missing dates and the rows in a year.
        censored: A column's name or a value for each row: True where the response is only a lower bound.
        volatility: "gjr", "garch" or "ewma". The response is standardised by its one-step-ahead volatility first.
    """
    keywords = {name: value for name, value in locals().items() if name in DEFAULTS}
    return EmiFit(fit_frame(*read_arguments(formula, data, keywords)))


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> EmiFit:
    """Open a model written by `fit.save`. If it was saved with its data, it does all that the original did.

    Nothing in the file is run: it holds no pickle, and its formula can call only the known transforms.
    `trusted=True` lifts the limit on the file's unpacked size.
    """
    return EmiFit(restore(path, flag("trusted", trusted)))


def compare(
    *fits: EmiFit,
    names: Sequence[str] | None = None,
    n_boot: int | None = None,
    boot: Sequence[Bootstrap | Profile] | None = None,
    show: Literal["std_error", "interval"] = "std_error",
    level: float = CONFIDENCE,
    method: Method = DEFAULT_METHOD,
    digits: int = DIGITS,
    folds: int | None = None,
    tau: Levels = None,
    **resampling: Unpack[Resampling],
) -> Comparison:
    """A table with a column for each fit, in the formats of a summary.

    Under each estimate stands its standard error or, with `show="interval"`, its interval. `boot` holds an
    existing bootstrap for each fit. Further keywords, such as `scheme` and `seed`, go to `fit.bootstrap`.

    `folds=5` adds each fit's check loss on rows left out of it, at the level or levels in `tau`, and its difference
    from the best. This ranks any tails that were fitted to the same rows. The folds keep blocks or clusters whole.
    """
    if not fits or not all(isinstance(fit, EmiFit) for fit in fits):
        several = typed("compare(*fits)", "do.call(compare, fits)")
        raise EmiError(f"compare takes fits made by emi(), each as its own argument: compare(a, b) or {several}")
    header = [f"({number + 1})" for number in range(len(fits))] if names is None else _each("names", names, len(fits))
    if not all(isinstance(name, str) and name.strip() for name in header) or len(set(header)) < len(header):
        raise EmiError(f"names must be distinct pieces of text, not {header!r}")
    choice("show", show, ("std_error", "interval"))
    digits = checked_digits(digits)
    given = [None] * len(fits) if boot is None else _each("boot", boot, len(fits))
    if folds is None and tau is not None:
        raise EmiError(f"{keyword('tau')} is the level of the out-of-fold check loss: pass {keyword('folds', 5)} too")
    plan = None if folds is None else Plan([fitted_of(fit).current() for fit in fits], folds, tau)
    sources = [
        intervals_for(fitted_of(fit), n_boot, own, level=level, method=method, **resampling)
        for fit, own in zip(fits, given, strict=True)
    ]
    losses = plan.losses(*scheme_and_seed(sources[0].source), resampling.get("n_jobs")) if plan else None
    return side_by_side(sources, header, show, digits, losses)


def anova(*fits: EmiFit, n_boot: int | None = None, **resampling: Unpack[Resampling]) -> pd.DataFrame:
    """Test each fit against the one before it. One of the two must have all the terms of the other, and more.

    The result has a row for each fit, and the columns statistic, df, p_value and test. The first row has no test.

    Fits with a likelihood and the same exceedances get the likelihood-ratio test. Any others get a Wald test of
    all the extra coefficients at once, in the threshold, the scale and the shape, with their covariance from
    `n_boot` resamples. So do all fits with `scheme="block"` or `"cluster"`, for rows that are not independent.
    The keywords are those of `fit.bootstrap`.
    """
    if len(fits) < 2 or not all(isinstance(fit, EmiFit) for fit in fits):
        raise EmiError("anova takes two or more fits made by emi(), each as its own argument: anova(small, large)")
    return anova_table([*map(fitted_of, fits)], n_boot, dict(resampling))


def _each(name: str, value: object, count: int) -> list[Any]:
    values, _ = one_or_many(name, value)
    if len(values) != count:
        raise EmiError(f"{name} must hold one entry for each of the {count} fits, and holds {len(values)}")
    return values
