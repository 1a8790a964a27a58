"""Simulation designs whose conditional quantiles are known."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri, stdtrit

from emistats.arrays import FloatArray

Covariates = Callable[[np.random.Generator, int, int], FloatArray]
Quantile = Callable[[FloatArray, FloatArray], FloatArray]  # (rows, a level for each) -> their quantiles


@dataclass(frozen=True)
class SimulationDesign:
    n: int
    p: int
    covariates: Covariates
    quantile: Quantile

    def truth(self, rows: pd.DataFrame, tau: float) -> FloatArray:
        return self.quantile(rows.iloc[:, : self.p].to_numpy(), np.full(len(rows), tau))

    def draw(self, rng: np.random.Generator, n_new: int, n: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Training rows and new rows, with columns x1..xp and y."""
        n = n or self.n
        x = self.covariates(rng, n + n_new, self.p)
        data = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(self.p)])
        data["y"] = self.quantile(x, rng.random(n + n_new))
        return data.iloc[:n], data.iloc[n:]


def generator(name: str, replication: int) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(name.encode()), replication])


def arse(estimate: FloatArray, truth: FloatArray) -> float:
    """The paper's average relative squared error."""
    return float(np.mean((estimate / truth - 1) ** 2))


def _unit(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return rng.uniform(0, 1, (n, p))


def _centred(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return rng.uniform(-1, 1, (n, p))


def _correlated(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.sqrt(0.5) * (rng.normal(size=(n, 1)) + rng.normal(size=(n, p)))


def _lognormal(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.exp(_correlated(rng, n, p))


def _groups(rng: np.random.Generator, n: int, p: int) -> FloatArray:
    return np.column_stack([rng.uniform(-1, 1, n), np.eye(p)[rng.integers(p, size=n), 1:]])


def _gpd(level: FloatArray, shape: FloatArray | float) -> FloatArray:
    return np.expm1(-shape * np.log1p(-level)) / shape


def _model_one(x: FloatArray, u: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * x.sum(axis=1) + stdtrit(np.exp(0.2 * x.sum(axis=1)), (1 + u) / 2)


def _model_two(x: FloatArray, u: FloatArray) -> FloatArray:
    return 1.5 + 0.5 * x.sum(axis=1) + 0.25 * _gpd(u, 1 / (0.6 * x.sum(axis=1)))


def paper_model(number: int, p: int) -> SimulationDesign:
    """Model 1 or 2 of Li, Wang and Hou."""
    return SimulationDesign(1000, p, _unit, _model_one if number == 1 else _model_two)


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
    "paper1-p10": (1000, 10, _unit, _model_one),
    "paper1-p30": (1000, 30, _unit, _model_one),
    "paper2-p10": (1000, 10, _unit, _model_two),
    "paper2-p30": (1000, 30, _unit, _model_two),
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
DESIGNS = {name: SimulationDesign(*recipe) for name, recipe in _RECIPES.items()}
