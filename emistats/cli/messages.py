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


def say(message: object) -> None:
    print("emistats:", re.sub(r"\s*[\r\n]\s*", " ", str(message)), file=sys.stderr, flush=True)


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
