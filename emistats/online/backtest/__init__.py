"""Forecasts from the past alone, and the tests of how they fared."""

from emistats.online.backtest.result import Backtest, Backtests
from emistats.online.backtest.run import backtest

__all__ = ["Backtest", "Backtests", "backtest"]
