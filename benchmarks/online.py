"""The predictor on one row and on a million."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import COLUMNS, FORMULA, faster, model_one, r_seconds, seconds, slower
from benchmarks.invented_designs import DEVELOPED
from emistats import Predictor, emi

TYPED = {
    "categories": "y ~ x1 + group + flag + factor(month)",
    "transforms": "y ~ log(x1) + I(x2^2) + sin(2 * pi * x3) + ifelse(x4 > 0.5, x4, 0) + scale(x5)",
    "interactions": "y ~ poly(x1, 2) * group + x2:x3",
    "splines": "y ~ bs(x1, df=5) + ns(x2, df=4) + cc(x3, df=4, constraints='center')",
}
TAILS = {"pooled": {}, "automatic": {}, "regression": {"scale": "~ log(x1) + group", "shape": "~ flag"}}


def with_categories(data: pd.DataFrame) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), len(data)
    return data.assign(group=rng.choice(list("abcd"), n), flag=rng.random(n) < 0.5, month=rng.integers(1, 13, n))


def one_dict(predictor: Predictor, data: pd.DataFrame) -> float:
    rows = data[predictor.columns].to_dict("records")
    return seconds(lambda: [predictor(row) for row in rows], 21) / len(rows)


def measure() -> Iterator[str]:
    data = model_one(1000)
    x = np.random.default_rng(0).random((1_000_000, len(COLUMNS)))
    refit, product = r_seconds("fpot", data, 101), seconds(partial(np.matmul, x, np.ones(len(COLUMNS))), 21)
    for tail, least, most in [("pooled", 300, 15), ("automatic", None, None)]:
        predictor = emi(FORMULA, data, tail=tail).predictor(0.99)
        yield faster(f"predictor, one dict, {tail} tail", one_dict(predictor, data), "one `fpot`", refit, least)
        yield slower(
            f"predictor, 1e6 rows, {tail} tail", seconds(partial(predictor, x), 7), "`X @ beta`", product, most
        )
    plain, data = data, with_categories(data)
    for terms, formula in TYPED.items():
        for tail, options in TAILS.items():
            one = one_dict(emi(formula, data, tail=tail, solver="newton", **options).predictor(0.99), data)
            refit = r_seconds("fpot", plain, 101)  # each time, since the machine's speed drifts
            yield faster(f"predictor, one dict with {terms}, {tail} tail", one, "one `fpot`", refit, 100)
    boxed = DEVELOPED["box"].draw(np.random.default_rng(0), 1)[0]
    one = one_dict(emi("y ~ .", boxed, tail="automatic").predictor(0.99), boxed)
    yield faster("predictor, one dict, automatic tail with trees", one, "one `fpot`", refit, 100)
