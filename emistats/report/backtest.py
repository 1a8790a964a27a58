"""The table that a backtest prints."""

from emistats.report.formats import Report


class BacktestSummary(Report):
    """The record of a backtest's forecasts and their tests, made by `backtest(...).summary()`."""
