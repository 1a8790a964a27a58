"""The paper's rolling application (window 520, step 4) against the same loop in R, each on one core."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, beside, r_seconds, seconds
from emistats import backtest, datasets

WINDOW, STEP, WINDOWS = 520, 4, 16
COVARIATES = ["marketret", "yield3m", "mktsd", "term", "vix"]


def measure() -> Iterator[Row]:
    data = datasets.load_market()[[*COVARIATES, "loss"]].iloc[: WINDOW + STEP * WINDOWS]
    theirs = r_seconds("rolling", data, 1)
    for tail, repeats in [("pooled", 5), ("automatic", 3)]:
        ours = seconds(partial(backtest, "loss ~ .", data, 0.99, WINDOW, STEP, n_jobs=1, tail=tail), repeats)
        yield beside(
            f"{WINDOWS} rolling windows of market data, {tail} tail", ours, "the loop in R", theirs, tail != "pooled"
        )
