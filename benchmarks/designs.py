"""Simulation designs whose conditional quantiles are known."""

import numpy as np
from scipy.special import expit, ndtri, stdtrit

from emistats.studies.designs import Covariates, Quantile, SimulationDesign, paper_model
from emistats.studies.designs import gpd_quantile as _gpd
from emistats.support.arrays import FloatArray


def _centred(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return rng.uniform(-1, 1, (n, p))


def _correlated(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.sqrt(0.5) * (rng.normal(size=(n, 1)) + rng.normal(size=(n, p)))


def _lognormal(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.exp(_correlated(rng, n, p))


def _groups(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.column_stack([rng.uniform(-1, 1, n), np.eye(p)[rng.integers(p, size=n), 1:]])


def _tanh(x: FloatArray, u: FloatArray) -> FloatArray:
    bend = np.tanh(2 * x[:, 0])
    return (2 + bend) * (1 + x[:, 1] / 2) * stdtrit(6 - 3 * bend, u)


def _one_sided(x: FloatArray, u: FloatArray) -> FloatArray:
    return 5 + np.exp(np.where(u > 0.5, 0.6 * x[:, 0], 0.8 * x[:, 1] - 0.5 * x[:, 0])) * stdtrit(5, u)


def _tail_only(x: FloatArray, u: FloatArray) -> FloatArray:
    return 5 + stdtrit(5, np.minimum(u, 0.8)) + np.exp(0.7 * x[:, 0]) * _gpd(np.maximum(u - 0.8, 0) / 0.2, 0.15)


def _zeros(x: FloatArray, u: FloatArray) -> FloatArray:
    return np.exp(x[:, 1] / 2) * _gpd(np.maximum(1 - (1 - u) / expit(1.2 * x[:, 0] - 1), 0), 0.2)


_GROUP_EFFECTS = np.array([0.3, -0.3, 0.6, 0.0, -0.5, 0.2, 0.8])
_RECIPES: dict[str, tuple[int, int, Covariates, Quantile]] = {
    "locscale": (1000, 2, _centred, lambda x, u: 5 + x[:, 0] + x[:, 1] + (1 + 0.9 * x[:, 0]) * stdtrit(4, u)),
    "step": (2000, 10, _centred, lambda x, u: (1 + (x[:, 0] > 0)) * stdtrit(4, u)),
    "tanh": (5000, 10, _centred, _tanh),
    "constant": (1000, 10, _centred, lambda x, u: 5 + x[:, 0] + x[:, 1] + stdtrit(4, u)),
    "normal": (1000, 5, _correlated, lambda x, u: 8 + x[:, 0] - x[:, 1] + np.exp(0.3 * x[:, 2]) * ndtri(u)),
    "bounded": (1000, 3, _centred, lambda x, u: 2 + x[:, 0] + (2 + x[:, 1]) * _gpd(u, -0.3)),
    "heavy": (1000, 3, _centred, lambda x, u: 2 + (1.5 + x[:, 0]) * _gpd(u, 0.7)),
    "interaction": (2000, 5, _centred, lambda x, u: 3 + x[:, 2] + np.exp(x[:, 0] * x[:, 1]) * stdtrit(5, u)),
    "skewed": (1000, 4, _lognormal, lambda x, u: (1 + x[:, 0] + x[:, 1] / 2) * np.exp(0.6 * ndtri(u))),
    "power": (1000, 2, _lognormal, lambda x, u: x[:, 0] ** 0.6 * np.exp(ndtri(u))),
    "curved": (1000, 4, _centred, lambda x, u: 6 + 2 * np.sin(3 * x[:, 0]) + 2 * x[:, 1] ** 2 + 0.6 * stdtrit(4, u)),
    "dense": (1000, 10, _centred, lambda x, u: 3 + np.exp(0.15 * x @ (-1.0) ** np.arange(10)) * stdtrit(5, u)),
    "groups": (1500, 8, _groups, lambda x, u: 4 + x[:, 0] + np.exp(x[:, 1:] @ _GROUP_EFFECTS) * stdtrit(4, u)),
    "one-sided": (1000, 4, _centred, _one_sided),
    "tail-only": (2000, 4, _centred, _tail_only),
    "shape": (2000, 3, _centred, lambda x, u: 2 + _gpd(u, 0.25 + 0.2 * x[:, 0])),
    "zeros": (2000, 3, _centred, _zeros),
}
# For the page. t(k) is Student's t, and GPD(s) has shape s and scale 1.
SMOOTH = {
    "paper1-p10": "the paper's Model 1",
    "paper1-p30": "the paper's Model 1",
    "paper2-p10": "the paper's Model 2",
    "paper2-p30": "the paper's Model 2",
    "locscale": "5 + x₁ + x₂ + (1 + 0.9x₁) t(4)",
    "step": "t(4), doubled where x₁ > 0",
    "tanh": "Student's t whose scale and shape follow tanh(2x₁)",
    "constant": "5 + x₁ + x₂ + t(4)",
    "normal": "normal with a log-linear spread; correlated covariates",
    "bounded": "GPD(-0.3) with a linear scale",
    "heavy": "GPD(0.7) with a linear scale",
    "interaction": "t(5) with scale exp(x₁x₂)",
    "skewed": "lognormal, linear in lognormal covariates",
    "power": "lognormal times a power of a lognormal covariate",
    "curved": "t(4) about a sine and a parabola",
    "dense": "t(5) whose scale depends a little on every covariate",
    "groups": "t(4) with a scale for each of eight groups",
    "one-sided": "t(5) whose two sides have different scales",
    "tail-only": "x₁ scales only the top fifth",
    "shape": "GPD(0.25 + 0.2x₁)",
    "zeros": "about 70% zeros, otherwise a scaled GPD(0.2)",
}
DESIGNS = {f"paper{number}-p{p}": paper_model(number, p) for number in (1, 2) for p in (10, 30)}
DESIGNS |= {name: SimulationDesign(*recipe) for name, recipe in _RECIPES.items()}
