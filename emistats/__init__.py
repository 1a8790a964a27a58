"""Extreme conditional quantiles from a formula."""

from emistats.startup import collector_paused as _collector_paused

with _collector_paused():
    from emistats import datasets
    from emistats.api import emi
    from emistats.errors import (
        BootstrapWarning,
        CalibrationWarning,
        ConvergenceWarning,
        EmiError,
        EmiWarning,
        FormulaWarning,
        OutsideTailWarning,
        ReadWarning,
        ShapeWarning,
        WeightsWarning,
    )
    from emistats.fit import EmiFit
    from emistats.inference.threshold_choice import select_threshold
    from emistats.inputs.tables import read_table
    from emistats.online.backtest import backtest
    from emistats.report.compare import compare
    from emistats.storage.saving import load

__version__ = "0.1.0"

__all__ = [
    "BootstrapWarning",
    "CalibrationWarning",
    "ConvergenceWarning",
    "EmiError",
    "EmiFit",
    "EmiWarning",
    "FormulaWarning",
    "OutsideTailWarning",
    "ReadWarning",
    "ShapeWarning",
    "WeightsWarning",
    "backtest",
    "compare",
    "datasets",
    "emi",
    "load",
    "read_table",
    "select_threshold",
]
