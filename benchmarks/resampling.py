"""The default summary against 999 draws of quantreg's bootstrap of the threshold alone, each on one core."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import FORMULA, model_one, r_seconds, seconds, slower
from emistats import emi


def measure() -> Iterator[str]:
    data = model_one(1000)
    theirs = r_seconds("boot_rq", data, 3)
    for tail, most in [("pooled", 1), ("automatic", 2)]:
        fresh_draws = partial(emi(FORMULA, data, tail=tail).summary, seed=None, n_jobs=1)
        yield slower(f"default summary, {tail} tail", seconds(fresh_draws, 3), "999 of `boot.rq`", theirs, most)
