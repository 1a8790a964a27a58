"""Forecasts from the past alone, and the tests of how they fared."""

from emistats.backtesting.result import Backtest, Backtests
from emistats.backtesting.run import backtest

__all__ = ["Backtest", "Backtests", "backtest"]
