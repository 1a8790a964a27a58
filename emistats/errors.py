"""The package's error and its named warnings."""

import sys
import warnings
from types import FrameType


class EmiError(ValueError):
    """Bad input. The message gives the cause and the remedy."""


class EmiWarning(UserWarning):
    """Base class of every warning that emistats gives."""


class FormulaWarning(EmiWarning):
    """A formula, or the data that it meets, is not read as one might expect."""


class ReadWarning(EmiWarning):
    """Rows of a file were skipped, or something about it was guessed."""


class ConvergenceWarning(EmiWarning):
    """A solver's answer does not meet the optimality conditions."""


class BootstrapWarning(EmiWarning):
    """Some bootstrap draws could not be fitted."""


class CalibrationWarning(EmiWarning):
    """The fitted quantiles are passed far more or far less often than they should be."""


class ShapeWarning(EmiWarning):
    """A shape was clipped to its bounds, or is so large that the tail has no mean."""


class OutsideTailWarning(EmiWarning):
    """A value falls short of the threshold, where the tail model says nothing."""


class WeightsWarning(EmiWarning):
    """Weights may not mean what they are taken to mean."""


def warn(message: str, category: type[EmiWarning] = EmiWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "emistats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
