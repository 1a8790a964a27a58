"""Rewrite the stored values that tests/results/test_reference_fits.py holds each tail and option to.

Run `python scripts/store_reference_fits.py NAME...` only for a tail or option whose numbers are meant to change.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats import CalibrationWarning, EmiFit, ExtrapolationWarning, IntervalWarning, emi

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
    "regression": {"tail": "regression", "scale": "~ x + g", "shape": "~ z"},
    "automatic": {"tail": "automatic"},
}
NEW = pd.DataFrame({"x": [-0.8, 0.1, 0.7], "z": [0.6, -0.2, -0.7], "g": ["a", "b", "c"]}, index=["a", "b", "c"])

REGRESSION, AUTOMATIC = {"tail": "regression", "scale": "~ x"}, {"tail": "automatic"}
UPPER, LOWER, BELOW = {"tau0": 0.813}, {"tau0": 0.187}, {"side": "lower"}
# The columns are those of `daily`. "gappy" is x with some values missing, and "sparse" is a weight that may be 0.
OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "threshold": {
        "number": {"formula": "y ~ x + z", "threshold": 11},
        "number lower dropped relative": {"formula": "y ~ gappy", "threshold": 9, "weights": "relative", **BELOW},
        "column regression counts": {"formula": "y ~ x + g", "threshold": "high", "weights": "count", **REGRESSION},
        "column regression lower dropped": {"formula": "y ~ gappy", "threshold": "low", **BELOW, **REGRESSION},
        "number automatic dropped": {"formula": "y ~ gappy + z", "threshold": 11, **AUTOMATIC},
        "number automatic lower counts": {"formula": "y ~ x", "threshold": 9, "weights": "count", **BELOW, **AUTOMATIC},
        "column automatic relative": {"formula": "y ~ x + g", "threshold": "high", "weights": "relative", **AUTOMATIC},
        "column automatic lower dropped": {"formula": "y ~ gappy", "threshold": "low", **BELOW, **AUTOMATIC},
    },
    "decluster": {
        "run": {"formula": "flow ~ x", "decluster": 2, **UPPER},
        "run number dropped": {"formula": "flow ~ gappy", "decluster": 3, "threshold": 11},
        "auto regression lower dropped": {"formula": "flow ~ gappy", "decluster": "auto", **LOWER, **REGRESSION},
        "auto column regression": {"formula": "flow ~ x", "decluster": "auto", "threshold": "high", **REGRESSION},
        "run automatic lower": {"formula": "flow ~ x + z", "decluster": 2, **LOWER, **AUTOMATIC},
        "auto automatic dropped": {"formula": "flow ~ gappy", "decluster": "auto", **UPPER, **AUTOMATIC},
        "auto number automatic lower": {
            "formula": "flow ~ gappy",
            "decluster": "auto",
            "threshold": 9,
            **BELOW,
            **AUTOMATIC,
        },
    },
    "censored": {
        "plain": {"formula": "paid ~ x", "censored": "capped", **UPPER},
        "regression dropped counts": {
            "formula": "paid ~ gappy",
            "censored": "capped",
            "weights": "sparse",
            **UPPER,
            **REGRESSION,
        },
        "number regression relative": {
            "formula": "paid ~ x",
            "censored": "capped",
            "threshold": 10.3,
            "weights": "relative",
            **REGRESSION,
        },
        "run regression": {"formula": "paid ~ x", "censored": "capped", "decluster": 1, **UPPER, **REGRESSION},
        "automatic dropped": {"formula": "paid ~ gappy + z", "censored": "capped", **UPPER, **AUTOMATIC},
        "number automatic counts": {
            "formula": "paid ~ x",
            "censored": "capped",
            "threshold": 10.3,
            "weights": "count",
            **AUTOMATIC,
        },
    },
    "volatility": {
        "gjr pooled": {"formula": "loss ~ x", "volatility": "gjr", **UPPER},
        "gjr regression lower dropped": {"formula": "loss ~ gappy", "volatility": "gjr", **LOWER, **REGRESSION},
        "gjr automatic dropped": {"formula": "loss ~ gappy", "volatility": "gjr", **UPPER, **AUTOMATIC},
        "garch pooled lower dropped": {"formula": "loss ~ gappy", "volatility": "garch", **LOWER},
        "garch regression": {"formula": "loss ~ x", "volatility": "garch", **UPPER, **REGRESSION},
        "garch automatic lower": {"formula": "loss ~ 1", "volatility": "garch", **LOWER, **AUTOMATIC},
        "ewma pooled dropped": {"formula": "loss ~ gappy", "volatility": "ewma", **UPPER},
        "ewma run regression": {"formula": "loss ~ x", "volatility": "ewma", "decluster": 2, **UPPER, **REGRESSION},
        "ewma automatic lower dropped": {"formula": "loss ~ gappy", "volatility": "ewma", **LOWER, **AUTOMATIC},
    },
    "time": {
        "pooled": {"formula": "flow ~ x", "time": "date", **UPPER},
        "regression lower counts": {"formula": "y ~ x", "time": "date", "weights": "count", **LOWER, **REGRESSION},
        "automatic dropped relative": {
            "formula": "y ~ gappy",
            "time": "date",
            "weights": "relative",
            **UPPER,
            **AUTOMATIC,
        },
        "number run dropped": {"formula": "flow ~ gappy", "time": "date", "threshold": 11, "decluster": 3},
        "column auto automatic lower": {
            "formula": "flow ~ x",
            "time": "date",
            "threshold": "low",
            "decluster": "auto",
            **BELOW,
            **AUTOMATIC,
        },
    },
    "special": {
        "point mass": {"formula": "rain ~ x + z", **UPPER, **AUTOMATIC},
        "point mass lower dropped counts": {"formula": "I(-rain) ~ gappy", "weights": "sparse", **LOWER, **AUTOMATIC},
        "rounded": {"formula": "whole ~ x + z", **UPPER, **AUTOMATIC},
        "rounded lower dropped counts": {"formula": "whole ~ gappy", "weights": "count", **LOWER, **AUTOMATIC},
        "rounded point mass": {"formula": "gauge ~ x", **UPPER, **AUTOMATIC},
        "raised": {"formula": "jumpy ~ x + z", **UPPER, **AUTOMATIC},
        "raised lower dropped relative": {"formula": "I(-jumpy) ~ gappy", "weights": "relative", **LOWER, **AUTOMATIC},
        "growing scale": {"formula": "y ~ x + z + g", **UPPER, **AUTOMATIC},
    },
}
DAYS = 1201  # more than the rows to which the intervals of a level for a year are thinned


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


def daily(n: int = DAYS) -> pd.DataFrame:
    """Dated rows, with a response for each option."""
    data, rng = simulated(0.5, n), np.random.RandomState(2)
    x, shocks = data["x"], rng.standard_t(6, n) / np.sqrt(1.5)
    level, variance, levels, losses = 0.0, 1.0, [], []
    for shock in shocks:
        levels.append(level := 0.6 * level + 0.8 * shock)
        losses.append(np.sqrt(variance) * shock)
        variance = 0.05 + (0.06 + 0.1 * (shock > 0)) * losses[-1] ** 2 + 0.83 * variance
    limit = rng.choice([10.5, 12.5, 15.0], n, p=[0.1, 0.4, 0.5])  # the first lies short of the threshold
    rain = (rng.uniform(size=n) < 0.3 + 0.2 * x) * np.exp(0.4 * x) * rng.gamma(0.9, 4, n)
    return data.assign(
        date=pd.Timestamp("2001-01-01") + pd.to_timedelta(np.arange(n) + np.arange(n) // 40, unit="D"),
        gappy=x.where(rng.uniform(size=n) > 0.06),
        sparse=data["count"] * (rng.uniform(size=n) > 0.05),
        high=11 + 0.5 * x,
        low=9 - 0.2 * x,
        flow=10 + 0.3 * x + np.exp(0.2 * x) * np.array(levels),
        loss=0.05 + np.array(losses),
        paid=np.minimum(data["y"], limit),
        capped=data["y"] >= limit,
        rain=rain,
        gauge=np.round(rain),
        whole=np.round(2 * data["y"]),
        jumpy=x + rng.uniform(size=n) + (rng.uniform(size=n) < 0.07) * (3 + rng.exponential(3, n)),
    )


def later_rows() -> pd.DataFrame:
    """The rows after those of `daily`. The last two lie beyond the training range."""
    x = np.array([-0.8, 0.1, 0.7, -1.3, 1.8])
    rows = {"x": x, "gappy": x, "z": [0.6, -0.2, -0.7, 1.2, 0.0], "g": list("abcab"), "high": 11 + 0.5 * x}
    return pd.DataFrame(rows | {"low": 9 - 0.2 * x, "loss": [2.5, np.nan, -1.5, 0.3, 0.1]}, index=list("abcde"))


def option_values(option: str) -> pd.Series:
    data = daily().iloc[::-1] if option == "time" else daily()  # time= must put the rows in order
    values = {}
    for name, options in OPTIONS[option].items():
        with warnings.catch_warnings():
            for expected in (CalibrationWarning, ExtrapolationWarning, IntervalWarning):
                warnings.simplefilter("ignore", expected)
            warnings.filterwarnings("ignore", "this fit's GPD starts beyond tau0")
            values[name] = pd.Series(_measures(emi(data=data, **options), data, option))
    return pd.concat(values, names=["fit", "quantity"]).rename("value")


def _measures(fit: EmiFit, data: pd.DataFrame, option: str) -> dict[str, float]:
    new, facts = later_rows(), fit.glance().iloc[0]
    sign = 1 if facts["side"] == "upper" else -1
    chances = [0.15, 0.09, 0.01, 0.001] if option == "special" else [0.005, 0.001]  # the first two are short of the GPD
    *_, near, far = taus = [round(1 - chance, 3) if sign > 0 else chance for chance in chances]
    value = float(np.round(sign * (sign * fit.predict(new, near)).max(), 1))
    halves = fit.bootstrap(5, "halves", seed=1)
    boots = {
        "halves": halves,
        "blocks": fit.bootstrap(5, "block", block_length=25, seed=1),
        "clusters": fit.bootstrap(5, "cluster", cluster=pd.Series(data.index // 30, data.index), seed=1),
    }
    limits = ["lower", "upper"]
    tables = {
        "{} at row {}": fit.tail_params(new),
        "quantile {} at row {}": fit.predict(new, taus),
        "shortfall {} at row {}": fit.expected_shortfall(new, taus[::3]),
        "{} at row {} of a value": fit.exceedance_probability(new, value).to_frame("probability"),
        "quantile {} at training row {}": fit.predict(tau=[far]).iloc[[0, 500, -1]],
        "halves {} limit of the probability at row {}": halves.exceedance_probability(new[:1], value, 0.8)[limits],
    }
    for scheme, boot in boots.items():
        tables[scheme + " {} limit at row {}"] = boot.predict(new, near, 0.8).loc[["a", "c"], limits]
        tables[scheme + " {} limit of the {}"] = boot.conf_int(0.8).loc[["tail shape"], limits]
    if option == "time":
        tables["{} level for {} years"] = fit.annual_return_level(period=[2, 50]).to_frame("the record's")
        of_rows = fit.annual_return_level(new[:3], [2, 50], rows_per_year=90)
        tables["{} level for {} seasons"] = of_rows.to_frame("new rows'")
        for scheme, boot in boots.items():
            tables[scheme + " {} limit for {} years"] = boot.annual_return_level(period=[2, 50], level=0.8)[limits]
    found = {**fit.params, **(fit.tail_coefficients if facts["tail"] == "regression" else {})}
    if fit.volatility is not None:
        found |= {f"filter {name}": each for name, each in fit.volatility.items()}
        found |= {f"next {name}": each for name, each in fit.forecast(near, new[:1]).items()}
    for pattern, table in tables.items():
        found |= {pattern.format(column, row): table.loc[row, column] for column in table for row in table.index}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", metavar="NAME", nargs="+", choices=[*TAILS, *OPTIONS], help="%(choices)s")
    for name in parser.parse_args().names:
        values, digits = (reference_values(name), 10) if name in TAILS else (option_values(name), 12)
        values.to_csv(STORED / f"{name}.csv", float_format=f"%.{digits}g", lineterminator="\n")
        print(f"wrote {STORED / name}.csv")


if __name__ == "__main__":
    main()
