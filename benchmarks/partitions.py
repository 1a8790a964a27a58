"""Memory, error and time of fits to 10^7 rows through Dask, beside fits to 10^6 of them. Memory is read on Linux."""

import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import figure
from benchmarks.page import Run, table
from emistats import EmiWarning, emi

TAU, FILES, ROWS_A_FILE = 0.9999, 40, 250_000
Quantile = Callable[[pd.DataFrame, Any], Any]


def student(x: pd.DataFrame, tau: Any) -> Any:
    """On 4 degrees of freedom, in closed form, since scipy's quantile would take minutes."""
    root = np.sqrt(4 * tau * (1 - tau))
    return x["x0"] + np.exp(x["x1"] / 2) * np.sign(tau - 0.5) * 2 * np.sqrt(np.cos(np.arccos(root) / 3) / root - 1)


def pareto(x: pd.DataFrame, tau: Any) -> Any:
    return np.exp(0.3 * x["x0"] + 0.5 * x["x1"]) * ((1 - tau) ** -0.2 - 1) / 0.2


CASES: dict[str, tuple[Quantile, dict[str, str]]] = {
    "t errors with a varying scale": (student, {"tail": "automatic"}),
    "Pareto with a log-linear scale": (pareto, {"tail": "regression", "scale": "~ ."}),
}


def rows_of(quantile: Quantile, number: int, count: int) -> pd.DataFrame:
    rng = np.random.default_rng([7, number])
    x = pd.DataFrame(rng.uniform(-1, 1, (count, 10))).add_prefix("x")
    return x.assign(y=quantile(x, rng.random(count)))


def peak_gib() -> float:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(line.split()[1]) / 2**20


def scored(name: str, data: object) -> tuple[str, str]:
    """The error, and the seconds."""
    (quantile, options), start = CASES[name], time.perf_counter()
    fit, new = emi("y ~ .", data, **options), rows_of(quantile, FILES, 5000)
    seconds = time.perf_counter() - start
    return f"{np.sqrt(np.mean((fit.predict(new, TAU) / quantile(new, TAU) - 1) ** 2)):.1%}", figure(seconds)


def measure(name: str, rows_a_file: int) -> list[str]:
    import dask.dataframe as dd
    from distributed import Client

    warnings.simplefilter("ignore", EmiWarning)
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{number:02}.parquet") for number in range(FILES)]
        for number, file in enumerate(files):
            rows_of(CASES[name][0], number, rows_a_file).to_parquet(file, use_dictionary=False, compression=None)
        with Client(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as client:
            error, seconds = scored(name, dd.read_parquet(folder))
            peaks = peak_gib(), max(client.run(peak_gib).values())
        theirs, their_seconds = scored(name, pd.concat(map(pd.read_parquet, files[: FILES // 10]), ignore_index=True))
    memory = [figure(each) for each in peaks]
    return [name, CASES[name][1]["tail"], error, theirs, *memory, seconds, their_seconds]


def large_tables(run: Run) -> str:
    rows = []
    for name in CASES:  # a new process has a peak of its own
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, name, run.count(ROWS_A_FILE)).result())
    memory = ["peak GiB, client and scheduler", "peak GiB, a worker"]
    return table(["design", "tail", "error", "error with 10⁶ rows", *memory, "seconds", "seconds with 10⁶ rows"], rows)
