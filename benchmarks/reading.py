"""read_table beside pandas.read_csv, and on ten times the rows."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, beside, model_one, seconds
from emistats import read_table

ROWS_IN_100_MB = 430_000


def table(n: int) -> pd.DataFrame:
    """Eleven columns of floats, a date, a label and a count."""
    rng = np.random.default_rng(n)
    return model_one(n).assign(
        date=np.datetime64("1990-01-01") + np.arange(n) // 50,
        group=rng.choice(["north", "south", "east"], n),
        count=rng.poisson(500, n),
    )


def write_clean(path: Path, n: int) -> None:
    table(n).to_csv(path, index=False)


def write_messy(path: Path, n: int) -> None:
    text = table(n).to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y", float_format="%.6f")
    path.write_text(f"A title\n\n{text}Source: simulated\n", encoding="utf-16")


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        times = []
        for rows in (5000, 50_000):
            write_messy(path, rows)
            times.append(seconds(partial(read_table, path), 3))
        yield beside("read a messy CSV of 50,000 rows", times[1], "a tenth of the rows", times[0])
        write_clean(path, ROWS_IN_100_MB)
        ours, peer = (seconds(partial(read, path), 3) for read in (read_table, pd.read_csv))
        yield beside(f"read a clean CSV of {path.stat().st_size / 1e6:.0f} MB", ours, "`pandas.read_csv`", peer)
