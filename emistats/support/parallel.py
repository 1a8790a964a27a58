"""Independent tasks through joblib, in order, with a progress bar on a terminal only."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any, TypeVar

from emistats.errors import EmiError, EmiWarning, Spelling, keyword, spelling, spelt_by
from emistats.support.validators import whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")
Caught = list[tuple[type[Warning], str]]

_caught: ContextVar[Caught | None] = ContextVar("caught", default=None)


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: object, label: str, batch: int = 1
) -> Iterator[Result]:
    """work(task) for each task. `n_jobs=None` defers to joblib's configuration, such as a Dask backend."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    jobs = None if n_jobs is None else whole_number("n_jobs", n_jobs, -1024, 100_000)
    if jobs == 0:
        raise EmiError(
            f"{keyword('n_jobs', 0)} means no worker: give the number of processes, or -1 for one on each core"
        )
    run = partial(_run_batch, spelling.get(), work)
    # Data travel inside the call. As arguments, Dask would scatter them, and they would be lost with their worker.
    calls = (partial(run, tasks[first : first + batch]) for first in range(0, len(tasks), batch))
    with tqdm(total=len(tasks), desc=label, disable=None, leave=False, delay=0.5) as bar:
        for results in Parallel(jobs, return_as="generator")(delayed(call)() for call in calls):
            bar.update(len(results))
            yield from results


@contextmanager
def gathered_warnings() -> Iterator[Caught]:
    """Collect the class and text of this thread's warnings. Unlike `catch_warnings`, threads may overlap in it."""
    caught: Caught = []
    token = _caught.set(caught)
    try:
        with _routed_warnings:
            yield caught
    finally:
        _caught.reset(token)


class _SharedSetting:
    """A change to the whole process, made by the first thread that enters and undone by the last that leaves."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._lock, self._undo, self._inside = change, threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._undo.enter_context(self._change())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._undo.close()


@contextmanager
def _route_warnings() -> Iterator[None]:
    def route(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if (caught := _caught.get()) is None:
            show(message, category, *place, **more)
        else:
            caught.append((category, str(message)))

    with warnings.catch_warnings():
        for category in (EmiWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        show, warnings.showwarning = warnings.showwarning, route
        yield


@contextmanager
def _limit_shared_pools() -> Iterator[None]:
    """threadpoolctl lets only the thread that set a limit lift it, so a thread of our own does both."""
    from concurrent.futures import ThreadPoolExecutor

    limit = ExitStack()
    with ThreadPoolExecutor(1) as keeper:
        try:
            keeper.submit(lambda: limit.enter_context(_one_blas_thread())).result()
            yield
        finally:
            keeper.submit(limit.close).result()


_routed_warnings = _SharedSetting(_route_warnings)
_shared_pools_limited = _SharedSetting(_limit_shared_pools)


def _run_batch(spell: Spelling | None, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    # BLAS sums in an order that depends on its thread count, and results must not depend on n_jobs.
    # Some libraries have one pool for the process, and others one for each calling thread.
    with _shared_pools_limited, _one_blas_thread(), spelt_by(spell):
        return [work(task) for task in tasks]


def _one_blas_thread() -> AbstractContextManager[Any]:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search is slow, so it is repeated only after an import, which may have loaded another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
