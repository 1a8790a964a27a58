"""The functions that make or take an EmiFit."""

import os
from collections.abc import Sequence
from typing import Any, Literal

import pandas as pd
from typing_extensions import Unpack

from emistats.errors import EmiError, keyword, shown, typed
from emistats.filters.garch import VolatilityName
from emistats.fit import EmiFit, fitted_of
from emistats.inference.anova import anova_table
from emistats.inference.bootstrap import Bootstrap, Resampling, intervals_for, scheme_and_seed
from emistats.inference.cross_validation import Plan
from emistats.inference.profile import Profile
from emistats.inputs.frame import Missing
from emistats.model.arguments import DEFAULTS, Solver, Spline, read_arguments
from emistats.model.fitting import fit_frame
from emistats.model.measures.uncertainty import CONFIDENCE, DEFAULT_METHOD, Levels, Method
from emistats.online.gathering import fit_partitions
from emistats.online.partitions import is_dask
from emistats.report.compare import Comparison, side_by_side
from emistats.report.estimates import DIGITS, checked_digits
from emistats.storage.saving import restore
from emistats.support.side import SideName
from emistats.support.validators import choice, flag, one_or_many
from emistats.tails.kinds import TailName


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
    group: str | None = None,
    censored: object = None,
    volatility: VolatilityName | None = None,
    validate: bool = DEFAULTS["validate"],
    adapt: bool = DEFAULTS["adapt"],
) -> EmiFit:
    """Fit extreme conditional quantiles: a linear quantile threshold, and a generalised Pareto (GPD) tail beyond it.

    Parameters
    ----------
    formula : str
        As in R, such as "loss ~ marketret + log(mktsd)".
    data : DataFrame or dict or path
        A pandas or polars frame, a dict of columns, or a file that `read_table` reads. A Dask DataFrame is read in
        three passes, and a large one is fitted from a weighted sample that holds all of its rarest excesses. That needs
        the automatic or the regression tail, and independent rows.
    tau0 : float or "auto"
        The threshold's quantile level. Below 0.5 it means the lower tail. "auto" takes the choice of
        `select_threshold`.
    tail : str
        "pooled" is the estimator of Li, Wang and Hou. Wherever covariates matter use "automatic", which fits each
        row's excess over its own threshold and estimates how the tail varies, or "regression", which takes that from
        `scale` and `shape`.
    scale : str, optional
        A formula such as "~ mktsd" or "~ offset(log(exposure))" for the log scale of the regression tail.
    shape : str, optional
        The same for the shape. Giving one of the two makes the other "~ 1".
    spline : str
        How a pooled tail reaches new rows: by a spline with coefficients "shared" by all columns (the paper's), an
        "additive" one with a curve for each column, or one in the "threshold" alone.
    degree : int
        The spline's degree.
    knots : int
        Its number of equally spaced knots in each column.
    solver : str
        "trust-constr" solves the paper's joint program; "newton" reaches the same answer sooner.
    shape_bounds : tuple of float
        The least and greatest shape allowed.
    min_exceed : int
        The fewest excesses that a tail is fitted to.
    weights : str or array, optional
        A column's name, or a weight for each row. Whole numbers count repeated rows; others are relative.
    side : str, optional
        "upper" or "lower", where `tau0` should not decide. With `tau0="auto"` the default is "upper".
    missing : str
        "drop" leaves out and counts incomplete rows; "raise" refuses them.
    threshold : float or str, optional
        In place of `tau0`, a number in the response's units, or a column's name. The formula then models the chance
        of exceeding it. With this, `decluster` or `censored`, "pooled" means one GPD for all excesses.
    decluster : int or "auto", optional
        Keep only the peak of each cluster, which ends after this many steps without an exceedance. "auto" takes the
        number from the extremal index. Every result then counts a cluster once.
    time : str, optional
        The column or index of dates, which gives the rows' order, the missing dates and the rows in a year.
        A counter gives the order alone. Intervals then resample blocks of dates.
    group : str, optional
        The column or index that labels each row's station, firm or person. Years, clusters and filters then run
        within each group, intervals resample groups, and the automatic tail gives each group a level and a scale.
    censored : str or array, optional
        A column's name, or a value for each row: True where the response is only a lower bound.
    volatility : str, optional
        "gjr", "garch" or "ewma". The response is first standardised by its one-step-ahead volatility.
    validate : bool
        Whether the automatic tail checks itself on held-out groups, dates or rows, and leans on steadier models as far
        as those demand. Without that it is several times as fast.
    adapt : bool
        Whether the threshold and the scale follow a drift, by moving with each response as it arrives. Later rows
        must then hold their responses, and each is forecast from earlier dates alone.

    Returns
    -------
    EmiFit
        The fitted model.

    Warns
    -----
    CalibrationWarning
        If the fitted tail fails on held-out rows or on the training rows, or some values look like errors in the data.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ mktsd", datasets.load_market(), tau0=0.8, tail="automatic")
    >>> fit
    <EmiFit 'loss ~ mktsd': automatic upper tail, tau0=0.8, 1716 rows>
    >>> fit.predict({"mktsd": [0.5, 2.0]}, tau=0.99).round().tolist()
    [4.0, 10.0]
    """
    keywords = {name: value for name, value in locals().items() if name in DEFAULTS}
    if is_dask(data, "DataFrame"):
        return EmiFit(fit_partitions(formula, data, keywords))
    return EmiFit(fit_frame(*read_arguments(formula, data, keywords)))


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> EmiFit:
    """Open a model written by `EmiFit.save`.

    Nothing in the file is run: it holds no pickle, and its formula can call only the known transforms.

    Parameters
    ----------
    path : str or path
        The file.
    trusted : bool
        Lift the limit on the file's unpacked size.

    Returns
    -------
    EmiFit
        If it was saved with its data, it does all that the original did.

    Examples
    --------
    >>> from emistats import datasets, emi, load
    >>> emi("loss ~ 1", datasets.load_market()).save("model.emi")
    >>> load("model.emi")
    <EmiFit 'loss ~ 1': pooled upper tail, tau0=0.8, 1716 rows>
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
    """Set fits side by side, and optionally rank them by their out-of-fold check loss.

    Parameters
    ----------
    *fits : EmiFit
        The fits, each as its own argument.
    names : list of str, optional
        The columns' headings. By default (1), (2) and so on.
    n_boot : int, optional
        The number of bootstrap draws; see `EmiFit.bootstrap`.
    boot : list of Bootstrap or Profile, optional
        Existing intervals for each fit, in place of new draws.
    show : str
        What stands under each estimate: its "std_error" or its "interval".
    level : float
        The confidence level.
    method : str
        The kind of interval; see `Bootstrap`.
    digits : int
        The significant digits of the standard errors.
    folds : int, optional
        Add each fit's check loss from this many folds of cross-validation, and its difference from the best. This
        ranks any tails that were fitted to the same rows. The folds are those of `EmiFit.validation`, which takes 4,
        unless `scheme` or `boot` gives blocks or clusters to keep whole.
    tau : float or list of float, optional
        The quantile levels of that loss. By default 0.99, or 0.01 for a lower tail.
    **resampling
        `scheme`, `cluster`, `block_length`, `seed` and `n_jobs`, as in `EmiFit.bootstrap`.

    Returns
    -------
    Comparison
        A table with a column for each fit, in the formats of a summary.

    Examples
    --------
    >>> from emistats import compare, datasets, emi
    >>> market = datasets.load_market()
    >>> plain = emi("loss ~ 1", market)
    >>> varying = emi("loss ~ mktsd", market, tail="regression", scale="~ log(mktsd)")
    >>> table = compare(plain, varying, names=["plain", "varying"], folds=5, n_boot=19).to_frame()
    >>> table.loc["check loss 0.99"].xs("estimate", level=1).round(2).to_dict()
    {'plain': 0.09, 'varying': 0.08}
    """
    if not fits or not all(isinstance(fit, EmiFit) for fit in fits):
        several = typed("compare(*fits)", "do.call(compare, fits)")
        raise EmiError(f"compare takes fits made by emi(), each as its own argument: compare(a, b) or {several}")
    header = [f"({number + 1})" for number in range(len(fits))] if names is None else _each("names", names, len(fits))
    if not all(isinstance(name, str) and name.strip() for name in header) or len(set(header)) < len(header):
        raise EmiError(f"names must be distinct pieces of text, not {shown(header)}")
    choice("show", show, ("std_error", "interval"))
    digits = checked_digits(digits)
    given = [None] * len(fits) if boot is None else _each("boot", boot, len(fits))
    if folds is None and tau is not None:
        raise EmiError(f"{keyword('tau')} is the level of the out-of-fold check loss: pass {keyword('folds', 5)} too")
    plan = None if folds is None else Plan([fitted_of(fit).current() for fit in fits], folds, tau)
    # The folds use n_jobs even where no draw is made.
    beside_boot = {name: value for name, value in resampling.items() if not (plan and name == "n_jobs")}
    sources = [
        intervals_for(
            fitted_of(fit), n_boot, own, level=level, method=method, **(resampling if own is None else beside_boot)
        )
        for fit, own in zip(fits, given, strict=True)
    ]
    scheme, seed = scheme_and_seed(sources[0].source)
    is_chosen = boot is not None or resampling.get("scheme", "auto") != "auto"
    losses = plan.losses(scheme if is_chosen else None, seed, resampling.get("n_jobs")) if plan else None
    return side_by_side(sources, header, show, digits, losses)


def anova(*fits: EmiFit, n_boot: int | None = None, **resampling: Unpack[Resampling]) -> pd.DataFrame:
    """Test each of several nested fits against the one before it.

    Fits with a likelihood and the same exceedances get the likelihood-ratio test. Any others get a Wald test of all
    the extra coefficients at once, in the threshold, the scale and the shape, with a bootstrap covariance. So do all
    fits with `scheme="block"` or `"cluster"`, for rows that are not independent.

    Parameters
    ----------
    *fits : EmiFit
        Two or more fits to the same rows. Of two neighbours, one must have all the terms of the other, and more.
    n_boot : int, optional
        The number of draws for a Wald test. By default 399, or 20 for each extra coefficient if that is more.
    **resampling
        `scheme`, `cluster`, `block_length`, `seed` and `n_jobs`, as in `EmiFit.bootstrap`.

    Returns
    -------
    DataFrame
        A row for each fit, and the columns statistic, df, p_value and test. The first row has no test.

    Examples
    --------
    >>> from emistats import anova, datasets, emi
    >>> market = datasets.load_market()
    >>> small = emi("loss ~ mktsd", market, tail="regression", scale="~ log(mktsd)")
    >>> large = emi("loss ~ mktsd", market, tail="regression", scale="~ log(mktsd) + marketret")
    >>> anova(small, large).round(2).tail(1)
       statistic   df  p_value              test
    1       7.05  1.0     0.01  likelihood ratio
    """
    if len(fits) < 2 or not all(isinstance(fit, EmiFit) for fit in fits):
        raise EmiError("anova takes two or more fits made by emi(), each as its own argument: anova(small, large)")
    return anova_table([*map(fitted_of, fits)], n_boot, dict(resampling))


def _each(name: str, value: object, count: int) -> list[Any]:
    values, _ = one_or_many(name, value)
    if len(values) != count:
        raise EmiError(f"{name} must hold one entry for each of the {count} fits, and holds {len(values)}")
    return values
