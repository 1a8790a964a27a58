"""Designs of our own, meant to break the automatic tail. Covariates are uniform on [0, 1].

It was developed on `DEVELOPED`. `AFTERWARDS` was written once it was finished, and must never be tuned on.
"""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtri, stdtrit

from emistats.studies.designs import Quantile, SimulationDesign
from emistats.studies.designs import gpd_quantile as _gpd
from emistats.support.arrays import FloatArray


def _uniform(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return rng.random((n, p))


def _designs(recipes: dict[str, tuple[int, int, Quantile]]) -> dict[str, SimulationDesign]:
    return {name: SimulationDesign(n, p, _uniform, quantile) for name, (n, p, quantile) in recipes.items()}


def _wave(x: FloatArray, cycles: float = 1) -> FloatArray:
    return np.sin(2 * np.pi * cycles * x)


def _box(x: FloatArray) -> FloatArray:
    return 1.0 * ((x[:, 0] > 0.5) & (x[:, 1] > 0.4) & (x[:, 2] < 0.6))


def _top(u: FloatArray, chance: FloatArray | float) -> FloatArray:
    """The level within the top `chance` of the distribution; 0 below it."""
    return np.clip(1 - (1 - u) / chance, 0, 1)


def _cycles(x: FloatArray, u: FloatArray) -> FloatArray:
    mean = 20 + 5 * _wave(x[:, 0]) * (1 + _wave(x[:, 1] + 0.25)) + 3 * _wave(x[:, 0] + 1 / 12, 3)
    return mean + (1.5 + _wave(x[:, 1])) * stdtrit(5, u)


def _ring(x: FloatArray, u: FloatArray) -> FloatArray:
    return 1 + (1 + 2 * np.exp(-(((np.hypot(x[:, 0] - 0.5, x[:, 1] - 0.5) - 0.3) / 0.1) ** 2))) * _gpd(u, 0.15)


def _tail_map(x: FloatArray, u: FloatArray) -> FloatArray:
    size = np.exp(np.sin(6 * x[:, 0]) * np.cos(5 * x[:, 1]))
    return 5 + stdtrit(5, np.minimum(u, 0.8)) + size * _gpd(_top(u, 0.2), 0.1)


def _jumps(x: FloatArray, u: FloatArray) -> FloatArray:
    return 5 + x[:, 1] + ndtri(0.9999 * np.minimum(u / 0.97, 1)) + (2 + 2 * x[:, 0]) * _gpd(_top(u, 0.03), 0.2)


DEVELOPED = _designs(
    {
        "three-way": (4000, 6, lambda x, u: 20 + 8 * np.prod(2 * x[:, :3] - 1, axis=1) + stdtrit(5, u)),
        "box": (4000, 6, lambda x, u: 10 + 6 * _box(x) + stdtrit(5, u)),
        "spread-box": (4000, 5, lambda x, u: 10 + (1 + 2 * _box(x)) * stdtrit(5, u)),
        "cycles": (5000, 3, _cycles),
        "fast-cycle": (5000, 2, lambda x, u: 20 + 4 * _wave(x[:, 0], 10) + stdtrit(5, u)),
        "ring": (4000, 4, _ring),
        "tail-map": (5000, 3, _tail_map),
        "product": (4000, 5, lambda x, u: np.exp(2 * x[:, :4].sum(axis=1) + 0.4 * ndtri(u))),
        "poisson": (4000, 2, lambda x, u: stats.poisson.ppf(u, np.exp(1 + 1.5 * x[:, 0]))),
        "claims": (10_000, 3, lambda x, u: np.exp(7 + x[:, 1] + ndtri(_top(u, expit(2 * x[:, 0] - 3))))),
        "jumps": (5000, 3, _jumps),
    }
)


def _load(x: FloatArray, u: FloatArray) -> FloatArray:
    """Demand by hour, on working days and others, rising in both cold and heat."""
    day = np.exp(-(((x[:, 0] - 0.35) / 0.08) ** 2)) + 1.3 * np.exp(-(((x[:, 0] - 0.78) / 0.1) ** 2))
    mean = 30 + 12 * day * np.where(x[:, 1] < 5 / 7, 1, 0.4) + 40 * (x[:, 2] - 0.55) ** 2
    return mean * np.exp(0.05 * stdtrit(6, u))


def _coast(x: FloatArray, u: FloatArray) -> FloatArray:
    """Gusts that fade inland from a winding coast."""
    inland = np.maximum(x[:, 0] - 0.3 - 0.15 * _wave(x[:, 1], 1.5), 0)
    return (6 + 8 * np.exp(-6 * inland)) * (-np.log1p(-u)) ** 0.5


def _floods(x: FloatArray, u: FloatArray) -> FloatArray:
    """Rare floods, likelier and larger on wet ground, above a lognormal flow."""
    chance = 0.01 + 0.06 * x[:, 0] * x[:, 1]
    calm = (3 + 2 * x[:, 0]) * np.exp(0.25 * ndtri(0.999 * np.minimum(u / (1 - chance), 1)))
    return calm + (4 + 6 * x[:, 1]) * _gpd(_top(u, chance), 0.2)


def _drizzle(x: FloatArray, u: FloatArray) -> FloatArray:
    """Seasonal rain with dry days, read to half a millimetre."""
    wet = 0.35 + 0.2 * _wave(x[:, 0])
    return np.round(2 * (4 + 6 * x[:, 1]) * stats.gamma.ppf(_top(u, wet), 0.7)) / 2


def _queue(x: FloatArray, u: FloatArray) -> FloatArray:
    return stats.nbinom.ppf(u, 3, 3 / (3 + np.exp(0.5 + 2 * np.minimum(x[:, 0], x[:, 1]) + x[:, 2])))


def _regimes(x: FloatArray, u: FloatArray) -> FloatArray:
    stressed = x[:, 0] + x[:, 1] + x[:, 2] > 1.9
    return 4 + np.where(stressed, 2.5 * stdtrit(3, u), stdtrit(8, u))


def _ridge(x: FloatArray, u: FloatArray) -> FloatArray:
    index = x[:, :5].sum(axis=1) - 2.5
    return 12 + 4 * np.sin(2.5 * index) + np.exp(0.4 * index) * stats.gumbel_r.ppf(u)


AFTERWARDS = _designs(
    {
        "load": (6000, 4, _load),
        "coast": (4000, 3, _coast),
        "floods": (6000, 4, _floods),
        "drizzle": (5000, 3, _drizzle),
        "queue": (4000, 5, _queue),
        "regimes": (5000, 6, _regimes),
        "ridge": (5000, 8, _ridge),
        "few-rows": (600, 3, lambda x, u: 5 + 6 * x[:, 0] * x[:, 1] + (0.5 + x[:, 2]) * _gpd(u, 0.2)),
    }
)

INVENTED = {  # for the page
    "three-way": "t(5) about a product of three covariates",
    "box": "t(5) whose mean jumps inside a box",
    "spread-box": "t(5) whose spread triples inside a box",
    "cycles": "t(5) with interacting cycles in mean and spread",
    "fast-cycle": "t(5) about ten cycles of a sine",
    "ring": "GPD(0.15) whose scale peaks on a ring",
    "tail-map": "a surface scales only the top fifth",
    "product": "lognormal, multiplicative in four covariates",
    "poisson": "Poisson counts with a log-linear mean",
    "claims": "mostly zeros, otherwise lognormal",
    "jumps": "a normal body with GPD(0.2) jumps in 3% of rows",
    "load": "demand by hour, working day and temperature",
    "coast": "Weibull gusts that fade inland from a winding coast",
    "floods": "rare GPD(0.2) floods above a lognormal flow",
    "drizzle": "seasonal, rounded gamma rain with dry days",
    "queue": "negative binomial counts with a kinked mean",
    "regimes": "spread and shape jump across a slanted plane",
    "ridge": "Gumbel noise about a sine of five covariates' sum",
    "few-rows": "GPD(0.2) about an interaction",
}
