"""Four designs with known conditional quantiles, each with a structure that simple tail models miss.

The peers' stored errors come from replications 0 to 5, so tune on others. A change to the draws voids that table.
"""

import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from emistats.studies.designs import Quantile
from emistats.support.arrays import FloatArray

Truth = Callable[[float], FloatArray]  # a level -> the new rows' true quantiles

_NEW_ROWS = 200
_WET_PLACES = ((1.0, 0.25, 0.7), (0.7, 0.7, 0.3), (0.5, 0.8, 0.85))  # height, east, north


def _wavy(x: FloatArray, u: FloatArray) -> FloatArray:
    """Daouia, Gardes, Girard and Lekina (2011): a Fréchet response whose shape rises, dips and falls along x1."""
    shape = 0.5 * (0.1 + np.sin(np.pi * x[:, 0])) * (1.1 - 0.5 * np.exp(-64 * (x[:, 0] - 0.5) ** 2))
    return (-np.log(u)) ** -shape


def _friedman(x: FloatArray, u: FloatArray) -> FloatArray:
    """The mean of Friedman (1991), with Student noise whose spread follows the product of x1 and x4."""
    mean = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    return mean + (0.5 + x[:, 0] * x[:, 3]) * stats.t.ppf(u, 5)


def _hills(x: FloatArray, u: FloatArray) -> FloatArray:
    """Rain on a map of x1 and x2, heavier around three places."""
    wetness = sum(
        height * np.exp(-((x[:, 0] - east) ** 2 + (x[:, 1] - north) ** 2) / 0.03) for height, east, north in _WET_PLACES
    )
    return 5 * np.exp(wetness) * stats.genpareto.ppf(u, 0.1)


def _storms(x: FloatArray, u: FloatArray) -> FloatArray:
    """A bounded body below rare storms. Their chance follows x2, which the body barely shows."""
    floor, chance = 5 + 2 * x[:, 0], 0.02 + 0.08 * x[:, 1]
    share_of_storms = (1 - u) / chance
    calm = floor + 4 * stats.beta.ppf(np.minimum(u / (1 - chance), 1), 3, 3)
    stormy = floor + 4 + stats.genpareto.isf(np.minimum(share_of_storms, 1), 0.1, scale=3)
    return np.where(share_of_storms < 1, stormy, calm)


_RECIPES: dict[str, tuple[int, int, Quantile]] = {  # rows, columns, quantile function
    "wavy": (3000, 1, _wavy),
    "friedman": (3000, 8, _friedman),
    "hills": (5000, 3, _hills),
    "storms": (4000, 4, _storms),
}
NAMES = tuple(_RECIPES)
HARD = {  # for the page
    "wavy": "Fréchet, whose shape rises, dips and falls",
    "friedman": "Friedman's nonlinear mean, with t(5) noise of varying spread",
    "hills": "GPD(0.1) rain on a map with three wet places",
    "storms": "a bounded body below rare storms of varying chance",
}


def size(name: str) -> tuple[int, int]:
    return _RECIPES[name][:2]


def draw(name: str, replication: int, n: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame, Truth]:
    """The training rows (x1, x2, ... and y), 200 new rows, and the true quantiles of the new rows at any level."""
    rows, p, quantile = _RECIPES[name]
    # Unlike hash(), a checksum of the name is the same in every process.
    rng = np.random.default_rng([zlib.crc32(name.encode()), replication])
    x = rng.random((rows if n is None else n, p))
    y = quantile(x, rng.random(len(x)))
    new = rng.random((_NEW_ROWS, p))

    def truth(tau: float) -> FloatArray:
        return quantile(new, np.full(_NEW_ROWS, tau))

    columns = [f"x{j}" for j in range(1, p + 1)]
    return pd.DataFrame(x, columns=columns).assign(y=y), pd.DataFrame(new, columns=columns, copy=True), truth
