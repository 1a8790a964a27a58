"""One line on which long work shows that it is going on, wherever somebody is watching."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from shutil import get_terminal_size
from typing import Any, NamedTuple

watched: ContextVar[bool] = ContextVar("watched", default=False)  # set by a front whose console is no terminal, as R's
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)  # of work in a thread
_QUIET_SECONDS, _REFRESH_SECONDS = 1.5, 0.25


class _Line(NamedTuple):
    bar: Any
    thread: int  # R's console takes text from no other
    began: float


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """It gives a function that counts finished steps. Without a `total`, the line yields to any inner one."""
    outer = _line.get()
    if not _is_watched() or (outer and (outer.bar.total or outer.thread != threading.get_ident())):
        yield lambda _: tick()
        return
    from tqdm import tqdm

    began, form = outer.began if outer else time.monotonic(), None if total else "{desc} [{elapsed}]"
    delay = max(began + _QUIET_SECONDS - time.monotonic(), 1e-3)
    with tqdm(
        total=total,
        desc=label,
        bar_format=form,
        leave=False,
        delay=delay,
        position=0,
        ncols=get_terminal_size().columns - 1,  # tqdm alone shows nothing in a terminal that reports no size
        nrows=2,
        miniters=0,
        mininterval=_REFRESH_SECONDS,
        smoothing=0,
    ) as bar:
        token = _line.set(_Line(bar, threading.get_ident(), began))
        try:
            yield bar.update
        finally:
            _line.reset(token)


def tick() -> None:
    """Long computations call this now and then, so that the line's clock runs, and a thread ends after Ctrl-C."""
    if (event := abandoned.get()) and event.is_set():
        raise CancelledError
    if (line := _line.get()) and line.thread == threading.get_ident():
        line.bar.update(0)


def _is_watched() -> bool:
    if (stream := sys.stderr) is None or getattr(stream, "closed", False):
        return False
    in_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__)
    return watched.get() or in_notebook or getattr(stream, "isatty", bool)()
