"""What `backtest` returns, for one level and for several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from emistats.backtesting.baseline import find_level
from emistats.backtesting.plot import panels_of
from emistats.backtesting.record import Record
from emistats.backtesting.summary import summarise
from emistats.report.backtest import BacktestSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Out-of-sample forecasts and their tests, made by `backtest`. Rows with a missing value enter no statistic.

    Examples
    --------
    >>> from emistats import backtest, datasets
    >>> result = backtest("loss ~ mktsd", datasets.load_market(), 0.99, 1000, 250, tail="automatic")
    >>> result.nobs, round(result.exceedance_rate, 3), result.traffic_light
    (716, 0.014, 'green')
    >>> result.tests.loc[["kupiec", "independence"]].round(1)
                  statistic  p_value
    kupiec              1.0      0.3
    independence        2.4      0.1
    """

    _record: Record

    @property
    def forecasts(self) -> pd.DataFrame:
        """observed, forecast, exceeded, expected_shortfall and baseline, for each row after the first window.

        `baseline` is plain quantile regression at tau, or the forecasts given; their shortfalls, if given, follow as
        `baseline_shortfall`. `exceeded` is missing where `observed` or `forecast` is.
        """
        return self._record.forecasts.copy()

    @property
    def tests(self) -> pd.DataFrame:
        """The statistic and p_value of each test; NaN where `summary()` says that it is undefined.

        `christoffersen` is conditional coverage: `kupiec` and `independence` together. A positive
        `expected_shortfall` means that the risk was understated; a negative `diebold_mariano` favours the model.
        A baseline with shortfalls adds `diebold_mariano_joint`, which compares joint scores.
        """
        return self._record.tests()

    @property
    def nobs(self) -> int:
        """The number of rows that have both a forecast and an observed value."""
        return self._record.nobs

    @property
    def n_outside(self) -> int:
        """How many of those rows lay far outside their window's range, by the rule of `ExtrapolationWarning`."""
        return self._record.n_outside

    @property
    def exceedance_rate(self) -> float:
        """The share of responses beyond their forecast: above it, or below it for a lower tail."""
        return float(self._record.hits("forecast").mean())

    @property
    def check_loss(self) -> float:
        """The mean of r (tau - [r < 0]), where r = observed - forecast, in the response's units."""
        return float(self._record.losses("forecast").mean())

    @property
    def joint_score(self) -> float:
        """The mean FZ0 loss of the quantile and the shortfall together; lower is better.

        It is NaN if any shortfall is infinite, or is not positive (for a lower tail, not negative).
        """
        return float(self._record.joint_losses("forecast").mean())

    @property
    def traffic_lights(self) -> pd.DataFrame:
        """For each 250 tested rows: first, last, rows, exceedances, zone, baseline_exceedances and baseline_zone.

        A shorter last period is held to the limits of a whole one.
        """
        return self._record.periods()

    @property
    def traffic_light(self) -> str:
        """The Basel zone of the number of exceedances in the whole backtest: "green", "yellow" or "red"."""
        return self._record.zone("forecast")

    def summary(self) -> BacktestSummary:
        """The record of the forecasts beside the baseline's, and the tests.

        Returns
        -------
        BacktestSummary
            A table to print, or to turn into LaTeX, Markdown, HTML or CSV.

        Examples
        --------
        >>> from emistats import backtest, datasets
        >>> result = backtest("loss ~ mktsd", datasets.load_market(), 0.99, 1000, 250, tail="automatic")
        >>> print(result.summary())
        Backtest of the 0.99 quantile of loss (upper tail)
        ...
        Forecasts                               Model   Baseline    Expected
        ...
          Exceedances                        10         11              7.2
        ...
        """
        return summarise([self._record], by_level=False)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the responses, forecasts and exceedances over time.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Figure
            The matplotlib figure.

        Examples
        --------
        >>> from emistats import backtest, datasets
        >>> result = backtest("loss ~ mktsd", datasets.load_market(), 0.99, 1000, 250, tail="automatic")
        >>> figure = result.plot()
        """
        from emistats.report.plots.drawing import draw  # matplotlib is slow to import

        return draw(panels_of(self._record), ax, stacked=True)

    def __repr__(self) -> str:
        record = self._record
        counts = f"{record.hits('forecast').sum():,} of {record.nobs:,} forecasts exceeded, {record.due_text} expected"
        return f"<Backtest {record.plan.formula!r}: tau={record.plan.tau:.10g}, {counts}>"


def record_of(result: Backtest) -> Record:
    """For the package's other fronts."""
    return result._record


