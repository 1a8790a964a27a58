"""The fitted model that emi() returns."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from typing_extensions import Unpack

from emistats.errors import EmiError, keyword, typed
from emistats.inference import diagnostics
from emistats.inference.bootstrap import Bootstrap, IntervalOptions, TableOptions, bootstrap, intervals_for
from emistats.inference.draws import DEFAULT_SEED
from emistats.inference.profile import Profile
from emistats.inference.schemes import DEFAULT_SCHEME, SchemeName
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted
from emistats.model.measures import at_rows as measures
from emistats.model.measures.likelihood import Likelihood
from emistats.model.measures.mpec_solution import MpecSolution, solve_mpec
from emistats.model.measures.uncertainty import CONFIDENCE, Levels
from emistats.model.validation import validation_table
from emistats.online.filtering import FilteringPredictor
from emistats.online.partitions import lazy_on_dask
from emistats.online.predictor import Predictor, resumed
from emistats.online.update import update
from emistats.rbridge.crosscheck import CrossCheck, cross_check
from emistats.report import broom
from emistats.report.estimates import DIGITS, checked_digits
from emistats.report.glimpse import glimpse
from emistats.report.plots import panels_of
from emistats.report.plots.panels import Panel
from emistats.report.summary import Summary, summarise
from emistats.storage.saving import save
from emistats.support.validators import flag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_lazy_on_dask = lazy_on_dask(lambda fit: fitted_of(fit).settings.options)
PlotKind = Literal[
    "diagnostics",
    "qq",
    "calibration",
    "shape",
    "scale",
    "spline",
    "quantile",
    "return_level",
    "annual_return_level",
    "mean_excess",
    "density",
    "adaptation",
]


@dataclass(frozen=True, repr=False, eq=False)
class EmiFit:
    """A fitted threshold and tail, made by `emi`. A fit never changes.

    Methods that take `new` accept a pandas or polars frame or a dict of columns. They give one result for each row, on
    its index, and NaN where a covariate is missing. For a Dask DataFrame, `predict`, `expected_shortfall`,
    `exceedance_probability`, `return_level` and `tail_params` return a lazy Dask result.

    Rows far outside the training range give an `ExtrapolationWarning`. A negative quantile, shortfall or return
    level of a response that was never negative gives a `CalibrationWarning`.

    Below, u is a row's threshold, and scale and shape are those of its generalised Pareto distribution (GPD).

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
    >>> fit.nobs, fit.tau0
    (1716, 0.8)
    >>> fit.params.round(2).to_dict()
    {'Intercept': 0.33, 'mktsd': 1.19}
    >>> fit.tail_coefficients.round(1).to_dict()
    {'log scale: Intercept': 0.4, 'log scale: log(mktsd)': 0.6, 'shape: Intercept': 0.0}
    >>> print(f"{fit.llf:.0f} {fit.aic:.0f} {fit.bic:.0f}")
    -443 892 903
    """

    _fitted: Fitted

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._fitted.terms.formula

    @property
    def tau0(self) -> float:
        """The quantile level of the threshold; with `threshold=`, the level that it has among all rows."""
        return self._fitted.settings.tau0

    @property
    def params(self) -> pd.Series:
        """The linear quantile regression at `tau0`; with `threshold=`, the logistic regression for exceeding it."""
        return self._fitted.params

    @property
    def tail_coefficients(self) -> pd.Series:
        """The coefficients of the `scale=` and `shape=` formulas, named as in "log scale: x" and "shape: x"."""
        if (coefficients := self._fitted.tail_coefficients).empty:
            at_rows = typed("tail_params()", 'predict(type = "tail_params")')
            raise EmiError(
                f"this tail has no coefficients: see {at_rows}, or fit with {keyword('tail', 'regression')} and "
                f"{keyword('scale', '~ x')}"
            )
        return coefficients

    @property
    def volatility(self) -> pd.Series | pd.DataFrame | None:
        """The coefficients of the volatility filter, if there is one: mean, omega, alpha, gamma and beta."""
        return self._fitted.filter.coefficients()

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted.rows_used

    @property
    def llf(self) -> float:
        """The GPD log-likelihood of the excesses, where the tail is a plain GPD regression.

        That is the regression tail, and the pooled tail with no covariate. It takes the threshold as known, so it
        can be compared only between fits with the same exceedances. `anova` sees to that.
        """
        return Likelihood(self._fitted).maximum

    @property
    def aic(self) -> float:
        """Akaike's criterion 2 k - 2 `llf`, for the k coefficients of the scale and the shape."""
        return Likelihood(self._fitted).aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion k log(exceedances) - 2 `llf`."""
        return Likelihood(self._fitted).bic

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the tail's coefficients: the inverse of the observed information of `llf`.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient of the log scale and the shape.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.cov_params().round(3)
                              log scale: Intercept  shape: Intercept
        log scale: Intercept                 0.006            -0.003
        shape: Intercept                    -0.003             0.003
        """
        return Likelihood(self._fitted).covariance()

    def profile(self) -> Profile:
        """Profile-likelihood intervals, for a fit that has an `llf`. They hold the threshold fixed.

        Returns
        -------
        Profile
            Its methods give the intervals.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.profile().conf_int().loc[["tail shape", "quantile 0.999"]].round(1)
                        estimate  std_error  lower  upper
        tail shape           0.1        0.1    0.0    0.3
        quantile 0.999      12.1        1.4   10.0   16.1
        """
        fitted = self._fitted.current()
        return Profile(fitted, Likelihood(fitted))

    @_lazy_on_dask
    def predict(self, new: object = None, tau: Levels = None, *, exact: bool = False) -> pd.Series | pd.DataFrame:
        """The conditional quantile u + scale (r^shape - 1) / shape, where r = (1 - tau0) / (1 - tau).

        For a lower tail it is mirrored, with r = tau0 / tau.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        tau : float or list of float, optional
            The quantile levels. By default 0.99, or 0.01 for a lower tail.
        exact : bool
            Fit the pooled tail at each row's own threshold, without the spline.

        Returns
        -------
        Series or DataFrame
            A Series for one level, and for a list a column for each.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.predict({"mktsd": [0.5, 2.0]}, tau=[0.99, 0.999]).round(1)
           0.990  0.999
        0    3.8    6.0
        1    9.6   15.1
        """
        return measures.quantile(self._fitted, new, tau, exact)

    @_lazy_on_dask
    def expected_shortfall(
        self, new: object = None, tau: Levels = None, *, exact: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The mean response beyond the tau quantile q: u + (q - u + scale) / (1 - shape), mirrored for a lower tail.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        tau : float or list of float, optional
            The quantile levels. By default 0.99, or 0.01 for a lower tail.
        exact : bool
            Fit the pooled tail at each row's own threshold, without the spline.

        Returns
        -------
        Series or DataFrame
            As from `predict`. From shape 1 the result is infinite, with a `ShapeWarning`.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.expected_shortfall({"mktsd": [0.5, 2.0]}, tau=0.975).round(1).tolist()
        [3.8, 9.8]
        """
        return measures.expected_shortfall(self._fitted, new, tau, exact)

    @_lazy_on_dask
    def exceedance_probability(self, new: object = None, value: object = None, *, exact: bool = False) -> pd.Series:
        """P(Y > value) = (1 - tau0) (1 + shape (value - u) / scale)^(-1 / shape); P(Y < value) for a lower tail.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        value : float or array
            One number, or one for each row, in the response's units. It must be given.
        exact : bool
            Fit the pooled tail at each row's own threshold, without the spline.

        Returns
        -------
        Series
            Where the value falls short of the threshold it is NaN, with an `OutsideTailWarning`.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.exceedance_probability({"mktsd": [0.5, 2.0]}, value=5).round(3).tolist()
        [0.003, 0.073]
        """
        return measures.exceedance_probability(self._fitted, new, value, exact)

    @_lazy_on_dask
    def return_level(
        self,
        new: object = None,
        period: Levels = None,
        *,
        rows_per_period: float | None = None,
        exact: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The level exceeded once in `period` periods on average, were the covariates to stay at the row's values.

        It is the quantile exceeded with probability 1 / (period rows_per_period). For one level over covariates that
        vary through the year, see `annual_return_level`.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        period : float or list of float
            The return periods. They must be given.
        rows_per_period : float, optional
            The rows in one period, such as 52 for weekly rows and periods in years. By default a period is one row,
            and dated rows then give a warning.
        exact : bool
            Fit the pooled tail at each row's own threshold, without the spline.

        Returns
        -------
        Series or DataFrame
            A Series for one period, and for a list a column for each.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.return_level({"mktsd": [0.5, 2.0]}, period=[1, 10], rows_per_period=52).round(1)
            1     10
        0  3.1   5.4
        1  8.1  13.5
        """
        return measures.return_level(self._fitted, new, period, rows_per_period, exact)

    def annual_return_level(
        self, new: object = None, period: Levels = None, *, rows_per_year: float | None = None
    ) -> float | pd.Series | pd.DataFrame:
        """The one level that is exceeded once in `period` years on average, over rows whose tails differ.

        Each row that exceeds the level counts, or with `decluster=` each cluster. With `group=`, each group among the
        rows gets its own level, and rows that name none get that of a new group.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The rows of a typical year, such as the days of 2050. By default, the rows used in the fit.
        period : float or list of float
            The return periods in years. They must be given.
        rows_per_year : float, optional
            Needed unless the fit has `time=` or a dated index.

        Returns
        -------
        float or Series or DataFrame
            A number for one period, and a Series for a list. Groups add a dimension, with a row for each.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("flow ~ 1", datasets.load_river(), threshold=100, decluster=5, time="date")
        >>> fit.annual_return_level(period=[10, 100]).round(-1).to_dict()
        {10: 320.0, 100: 380.0}
        """
        return measures.annual_return_level(self._fitted, new, period, rows_per_year)

    def forecast(self, tau: Levels = None, new: object = None) -> pd.Series | pd.DataFrame:
        """The quantile and the expected shortfall of the row after the last.

        Parameters
        ----------
        tau : float or list of float, optional
            The quantile levels. By default 0.99, or 0.01 for a lower tail.
        new : DataFrame or dict, optional
            That one row's covariates, if the model has any. With `group=`, it may be one row for each of several
            groups, and by default is for all.

        Returns
        -------
        Series or DataFrame
            quantile, expected_shortfall and, if there is a filter, volatility. A list gives a row for each level.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market(), volatility="ewma")
        >>> fit.forecast(tau=0.99).round(1).to_dict()
        {'quantile': 9.2, 'expected_shortfall': 12.2, 'volatility': 3.1}
        """
        return measures.forecast(self._fitted, tau, new)

    @_lazy_on_dask
    def tail_params(self, new: object = None, *, exact: bool = False) -> pd.DataFrame:
        """The threshold at each row, and the shape and scale of the GPD beyond it.

        Where the automatic tail has raised its threshold or found a point mass, it warns: the GPD starts further out.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        exact : bool
            Fit the pooled tail at each row's own threshold, without the spline.

        Returns
        -------
        DataFrame
            threshold, shape and scale. With `threshold=` or `decluster=`, the column chance gives the probability of
            exceeding the threshold, or of being a cluster's peak.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.tail_params({"mktsd": [0.5, 2.0]}).round(2)
           threshold  shape  scale
        0       0.93   0.01   0.93
        1       2.71   0.01   2.25
        """
        return measures.tail_params(self._fitted, new, exact)

    def solve_mpec(self, row: object = None) -> MpecSolution:
        """Solve the paper's mathematical program with equilibrium constraints (MPEC) by trust-constr at one row.

        Parameters
        ----------
        row : DataFrame or dict, optional
            One row of covariates. By default, their means.

        Returns
        -------
        MpecSolution
            Every variable of the program.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.solve_mpec({"mktsd": [2.0]}).kkt_residual < 1e-6
        True
        """
        return solve_mpec(self._fitted.current(), row)

    def bootstrap(
        self,
        n_boot: int | None = None,
        scheme: SchemeName = DEFAULT_SCHEME,
        *,
        cluster: object = None,
        block_length: float | None = None,
        seed: int | None = DEFAULT_SEED,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Refit every stage, the threshold included, on resampled rows.

        The fit keeps its latest draws, so asking again costs nothing.

        Parameters
        ----------
        n_boot : int, optional
            The number of draws. By default 199 for the pooled tail, 399 for the regression and 59 for the automatic,
            which takes fewer from 6,100 rows on, down to 19.
        scheme : str
            "auto" follows the rows: "cluster" with `group=`, "block" with `time=`, "two-way" for both where groups
            and dates each have shocks, and else "halves".
            For independent rows, "halves" (without replacement), "pairs" (with it) or "weights" (exponential).
            "cluster" draws whole clusters, and "block" runs of a time series.
        cluster : str or array, optional
            For "cluster": a label for each row, or the name of a column that the fit uses. By default the groups.
        block_length : float, optional
            For "block": the mean length, in rows or in dates. By default it is estimated.
        seed : int or None
            The same seed gives the same draws for any `n_jobs`. None picks one.
        n_jobs : int, optional
            The number of processes, or -1 for all cores. By default long work spreads by itself.

        Returns
        -------
        Bootstrap
            Its methods give the intervals.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.bootstrap(49, "block", block_length=20).description
        '49 stationary block draws (mean length 20)'
        """
        return bootstrap(self._fitted, n_boot, scheme, cluster, block_length, seed, n_jobs)

    def conf_int(
        self, level: float = CONFIDENCE, *, n_boot: int | None = None, **options: Unpack[IntervalOptions]
    ) -> pd.DataFrame:
        """The estimates of `summary`, with their standard errors and confidence limits.

        Parameters
        ----------
        level : float
            The confidence level.
        n_boot : int, optional
            The number of bootstrap draws; see `EmiFit.bootstrap`.
        **options
            `method`, `boot` and the options of `bootstrap`, as in `summary`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper, for each coefficient and for the tail at a typical row.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.conf_int(n_boot=49).loc[["mktsd", "quantile 0.99"]].round(1)
                       estimate  std_error  lower  upper
        mktsd               1.2        0.2    0.7    1.7
        quantile 0.99       5.2        0.3    4.7    6.0
        """
        return intervals_for(self._fitted, n_boot, level=level, **options).conf_int()

    def summary(self, n_boot: int | None = None, *, digits: int = DIGITS, **options: Unpack[TableOptions]) -> Summary:
        """The table of estimates, with intervals, p-values and checks of the fit.

        Parameters
        ----------
        n_boot : int, optional
            The number of bootstrap draws; see `EmiFit.bootstrap`.
        digits : int
            The significant digits of the standard errors, which set those of the estimates.
        **options
            The confidence `level` (0.95), the `method` of the intervals (see `Bootstrap`), and either the options of
            `bootstrap` or `boot`, an existing bootstrap or profile of this fit.

        Returns
        -------
        Summary
            A table to print, or to turn into LaTeX, Markdown, HTML or CSV.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> print(fit.summary(n_boot=49, level=0.9))
        Extreme conditional quantiles of loss
        ...
        Threshold coefficients   Estimate  Std. error  Lower 90%  Upper 90%  p-value
        ...
          Intercept                 0.33        0.21      -0.02       0.68     0.118
          mktsd                     1.19        0.24       0.79       1.59    <0.001
        ...
        """
        return summarise(checked_digits(digits), intervals_for(self._fitted, n_boot, **options))

    def tidy(self, n_boot: int | None = None, **options: Unpack[TableOptions]) -> pd.DataFrame:
        """A row for each estimate of `summary`, under the column names of R's broom.

        Parameters
        ----------
        n_boot : int, optional
            The number of bootstrap draws; see `EmiFit.bootstrap`.
        **options
            `level`, `method`, `boot` and the options of `bootstrap`, as in `summary`.

        Returns
        -------
        DataFrame
            term, estimate, std.error, conf.low, conf.high, component and p.value.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.tidy(n_boot=49)[["term", "estimate", "component"]].head(3).round(1)
                term  estimate  component
        0  Intercept       0.3  threshold
        1      mktsd       1.2  threshold
        2  Intercept       0.4  log scale
        """
        return broom.tidy(intervals_for(self._fitted, n_boot, **options))

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole fit, under the column names of R's broom.

        Returns
        -------
        DataFrame
            tau0, side, tail, the shape and scale at a typical row, kkt.residual, calibrated (whether the fit's checks
            found nothing), n.exceed, n.dropped, nobs, and logLik, AIC and BIC where there is a likelihood.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.glance()[["tail", "calibrated", "n.exceed", "nobs"]]
                 tail  calibrated  n.exceed  nobs
        0  regression        True       343  1716
        """
        return broom.glance(self._fitted)

    def augment(self, new: object = None, tau: float | None = None) -> pd.DataFrame:
        """The rows with their fitted quantile and tail added, under the column names of R's broom.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        tau : float, optional
            The quantile level. By default 0.99, or 0.01 for a lower tail.

        Returns
        -------
        DataFrame
            The rows with .fitted, .threshold, .shape and .scale, and if they hold the response, .resid and .exceeded.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.augment().tail(2)[["loss", ".fitted", ".exceeded"]].round({"loss": 1, ".fitted": 1})
              loss  .fitted  .exceeded
        1714   2.1      8.5      False
        1715   0.2      7.0      False
        """
        table = broom.augment(self._fitted, new, tau)
        self._fitted.range_checked("quantile", table[".fitted"])
        return table

    def plot(self, kind: PlotKind = "diagnostics", *, ax: Any = None, **options: Any) -> Figure:
        """Draw a check of the fit, or its estimates.

        Parameters
        ----------
        kind : str
            "diagnostics" has the four panels "qq", "calibration", "shape" and "scale", each also a kind. With no
            covariate, "density" and "mean_excess" take the place of the last two. "quantile", "return_level" and
            "annual_return_level" draw estimates with a confidence band, and the last also the record's peaks.
            "spline" sets the pooled tail's spline against exact fits. "adaptation" has three panels: the forecasts
            of `adapt=True` through time, and the filter's shift and scale.
        ax : Axes or list of Axes, optional
            Where to draw; "diagnostics" takes four. By default a new figure.
        **options
            `x` and `tau` for "quantile"; `new`, `period` and `rows_per_period` for "return_level"; `new`, `period`
            and `rows_per_year` for "annual_return_level"; `of` ("quantile", "shape" or "scale") and `tau` for
            "spline"; `new`, `tau` and `group` for "adaptation". A band takes `n_boot` and the options of `summary`.

        Returns
        -------
        Figure
            The matplotlib figure.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.plot("quantile", x="mktsd", tau=0.99, n_boot=49).savefig("quantile.pdf")
        """
        from emistats.report.plots.drawing import draw  # matplotlib is slow to import

        return draw(fit_panels(self, kind, options), ax, stacked=kind == "adaptation")

    def validation(self, tau: Levels = None, *, by: Literal["group", "time", "rows"] | None = None) -> pd.DataFrame:
        """How the fit does on rows that it has not seen, in four folds that match its use.

        The automatic tail made this check when it was fitted. From 10,000 rows on it made a shorter one, so the whole
        is made now. Its blend's weights were chosen on the same folds, so with a blend the figures flatter it a little.

        Parameters
        ----------
        tau : float or list of float, optional
            The quantile levels. By default those that are 2, 4, 20 and 200 times rarer than `tau0`.
        by : str, optional
            What is held out: whole groups ("group"), consecutive dates ("time") or "rows". By default it is the first
            of these that the fit has.

        Returns
        -------
        DataFrame
            For each level, the `expected` and `observed` numbers of exceedances, and the mean `check_loss`.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="automatic")
        >>> fit.validation().loc[0.99, ["expected", "check_loss"]].round(2).to_dict()
        {'expected': 17.16, 'check_loss': 0.08}
        """
        return validation_table(self._fitted, tau, by)

    def goodness_of_fit(
        self, n_boot: int = 199, *, seed: int | None = DEFAULT_SEED, n_jobs: int | None = None
    ) -> pd.Series:
        """The Anderson-Darling test that the excesses follow the fitted tail.

        The p-value allows for estimation: each draw simulates the excesses from the fit, and refits. It takes the
        rows to be independent.

        Parameters
        ----------
        n_boot : int
            The number of draws. The p-value is at least 1 / (n_boot + 1).
        seed : int or None
            The same seed gives the same draws for any `n_jobs`. None picks one.
        n_jobs : int, optional
            The number of processes, or -1 for all cores. By default long work spreads by itself.

        Returns
        -------
        Series
            statistic, p_value, exceedances and n_boot.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.goodness_of_fit(n_boot=39).round(1).to_dict()
        {'statistic': 0.5, 'p_value': 0.2, 'exceedances': 343.0, 'n_boot': 39.0}
        """
        refuse_conflicts(self._fitted.options, "goodness_of_fit()")
        return diagnostics.goodness_of_fit(self._fitted, n_boot, seed=seed, n_jobs=n_jobs)

    def extremal_index(self, tau: float | None = None) -> float:
        """How little the exceedances of a fitted quantile cluster in row order.

        This is the intervals estimator of Ferro and Segers (2003). Each row of the data is one time step, whatever
        its weight, and even if it was dropped.

        Parameters
        ----------
        tau : float, optional
            The quantile's level. By default `tau0`.

        Returns
        -------
        float
            1 for no clustering. Its inverse is the mean size of a cluster.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> round(fit.extremal_index(tau=0.95), 2)
        0.25
        """
        refuse_conflicts(self._fitted.options, "extremal_index()")
        return diagnostics.extremal_index(self._fitted, tau)

    def predictor(self, tau: float | None = None, *, state: dict[str, Any] | None = None) -> Predictor:
        """The tau quantile as a compiled function of a row or an array, for streams.

        Parameters
        ----------
        tau : float, optional
            The quantile level. By default 0.99, or 0.01 for a lower tail.
        state : dict, optional
            The `state` of an earlier predictor of this fit, from which to go on.

        Returns
        -------
        Predictor
            A function that gives what `predict` gives.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> quantile = fit.predictor(tau=0.99)
        >>> round(quantile({"mktsd": 2.0}), 1)
        9.6
        """
        return resumed(FilteringPredictor if self._fitted.filter.is_sequential else Predictor, self._fitted, tau, state)

    def update(self, rows: object, window: int | None = None, *, weights: object = None) -> EmiFit:
        """Fit again, to this fit's rows followed by further ones.

        Parameters
        ----------
        rows : DataFrame or dict
            The further rows, with their response.
        window : int, optional
            Keep only this many of the last rows, incomplete ones included.
        weights : array, optional
            Those of the further rows. They are needed only if this fit's were given as values.

        Returns
        -------
        EmiFit
            A new fit, equal to `emi(..., solver="newton")` on those rows.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> market = datasets.load_market()
        >>> emi("loss ~ 1", market[:1000]).update(market[1000:], window=1500).nobs
        1500
        """
        return EmiFit(update(self._fitted, rows, window, weights))

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one file that `load` opens. A failed save changes nothing.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.
        data : bool
            Whether to include the training columns. Without them the loaded fit predicts for new rows, and whatever
            needs the training rows says so.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.save("model.emi", data=False)
        """
        save(self._fitted, path, flag("data", data))

    def cross_check(self) -> CrossCheck:
        """Have R's quantreg, evd and VGAM fit the same data, and compare every stage.

        It needs R with those packages, and rpy2: run `pip install ".[r]"` in the emistats source folder.

        Returns
        -------
        CrossCheck
            Both sides' numbers, and whether they agree.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ 1", datasets.load_market())
        >>> fit.cross_check().passed
        True
        """
        return cross_check(self._fitted)

    def __repr__(self) -> str:
        tail = f"{self._fitted.model.tail.kind} {self._fitted.settings.side.name} tail"
        cut = self._fitted.settings.rule.call
        return f"<EmiFit {self.formula!r}: {tail}, {cut}, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return glimpse(self._fitted)


def fitted_of(fit: EmiFit) -> Fitted:
    """For the package's other fronts."""
    return fit._fitted


def fit_panels(fit: EmiFit, kind: str, options: dict[str, Any]) -> list[Panel]:
    of_intervals = ["n_boot", *TableOptions.__annotations__]
    return panels_of(fit._fitted, kind, options, partial(intervals_for, fit._fitted), of_intervals)
