"""What the command says beside its results: one line on stderr for each message, and an exit code."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from emistats.errors import EmiWarning


class Exit(IntEnum):
    OK = 0
    BAD_INPUT = 1
    CLOSED_PIPE = 1
    USAGE = 2
    DISAGREES = 3
    INTERNAL = 70  # EX_SOFTWARE of sysexits.h
    INTERRUPTED = 130  # 128 + SIGINT


# degree= and knots= are left out, since in a message they may belong to bs() or poly().
_KEYWORDS = (
    "tau0|tau|tail|scale|shape|spline|solver|weights|side|encoding|sep|decimal|thousands|dayfirst|header|skip|sheet|"
    "missing|text|scheme|cluster|seed|level|method|digits|window|step|expanding|trusted|period|of|x"
)
_PYTHON_NAMES = "n_boot|n_jobs|min_exceed|shape_bounds|block_length|rows_per_period"
_KEYWORD = re.compile(
    r"(?<!\w)'[^']*'|\w+\([^()]*\)|"  # quoted data and calls in a formula stay as they are
    rf"(?<![\w./\\-])(?P<name>(?:{_KEYWORDS})(?==(?!=))|(?:{_PYTHON_NAMES})\b)"
    r"""(?:=(?P<value>"[^"]*"|'[^']*'|\([^()]*\)|-?\w+(?:\.\d+)?)?)?"""
)


def say(message: object, *, translate: bool = True) -> None:
    text = re.sub(r"\s*[\r\n]\s*", " ", str(message))
    print("emistats:", in_shell_terms(text) if translate else text, file=sys.stderr, flush=True)


def in_shell_terms(message: str) -> str:
    """The message with flags in place of Python's keywords: tail="conditional" becomes --tail conditional."""
    return _KEYWORD.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    if not found["name"]:
        return found[0]
    name, value = found["name"].replace("n_jobs", "jobs").replace("_", "-"), found["value"] or ""
    value = re.sub(r"""^["']([\w-]+)["']$""", r"\1", value)
    if value.startswith("("):
        value = value.strip("()").replace(",", "")
    if name == "missing" and value in ("drop", "raise"):
        name = "incomplete"
    return {"": f"--{name}", "True": f"--{name}", "False": f"--no-{name}"}.get(value, f"--{name} {value}")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Each distinct warning once, without Python's file and source line."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EmiWarning)
        warnings.showwarning = show
        yield
