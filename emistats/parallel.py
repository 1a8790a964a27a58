"""Independent tasks through joblib, in order, with a progress bar on a terminal only."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

from emistats.errors import EmiError
from emistats.settings import whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    work: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: object, label: str, batch: int = 1
) -> Iterator[Result]:
    """work(task) for each task. `n_jobs=None` defers to joblib's configuration, such as a Dask backend."""
    from joblib import Parallel, delayed
    from tqdm import tqdm

    jobs = None if n_jobs is None else whole_number("n_jobs", n_jobs, -1024, 100_000)
    if jobs == 0:
        raise EmiError("n_jobs=0 means no worker: give the number of processes, or -1 for one on each core")
    batches = (tasks[first : first + batch] for first in range(0, len(tasks), batch))
    with tqdm(total=len(tasks), desc=label, disable=None, leave=False, delay=0.5) as bar:
        for results in Parallel(jobs, return_as="generator")(delayed(_run_batch)(work, part) for part in batches):
            bar.update(len(results))
            yield from results


def _run_batch(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    # BLAS sums in an order that depends on its thread count, and results must not depend on n_jobs.
    with _thread_pools().limit(limits=1):
        return [work(task) for task in tasks]


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
