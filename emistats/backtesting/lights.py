"""The Basel traffic light, for a whole record and for each 250 rows of it."""

from typing import NamedTuple

import numpy as np

from emistats.backtesting.forecast_tests import traffic_light
from emistats.support.arrays import BoolArray, IntArray

PERIOD = 250
ZONES = ("green", "yellow", "red")


class Lights(NamedTuple):
    """One series of hits. `positions` are their rows' numbers, which skip the untested rows."""

    hits: BoolArray
    positions: IntArray
    chance: float
    horizon: int

    def zone(self, rows: slice = slice(None), least_rows: int = 0) -> str:
        """The worst zone among the strands that do not overlap, each taken to have its share of `least_rows`."""
        strands = self.positions[rows] % self.horizon
        counts, sizes = np.bincount(strands, self.hits[rows]).astype(int), np.bincount(strands)
        sizes = np.maximum(sizes, least_rows // self.horizon)
        zones = (traffic_light(*each, self.chance, self.horizon) for each in zip(counts, sizes, strict=True))
        return max(zones, key=ZONES.index)

    def of_period(self, rows: slice) -> tuple[int, str]:
        """A short period has the limits of a whole one, or else a hit in its only row would be red."""
        return int(self.hits[rows].sum()), self.zone(rows, PERIOD)

    def busiest(self) -> slice:
        """The first 250 successive rows with the most hits, wherever they start."""
        first = int(np.convolve(self.hits, np.ones(PERIOD), "valid").argmax())
        return slice(first, first + PERIOD)


def periods(n: int) -> list[slice]:
    return [slice(first, min(first + PERIOD, n)) for first in range(0, n, PERIOD)]
