"""Fits and default summaries with ten times the covariates, or the levels of a category."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import Row, beside, seconds
from emistats import emi

ROWS, FEW, MANY = 5000, 30, 300


def table(kind: str, count: int) -> pd.DataFrame:
    rng = np.random.default_rng(count)
    if kind == "covariates":
        data = pd.DataFrame(rng.random((ROWS, count))).add_prefix("x")
        centre = data["x1"]
    else:
        levels = rng.permutation(ROWS) % count
        data, centre = (
            pd.DataFrame({"x0": rng.random(ROWS), "g": [f"level {each}" for each in levels]}),
            rng.normal(size=count)[levels],
        )
    return data.assign(y=centre + (1 + data["x0"]) * rng.standard_t(4, ROWS))


def _timed(kind: str, count: int, tail: str) -> tuple[float, float]:
    fits: list = []
    fitting = partial(emi, "y ~ .", table(kind, count), tail=tail)
    return seconds(lambda: fits.append(fitting()), 3 if count == FEW else 1), seconds(fits[0].summary, 1)


def measure() -> Iterator[Row]:
    for kind in ("covariates", "levels"):
        for tail in ("pooled", "automatic"):
            few, many = (_timed(kind, count, tail) for count in (FEW, MANY))
            yield beside(f"{MANY} {kind}, N = {ROWS:,}: fit, {tail} tail", many[0], f"with {FEW}", few[0])
            yield beside("its default summary", many[1], f"with {FEW}", few[1])
