"""The table that a backtest prints."""

from emistats.report.formats import Report


class BacktestSummary(Report):
    """The record of a backtest's forecasts and their tests, made by `Backtest.summary`. It prints as a table.

    In `to_frame()`, the columns model and baseline hold what was observed, and `due` what was expected. The tests
    follow, with their statistic and p_value.

    Examples
    --------
    >>> from emistats import backtest, datasets
    >>> result = backtest("loss ~ mktsd", datasets.load_market(), 0.99, 1000, 250, tail="automatic")
    >>> result.summary().to_frame().loc[["exceedances"], ["model", "baseline", "due"]]
                 model  baseline   due
    exceedances   10.0      11.0  7.16
    """
