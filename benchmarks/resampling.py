"""The bootstrap of all stages against quantreg's of the threshold alone, each on one core."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import FORMULA, model_one, r_seconds, seconds, slower
from emistats import emi


def measure() -> Iterator[str]:
    data = model_one(1000)
    theirs = r_seconds("boot_rq", data, 3)
    for tail, repeats, most in [("pooled", 3, 2), ("automatic", 1, None)]:
        ours = seconds(partial(emi(FORMULA, data, tail=tail).bootstrap, 999, n_jobs=1), repeats)
        yield slower(f"999 bootstrap draws, {tail} tail", ours, "`boot.rq`", theirs, most)
