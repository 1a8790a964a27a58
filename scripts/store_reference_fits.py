"""Rewrite the stored values that tests/results/test_reference_fits.py holds each tail to.

Run `python scripts/store_reference_fits.py TAIL...` only for a tail whose numbers are meant to change.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats import emi

STORED = Path(__file__).resolve().parents[1] / "tests" / "results" / "stored"
# Odd levels keep tau0 times a category's size from being whole, where a quantile regression has many solutions.
FITS: dict[str, dict[str, Any]] = {
    "upper": {"formula": "y ~ x + z", "tau0": 0.813},
    "lower": {"formula": "y ~ x + z", "tau0": 0.187},
    "upper category counts": {"formula": "y ~ x + g", "tau0": 0.773, "weights": "count"},
    "lower category relative": {"formula": "y ~ x + z + g", "tau0": 0.227, "weights": "relative"},
}
TAILS: dict[str, dict[str, Any]] = {
    "pooled": {},
    "regression": {"tail": "conditional", "scale": "~ x + g", "shape": "~ z"},
    "automatic": {"tail": "conditional"},
}
NEW = pd.DataFrame({"x": [-0.8, 0.1, 0.7], "z": [0.6, -0.2, -0.7], "g": ["a", "b", "c"]}, index=["a", "b", "c"])


def simulated(spread: float, n: int = 801) -> pd.DataFrame:
    rng = np.random.RandomState(1)  # NumPy keeps this generator's stream fixed, unlike that of default_rng
    x, z, g = rng.uniform(-1, 1, n), rng.uniform(-1, 1, n), rng.choice(["a", "b", "c"], n)
    y = 10 + 0.3 * x - 0.2 * z + 0.3 * (g == "b") + np.exp(spread * (x + 0.6 * (g == "c"))) * rng.standard_t(4, n)
    weights = {"count": rng.choice([1, 2, 3], n), "relative": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, **weights})


def reference_values(tail: str) -> pd.Series:
    data = simulated(spread=0.0 if tail == "pooled" else 0.5)  # the pooled tail cannot follow a changing spread
    values = {}
    for name, options in FITS.items():
        fit = emi(data=data, **options, **TAILS[tail])
        taus = [0.99, 0.999] if fit.tau0 > 0.5 else [0.01, 0.001]
        found = {**fit.params, **(fit.tail_coefficients if tail == "regression" else {})}
        tables = {
            "{} at row {}": fit.tail_params(NEW),
            "quantile {} at row {}": fit.predict(NEW, taus),
            "{} limit at row {}": fit.bootstrap(9, seed=1).predict(NEW, taus[0], 0.9)[["lower", "upper"]],
        }
        for pattern, table in tables.items():
            found |= {pattern.format(column, row): table.loc[row, column] for column in table for row in table.index}
        values[name] = pd.Series(found)
    return pd.concat(values, names=["fit", "quantity"]).rename("value")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tails", metavar="TAIL", nargs="+", choices=list(TAILS), help="%(choices)s")
    for tail in parser.parse_args().tails:
        reference_values(tail).to_csv(STORED / f"{tail}.csv", float_format="%.10g", lineterminator="\n")
        print(f"wrote {STORED / tail}.csv")


if __name__ == "__main__":
    main()
