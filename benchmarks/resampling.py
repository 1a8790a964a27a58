"""The default summary against 999 draws of quantreg's bootstrap of the threshold alone, each on one core."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import FORMULA, Row, beside, model_one, r_seconds, seconds
from emistats import emi


def measure() -> Iterator[Row]:
    data = model_one(1000)
    theirs = r_seconds("boot_rq", data, 3)
    peer = "999 draws of `boot.rq`"
    for tail in ("pooled", "automatic"):
        fresh_draws = partial(emi(FORMULA, data, tail=tail).summary, seed=None, n_jobs=1)
        yield beside(f"default summary, {tail} tail", seconds(fresh_draws, 3), peer, theirs, tail != "pooled")
