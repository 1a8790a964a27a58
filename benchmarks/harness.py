"""Shared parts of the timings: the data, the clocks in Python and R, and the table."""

import importlib
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.page import Run, table

Row = tuple[str, str, str, str]  # what, emistats' figure, the peer with its figure, and their ratio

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


def figure(value: float) -> str:
    """To two significant digits."""
    return f"{(rounded := float(f'{value:.2g}')):,.{max(1 - int(np.floor(np.log10(rounded))), 0)}f}"


def duration(value: float) -> str:
    value = float(f"{value:.2g}")
    unit, size = ("s", 1) if value >= 1 else ("ms", 1e-3) if value >= 1e-3 else ("µs", 1e-6)
    return f"{figure(value / size)} {unit}"


def beside(what: str, ours: float, peer: str, theirs: float, is_above: bool = False) -> Row:
    """If the peer's time `is_above`, in an earlier row, it is not repeated."""
    ratio = f"{figure(theirs / ours)} times as fast" if ours < theirs else f"{figure(ours / theirs)} times as long"
    return what, duration(ours), peer if is_above else f"{peer}: {duration(theirs)}", ratio


def machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    r = subprocess.run(["Rscript", "-e", "cat(format(getRversion()))"], check=True, stdout=subprocess.PIPE, text=True)
    return (
        f"Measured on {os.cpu_count()} cores ({processor[0]}), with Python {platform.python_version()}, "
        f"NumPy {np.__version__}, pandas {pd.__version__} and R {r.stdout}."
    )


def speed(run: Run) -> str:
    """It needs Linux and R, and for its first rows the real data sets and evgam."""
    where, rows = machine(), []
    for name in run.timings:
        print(f"speed: timing {name}", file=sys.stderr)
        measure = importlib.import_module(f"benchmarks.{name}").measure
        rows += measure(run.data) if name == "tables" else measure()
    return table(["task", "emistats", "compared with", "ratio"], rows) + "\n\n" + where
