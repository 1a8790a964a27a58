"""The paper's rolling application (window 520, step 4) against the same loop in R, each on one core."""

from collections.abc import Iterator
from functools import partial
from warnings import catch_warnings, simplefilter

from benchmarks.harness import faster, r_seconds, seconds
from emistats import EmiWarning, backtest, datasets

WINDOW, STEP, WINDOWS = 520, 4, 16
COVARIATES = ["marketret", "yield3m", "mktsd", "term", "vix"]


def measure() -> Iterator[str]:
    data = datasets.load_market()[[*COVARIATES, "loss"]].iloc[: WINDOW + STEP * WINDOWS]
    theirs = r_seconds("rolling", data, 1)
    for tail, repeats, least in [("pooled", 5, 50), ("automatic", 3, None)]:
        with catch_warnings():
            simplefilter("ignore", EmiWarning)
            ours = seconds(partial(backtest, "loss ~ .", data, 0.99, WINDOW, STEP, n_jobs=1, tail=tail), repeats)
        yield faster(f"{WINDOWS} rolling windows of market data, {tail} tail", ours, "the loop in R", theirs, least)
