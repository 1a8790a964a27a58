"""The fitted model that emi() returns."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from emistats.errors import EmiError, ShapeWarning, keyword, typed, warn
from emistats.inference import diagnostics
from emistats.inference.bootstrap import Bootstrap, IntervalOptions, TableOptions, bootstrap, intervals_for
from emistats.inference.draws import DEFAULT_SEED
from emistats.inference.profile import Profile
from emistats.inference.resampling import DEFAULT_SCHEME, SchemeName
from emistats.inputs.columns import as_frame
from emistats.inputs.messages import first_few
from emistats.model.annual import Year
from emistats.model.estimator import fit_threshold
from emistats.model.fitted import Fitted
from emistats.model.likelihood import Likelihood
from emistats.model.uncertainty import CONFIDENCE
from emistats.online.filtering import FilteringPredictor
from emistats.online.partitions import lazy_on_dask
from emistats.online.predictor import Predictor
from emistats.online.update import update
from emistats.rbridge.crosscheck import CrossCheck, cross_check
from emistats.report import broom
from emistats.report.estimates import DIGITS, checked_digits
from emistats.report.glimpse import glimpse
from emistats.report.summary import Summary, summarise
from emistats.storage.saving import save
from emistats.support.validators import flag, one_or_many, probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
]


@dataclass(frozen=True, repr=False, eq=False)
class MpecSolution:
    """The paper's program solved at one row, in the response's own sign and units.

    `params`, `shape` and `scale` are the estimates. `lambda_plus` and `lambda_minus` are the positive and
    negative parts of the residuals, `u` the multipliers of their equations, and `t_plus = tau0 - u` and
    `t_minus = 1 - tau0 + u` those of their signs. `kkt_residual` is the worst violation of the full
    program's optimality conditions, free of units.
    """

    params: pd.Series
    shape: float
    scale: float
    kkt_residual: float
    iterations: int
    lambda_plus: pd.Series
    lambda_minus: pd.Series
    t_plus: pd.Series
    t_minus: pd.Series
    u: pd.Series

    def __repr__(self) -> str:
        return (
            f"MpecSolution(shape={self.shape:.6g}, scale={self.scale:.6g}, "
            f"kkt_residual={self.kkt_residual:.1e}, iterations={self.iterations})"
        )


@dataclass(frozen=True, repr=False, eq=False)
class EmiFit:
    """A fitted threshold and tail, made by `emi`. A fit never changes.

    Methods that take `new` give one result for each of its rows, on its index, and NaN where a covariate
    is missing. `new=None` means the rows used in the fit. For a Dask DataFrame, `predict`, `tail_params` and
    the risk measures return a lazy Dask result.

    Rows far outside the training range give an `ExtrapolationWarning`. A negative quantile, shortfall or return
    level of a response that was never negative gives a `CalibrationWarning`.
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
                f"this tail has no coefficients: see {at_rows}, or fit with {keyword('tail', 'conditional')} and "
                f"{keyword('scale', '~ x')}"
            )
        return coefficients

    @property
    def volatility(self) -> pd.Series | None:
        """The coefficients of the volatility filter, if there is one: mean, omega, alpha, gamma and beta."""
        if (found := self._fitted.volatility) is None:
            return None
        values = {name: getattr(found, name) for name in ("omega", "alpha", "gamma", "beta")}
        return pd.Series({"mean": self._fitted.settings.side.turned(found.mean), **values})

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted.nobs

    @property
    def llf(self) -> float:
        """The GPD log-likelihood of the excesses, where the tail is a plain GPD regression.

        That is the regression tail, and the pooled tail with no covariate. It takes the threshold as known, so it
        can be compared only between fits with the same exceedances. `anova` sees to that.
        """
        return Likelihood(self._fitted).maximum

    @property
    def aic(self) -> float:
        """2 k - 2 llf, for the k coefficients of the scale and the shape."""
        return Likelihood(self._fitted).aic

    @property
    def bic(self) -> float:
        """k log(exceedances) - 2 llf."""
        return Likelihood(self._fitted).bic

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the tail's coefficients: the inverse of the observed information of `llf`."""
        return Likelihood(self._fitted).covariance()

    def profile(self) -> Profile:
        """Profile-likelihood intervals, for a fit that has an `llf`. They hold the threshold fixed."""
        return Profile(self._fitted.current(), Likelihood(self._fitted.current()))

    @lazy_on_dask
    def predict(
        self, new: object = None, tau: float | Iterable[float] | None = None, *, exact: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The conditional quantile u + scale (r^shape - 1) / shape, where r = (1 - tau0) / (1 - tau).

        One level gives a Series, a list of levels a DataFrame with a column for each. The default is 0.99,
        or 0.01 for a lower tail, where r = tau0 / tau. `exact=True` fits the pooled tail at each row's own
        threshold and skips the spline.
        """
        levels, log_ratios, many = self._levels(tau)
        rows, tail = self._fitted.tail_at(new, exact)
        return self._fitted.measured("quantile", rows, tail, [*map(tail.quantile, log_ratios)], levels, many)

    @lazy_on_dask
    def expected_shortfall(
        self, new: object = None, tau: float | Iterable[float] | None = None, *, exact: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The mean response beyond the tau quantile q: u + (q - u + scale) / (1 - shape), mirrored for a lower tail.

        Levels are as in `predict`. From shape 1 the result is infinite, with a `ShapeWarning`.
        """
        levels, log_ratios, many = self._levels(tau)
        rows, tail = self._fitted.tail_at(new, exact)
        if count := np.count_nonzero(tail.shape >= 1):
            warn(
                f"the expected shortfall is infinite in {count:,} of {len(rows.index):,} rows, because a tail of "
                f"shape 1 or more (here up to {tail.shape.max():.3g}) has no mean: report a quantile for them",
                ShapeWarning,
            )
        return self._fitted.measured("expected shortfall", rows, tail, [*map(tail.shortfall, log_ratios)], levels, many)

    @lazy_on_dask
    def exceedance_probability(self, new: object = None, value: object = None, *, exact: bool = False) -> pd.Series:
        """P(Y > value) = (1 - tau0) (1 + shape (value - u) / scale)^(-1 / shape); P(Y < value) for a lower tail.

        `value` is one number or one for each row, in the response's units. Where it falls short of the
        threshold u the result is NaN, with an `OutsideTailWarning`.
        """
        rows, _, chances = self._fitted.probabilities(new, value, exact)
        return rows.labelled([chances], ["probability"], many=False)

    @lazy_on_dask
    def return_level(
        self,
        new: object = None,
        period: float | Iterable[float] | None = None,
        *,
        rows_per_period: float | None = None,
        exact: bool = False,
    ) -> pd.Series | pd.DataFrame:
        """The level exceeded once in `period` periods on average, were the covariates to stay at the row's values.

        It is the quantile exceeded with probability 1 / (period rows_per_period). A period is one row unless you say
        otherwise, and dated rows then give a warning. See also `annual_return_level`.
        One period gives a Series, a list a DataFrame with a column for each.
        """
        periods, many = one_or_many("period", period)
        log_ratios = [self._fitted.period_ratio(each, rows_per_period) for each in periods]
        rows, tail = self._fitted.tail_at(new, exact)
        return self._fitted.measured("return level", rows, tail, [*map(tail.quantile, log_ratios)], periods, many)

    def annual_return_level(
        self, new: object = None, period: float | Iterable[float] | None = None, *, rows_per_year: float | None = None
    ) -> float | pd.Series:
        """The one level that is exceeded once in `period` years on average, over the rows of `new` or of the record.

        `new` holds the rows of a typical year, such as the days of 2050. `rows_per_year` is needed unless the fit
        has `time=` or a dated index. One period gives a number, a list a Series. Each row that exceeds the level
        counts, or with `decluster=` each cluster.
        """
        year = Year.of(self._fitted, new, period, rows_per_year)
        levels = self._fitted.sign_checked("return level", self._fitted.settings.side.turned(year.levels))
        if not year.is_list:
            return float(levels[0])
        return pd.Series(levels, pd.Index(year.periods, name="period"), name="return level")

    def forecast(self, tau: float | Iterable[float] | None = None, new: object = None) -> pd.Series | pd.DataFrame:
        """The quantile and expected_shortfall of the row after the last, and its volatility if there is a filter.

        `new` is one row with its covariates, if the model has any. One level gives a Series, a list a DataFrame.
        """
        (levels, _, many), covariates = self._levels(tau), list(self._fitted.terms.covariates)
        row = pd.DataFrame(index=[0]) if new is None else as_frame(new, "new")
        if len(row) != 1 or (new is None and covariates):
            needs = f", with {first_few(covariates)}" if covariates else ""
            raise EmiError(f"forecast is for the next row alone: pass that one row as {keyword('new')}{needs}")
        row = row[[name for name in row.columns if name in (*covariates, self._fitted.settings.time)]]
        measures = {"quantile": self.predict, "expected_shortfall": self.expected_shortfall}
        table = pd.DataFrame({name: each(row, levels).iloc[0] for name, each in measures.items()}).rename_axis("tau")
        if volatility := self._fitted.volatility:
            table["volatility"] = np.sqrt(volatility.next)
        return table if many else table.iloc[0]

    @lazy_on_dask
    def tail_params(self, new: object = None, *, exact: bool = False) -> pd.DataFrame:
        """The threshold at each row, and the shape and scale of the GPD beyond it.

        With `threshold=` or `decluster=`, a further column gives the chance of exceeding it, or of being a peak.
        Where the automatic tail has raised its threshold or found a point mass, it warns: the GPD starts further out.
        """
        rows, tail = self._fitted.tail_at(new, exact)
        if tail.upper.ramp:
            warn(
                "this fit's GPD starts beyond tau0, as its summary says, and the threshold and scale here are that "
                "GPD's, carried back to tau0. They give the far quantiles only: use predict() for the tau0 quantile"
            )
        columns = {"threshold": tail.threshold, "shape": tail.shape, "scale": tail.scale}
        if tail.upper.lift is not None:
            columns["chance"] = self._fitted.settings.chance * tail.upper.start_share
        return rows.labelled(list(columns.values()), list(columns), many=True)

    def solve_mpec(self, row: object = None) -> MpecSolution:
        """Solve the paper's program by trust-constr at one row; by default, at the covariate means."""
        fitted = self._fitted.current()
        sample, settings, side = fitted.sample, fitted.settings, fitted.settings.side
        if not settings.is_joint or sample.rows.offset is not None or fitted.volatility:
            raise EmiError(
                "the paper's program has no given threshold, clusters, censoring, offset or volatility: "
                "fit without them to use solve_mpec"
            )
        at = sample.means() if row is None else fitted.rows(row).rows
        if len(at) != 1:
            one_row = typed("new.iloc[[i]]", "newdata[i, ]")
            raise EmiError(f"solve_mpec takes one complete row and got {len(at)}: pass {one_row}")
        found, tail = fitted.model.tail.solve(
            at, sample, fit_threshold(sample, settings, fitted.model.beta), settings.level
        )
        # Turning the response swaps the roles of plus and minus.
        parts = side.ordered((found.lambda_plus, found.lambda_minus)) + side.ordered((found.t_plus, found.t_minus))
        return MpecSolution(
            pd.Series(side.turned(found.beta), index=self.params.index),
            float(tail.shape[0]),
            float(tail.scale[0]),
            found.kkt_residual,
            found.iterations,
            *(pd.Series(values, index=fitted.frame.index) for values in (*parts, side.turned(found.u))),
        )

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
        """Refit every stage, the threshold included, on `n_boot` resamples: by default 59 to 399, by the tail.

        `scheme` is "halves", "pairs" or "weights" for independent rows, "cluster" with a label for each row in
        `cluster`, or "block" for a time series, with a mean `block_length` that is automatic by default.
        The same `seed` gives the same draws for any `n_jobs`; `seed=None` picks one. Long work moves to several cores,
        unless `n_jobs` gives their number. The fit keeps its draws, so asking again costs nothing.
        """
        return bootstrap(self._fitted, n_boot, scheme, cluster, block_length, seed, n_jobs)

    def conf_int(
        self, level: float = CONFIDENCE, *, n_boot: int | None = None, **options: Unpack[IntervalOptions]
    ) -> pd.DataFrame:
        """The estimates of `summary` with their standard errors and limits. The options are the same."""
        return intervals_for(self._fitted, n_boot, level=level, **options).conf_int()

    def summary(self, n_boot: int | None = None, *, digits: int = DIGITS, **options: Unpack[TableOptions]) -> Summary:
        """The fit's table of estimates, with intervals and p-values from `n_boot` bootstrap draws.

        Standard errors have `digits` significant digits. Options are the confidence `level=0.95`, the interval
        `method="log"`, and either those of `bootstrap` or `boot=`, this fit's bootstrap or profile.
        """
        return summarise(checked_digits(digits), intervals_for(self._fitted, n_boot, **options))

    def tidy(self, n_boot: int | None = None, **options: Unpack[TableOptions]) -> pd.DataFrame:
        """A row for each estimate of `summary`, under broom's column names."""
        return broom.tidy(intervals_for(self._fitted, n_boot, **options))

    def glance(self) -> pd.DataFrame:
        """One row that describes the whole fit, under broom's column names."""
        return broom.glance(self._fitted)

    def augment(self, new: object = None, tau: float | None = None) -> pd.DataFrame:
        """The rows with their fitted quantile and tail added, under broom's column names."""
        table = broom.augment(self._fitted, new, tau)
        self._fitted.sign_checked("quantile", table[".fitted"])
        return table

    def plot(self, kind: PlotKind = "diagnostics", *, ax: Any = None, **options: Any) -> Figure:
        """Draw on `ax`, or on a new figure, and return the figure.

        "diagnostics" has four panels, and takes four axes: "qq", "calibration", "shape" and "scale".
        "quantile" (`x=`, `tau=`) and "return_level" (`new=`, `period=`, `rows_per_period=`) have a band of
        confidence `level=`, from `boot=` or else from draws with the options of `bootstrap`.
        So has "annual_return_level" (`new=`, `period=`, `rows_per_year=`), which also shows the record's peaks.
        With no covariate, "density" and "mean_excess" take the place of "shape" and "scale".
        "spline" (`of=` "quantile", "shape" or "scale"; `tau=`) sets the pooled tail's spline against exact fits.
        """
        from emistats.report.plots import plot  # matplotlib is slow to import

        of_band = ["n_boot", *TableOptions.__annotations__]
        return plot(self._fitted, kind, ax, options, partial(intervals_for, self._fitted), of_band)

    def goodness_of_fit(
        self, n_boot: int = 199, *, seed: int | None = DEFAULT_SEED, n_jobs: int | None = None
    ) -> pd.Series:
        """The Anderson-Darling test that the excesses follow the fitted tail: statistic, p_value, exceedances, n_boot.

        The p-value allows for estimation: each draw simulates the excesses from the fit and refits. It takes
        the rows to be independent, and is at least 1 / (n_boot + 1).
        """
        return diagnostics.goodness_of_fit(self._fitted, n_boot, seed=seed, n_jobs=n_jobs)

    def extremal_index(self, tau: float | None = None) -> float:
        """How little the exceedances of the fitted tau quantile cluster in row order: 1 for none.

        This is the intervals estimator of Ferro and Segers (2003); its inverse is the mean size of a cluster.
        `tau` defaults to `tau0`. Each row of the data is one time step, whatever its weight, and even if dropped.
        """
        return diagnostics.extremal_index(self._fitted, tau)

    def predictor(self, tau: float | None = None) -> Predictor:
        """The tau quantile as a compiled function of a row or an array, for streams. It equals `predict`."""
        return (FilteringPredictor if self._fitted.volatility else Predictor)(self._fitted, tau)

    def update(self, rows: object, window: int | None = None, *, weights: object = None) -> EmiFit:
        """A new fit to this one's rows followed by `rows`, or to the last `window` of them (incomplete rows count).

        It equals a fresh `emi(..., solver="newton")` on those rows. `weights` are those of the new rows, and
        are needed only if this fit's were given as values.
        """
        return EmiFit(update(self._fitted, rows, window, weights))

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write the fit to one file that `load` opens. A failed save changes nothing.

        The file holds the training columns. With `data=False` it holds no row: the loaded fit predicts for new
        rows, and whatever needs the training rows says so.
        """
        save(self._fitted, path, flag("data", data))

    def cross_check(self) -> CrossCheck:
        """Have R's quantreg, evd and VGAM fit the same data, and compare. Needs R and rpy2."""
        return cross_check(self._fitted)

    def __repr__(self) -> str:
        tail = f"{self._fitted.model.tail.kind} {self._fitted.settings.side.name} tail"
        cut = self._fitted.settings.threshold_name if self._fitted.settings.is_fixed else f"tau0={self.tau0:g}"
        return f"<EmiFit {self.formula!r}: {tail}, {cut}, {self.nobs} rows>"

    def _repr_html_(self) -> str:
        return glimpse(self._fitted)

    def _levels(self, tau: object) -> tuple[list[float], list[float], bool]:
        """The levels asked for, their log ratios, and whether they came as a list."""
        settings = self._fitted.settings
        levels, many = one_or_many("tau", settings.tau_or_default(tau))
        return levels, [settings.log_ratio(probability("tau", level)) for level in levels], many


def fitted_of(fit: EmiFit) -> Fitted:
    """For the package's other fronts."""
    return fit._fitted
