"""Excesses on a common scale, and their distance from the fitted tail."""

from dataclasses import dataclass

import numpy as np

from emistats.exceedances.sample import Sample
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.params import TailParams

_LEAST_CHANCE = 1e-12  # keeps the statistic finite for an excess past a fitted end point


@dataclass(frozen=True)
class Residuals:
    """Each exceedance's cumulative hazard, which is standard exponential if the tail is right."""

    rows: IntArray
    hazards: FloatArray
    weights: FloatArray
    size: float  # the number of exceedances; Kish's effective number for relative weights

    @classmethod
    def of(cls, sample: Sample, tail: TailParams, tolerance: float) -> "Residuals":
        rows = np.flatnonzero(sample.y > tail.start + tolerance)
        weights = sample.weights[rows]
        are_counts = sample.has_counts or sample.stands_for is not None
        size = weights.sum() if are_counts else weights.sum() ** 2 / (weights @ weights)
        beyond = tail.take(rows)
        return cls(rows, beyond.hazard(sample.y[rows]) + np.log(beyond.start_share), weights, float(size))

    def ranked(self) -> tuple[FloatArray, FloatArray]:
        """The hazards in order, and the share of the weight that lies above each (1 - i / (k + 1) if unweighted)."""
        order = np.argsort(self.hazards)
        weights = self.weights[order] * self.size / self.weights.sum()
        return self.hazards[order], 1 - (np.cumsum(weights) - (weights - 1) / 2) / (self.size + 1)


def anderson_darling(hazards: FloatArray, weights: FloatArray, size: float) -> float:
    """size times the integral of (F_k - F)^2 / (F (1 - F)) dF, for the standard exponential F."""
    order = np.argsort(hazards)
    hazard = np.clip(hazards[order], _LEAST_CHANCE, -np.log(_LEAST_CHANCE))
    share = weights[order] / weights.sum()
    below = 2 * np.cumsum(share) - share
    return float(size * (share @ ((2 - below) * hazard - below * np.log(-np.expm1(-hazard))) - 1))
