"""What every kind of interval offers, and what tables and plots ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from emistats.errors import EmiError, ShapeWarning, warn
from emistats.model.fitted import Fitted
from emistats.support.arrays import FloatArray
from emistats.tails.params import Rows, SidedTail

Method = Literal["log", "percentile", "basic", "normal"]
Measure = Callable[[SidedTail], FloatArray]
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
    def conf_int(self, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD) -> pd.DataFrame:
        """A row for each of `parameters`."""

    @abstractmethod
    def _interval_at(self, rows: Rows, measure: Measure, level: float, method: Method) -> FloatArray:
        """A row for each of COLUMNS, and a column for each of `rows`."""

    @abstractmethod
    def _account(self, method: Method) -> Account: ...

    def predict(
        self,
        new: object = None,
        tau: float | None = None,
        level: float = CONFIDENCE,
        *,
        method: Method = DEFAULT_METHOD,
    ) -> pd.DataFrame:
        """The tau quantile at each row."""
        log_ratio = self._fitted.settings.log_ratio(tau)
        return self._table(new, "quantile", lambda tail: tail.quantile(log_ratio), level, method)

    def expected_shortfall(
        self,
        new: object = None,
        tau: float | None = None,
        level: float = CONFIDENCE,
        *,
        method: Method = DEFAULT_METHOD,
    ) -> pd.DataFrame:
        """The mean response beyond the tau quantile at each row."""
        log_ratio = self._fitted.settings.log_ratio(tau)
        table = self._table(new, "expected shortfall", lambda tail: tail.shortfall(log_ratio), level, method)
        if count := np.count_nonzero(np.isinf(table["std_error"])):
            warn(
                f"in {count:,} of {len(table):,} rows a fit or refit has a shape of 1 or more and so an infinite "
                "shortfall; these rows get percentile intervals and an infinite standard error",
                ShapeWarning,
            )
        return table

    def return_level(
        self,
        new: object = None,
        period: float | None = None,
        level: float = CONFIDENCE,
        *,
        rows_per_period: float = 1,
        method: Method = DEFAULT_METHOD,
    ) -> pd.DataFrame:
        """The level passed once in `period` periods at each row; see `EmiFit.return_level`."""
        log_ratio = self._fitted.settings.return_log_ratio(period, rows_per_period)
        return self._table(new, "return level", lambda tail: tail.quantile(log_ratio), level, method)

    def drivers(self, level: float = CONFIDENCE, *, method: Method = DEFAULT_METHOD) -> pd.DataFrame:
        raise EmiError("these intervals cannot compare one row's tail with another's: use fit.bootstrap()")

    def _table(self, new: object, name: str, measure: Measure, level: float, method: Method) -> pd.DataFrame:
        rows = self._fitted.rows(new)
        table = rows.labelled(list(self._interval_at(rows.rows, measure, level, method)), COLUMNS, many=True)
        self._fitted.sign_checked(name, table["estimate"])
        return table


@dataclass(frozen=True)
class Intervals:
    """An uncertainty at one confidence level: what a table or a plot shows."""

    source: Uncertainty
    level: float
    method: Method

    @property
    def fitted(self) -> Fitted:
        return self.source._fitted

    def account(self) -> Account:
        return self.source._account(self.method)

    def conf_int(self) -> pd.DataFrame:
        return self.source.conf_int(self.level, method=self.method)

    def predict(self, new: object, tau: float) -> pd.DataFrame:
        return self.source.predict(new, tau, self.level, method=self.method)

    def drivers(self) -> pd.DataFrame | None:
        shown = self.fitted.model.tail.has_drivers and self.fitted.terms.covariates
        return self.source.drivers(self.level, method=self.method) if shown else None


class Parameter(NamedTuple):
    name: str  # its row of `conf_int`
    component: str
    term: str


def summary_levels(fitted: Fitted) -> list[float]:
    settings = fitted.settings
    return [settings.side.level_beyond(chance) for chance in _SUMMARY_CHANCES if chance < settings.chance]


def parameters(fitted: Fitted) -> tuple[list[Parameter], ...]:
    """The threshold's coefficients, the tail's, and the tail at the covariate means."""
    columns, quantiles = fitted.terms.columns, [f"quantile {tau:g}" for tau in summary_levels(fitted)]
    at_means = [("tail shape", "shape"), ("tail scale", "scale"), *zip(quantiles, quantiles, strict=True)]
    return (
        [Parameter(name, "threshold", name) for name in columns["threshold"]],
        [Parameter(": ".join(name), *name) for name in fitted.model.tail.coefficients(columns)],
        [Parameter(name, "at means", term) for name, term in at_means],
    )
