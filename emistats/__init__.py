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
        ShapeWarning,
        WeightsWarning,
    )
    from emistats.fit import EmiFit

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
    "ShapeWarning",
    "WeightsWarning",
    "datasets",
    "emi",
]
