"""The response as it was recorded: a pile of zeros, copied rows, and values rounded to a coarse step."""

from dataclasses import dataclass

import numpy as np

from emistats.numerics.even import even_sequence
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_ATOM_SHARE, _PILE_SHARE = 1 / 3, 0.05
_COARSE = 0.05  # of a typical residual: a finer step does no harm
_MOST_COPIES = 200_000


@dataclass(frozen=True)
class Recorded:
    """Distinct rows in an order of their own. Where ties had to be spread, a row stands several times."""

    source: IntArray  # each one's position in the sample
    place: IntArray  # each sample row's position here
    y: FloatArray
    weights: FloatArray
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


def as_recorded(y: FloatArray, weights: FloatArray, features: FloatArray, unit: float, resampled: bool) -> Recorded:
    """`unit` is the size of a typical residual. The copies that made a `resampled` sample count as real rows."""
    values, position = np.unique(y, return_inverse=True)
    mass, gaps, atom = np.bincount(position, weights).astype(float), np.diff(values), atom_of(y, weights)
    widths, free = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), values != atom
    step, pile = weighted_median(widths[free], mass[free]), float(values[0]) if values[0] == atom else -np.inf

    # A mixture of the features that depends on neither their signs nor their order tells the rows apart.
    key = np.round(features @ ((weights * np.sqrt(position / position.max())) @ features / weights.sum()), 11)
    order = np.lexsort((key, y))
    same = np.flatnonzero((np.diff(y[order]) == 0) & (np.diff(key[order]) == 0))
    starts = np.ones(len(y), dtype=bool)
    starts[same + 1] = np.any([column[order[same]] != column[order[same + 1]] for column in features.T], axis=0)
    group, source = np.cumsum(starts) - 1, order[starts]
    weights, position = np.bincount(group, weights[order]).astype(float), position[source]

    copied = _are_copies(weights, key[source], _is_graded(gaps, mass) | ~free[position])
    effect = np.average(np.where(copied, weights, 1.0), weights=weights * free[position]) - resampled
    draws = np.where(copied | ~free[position], 1.0, weights)
    shared = np.bincount(position, draws).astype(float)  # by how many independent rows each value is
    coarse = step > _COARSE * unit and weighted_median(shared[free], mass[free]) >= 4
    times = np.maximum(np.round(coarse * draws / max(1.0, draws.sum() / _MOST_COPIES)), 1).astype(np.int64)
    each, place = np.repeat(np.arange(len(times)), times), np.empty(len(y), dtype=np.int64)
    place[order] = (np.cumsum(times) - times)[group] + (np.arange(len(y)) - np.flatnonzero(starts)[group]) % times[
        group
    ]
    position, y, rounding = position[each], values[position[each]], None
    if coarse:
        # Machado and Santos Silva (2005) jitter counts at random. An even sequence does it with no noise.
        spans = free * np.minimum(widths, np.maximum(step, widths * (shared >= 4)))
        y = y + spans[position] * _within_step(shared, free, position)
        if np.allclose(steps := (values - values[0]) / step, np.round(steps), rtol=0, atol=0.01):
            rounding = float(values[0]), step
    weights, edge = (weights / times)[each] / max(effect, 1.0), pile + coarse * gaps[0] / 2
    return Recorded(source[each], place, y, weights, free[position], pile, edge, rounding)


def _is_graded(gaps: FloatArray, mass: FloatArray) -> bool:
    """Whether the values fill a scale, even or not. Neighbouring gaps of a continuous response are seldom alike."""
    if len(gaps) < 20:
        return True
    # Inches that were turned into millimetres and rounded again leave gaps of up to twice their neighbours.
    unlike = np.abs(np.diff(np.log(gaps)))
    return any(np.average(unlike < most, weights=mass[1:-1]) > share for most, share in [(0.4, 0.5), (0.75, 0.7)])


def _are_copies(weights: FloatArray, key: FloatArray, may_tie: BoolArray) -> BoolArray:
    """Which distinct rows are one draw, however often they are written. Their weight is no further evidence.

    Those are the rows whose covariates go with no other response, or whose response could not tie by chance,
    unless it is a heap or a cap.
    """
    _, pattern, responses = np.unique(key, return_inverse=True, return_counts=True)
    return (responses[pattern] == 1) | (~may_tie & (weights <= 10 * np.median(weights)))


def _within_step(mass: FloatArray, free: BoolArray, position: IntArray) -> FloatArray:
    """Places from -1/2 to 1/2, with a density that falls or rises as the neighbouring values' counts do."""
    logs = np.log(mass[free] + 2)
    slopes = np.zeros(len(mass))
    slopes[free] = np.clip(np.gradient(logs), -3, 3) if len(logs) > 1 else 0.0
    slopes[np.abs(slopes) < 1e-6] = 1e-6
    even = even_sequence(len(position))
    return np.log1p(even * np.expm1(slopes[position])) / slopes[position] - 0.5
