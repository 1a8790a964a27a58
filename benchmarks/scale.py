"""Time, memory and interpolation error of fits to many rows. Peak memory is read on Linux."""

import multiprocessing
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness import FORMULA, Row, beside, figure, model_one, seconds
from emistats import EmiWarning, emi
from emistats.fit import fitted_of
from emistats.numerics.gpd_path import OrderStatistics
from emistats.tails.params import TailParams
from emistats.tails.pooled.estimate import offline_estimates


def timed_fit(n: int, tail: str) -> tuple[float, float]:
    """Seconds, and the whole process's peak GiB."""
    warnings.simplefilter("ignore", EmiWarning)
    emi(FORMULA, model_one(5000), tail=tail)
    took = seconds(partial(emi, FORMULA, model_one(n), tail=tail), 3 if tail == "pooled" else 1)
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    return took, int(peak.split()[1]) / 2**20


def in_new_process(n: int, tail: str) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed_fit, n, tail).result()


def measure() -> Iterator[Row]:
    for tail in ("pooled", "automatic"):
        (small, _), (large, peak) = in_new_process(100_000, tail), in_new_process(1_000_000, tail)
        yield beside(f"fit, {tail} tail, N = 1,000,000", large, "N = 100,000", small)
        yield "its peak memory", f"{figure(peak)} GiB", "", ""

    fit = emi(FORMULA, model_one(20_000))
    sample, model = fitted_of(fit).sample, fitted_of(fit).model
    exact, ordered = (
        model.exact_params(sample.rows, sample),
        OrderStatistics.of(sample.y, sample.weights, model.tolerance),
    )
    joined = TailParams(exact.threshold, *offline_estimates(ordered, exact.threshold, model.tail.rule).T)
    gap = np.quantile(np.abs(joined.quantile(np.log(200)) / exact.quantile(np.log(200)) - 1), 0.99)
    what = "pooled tail, N = 20,000: error in the 0.999 quantile from interpolating thresholds, on 99% of rows"
    yield what, f"within {gap:.2%}", "exact fits", ""
