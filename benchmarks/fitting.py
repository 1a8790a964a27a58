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
    model_one,
    r_seconds,
    seconds,
)
from emistats import emi
from emistats.numerics.quantile_regression import quantile_regression

# The clock runs from starting Python to having the fit, so the interpreter's teardown is skipped.
FIRST_FIT = "import os; from emistats import *; emi('loss ~ mktsd', datasets.load_market(), tail='{}'); os._exit(0)"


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
        peer = "`rq` and `fpot` at every row"
        yield beside(f"fit, pooled tail, `{solver}`", ours, peer, theirs, is_above=solver == "newton")
    yield beside("fit, automatic tail", seconds(partial(emi, FORMULA, data, tail="automatic"), 11), peer, theirs, True)

    def started(code: str) -> float:
        return seconds(partial(subprocess.run, [sys.executable, "-c", f"import os; {code}; os._exit(0)"], check=True))

    theirs = started("import pandas, scipy.interpolate, scipy.optimize, scipy.special")
    yield beside("new process, `import emistats`", started("import emistats"), "pandas and SciPy", theirs)
    yield beside(
        "new process, `from emistats import emi`", started("from emistats import emi"), "the same", theirs, True
    )

    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for tail in ("pooled", "automatic"):
            command = [sys.executable, "-Wignore", "-c", FIRST_FIT.format(tail)]
            first, later = (seconds(partial(subprocess.run, command, env=environment, check=True), n) for n in (1, 3))
            yield beside(f"new process to first fit, {tail} tail, compiling", first, "once compiled", later)
