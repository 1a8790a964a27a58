"""Forecasts from the past alone, and the tests of how they fared."""

from emistats.online.backtest.run import Backtest, backtest

__all__ = ["Backtest", "backtest"]
