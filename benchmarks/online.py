"""The predictor on one row and on a million."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import COLUMNS, FORMULA, faster, model_one, r_seconds, seconds, slower
from emistats import emi


def measure() -> Iterator[str]:
    data = model_one(1000)
    rows = data[COLUMNS].to_dict("records")
    x = np.random.default_rng(0).random((1_000_000, len(COLUMNS)))
    refit, product = r_seconds("fpot", data, 101), seconds(partial(np.matmul, x, np.ones(len(COLUMNS))), 21)
    for tail, least, most in [("pooled", 300, 15), ("automatic", None, None)]:
        predictor = emi(FORMULA, data, tail=tail).predictor(0.99)
        one = seconds(lambda f=predictor: [f(row) for row in rows], 21) / len(rows)
        yield faster(f"predictor, one dict, {tail} tail", one, "one `fpot`", refit, least)
        yield slower(
            f"predictor, 1e6 rows, {tail} tail", seconds(partial(predictor, x), 7), "`X @ beta`", product, most
        )