@dataclass(frozen=True, repr=False, eq=False)
class Backtests(Mapping[float, Backtest]):
    """Several levels from the same fits, made by `backtest` with a list for `tau`.

    It maps each level to its `Backtest`. Each attribute of a `Backtest` is here too, with `tau` as the first level of
    its index.

    Examples
    --------
    >>> from emistats import backtest, datasets
    >>> result = backtest("loss ~ mktsd", datasets.load_market(), [0.95, 0.99], 1000, 250, tail="automatic")
    >>> result[0.95]
    <Backtest 'loss ~ mktsd': tau=0.95, 39 of 716 forecasts exceeded, 35.8 expected>
    >>> result.traffic_light.to_dict()
    {0.95: 'green', 0.99: 'green'}
    """

    _levels: dict[float, Backtest]

    def __getitem__(self, tau: float) -> Backtest:
        if (level := find_level(self._levels, tau)) is None:
            raise KeyError(f"{tau!r} is not among the levels of this backtest, which are {list(self)}")
        return self._levels[level]

    def __iter__(self) -> Iterator[float]:
        return iter(self._levels)

    def __len__(self) -> int:
        return len(self._levels)

    @property
    def forecasts(self) -> pd.DataFrame:
        """Each level's `forecasts`, stacked."""
        return self._stacked("forecasts")

    @property
    def tests(self) -> pd.DataFrame:
        """Each level's `tests`, stacked."""
        return self._stacked("tests")

    @property
    def traffic_lights(self) -> pd.DataFrame:
        """Each level's `traffic_lights`, stacked."""
        return self._stacked("traffic_lights")

    @property
    def nobs(self) -> pd.Series:
        """Each level's `nobs`."""
        return self._listed("nobs")

    @property
    def n_outside(self) -> pd.Series:
        """Each level's `n_outside`."""
        return self._listed("n_outside")

    @property
    def exceedance_rate(self) -> pd.Series:
        """Each level's `exceedance_rate`."""
        return self._listed("exceedance_rate")

    @property
    def check_loss(self) -> pd.Series:
        """Each level's `check_loss`."""
        return self._listed("check_loss")

    @property
    def joint_score(self) -> pd.Series:
        """Each level's `joint_score`."""
        return self._listed("joint_score")

    @property
    def traffic_light(self) -> pd.Series:
        """Each level's `traffic_light`."""
        return self._listed("traffic_light")

    def summary(self) -> BacktestSummary:
        """One table for all levels.

        Returns
        -------
        BacktestSummary
            Its `to_frame()` starts with a column `tau`.

        Examples
        --------
        >>> from emistats import backtest, datasets
        >>> result = backtest("loss ~ mktsd", datasets.load_market(), [0.95, 0.99], 1000, 250, tail="automatic")
        >>> result.summary().to_frame().loc["exceedances", ["tau", "model", "baseline"]]
                      tau  model  baseline
        exceedances  0.95   39.0      39.0
        exceedances  0.99   10.0      11.0
        """
        return summarise([record_of(each) for each in self.values()], by_level=True)

    def plot(self, *, ax: Any = None) -> Figure:
        """Draw the responses, forecasts and exceedances over time, with a panel for each level.

        Parameters
        ----------
        ax : list of Axes, optional
            One for each level. By default a new figure.

        Returns
        -------
        Figure
            The matplotlib figure.

        Examples
        --------
        >>> from emistats import backtest, datasets
        >>> result = backtest("loss ~ mktsd", datasets.load_market(), [0.95, 0.99], 1000, 250, tail="automatic")
        >>> figure = result.plot()
        """
        from emistats.report.plots.drawing import draw  # matplotlib is slow to import

        return draw([panel for each in self.values() for panel in panels_of(record_of(each))], ax, stacked=True)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))

    def _stacked(self, name: str) -> pd.DataFrame:
        return pd.concat({tau: getattr(each, name) for tau, each in self.items()}, names=["tau"])

    def _listed(self, name: str) -> pd.Series:
        return pd.Series({tau: getattr(each, name) for tau, each in self.items()}, name=name).rename_axis("tau")
