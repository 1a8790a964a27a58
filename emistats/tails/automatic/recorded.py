"""The response as it was recorded: a point mass such as zeros, copied rows, and values rounded to a coarse step.

Rounded values are spread over their step, as y + step U with U from -1/2 to 1/2; equation (3). Machado and Santos
Silva (2005) draw U at random. An even sequence does it with no noise.
"""

from dataclasses import dataclass

import numpy as np

from emistats.exceedances.folds import group_ranks
from emistats.numerics.even import even_sequence
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.hyperparameters import PREPARATION

_KEY_DIGITS = 11  # hides rounding error


@dataclass(frozen=True, kw_only=True)
class Recorded:
    """Distinct rows in an order of their own. Where ties had to be spread, a row stands several times."""

    source: IntArray  # each one's position in the sample
    place: IntArray  # each sample row's position here
    y: FloatArray
    weights: FloatArray
    outside_atom: BoolArray  # false in a point mass or another atom, which has no spread
    point_mass: float  # the lowest value, if it holds many rows; else -inf
    edge: float  # where the other responses begin
    rounding: tuple[float, float] | None  # a value, and the step, if the values are coarse and evenly spaced


def atom_of(y: FloatArray, weights: FloatArray) -> float | None:
    """A value that holds a third of the rows, or the lowest if it holds far more than the next, as zeros do."""
    values, position = np.unique(y, return_inverse=True)
    mass = np.bincount(position, weights) / weights.sum()
    stands_out = mass[0] >= max(PREPARATION.small_mass_share, PREPARATION.small_mass_ratio * mass[1])
    if mass[0] >= PREPARATION.atom_share or (stands_out and mass[0] * weights.sum() >= PREPARATION.small_mass_rows):
        return float(values[0])
    mode = int(mass.argmax())
    # The commonest of a few counts is no atom.
    is_atom = mass[mode] >= max(PREPARATION.atom_share, PREPARATION.atom_ratio * np.sort(mass)[-2])
    return float(values[mode]) if is_atom else None


def as_recorded(
    y: FloatArray,
    weights: FloatArray,
    features: FloatArray,
    groups: IntArray | None,
    unit: float,
    resampled: bool,
    is_given: bool = False,
) -> Recorded:
    """`unit` is the size of a typical residual. The copies that made a `resampled` sample count as real rows.

    If the threshold `is_given`, spread values serve only the centre and the spread, which need fewer.
    """
    values, position = np.unique(y, return_inverse=True)
    mass, gaps, atom = np.bincount(position, weights).astype(float), np.diff(values), atom_of(y, weights)
    widths, free = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), values != atom
    step, point_mass = weighted_median(widths[free], mass[free]), float(values[0]) if values[0] == atom else -np.inf

    if groups is not None:  # rows of different groups are no copies
        features = np.column_stack([features, group_ranks(y, weights, groups) / (groups.max() + 1)])
    key, order, starts = _distinct_rows(y, weights, features, position)
    group, source = np.cumsum(starts) - 1, order[starts]
    weights, position = np.bincount(group, weights[order]).astype(float), position[source]

    # Copies keep their weight, but all weights are divided by their design effect, so that they add no evidence.
    copied = _are_copies(weights, key[source], _is_graded(gaps, mass) | ~free[position])
    effect = np.average(np.where(copied, weights, 1.0), weights=weights * free[position]) - resampled
    draws = np.where(copied | ~free[position], 1.0, weights)
    shared = np.bincount(position, draws).astype(float)  # by how many independent rows each value is
    is_tied = weighted_median(shared[free], mass[free]) >= PREPARATION.tied_rows
    coarse = step > PREPARATION.coarse_step * unit and is_tied

    # Each independent draw of a rounded value needs a row, to get a U of its own.
    times = np.maximum(np.round(coarse * draws / max(1.0, draws.sum() / PREPARATION.most_copies[is_given])), 1).astype(
        np.int64
    )
    each, place = np.repeat(np.arange(len(times)), times), np.empty(len(y), dtype=np.int64)
    within_group = np.arange(len(y)) - np.flatnonzero(starts)[group]
    place[order] = (np.cumsum(times) - times)[group] + within_group % times[group]
    position, y, rounding = position[each], values[position[each]], None
    if coarse:
        spans = free * np.minimum(widths, np.maximum(step, widths * (shared >= PREPARATION.tied_rows)))
        y = y + spans[position] * _within_step(shared, free, position)
        if np.allclose(steps := (values - values[0]) / step, np.round(steps), rtol=0, atol=PREPARATION.off_lattice):
            rounding = float(values[0]), step
    return Recorded(
        source=source[each],
        place=place,
        y=y,
        weights=(weights / times)[each] / max(effect, 1.0),
        outside_atom=free[position],
        point_mass=point_mass,
        edge=point_mass + coarse * gaps[0] / 2,
        rounding=rounding,
    )


def _distinct_rows(
    y: FloatArray, weights: FloatArray, features: FloatArray, position: IntArray
) -> tuple[FloatArray, IntArray, BoolArray]:
    """A key for each row's features, an order by response and key, and where in it each distinct row starts."""
    # This mixture of the features depends on neither their signs nor their order.
    key = np.round(features @ ((weights * np.sqrt(position / position.max())) @ features / weights.sum()), _KEY_DIGITS)
    order = np.lexsort((key, y))
    same = np.flatnonzero((np.diff(y[order]) == 0) & (np.diff(key[order]) == 0))
    starts = np.ones(len(y), dtype=bool)
    starts[same + 1] = np.any([column[order[same]] != column[order[same + 1]] for column in features.T], axis=0)
    return key, order, starts


def _is_graded(gaps: FloatArray, mass: FloatArray) -> bool:
    """Whether the values fill a scale, even or not. Neighbouring gaps of a continuous response are seldom alike."""
    if len(gaps) < PREPARATION.fewest_gaps:
        return True
    # Inches that were turned into millimetres and rounded again leave gaps of up to twice their neighbours.
    unlike = np.abs(np.diff(np.log(gaps)))
    return any(np.average(unlike < most, weights=mass[1:-1]) > share for most, share in PREPARATION.alike_gaps)


def _are_copies(weights: FloatArray, key: FloatArray, may_tie: BoolArray) -> BoolArray:
    """Which distinct rows are one draw, however often they are written. Their weight is no further evidence.

    Those are the rows whose covariates go with no other response, or whose response could not tie by chance,
    unless it is a heap or a cap.
    """
    _, pattern, responses = np.unique(key, return_inverse=True, return_counts=True)
    return (responses[pattern] == 1) | (~may_tie & (weights <= PREPARATION.heap_ratio * np.median(weights)))


def _within_step(mass: FloatArray, free: BoolArray, position: IntArray) -> FloatArray:
    """Places from -1/2 to 1/2, with a density that falls or rises as the neighbouring values' counts do."""
    logs = np.log(mass[free] + PREPARATION.slope_smoothing)
    slopes = np.zeros(len(mass))
    slopes[free] = (
        np.clip(np.gradient(logs), -PREPARATION.steepest_slope, PREPARATION.steepest_slope) if len(logs) > 1 else 0.0
    )
    slopes[np.abs(slopes) < 1e-6] = 1e-6
    even = even_sequence(len(position))
    return np.log1p(even * np.expm1(slopes[position])) / slopes[position] - 0.5
