"""The package's error, its named warnings, and how their messages name an argument."""

import inspect
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Spelling = Callable[[str, object], str]  # writes an argument and its value, or with None the argument alone
spelling: ContextVar[Spelling | None] = ContextVar("spelling", default=None)
_R_ARGUMENTS = {"new": "newdata", "x": "along"}


class EmiError(ValueError):
    """Bad input: a `ValueError` whose message gives the cause and the remedy."""


class EmiWarning(UserWarning):
    """The base class of every warning that emistats gives, for use with `warnings.simplefilter`."""


class FormulaWarning(EmiWarning):
    """A formula, or the data that it meets, is not read as one might expect."""


class ReadWarning(EmiWarning):
    """Rows of a file were skipped, or something about it was guessed."""


class ConvergenceWarning(EmiWarning):
    """A solver's answer does not meet the optimality conditions."""


class BootstrapWarning(EmiWarning):
    """Some bootstrap draws could not be fitted, or there are too few clusters to resample."""


class CalibrationWarning(EmiWarning):
    """Observed and expected exceedances disagree, the data look faulty, or a result has an impossible sign."""


class ExtrapolationWarning(EmiWarning):
    """A new row lies far outside the training range of a numeric variable."""


class IntervalWarning(EmiWarning):
    """An interval or a test is less certain than it looks, as for a level with few rows."""


class ShapeWarning(EmiWarning):
    """A shape was clipped to its bounds, or is so large that the tail has no mean."""


class OutsideTailWarning(EmiWarning):
    """A value falls short of the threshold, where the tail model says nothing."""


class RevisionWarning(EmiWarning):
    """A loaded model was estimated by an older revision of its tail, so it was refitted for this result."""


class WeightsWarning(EmiWarning):
    """Weights may not mean what they are taken to mean."""


def warn(message: str, category: type[EmiWarning] = EmiWarning) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "emistats":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def spelt_by(spell: Spelling | None) -> Iterator[None]:
    """Let messages name arguments as another front end does, such as the shell."""
    token = spelling.set(spell)
    try:
        yield
    finally:
        spelling.reset(token)


def argument(name: str) -> str:
    """An argument's name, as this user types it."""
    return spell(name, None) if (spell := spelling.get()) else name


def keyword(name: str, value: object = None) -> str:
    """`name=` or `name=value`, as this user types it."""
    if (spell := spelling.get()) is None:
        return f"{name}={'' if value is None else literal(value)}"
    return spell(name, value) + ("=" if spell is in_r and value is None else "")


def literal(value: object) -> str:
    """A value as it is typed in a call."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else "..." if value is ... else repr(value)


def in_r(name: str, value: object) -> str:
    """The `Spelling` of the R package."""
    text = str(value) if name in ("scale", "shape") else _r_value(value)
    return _R_ARGUMENTS.get(name, name) + ("" if value is None else f" = {text}")


def typed(python: str, r: str) -> str:
    """A call or a constant in a message, in this user's language."""
    return r if spelling.get() is in_r else python


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nan() -> str:
    """A missing value, in this user's language."""
    return typed("NaN", "NA")


def shown(value: object) -> str:
    """A value that the user gave, as it is printed in their language."""
    return typed(repr(value), _r_value(value))


def _r_value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"c({', '.join(map(_r_value, value))})"
    if isinstance(value, float):
        return f"{value:.15g}".replace("nan", "NA").replace("inf", "Inf")
    return "NULL" if value is None else str(value).upper() if isinstance(value, bool) else literal(value)
