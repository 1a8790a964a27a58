"""The predictor on one row and on a million."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness import COLUMNS, FORMULA, Row, beside, model_one, r_seconds, seconds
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


def measure() -> Iterator[Row]:
    data = model_one(1000)
    x = np.random.default_rng(0).random((1_000_000, len(COLUMNS)))
    refit, product = r_seconds("fpot", data, 101), seconds(partial(np.matmul, x, np.ones(len(COLUMNS))), 21)
    for tail in ("pooled", "automatic"):
        predictor = emi(FORMULA, data, tail=tail).predictor(0.99)
        is_above, stream = tail != "pooled", emi(FORMULA, data, tail=tail, adapt=True).predictor(0.99)
        frozen, rows = one_dict(predictor, data), seconds(partial(predictor, x), 7)
        yield beside(f"predictor, {tail} tail, one dict", frozen, "one `fpot`", refit, is_above)
        yield beside("the same with `adapt=True`", one_dict(stream, data), "frozen", frozen, is_above=True)
        yield beside(f"predictor, {tail} tail, 10⁶ rows", rows, "`X @ beta`", product, is_above)
    typed = with_categories(data)
    for tail, options in TAILS.items():
        fits = {terms: emi(formula, typed, tail=tail, solver="newton", **options) for terms, formula in TYPED.items()}
        one, terms = max((one_dict(fit.predictor(0.99), typed), terms) for terms, fit in fits.items())
        yield beside(f"predictor, {tail} tail, one dict, slowest formula ({terms})", one, "one `fpot`", refit, True)
    boxed = DEVELOPED["box"].draw(np.random.default_rng(0), 1)[0]
    one = one_dict(emi("y ~ .", boxed, tail="automatic").predictor(0.99), boxed)
    yield beside("predictor, automatic tail with trees, one dict", one, "one `fpot`", refit, True)
