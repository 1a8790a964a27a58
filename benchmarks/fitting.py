"""The quantile regression, the whole fit, and the first fit in a new process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import (
    COLUMNS,
    FORMULA,
    Row,
    beside,
    duration,
    model_one,
    r_seconds,
    seconds,
)
from emistats import emi
from emistats.numerics.quantile_regression import quantile_regression

# The clock runs from starting Python to having the predictions, so the interpreter's teardown is skipped.
FIRST_FIT = "import os; from emistats import *; emi('loss ~ mktsd', datasets.load_market()).predict(); os._exit(0)"


def measure() -> Iterator[Row]:
    emi(FORMULA, model_one(1000))
    # br grows about as N^2 and fn is several times slower than pfn at 1e5, so the largest sizes leave them out.
    for n, methods, repeats in [(1000, "br fn pfn", 101), (100_000, "fn pfn", 9), (1_000_000, "pfn", 5)]:
        data = model_one(n)
        x = np.ascontiguousarray(np.column_stack([np.ones(n), data[COLUMNS]]))
        ours = seconds(partial(quantile_regression, x, data.y.to_numpy(), 0.8, np.ones(n)), repeats)
        theirs, method = min((r_seconds(method, data, repeats), method) for method in methods.split())
        yield beside(f"quantile regression, N = {n:,}", ours, f"quantreg's best, `{method}`", theirs)

    data = model_one(1000)
    theirs = r_seconds("whole_fit", data, 3)
    for solver in ("trust-constr", "newton"):
        ours = seconds(partial(emi, FORMULA, data, solver=solver), 21)
        yield beside(f"fit, pooled tail, `{solver}`", ours, "`rq` and `fpot` at every row", theirs)

    default, ours = (seconds(partial(emi, FORMULA, data, tail=tail), 21) for tail in ("pooled", "automatic"))
    yield beside("fit, automatic tail", ours, "pooled", default)
    small, large = (seconds(partial(emi, FORMULA, model_one(n), tail="automatic"), 3) for n in (10_000, 100_000))
    yield beside("fit, automatic tail, N = 100,000", large, "N = 10,000", small)

    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        start = partial(subprocess.run, [sys.executable, "-Wignore", "-c", FIRST_FIT], env=environment, check=True)
        for what, repeats in [("compiling", 1), ("once compiled", 5)]:
            yield f"new process to first pooled fit, {what}", duration(seconds(start, repeats)), "", ""
