"""Extreme conditional quantiles from a formula."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING

from emistats.support.startup import collector_paused as _collector_paused
from emistats.support.version import __version__ as __version__

if TYPE_CHECKING:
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
_HOMES = ("errors", "inputs.reader", "api", "fit", "backtesting", "inference.threshold_choice", "report.backtest")


def __getattr__(name: str) -> object:
    """pandas, SciPy and numba take a second or two to load, so each name is fetched when it is first used."""
    if name not in __all__ and (name.startswith("_") or not _find_spec(f"emistats.{name}")):
        raise AttributeError(f"module 'emistats' has no attribute {name!r}")
    with _collector_paused():
        if name == "datasets" or name not in __all__:
            return _import_module(f"emistats.{name}")
        homes = (_import_module(f"emistats.{each}") for each in _HOMES)
        return globals().setdefault(name, next(getattr(each, name) for each in homes if hasattr(each, name)))


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
