"""How often the calibration warning fires, where the model is true and where it is not."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.designs import DESIGNS
from emistats import CalibrationWarning, EmiError, EmiFit, EmiWarning, emi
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


def _idle(law: str, *parameters: float) -> Response:
    return lambda x, rng: getattr(rng, law)(*parameters, size=len(x))


CONSTANT = {"tail": "conditional", "scale": "~ 1"}
SLOPED = {"tail": "conditional", "scale": "~ x1"}
AUTOMATIC = {"tail": "conditional"}
SIZES = [(300, 2), (1000, 2), (1000, 10), (3000, 2), (1000, 30), (10_000, 10)]
# name: response, options, sizes
TRUE_MODELS: dict[str, tuple[Response, dict[str, Any], list[tuple[int, int]]]] = {
    "pooled, t(4), idle covariates": (_noise, {}, SIZES),
    "pooled, exponential": (_idle("exponential"), {}, SIZES[:4]),
    "pooled, Pareto of shape 0.67": (_idle("pareto", 1.5), {}, SIZES[:4]),
    "pooled, bounded, shape -0.33": (_idle("beta", 1, 3), {}, SIZES[:4]),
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
            yield {"model": name, "variant": variant, "warned": warned}


def misses(draws: int) -> Iterator[dict[str, Any]]:
    """The pooled tail on every design, with the root mean square of its 0.999 quantile's relative error."""
    for (name, design), draw in product(DESIGNS.items(), range(draws)):
        rng, variant = generator(f"calibration {name}", draw), VARIANTS[draw % len(VARIANTS)]
        data, new = design.draw(rng, 200, max(design.n, 3000))
        try:
            fit, warned = fit_and_warning(data, variant, rng)
        except EmiError:  # a refusal prints no number
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmiWarning)
            quantile = -fit.predict(new, 0.001) if variant == "lower tail" else fit.predict(new, 0.999)
        error = np.sqrt(arse(quantile.to_numpy(), design.truth(new, 0.999)))
        yield {"model": name, "variant": variant, "warned": warned, "error": error}


def show(title: str, fits: pd.DataFrame) -> None:
    print(f"\n| {title} | warnings |\n|---|---|")
    for name, some in [*fits.groupby("model", sort=False), *fits.groupby("variant", sort=False), ("all", fits)]:
        print(f"| {name} | {some['warned'].sum():,} of {len(some):,} ({some['warned'].mean():.1%}) |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="samples for each model and size")
    draws = parser.parse_args().draws
    show("true model", pd.DataFrame(false_alarms(draws)))
    pooled = pd.DataFrame(misses(draws))
    show(f"pooled tail over {TOO_FAR:.0%} off", pooled[pooled["error"] > TOO_FAR])
    show("pooled tail under 10% off", pooled[pooled["error"] < 0.1])
