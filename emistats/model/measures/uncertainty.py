"""What every kind of interval offers, and what tables and plots ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from emistats.errors import EmiError, IntervalWarning, ShapeWarning, typed, warn
from emistats.exceedances.sample import Rows
from emistats.inputs.frame import ModelFrame
from emistats.model.fitted import Fitted
from emistats.model.measures.annual import Year, Years
from emistats.support.arrays import FloatArray
from emistats.support.progress import progress
from emistats.support.side import Side
from emistats.support.validators import one_or_many, probability
from emistats.tails.params import TailParams

Method = Literal["log", "percentile", "basic", "normal"]
Measure = Callable[[TailParams], FloatArray]  # for the turned response
Levels = float | Iterable[float] | None
DEFAULT_METHOD: Method = "log"
CONFIDENCE = 0.95
COLUMNS = ["estimate", "std_error", "lower", "upper"]
_SUMMARY_CHANCES = (0.01, 0.005, 0.001)


class Account(NamedTuple):
    """How some intervals were made, in words."""

    name: str  # such as "Bootstrap"
    source: str
    kind: str
    cautions: list[str]


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty(ABC):
    """An interval for any measure at any rows. A new kind supplies the abstract methods."""

    _fitted: Fitted

    @abstractmethod
    def _parameter_table(self, level: float, method: Method) -> pd.DataFrame:
        """COLUMNS and p_value for each of `parameters`. One that is held fixed has only its estimate."""

    @abstractmethod
    def _intervals_at(self, rows: Rows, measures: list[Measure], level: float, method: Method) -> FloatArray:
        """Measure x COLUMNS x row, for the turned response."""

    @abstractmethod
    def _probabilities_at(self, rows: Rows, values: FloatArray, level: float, method: Method) -> FloatArray:
        """COLUMNS x row, for the chance of exceeding these turned values."""

    def _annual_at(self, years: list[Year], level: float, method: Method) -> list[FloatArray]:
        """For each year, COLUMNS x period, for the turned response."""
        raise EmiError(f"these intervals cannot pool rows into a year: use {typed('fit.bootstrap()', 'the bootstrap')}")

    @abstractmethod
    def _account(self, method: Method) -> Account: ...

    def _at_row(self, position: int) -> "Uncertainty":
        """The same, with tables that describe this training row."""
        return replace(self, _fitted=replace(self._fitted, shown_row=position))

    def _doubts(self) -> list[str]:
        """Which parameters' intervals are not to be trusted, and why."""
        return []

    def conf_int(self, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD) -> pd.DataFrame:
        """Intervals for the coefficients, and for the tail and its quantiles at the row that a summary describes.

        Parameters
        ----------
        level : float
            The confidence level.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper, with a row for each parameter.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.bootstrap(49).conf_int(level=0.9).loc[["log scale: log(mktsd)"]].round(1)
                               estimate  std_error  lower  upper
        log scale: log(mktsd)       0.6        0.1    0.4    0.9
        """
        table = self._parameter_table(probability("level", level), method)[COLUMNS]
        for doubt in self._doubts():
            warn(doubt, IntervalWarning)
        return table.dropna(subset="lower")

    def predict(
        self, new: object = None, tau: Levels = None, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD
    ) -> pd.DataFrame:
        """An interval for the tau quantile at each row; see `EmiFit.predict`.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        tau : float or list of float, optional
            The quantile levels. By default 0.99, or 0.01 for a lower tail.
        level : float
            The confidence level.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper. With a list of levels, `table.loc[tau]` is the table of one.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.bootstrap(49).predict({"mktsd": [0.5, 2.0]}, tau=0.99).round(1)
           estimate  std_error  lower  upper
        0       3.8        0.4    3.2    4.6
        1       9.6        0.9    8.0   12.0
        """
        return self._table(new, "quantile", "tau", tau, self._fitted.settings.log_ratio, level, method)

    def expected_shortfall(
        self, new: object = None, tau: Levels = None, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD
    ) -> pd.DataFrame:
        """An interval for the mean response beyond the tau quantile at each row.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        tau : float or list of float, optional
            The quantile levels. By default 0.99, or 0.01 for a lower tail.
        level : float
            The confidence level.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            As from `predict`. Where the shape may be 1 or more, a limit is infinite, with a `ShapeWarning`.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.bootstrap(49).expected_shortfall({"mktsd": [1.0]}, tau=0.975).round(1)
           estimate  std_error  lower  upper
        0       6.1        0.4    5.4    7.3
        """
        log_ratio = self._fitted.settings.log_ratio
        table = self._table(new, "expected shortfall", "tau", tau, log_ratio, level, method, "shortfall")
        if count := np.count_nonzero(np.isinf(table).any(axis=1)):
            warn(
                f"in {count:,} of {len(table):,} rows the shape may be 1 or more, where the shortfall is infinite, "
                "and so is a limit or the standard error: report a quantile for them",
                ShapeWarning,
            )
        return table

    def return_level(
        self,
        new: object = None,
        period: Levels = None,
        level: float = CONFIDENCE,
        *,
        rows_per_period: float | None = None,
        method: Method = DEFAULT_METHOD,
    ) -> pd.DataFrame:
        """An interval for the level exceeded once in `period` periods at each row; see `EmiFit.return_level`.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        period : float or list of float
            The return periods. They must be given.
        level : float
            The confidence level.
        rows_per_period : float, optional
            The rows in one period. By default a period is one row.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper. With a list of periods, `table.loc[period]` is the table of one.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.profile().return_level({"mktsd": [1.0]}, period=10, rows_per_period=52).round(1)
           estimate  std_error  lower  upper
        0       8.4        0.6    7.5   10.1
        """
        log_ratio = partial(self._fitted.period_ratio, rows_per_period=rows_per_period)
        return self._table(new, "return level", "period", period, log_ratio, level, method)

    def annual_return_level(
        self,
        new: object = None,
        period: Levels = None,
        level: float = CONFIDENCE,
        *,
        rows_per_year: float | None = None,
        method: Method = DEFAULT_METHOD,
    ) -> pd.DataFrame:
        """An interval for the level exceeded once in `period` years; see `EmiFit.annual_return_level`.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The rows of a typical year. By default, the rows used in the fit.
        period : float or list of float
            The return periods in years. They must be given.
        level : float
            The confidence level.
        rows_per_year : float, optional
            Needed unless the fit has `time=` or a dated index.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper, with a row for each period, or for each group and period.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("flow ~ 1", datasets.load_river(), threshold=100, decluster=5, time="date")
        >>> fit.profile().annual_return_level(period=100).round(-1)
                estimate  std_error  lower  upper
        period
        100        380.0       50.0  330.0  710.0
        """
        fitted, level = self._fitted, probability("level", level)
        asked = Years.of(fitted, new, period, rows_per_year)
        self._warn_of_filter()
        found = np.hstack(self._annual_at([each.thinned(fitted) for each in asked.years], level, method))
        levels = np.concatenate([each.levels for each in asked.years])
        with np.errstate(invalid="ignore"):
            found[[0, 2, 3]] += levels - found[0]  # what the thinning moved
        found[:, np.isnan(levels)] = np.nan
        return pd.DataFrame(sided(found, fitted.settings.side).T, asked.index, COLUMNS)

    def exceedance_probability(
        self, new: object = None, value: object = None, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD
    ) -> pd.DataFrame:
        """An interval for the probability of exceeding `value` at each row; see `EmiFit.exceedance_probability`.

        Parameters
        ----------
        new : DataFrame or dict, optional
            The covariates. By default, the rows used in the fit.
        value : float or array
            One number, or one for each row, in the response's units. It must be given.
        level : float
            The confidence level.
        method : str
            The kind of interval; see `Bootstrap`.

        Returns
        -------
        DataFrame
            estimate, std_error, lower and upper. They are NaN where the value falls short of the threshold.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> fit.bootstrap(49).exceedance_probability({"mktsd": [2.0]}, value=8).round(2)
           estimate  std_error  lower  upper
        0      0.02       0.01   0.01   0.03
        """
        fitted, level = self._fitted, probability("level", level)
        rows, values, estimates = fitted.probabilities(new, value)
        known, table = ~np.isnan(estimates), np.full((len(COLUMNS), len(estimates)), np.nan)
        turned = fitted.settings.side.turned(values[known])
        self._warn_of_filter()
        table[:, known] = self._probabilities_at(rows.rows.take(known), turned, level, method)
        return rows.labelled(list(table), COLUMNS, many=True)

    def _drivers(self, level: float, method: Method) -> pd.DataFrame:
        raise EmiError(
            f"these intervals cannot compare one row's tail with another's: "
            f"use {typed('fit.bootstrap()', 'the bootstrap')}"
        )

    def _warn_of_filter(self) -> None:
        for note in self._fitted.filter.interval_notes:
            warn(note, IntervalWarning)

    @progress("intervals")
    def _table(
        self,
        new: object,
        what: str,
        name: str,
        asked: Levels,
        log_ratio: Callable[[object], float],
        level: float,
        method: Method,
        measure: Literal["quantile", "shortfall"] = "quantile",
        as_next: bool = False,
    ) -> pd.DataFrame:
        keys, many = one_or_many(name, asked)
        log_ratios = [*map(log_ratio, keys)]
        measures: list[Measure] = [methodcaller(measure, each) for each in log_ratios]
        rows = self._fitted.rows(new, as_next)
        self._warn_of_filter()
        found = self._intervals_at(rows.rows, measures, probability("level", level), method)
        is_short = np.array([*map(self._fitted.model.params(rows.rows).is_short, log_ratios)])
        self._fitted.warn_of_short(what, is_short.sum(axis=0) > 0)
        found = np.where(is_short[:, None], np.nan, found)
        tables = [rows.labelled(list(sided(each, self._fitted.settings.side)), COLUMNS, many=True) for each in found]
        self._fitted.range_checked(what, np.column_stack([table["estimate"] for table in tables]))
        return pd.concat(tables, keys=keys, names=[name]) if many else tables[0]


