"""Independent tasks in threads or through joblib, with results that do not depend on the number of cores."""

import io
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, redirect_stderr
from contextvars import ContextVar, copy_context
from functools import lru_cache, partial
from typing import Any, TypeVar

from emistats.errors import EmiError, EmiWarning, Spelling, keyword, spelling, spelt_by
from emistats.support.progress import abandoned, progress, tick
from emistats.support.validators import whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")
Caught = list[tuple[type[Warning], str]]

_caught: ContextVar[Caught | None] = ContextVar("caught", default=None)
_in_task: ContextVar[bool] = ContextVar("in_task", default=False)  # whoever gave it out has decided on the cores
_ROWS_FOR_THREADS = 2000  # with fewer, most time goes in Python, which runs one thread at a time
_SECONDS_A_WORKER = 4.0  # a worker takes about half as long to start
_MOST_WORKERS = 8  # unasked; each holds its own copy of the data


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: object, label: str, batch: int = 1, rows: int = 0
) -> Iterator[Result]:
    """work(task) for each task, which is on about so many `rows`.

    `n_jobs=None` defers to joblib's configuration, such as a Dask backend. Without one, the work starts here and
    moves to other processes once that would gain time.
    """
    jobs, run = checked_jobs(n_jobs), partial(_run_batch, spelling.get(), work)
    # Data travel inside the call. As arguments, Dask would scatter them, and they would be lost with their worker.
    calls = [partial(run, tasks[first : first + batch]) for first in range(0, len(tasks), batch)]
    batches = _here_then_spread(calls, rows) if jobs is None and _is_free_to_spread() else _in_workers(calls, jobs)
    with progress(label, len(tasks)) as count:
        for results in batches:
            count(len(results))
            yield from results


def in_threads(work: Callable[[Task], Result], tasks: Sequence[Task], rows: int) -> list[Result]:
    """The same for the small tasks within one estimate."""
    calls = [partial(_run_batch, spelling.get(), work, [task]) for task in tasks]
    if rows < _ROWS_FOR_THREADS or len(tasks) < 2 or not _is_free_to_spread():
        return [*map(work, tasks)]
    return [result for (result,) in _in_threads(calls, rows)]


def checked_jobs(n_jobs: object) -> int | None:
    jobs = None if n_jobs is None else whole_number("n_jobs", n_jobs, -1024, 100_000)
    if jobs == 0:
        raise EmiError(
            f"{keyword('n_jobs', 0)} means no worker: give the number of processes, or -1 for one on each core"
        )
    return jobs


def _is_free_to_spread() -> bool:
    """Not where the user has configured joblib, nor within a worker or thread of somebody else's."""
    from joblib.parallel import LokyBackend, get_active_backend

    backend, jobs = get_active_backend()
    on_top = multiprocessing.parent_process() is None and threading.current_thread() is threading.main_thread()
    return on_top and not _in_task.get() and jobs is None and type(backend) is LokyBackend and not backend.nesting_level


@lru_cache(maxsize=1)
def _cores() -> int:
    from joblib import cpu_count

    return min(cpu_count(), _MOST_WORKERS)


def _here_then_spread(calls: Sequence[Callable[[], Result]], rows: int) -> Iterator[Result]:
    cores, wall, busy, done = _cores(), time.perf_counter(), time.process_time(), 0
    with closing(_in_threads(calls, rows)) as results:
        for done, result in enumerate(results, 1):
            yield result
            if done == 1:  # it may have included compiling
                wall, busy = time.perf_counter(), time.process_time()
            elif done > cores:
                idle = time.perf_counter() - wall - (time.process_time() - busy) / cores  # of each core, so far
                if cores > 1 and idle / (done - 1) * (len(calls) - done) > _SECONDS_A_WORKER:
                    break
    if done < len(calls):
        yield from _in_workers(calls[done:], cores)


def _in_threads(calls: Sequence[Callable[[], Result]], rows: int) -> Generator[Result, None, None]:
    if rows < _ROWS_FOR_THREADS or (cores := _cores()) == 1:
        yield from (call() for call in calls)
        return
    pool, context, ended = ThreadPoolExecutor(cores), copy_context(), threading.Event()
    context.run(abandoned.set, ended)
    try:
        for future in [pool.submit(context.copy().run, call) for call in calls]:
            while not wait([future], timeout=0.2).done:
                tick()
            yield future.result()
    finally:
        ended.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _in_workers(calls: Sequence[Callable[[], Result]], jobs: int | None) -> Iterator[Result]:
    from joblib import Parallel, delayed
    from joblib.parallel import LokyBackend, get_active_backend

    backend = get_active_backend()[0]
    return_as = "generator" if backend.supports_return_generator else "list"
    parent = os.getpid() if isinstance(backend, LokyBackend) else None
    parallel = Parallel(jobs, return_as=return_as, initializer=_end_with_parent, initargs=(parent,))
    with redirect_stderr(sys.stderr or io.StringIO()):  # loky flushes it, even where there is none
        results = parallel(delayed(call)() for call in calls)
    yield from results


def _end_with_parent(parent: int | None) -> None:
    """Ctrl-C is left to the parent, which stops its workers. After SIGTERM it cannot, so each watches for its end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = parent or os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGKILL)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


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
    token = _in_task.set(True)
    try:
        with one_blas_thread(), spelt_by(spell):
            return [work(task) for task in tasks]
    finally:
        _in_task.reset(token)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS sums in an order that depends on its thread count, and results must not depend on the cores."""
    # Some libraries have one pool for the process, and others one for each calling thread.
    with _shared_pools_limited, _one_blas_thread():
        yield


def _one_blas_thread() -> AbstractContextManager[Any]:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """The search is slow, so it is repeated only after an import, which may have loaded another BLAS."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
