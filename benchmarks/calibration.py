"""How often the calibration warning fires, where the model is true and where it is not."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs import DESIGNS
from benchmarks.page import Run, table
from emistats import CalibrationWarning, EmiError, EmiFit, emi
from emistats.studies.designs import arse, generator
from emistats.support.arrays import FloatArray

Response = Callable[[FloatArray, np.random.Generator], FloatArray]


def _noise(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return rng.standard_t(4, len(x))


def _shifted(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return x.sum(axis=1) + _noise(x, rng)


def _log_linear(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A linear 0.8 quantile, with a GPD of shape 0.2 and scale exp(x1) above it."""
    log_ratio = np.log(0.2 / rng.random(len(x)))
    return x.sum(axis=1) + np.where(log_ratio > 0, np.exp(x[:, 0]) * np.expm1(0.2 * log_ratio) / 0.2, log_ratio)


def _locscale(x: FloatArray, rng: np.random.Generator) -> FloatArray:
    return 5 + x.sum(axis=1) + (1 + 0.9 * x[:, 0]) * _noise(x, rng)


def _unrelated(law: str, *parameters: float) -> Response:
    return lambda x, rng: getattr(rng, law)(*parameters, size=len(x))


CONSTANT = {"tail": "regression", "scale": "~ 1"}
SLOPED = {"tail": "regression", "scale": "~ x1"}
AUTOMATIC = {"tail": "automatic"}
SIZES = [(300, 2), (1000, 2), (1000, 10), (3000, 2), (1000, 30), (10_000, 10)]
# name: response, options, sizes. A name seeds its samples, and starts with the tail's.
TRUE_MODELS: dict[str, tuple[Response, dict[str, Any], list[tuple[int, int]]]] = {
    "pooled, t(4), idle covariates": (_noise, {}, SIZES),
    "pooled, exponential": (_unrelated("exponential"), {}, SIZES[:4]),
    "pooled, Pareto of shape 0.67": (_unrelated("pareto", 1.5), {}, SIZES[:4]),
    "pooled, bounded, shape -0.33": (_unrelated("beta", 1, 3), {}, SIZES[:4]),
    "regression, constant scale": (_shifted, CONSTANT, SIZES),
    "regression, log-linear scale": (_log_linear, SLOPED, SIZES),
    "automatic, location-scale": (_locscale, AUTOMATIC, SIZES[:4]),
    "automatic, log-linear scale": (_log_linear, AUTOMATIC, SIZES[:4]),
}
# Samples take turns at these. The weights have nothing to do with the response.
VARIANTS = ("upper tail", "lower tail", "relative weights", "whole weights")
TOO_FAR = 0.25


def fit_and_warning(data: pd.DataFrame, variant: str, rng: np.random.Generator, **options: Any) -> tuple[EmiFit, bool]:
    weights = {"relative weights": rng.lognormal(0, 0.7, len(data)), "whole weights": rng.integers(1, 4, len(data))}
    formula, tau0 = ("-y ~ .", 0.2) if variant == "lower tail" else ("y ~ .", 0.8)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = emi(formula, data, tau0, solver="newton", weights=weights.get(variant), **options)
    return fit, any(warning.category is CalibrationWarning for warning in caught)


def false_alarms(draws: int) -> Iterator[dict[str, Any]]:
    for name, (response, options, sizes) in TRUE_MODELS.items():
        for (n, p), draw in product(sizes, range(draws)):
            rng, variant = generator(f"{name} {n} {p}", draw), VARIANTS[draw % len(VARIANTS)]
            x = rng.uniform(-1, 1, (n, p))
            data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(p)]).assign(y=response(x, rng))
            warned = fit_and_warning(data, variant, rng, **options)[1]
            yield {"tail": name.partition(",")[0], "warned": warned}


def misses(draws: int) -> Iterator[dict[str, Any]]:
    """The pooled tail on every design, with the root mean square of its 0.999 quantile's relative error."""
    for (name, design), draw in product(DESIGNS.items(), range(draws)):
        rng, variant = generator(f"calibration {name}", draw), VARIANTS[draw % len(VARIANTS)]
        data, new = design.draw(rng, 200, max(design.n, 3000))
        try:
            fit, warned = fit_and_warning(data, variant, rng)
        except EmiError:  # a refusal prints no number
            continue
        quantile = -fit.predict(new, 0.001) if variant == "lower tail" else fit.predict(new, 0.999)
        error = np.sqrt(arse(quantile.to_numpy(), design.truth(new, 0.999)))
        yield {"model": name, "variant": variant, "warned": warned, "error": error}


def warning_rates(run: Run) -> str:
    def count(fits: pd.DataFrame) -> str:
        return f"{fits['warned'].sum():,} of {len(fits):,}"

    right, pooled = pd.DataFrame(false_alarms(run.count(100))), pd.DataFrame(misses(run.count(100)))
    wrong = pooled[pooled["error"] > TOO_FAR]
    shares = wrong.groupby("model")["warned"].mean().sort_values(kind="stable")
    by_design = "; ".join(f"{name} {count(wrong[wrong['model'] == name])}" for name in shares.index[shares < 1])
    by_variant = "; ".join(f"{name} {wrong['warned'][wrong['variant'] == name].mean():.0%}" for name in VARIANTS)
    rows = [
        *([f"{tail} tail, true model", count(fits)] for tail, fits in right.groupby("tail", sort=False)),
        [f"pooled tail, over {TOO_FAR:.0%} off", count(wrong)],
        ["the same, by kind of sample", by_variant],
        ["the same, in the designs where some fits were silent", by_design],
        ["pooled tail, under 10% off", count(pooled[pooled["error"] < 0.1])],
    ]
    return table(["fits", "warnings"], rows)