def sided(interval: FloatArray, side: Side) -> FloatArray:
    """A row for each of COLUMNS, from the turned response's sign to the user's."""
    return np.array([side.turned(interval[0]), interval[1], *side.ordered(side.turned(interval[2:]))])


@dataclass(frozen=True)
class Intervals:
    """An uncertainty at one confidence level: what a table or a plot shows."""

    source: Uncertainty
    level: float
    method: Method

    @property
    def fitted(self) -> Fitted:
        return self.source._fitted

    def at_row(self, position: int) -> "Intervals":
        is_there = self.fitted.reference == position or not self.fitted.terms.covariates
        return self if is_there else replace(self, source=self.source._at_row(position))

    def account(self) -> Account:
        return self.source._account(self.method)

    @cached_property
    def table(self) -> pd.DataFrame:
        """COLUMNS and p_value for each of `parameters`."""
        return self.source._parameter_table(self.level, self.method)

    def doubts(self) -> list[str]:
        return self.source._doubts()

    def conf_int(self) -> pd.DataFrame:
        return self.source.conf_int(self.level, method=self.method)

    def predict(self, new: object, tau: Levels) -> pd.DataFrame:
        """With a filter, each row is taken as the next."""
        log_ratio = self.fitted.settings.log_ratio
        return self.source._table(new, "quantile", "tau", tau, log_ratio, self.level, self.method, as_next=True)

    def annual_return_level(self, new: object, periods: Levels, rows_per_year: float) -> pd.DataFrame:
        return self.source.annual_return_level(
            new, periods, self.level, rows_per_year=rows_per_year, method=self.method
        )

    def drivers(self) -> pd.DataFrame | None:
        shown = self.fitted.model.tail.has_drivers and self.fitted.terms.covariates
        return self.source._drivers(self.level, self.method) if shown else None


class Parameter(NamedTuple):
    name: str  # its row of `conf_int`
    component: str
    term: str


def summary_levels(fitted: Fitted) -> list[float]:
    settings, most = fitted.settings, fitted.settings.chance
    if isinstance(fitted.terms, ModelFrame):
        most *= np.exp(fitted.reference_tail.log_rate_ratio[0])
    chances = [*_SUMMARY_CHANCES, 1e-4] if settings.rule.is_fixed and most <= _SUMMARY_CHANCES[0] else _SUMMARY_CHANCES
    return [settings.side.level_beyond(chance) for chance in chances if chance < most]


def parameters(fitted: Fitted) -> tuple[list[Parameter], ...]:
    """The threshold's coefficients, the tail's, and the tail at the reference row."""
    columns, quantiles = fitted.terms.columns, [f"quantile {tau:g}" for tau in summary_levels(fitted)]
    at_means = [("tail shape", "shape"), ("tail scale", "scale"), *zip(quantiles, quantiles, strict=True)]
    return (
        [Parameter(name, fitted.settings.rule.component, name) for name in columns["threshold"]],
        [Parameter(": ".join(name), *name) for name in fitted.model.tail.coefficients(columns)],
        [Parameter(name, "at means", term) for name, term in at_means],
    )
