"""Responses that a tail should not take at face value: wild ones, piles at a cap, and extremes that were dropped."""

import numpy as np
from scipy.special import bdtrc, gammainc

from emistats.exceedances.sample import Sample
from emistats.model.checks.residuals import Residuals
from emistats.numerics import gpd
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.params import TailParams

_MOST_WILD = 10
_WILD_GAP = 2.0
_WILD_CHANCE = 1e-3
_JUDGES = 300  # the excesses next in size, which speak for the far tail even where the nearer ones are no GPD
_NEGLIGIBLE_WEIGHT = 0.01  # of the mean
_FEWEST_CAPPED = 5
_NEIGHBOURS = 12
_FEWEST_HEAPS, _MOST_SEARCHED = 2, 200


def wild_rows(sample: Sample, tail: TailParams, found: Residuals) -> IntArray:
    """The rows, most extreme first, that lie past a wide gap, and that a GPD fitted without them all but rules out."""
    excess = _comparable_excesses(sample.y[found.rows], tail.take(found.rows), found.weights)
    order = np.argsort(-excess)
    order = order[found.weights[order] > _NEGLIGIBLE_WEIGHT * found.weights.mean()]
    excess, weights = excess[order], found.weights[order]
    largest = excess[: min(_MOST_WILD, len(excess) // 10) + 1]
    for count in np.flatnonzero(largest[:-1] > _WILD_GAP * largest[1:])[::-1] + 1:
        expected = _weight_expected_beyond(excess[count - 1], excess[count:], weights[count:])
        if expected < _WILD_CHANCE * min(weights[:count].sum(), 1.0):
            return found.rows[order[:count]]
    return found.rows[:0]


def _comparable_excesses(y: FloatArray, tail: TailParams, weights: FloatArray) -> FloatArray:
    """Each excess over the size that is usual for its row.

    The fitted median excess may itself be far off, as a pooled tail's is, so it is only a term in a regression of
    the log excess. In logs, a wild value has little pull.
    """
    start = tail.start
    median = np.maximum(tail.quantile(np.log(2 / tail.start_share)) - start, 1e-100)
    terms = np.column_stack(
        [np.ones(len(y)), np.log(median / median[0]), (start - start[0]) / (np.ptp(start) + median[0])]
    )
    logs, weighted = np.log(y - start), terms.T * weights
    # The penalty, worth a few rows, keeps the fitted median where the data cannot tell.
    penalty = np.diag([0.0, 1.0, 1.0])
    return np.exp(logs - terms @ np.linalg.solve(weighted @ terms + penalty, weighted @ logs + penalty[1]))


def _weight_expected_beyond(value: float, others: FloatArray, weights: FloatArray) -> float:
    """By a GPD for the largest of the others, with the benefit of the doubt about its shape."""
    base = np.append(others, 0.0)[[np.searchsorted(np.cumsum(weights), _JUDGES, side="right")]]
    judges = weights[others > base]
    if len(np.unique(others[: len(judges)])) < 3:
        return np.inf
    shape, scale = fit_path(OrderStatistics.of(others, weights, 0.0), base, (-0.25, 5.0), rough=True)
    size = min(judges.sum(), len(judges))
    heavier = shape + 2 * (1 + np.maximum(shape, 0)) / np.sqrt(size)
    return float(judges.sum() * np.exp(-gpd.cumulative_hazard(value - base, heavier, scale)[0]))


def caps(y: FloatArray, weights: FloatArray, passes: BoolArray) -> dict[float, int]:
    """The recorded values in the tail at which responses pile up, and how many do. `passes` marks the exceedances."""
    values, position, counts = np.unique(y, return_inverse=True, return_counts=True)
    if counts.max(initial=0) < _FEWEST_CAPPED:
        return {}
    mass, in_tail = np.bincount(position, weights), np.bincount(position, weights * passes)
    is_heavy = in_tail > 0.05 * in_tail.sum()
    holds_back = mass > 0.2 * np.cumsum(mass[::-1])[::-1]  # a fifth of those that reach it go no further
    matters = (counts >= _FEWEST_CAPPED) & (in_tail > 0.5 * mass) & (is_heavy | holds_back)
    piles = [at for at in np.flatnonzero(matters[:-1]).tolist() if _is_spike(counts, at)]
    # Where values heap short of the tail too, they were reported in round numbers.
    short = np.flatnonzero((counts >= _FEWEST_CAPPED) & (in_tail <= 0.5 * mass))
    heaps = (at for at in short[np.argsort(-counts[short])][:_MOST_SEARCHED].tolist() if _is_spike(counts, at))
    piles = piles if piles and len([*heaps]) < _FEWEST_HEAPS else []
    # Nothing lies beyond the greatest value, so less evidence will do.
    if counts[-1] >= _FEWEST_CAPPED and (is_heavy[-1] or _is_spike(counts, len(counts) - 1)):
        piles.append(len(counts) - 1)
    return {float(values[at]): int(counts[at]) for at in piles}


def _is_spike(counts: IntArray, at: int) -> bool:
    """Rounding ties the values just below as often. The two commonest of them may be caps themselves."""
    if at < _NEIGHBOURS // 2:
        return False
    usual = np.sort(counts[max(at - _NEIGHBOURS, 0) : at])[:-2].mean()
    return bool(counts[at] > 4 * usual and gammainc(counts[at] - 1, usual - 0.9) < 1e-5)


def dropped_extremes(y: FloatArray, dropped: BoolArray, chance: float) -> tuple[int, int] | None:
    """(k, m) if k of the m largest responses were dropped, which is far more than their share."""
    overall, most = dropped.mean(), max(int(chance * len(y)), 5)
    sizes = np.minimum(5 * 2 ** np.arange(int(np.log2(most / 5)) + 1), len(y))
    order = np.argsort(-y)
    sizes = np.searchsorted(-y[order], -y[order[sizes - 1]], side="right")  # ties stay together
    lost = np.cumsum(dropped[order])[sizes - 1]
    p_values = np.where(1 - lost / sizes < 0.75 * (1 - overall), bdtrc(lost - 1, sizes, overall), 1.0)
    worst = p_values.argmin()
    return (int(lost[worst]), int(sizes[worst])) if p_values[worst] * len(sizes) < 1e-3 else None
