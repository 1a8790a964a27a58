"""The paper's simulation designs, whose conditional quantiles are known."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from emistats.support.arrays import FloatArray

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


def gpd_quantile(level: FloatArray, shape: FloatArray | float) -> FloatArray:
    return np.expm1(-shape * np.log1p(-level)) / shape


def _model_one(x: FloatArray, u: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * x.sum(axis=1) + stdtrit(np.exp(0.2 * x.sum(axis=1)), (1 + u) / 2)


def _model_two(x: FloatArray, u: FloatArray) -> FloatArray:
    return 1.5 + 0.5 * x.sum(axis=1) + 0.25 * gpd_quantile(u, 1 / (0.6 * x.sum(axis=1)))


def paper_model(number: int, p: int) -> SimulationDesign:
    """Model 1 or 2 of Li, Wang and Hou."""
    return SimulationDesign(1000, p, _unit, _model_one if number == 1 else _model_two)
