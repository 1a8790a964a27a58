"""Extreme conditional quantiles from a formula."""

from emistats.support.startup import collector_paused as _collector_paused
from emistats.support.version import __version__ as __version__

with _collector_paused():
    from emistats import datasets
    from emistats.api import anova, compare, emi, load
    from emistats.backtesting import Backtest, Backtests, backtest
    from emistats.errors import (
        BootstrapWarning,
        CalibrationWarning,
        ConvergenceWarning,
        EmiError,
        EmiWarning,
        ExtrapolationWarning,
        FormulaWarning,
        IntervalWarning,
        OutsideTailWarning,
        ReadWarning,
        RevisionWarning,
        ShapeWarning,
        WeightsWarning,
    )
    from emistats.fit import EmiFit, MpecSolution
    from emistats.inference.bootstrap import Bootstrap
    from emistats.inference.profile import Profile
    from emistats.inference.threshold_choice import ThresholdChoice, select_threshold
    from emistats.inputs.reader import read_table
    from emistats.online.predictor import Predictor
    from emistats.rbridge.crosscheck import CrossCheck
    from emistats.report.backtest import BacktestSummary
    from emistats.report.compare import Comparison
    from emistats.report.summary import Summary

__all__ = [
    "Backtest",
    "BacktestSummary",
    "Backtests",
    "Bootstrap",
    "BootstrapWarning",
    "CalibrationWarning",
    "Comparison",
    "ConvergenceWarning",
    "CrossCheck",
    "EmiError",
    "EmiFit",
    "EmiWarning",
    "ExtrapolationWarning",
    "FormulaWarning",
    "IntervalWarning",
    "MpecSolution",
    "OutsideTailWarning",
    "Predictor",
    "Profile",
    "ReadWarning",
    "RevisionWarning",
    "ShapeWarning",
    "Summary",
    "ThresholdChoice",
    "WeightsWarning",
    "anova",
    "backtest",
    "compare",
    "datasets",
    "emi",
    "load",
    "read_table",
    "select_threshold",
]
