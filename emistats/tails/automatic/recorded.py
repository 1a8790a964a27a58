"""The response as it was recorded: a pile of zeros, and values rounded to a coarse step."""

from dataclasses import dataclass

import numpy as np

from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_ATOM_SHARE, _PILE_SHARE = 1 / 3, 0.05
_COARSE = 0.05  # of a typical residual: a finer step does no harm
_MOST_COPIES = 200_000
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Recorded:
    """Rows in an order of their own. Where ties had to be spread, a row with a large weight stands several times."""

    source: IntArray  # each one's position in the sample
    y: FloatArray
    weights: FloatArray
    groups: IntArray  # equal rows share a number
    in_body: BoolArray  # false in a pile or another atom, which has no spread
    pile: float  # the lowest value, if it holds many rows; else -inf
    edge: float  # where the other responses begin
    rounding: tuple[float, float] | None  # a value, and the step, if the values are coarse and evenly spaced


def atom_of(y: FloatArray, weights: FloatArray) -> float | None:
    """A value that holds a third of the rows, or the lowest if it holds far more than the next, as zeros do."""
    values, position = np.unique(y, return_inverse=True)
    mass = np.bincount(position, weights) / weights.sum()
    if mass[0] >= _ATOM_SHARE or (mass[0] >= max(_PILE_SHARE, 3 * mass[1]) and mass[0] * weights.sum() >= 20):
        return float(values[0])
    mode = int(mass.argmax())
    # The commonest of a few counts is no atom.
    return float(values[mode]) if mass[mode] >= max(_ATOM_SHARE, 5 * np.sort(mass)[-2]) else None


def as_recorded(y: FloatArray, weights: FloatArray, key: FloatArray, unit: float) -> Recorded:
    """`key` tells the rows' covariates apart, and `unit` is the size of a typical residual."""
    source, atom = np.lexsort((weights, key, y)), atom_of(y, weights)
    values, position = np.unique(y[source], return_inverse=True)
    mass, gaps = np.bincount(position, weights[source]).astype(float), np.diff(values)
    widths = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    free = values != atom
    step = weighted_median(widths[free], mass[free])
    pile = float(values[0]) if values[0] == atom else -np.inf
    coarse = step > _COARSE * unit and weighted_median(mass[free], mass[free]) >= 4
    y, weights, key, rounding = y[source], weights[source], key[source], None
    if coarse:
        copies = np.maximum(np.round(weights / max(1.0, weights.sum() / _MOST_COPIES)), 1).astype(np.int64)
        copied = np.repeat(np.arange(len(y)), copies)
        source, y, weights, key, position = (
            source[copied],
            y[copied],
            (weights / copies)[copied],
            key[copied],
            position[copied],
        )
        # Machado and Santos Silva (2005) jitter counts at random. An even sequence does it with no noise.
        y = y + np.where(free, np.minimum(widths, np.maximum(step, widths * (mass >= 4))), 0)[position] * _within_step(
            mass, free, position
        )
        if np.allclose(steps := (values - values[0]) / step, np.round(steps), rtol=0, atol=0.01):
            rounding = float(values[0]), step
    groups = np.cumsum(np.append(True, (y[1:] != y[:-1]) | (key[1:] != key[:-1]))) - 1
    edge = pile + (gaps[0] / 2 if coarse else 0.0)
    return Recorded(source, y, weights, groups, free[position], pile, edge, rounding)


def _within_step(mass: FloatArray, free: BoolArray, position: IntArray) -> FloatArray:
    """Places from -1/2 to 1/2, with a density that falls or rises as the neighbouring values' counts do."""
    logs = np.log(mass[free] + 2)
    slopes = np.zeros(len(mass))
    slopes[free] = np.clip(np.gradient(logs), -3, 3) if len(logs) > 1 else 0.0
    slopes[np.abs(slopes) < 1e-6] = 1e-6
    even = (0.5 + GOLDEN * np.arange(len(position))) % 1
    return np.log1p(even * np.expm1(slopes[position])) / slopes[position] - 0.5
