"""Shared parts of the timings: the data, the clocks in Python and R, and the printed row."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

PEERS = Path(__file__).with_name("peers.R")
COLUMNS = [f"x{j}" for j in range(1, 11)]
FORMULA = "y ~ " + " + ".join(COLUMNS)


def model_one(n: int) -> pd.DataFrame:
    """The paper's Model 1 with ten covariates."""
    rng = np.random.default_rng(n)
    x = rng.random((n, len(COLUMNS)))
    total = x.sum(axis=1)
    return pd.DataFrame(x, columns=COLUMNS).assign(y=0.5 + 0.5 * total + abs(rng.standard_t(np.exp(0.2 * total))))


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def r_seconds(task: str, data: pd.DataFrame, repeats: int = 5) -> float:
    """The same for a task of peers.R. The last column of `data` is the response."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.bin"
        data.to_numpy(dtype=float).T.tofile(path)
        command = ["Rscript", str(PEERS), task, str(path), *map(str, (*data.shape, repeats))]
        return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def duration(value: float) -> str:
    unit, size = ("s", 1) if value >= 1 else ("ms", 1e-3) if value >= 1e-3 else ("µs", 1e-6)
    return f"{value / size:.3g} {unit}"


def row(what: str, ours: str, other: str, result: str, target: str, met: bool | None) -> str:
    return f"| {what} | {ours} | {other} | {result} | {target} | {'' if met is None else 'yes' if met else 'NO'} |"


def faster(what: str, ours: float, peer: str, theirs: float, least: float | None) -> str:
    target, met = (f"at least {least:g}", theirs / ours >= least) if least else ("", None)
    return row(what, duration(ours), f"{peer}: {duration(theirs)}", f"{theirs / ours:.1f} times as fast", target, met)


def slower(what: str, ours: float, peer: str, theirs: float, most: float | None) -> str:
    target, met = (f"at most {most:g}", ours / theirs <= most) if most else ("", None)
    return row(what, duration(ours), f"{peer}: {duration(theirs)}", f"{ours / theirs:.2f} times the time", target, met)
