"""How often the calibration warning fires, where the model is true and where it is not."""

import argparse
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from emistats import CalibrationWarning, emi
from emistats.support.arrays import FloatArray

Response = Callable[[FloatArray, np.random.Generator], FloatArray]


def _noise(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return rng.standard_t(4, len(x))


def _shifted(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return x.sum(axis=1) + _noise(x, rng)


def _log_linear(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A linear 0.8 quantile, with a GPD of shape 0.2 and scale exp(x1) above it."""
    log_ratio = np.log(0.2 / rng.random(len(x)))
    return x.sum(axis=1) + np.where(log_ratio > 0, np.exp(x[:, 0]) * np.expm1(0.2 * log_ratio) / 0.2, log_ratio)


def _locscale(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return 5 + x.sum(axis=1) + (1 + 0.9 * x[:, 0]) * _noise(x, rng)


CONSTANT = {"tail": "conditional", "scale": "~ 1"}
SLOPED = {"tail": "conditional", "scale": "~ x1"}
SIZES = [(200, 2), (1000, 2), (1000, 10), (1000, 30), (10_000, 10)]
# name: response, options, whether rows have relative weights, sizes
CASES: dict[str, tuple[Response, dict[str, Any], bool, list[tuple[int, int]]]] = {
    "true: pooled, t(4), idle covariates": (_noise, {}, False, SIZES),
    "true: pooled, exponential, idle covariates": (lambda x, rng: rng.exponential(size=len(x)), {}, False, SIZES[:4]),
    "true: constant tail, shifted t(4)": (_shifted, CONSTANT, False, SIZES),
    "true: log-linear scale": (_log_linear, SLOPED, False, SIZES),
    "true: log-linear scale, lognormal weights": (_log_linear, SLOPED, True, SIZES[1:3]),
    "true: automatic tail, location-scale": (_locscale, {"tail": "conditional"}, False, SIZES[:3]),
    "wrong: pooled, location-scale": (_locscale, {}, False, [(1000, 2)]),
    "wrong: pooled, location-scale, lower tail": (_locscale, {"tau0": 0.2}, False, [(1000, 2), (3000, 2)]),
}


def alarms(name: str, n: int, p: int, draws: int) -> int:
    response, options, weighted, _ = CASES[name]
    count = 0
    for draw in range(draws):
        rng = np.random.default_rng([zlib.crc32(name.encode()), n, p, draw])
        x = rng.uniform(-1, 1, (n, p))
        data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)]).assign(y=response(x, rng))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            emi("y ~ .", data, solver="newton", weights=rng.lognormal(size=n) if weighted else None, **options)
        count += any(warning.category is CalibrationWarning for warning in caught)
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="samples for each row of the table")
    draws = parser.parse_args().draws
    print(f"| model | N | p | warnings in {draws} fits |\n|---|---|---|---|")
    for name, (*_, sizes) in CASES.items():
        for n, p in sizes:
            print(f"| {name} | {n:,} | {p} | {alarms(name, n, p, draws)} |", flush=True)
