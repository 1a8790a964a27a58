"""Rows of a pipe, handed on in the groups in which they arrive, each with its line number."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import pandas as pd

from emistats.inputs.tables import stream_rows
from emistats.inputs.tables.options import Options
from emistats.inputs.tables.stream import decoded_lines


def for_each_arrival(pipe: BinaryIO, reading: dict[str, Any], answer: Callable[[pd.DataFrame], None]) -> None:
    """Call `answer` with the rows read so far, indexed by line, before each wait for more and before any error.

    A lone row is thus answered at once, and a flood in groups no larger than one read.
    """
    waiting: dict[int, dict[str, Any]] = {}
    line = 0

    def hand_on() -> None:
        if waiting:
            rows = pd.DataFrame(list(waiting.values()), index=list(waiting), dtype=object)
            waiting.clear()
            answer(rows)

    def read_pipe(size: int) -> bytes:
        hand_on()
        return bytes(getattr(pipe, "read1", pipe.read)(size))

    def read_line(size: int) -> bytes:
        """The reader gets one line at a time, so that the count is the line of the row that it yields."""
        nonlocal line
        text = next(lines, "")
        line += bool(text)
        return text.encode()

    lines = decoded_lines(_readable(read_pipe), Options(**reading).encoding)
    try:
        for row in stream_rows(_readable(read_line), **reading | {"encoding": "utf-8"}):
            waiting[line] = row
    except ValueError:
        hand_on()
        raise
    hand_on()


def _readable(read: Callable[[int], bytes]) -> BinaryIO:
    return cast(BinaryIO, SimpleNamespace(read=read))
