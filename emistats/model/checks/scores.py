"""Score tests: do the exceedances grow more frequent, larger or heavier along a variable than the tail allows?

Counts at one level in one group throw most of the evidence away. A score uses every excess, and the order of the rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from emistats.model.checks.residuals import Residuals
from emistats.model.checks.slices import SLICES, Slices, blocks, slices_of, sums_by_slice
from emistats.support.arrays import FloatArray

_FAR_HAZARDS = np.log([5.0, 200.0])
_MOST_PAIRED = 40
_FOR_PASSING = 0.25  # of each variable's allowance; the rest is for the excesses


class ScoreTests(NamedTuple):
    """Each p-value is multiplied for the number of tests (Bonferroni), and may exceed 1."""

    overall: float
    slices: Slices  # of the threshold, of each covariate, and of the product of `pair` if there is one
    p_values: FloatArray  # for each of those
    searched: FloatArray  # for each, the number of candidates that it was picked from
    pair: tuple[int, ...]  # positions among the covariates


def score_tests(
    slices: Slices, found: Residuals, chances: FloatArray, weights: FloatArray, lumps: FloatArray
) -> ScoreTests:
    """`slices` are the threshold's, then the covariates'. A row's lump is the weight that stands or falls with it."""
    passed, scores, count = found.rows, excess_scores(found.hazards), len(slices) - 1
    passing, chance = -chances, np.average(chances, weights=weights)
    passing[passed] += 1
    passing /= np.sqrt(chance * (1 - chance))

    # The allowance goes in equal parts to all rows, to the threshold, to the covariates together and to their pairs.
    parts, sharing, searched = 2 + min(count, 2), [1] + [count] * count, [1] * len(slices)
    pair: tuple[int, ...] = ()
    if count > 1:
        both = passing.copy()
        both[passed] += scores[0] / np.sqrt(chance)
        pair, product, pairs = _strongest_pair(slices[1:], both, weights)
        slices = np.vstack([slices, slices_of([product], weights)])
        sharing = [*sharing, pairs]
        searched = [*searched, pairs]
    p_values = np.minimum(
        _drift_p_values(slices[:, passed], scores, found.weights, lumps[passed]) / (1 - _FOR_PASSING),
        _drift_p_values(slices, passing[None], weights, lumps) / _FOR_PASSING,
    )
    overall = _level_p_value(scores, found.weights, lumps[passed])
    return ScoreTests(parts * overall, slices, parts * p_values * sharing, np.array(searched), pair)


def excess_scores(hazards: FloatArray) -> FloatArray:
    """A score for the size of all excesses and one for the largest, with mean 0 and variance 1 if the tail is right.

    The first is close to the likelihood's score for the scale. The second follows the shape, on which far quantiles
    depend most. Both are bounded, so that no single response can decide a test.
    """
    start, end = _FAR_HAZARDS
    mean = np.exp(-start) - np.exp(-end)
    variance = 2 * (mean - (end - start) * np.exp(-end)) - mean**2
    far = (np.clip(hazards, start, end) - start - mean) / np.sqrt(variance)
    return np.array([np.sqrt(2) * (2 - 3 * np.exp(-hazards / 2)), far])


def _level_p_value(scores: FloatArray, weights: FloatArray, lumps: FloatArray) -> float:
    """Of the hypothesis that the scores have mean 0."""
    spread = weights * lumps
    return float(_least_p_value(scores @ weights, _variance(spread.sum(), scores**2 @ spread)))


def _drift_p_values(slices: Slices, scores: FloatArray, weights: FloatArray, lumps: FloatArray) -> FloatArray:
    """For each variable, of the hypothesis that no score follows its rank, in a line or in a bend."""
    spread = weights * lumps
    sums = sums_by_slice(slices, [weights, spread, *(scores * weights), *(scores**2 * spread)])
    share, totals, squares = sums[0] / weights.sum(), sums[2 : 2 + len(scores)], sums[2 + len(scores) :]
    rank = np.cumsum(share, axis=1) - share / 2 - 0.5
    courses = np.array([rank, rank**2])[:, None]
    courses -= (courses * share).sum(axis=-1, keepdims=True)
    variance = _variance((courses**2 * sums[1]).sum(axis=-1), (courses**2 * squares).sum(axis=-1))
    return _least_p_value(*(each.reshape(-1, len(slices)) for each in ((courses * totals).sum(axis=-1), variance)))


def _strongest_pair(slices: Slices, score: FloatArray, weights: FloatArray) -> tuple[tuple[int, ...], FloatArray, int]:
    """The two variables whose product the score follows most, that product, and the number of pairs searched."""
    paired = slices[:_MOST_PAIRED]
    count = len(paired)
    middle = sums_by_slice(paired, [weights])[0] @ np.arange(SLICES)[:, None] / weights.sum()
    score = weights * (score - weights @ score / weights.sum())
    totals, variances = np.zeros((2, count, count))
    for block in blocks(len(weights), count):
        centred = paired[:, block] - middle
        totals += (centred * score[block]) @ centred.T
        variances += (centred**2 * weights[block]) @ (centred**2).T
    strength = totals**2 / np.maximum(variances, 1e-9)
    strength[np.tri(count, dtype=bool)] = -1
    pair = np.array(divmod(strength.argmax(), count))
    return tuple(pair), np.prod(paired[pair] - middle[pair], axis=0), count * (count - 1) // 2


def _variance(expected: FloatArray | float, observed: FloatArray) -> FloatArray:
    """More variance than expected may be skew in a small group, or the very miss that is sought: allow for half."""
    return np.maximum(expected, (expected + observed) / 2)


def _least_p_value(totals: FloatArray, variances: FloatArray) -> FloatArray:
    """Two-sided, and times the number of tests along the first axis."""
    return 2 * len(totals) * ndtr(-np.max(np.abs(totals) / np.sqrt(np.maximum(variances, 1e-12)), axis=0))
