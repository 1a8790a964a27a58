"""Does the fitted tail describe the training rows? Observed against expected exceedances, overall and in groups."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc

from emistats.exceedances.sample import Sample
from emistats.model.checks.residuals import Residuals
from emistats.model.checks.scores import score_tests
from emistats.model.checks.slices import Slices, slices_of, sums_by_slice
from emistats.numerics import gpd
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.params import TailParams

_RARITIES = np.array([2.0, 4.0, 20.0, 200.0])  # 0.9, 0.95, 0.99 and 0.999 over a threshold at 0.8
PARTS = ("low", "middle", "high")
_FACTOR_THAT_MATTERS = 2.0
_SHIFT_THAT_MATTERS = 0.12  # in a third of the rows; at its far end and at far levels the miss is about twice that
_FALSE_ALARMS = 0.01
_SCORE_FALSE_ALARMS = 0.025  # a bound: the tests overlap, and a fit is closer to its own rows than the truth is
_TELLING_COUNT = 0.1  # a count with a greater p-value of its own says nothing about the size of a miss


@dataclass(frozen=True)
class Calibration:
    """Weighted counts, with a row for each group and a column for each level.

    Group 0 is all rows. Group 1 + 3 j + k is part k of variable j. Variable 0 is the fitted threshold, the
    covariates follow, and last comes the product of the two covariates in `pair`, if any. A group may be empty.
    """

    chances: FloatArray
    seen: FloatArray
    due: FloatArray
    p_value: FloatArray  # of the count: two-sided, times the number of cells (Bonferroni)
    score_p_value: FloatArray  # of the group's variable, times the number of tests
    shift: FloatArray  # how far the count says that the quantile must move, as a share of its distance from the body
    surprise: FloatArray  # -log of the count's own p-value
    pair: tuple[int, ...]

    @property
    def is_gross(self) -> BoolArray:
        by_factor = (self.seen >= _FACTOR_THAT_MATTERS * self.due) | (self.due >= _FACTOR_THAT_MATTERS * self.seen)
        return by_factor & (self.p_value < _FALSE_ALARMS)

    @property
    def off(self) -> BoolArray:
        """Cells whose miss is both real and large, by their count alone or with their variable's score test."""
        by_shift = (np.abs(self.shift) >= _SHIFT_THAT_MATTERS) & (self.surprise > -np.log(_TELLING_COUNT))
        return self.is_gross | (by_shift & (self.score_p_value < _SCORE_FALSE_ALARMS))


def checked_chances(chance: float, round_levels: bool) -> FloatArray:
    return np.array([float(f"{each:.1g}") for each in chance / _RARITIES]) if round_levels else chance / _RARITIES


def calibrate(
    sample: Sample,
    tail: TailParams,
    found: Residuals,
    chance: float,
    tolerance: float,
    covariates: list[FloatArray],
    design_effect: float = 1.0,
    round_levels: bool = False,
) -> Calibration:
    """Count the responses beyond fitted quantiles. `chance` is that of exceeding the threshold."""
    rarities = chance / checked_chances(chance, round_levels)
    weights, threshold, log_ratios = sample.weights, tail.start, np.log(rarities)
    lumps = design_effect * _lumps(sample, found, threshold, bool(tail.rounding))
    chances = chance * tail.start_share
    tests = score_tests(slices_of([threshold, *covariates], weights), found, chances, weights, lumps)

    at_passed, y = tail.take(found.rows), sample.y[found.rows]
    beyond = found.weights * (y > at_passed.quantile(log_ratios[:, None]) + tolerance)
    counted = _by_group(tests.slices[:, found.rows], [*beyond, *(beyond * lumps[found.rows])])
    seen, seen_lumps = counted[:, : len(beyond)], counted[:, len(beyond) :]
    size, size_lumps = _by_group(tests.slices, [weights, weights * lumps]).T[:, :, None]
    due = size * chance / rarities
    if chances.min() < chance:  # within a point mass
        due = chance * _by_group(tests.slices, [weights * tail.expected_share(each) for each in log_ratios])
    constant = np.append(False, np.repeat(tests.slices.min(axis=1) == tests.slices.max(axis=1), len(PARTS)))
    seen[constant] = due[constant] = 0

    # Counts are taken as Poisson, whose variance exceeds the binomial's. They come in units of a typical lump,
    # or of those seen if they are heavier.
    shape = np.average(at_passed.shape, weights=found.weights, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        typical = size_lumps / size if sample.stands_for is None else 1.0  # far rows were gathered one by one
        lump = np.fmax(typical, seen_lumps / seen)
        shift = _shift(np.log((seen + lump / 2) / (due + lump / 2)), shape)
        too_few = gammaincc(seen / lump + 1, due / lump)
        too_many = np.where(seen > 0, gammainc(seen / lump, due / lump), 1.0)
        own = np.fmin(2 * np.minimum(too_few, too_many), 1.0)
        surprise = -np.log(own)
    cells = np.count_nonzero(due) * np.append(1.0, np.repeat(tests.searched, len(PARTS)))
    by_score = np.append(tests.overall, np.repeat(tests.p_values, len(PARTS)))
    p_value, score_p_value = (
        np.minimum(each, np.ones(due.shape)) for each in (own * cells[:, None], by_score[:, None])
    )
    return Calibration(chance / rarities, seen, due, p_value, score_p_value, shift, surprise, tests.pair)


def _by_group(slices: Slices, terms: list[FloatArray]) -> FloatArray:
    """Groups x terms: the sum over all rows, then over each variable's thirds."""
    thirds = sums_by_slice(slices, terms).reshape(len(terms), len(slices), len(PARTS), -1).sum(axis=-1)
    return np.column_stack([thirds[:, 0].sum(axis=1), thirds.reshape(len(terms), -1)]).T


def _lumps(sample: Sample, found: Residuals, threshold: FloatArray, jittered: bool) -> FloatArray:
    """For each row, the weight that stands or falls with it.

    That is its own if weights are relative. Otherwise, exceedances that share a threshold are independent, unless
    they all share one response too: then they are copies of one draw, whether as counts or as repeated rows.
    A row that was `jittered` to undo rounding took all its weight to one place.
    """
    if not sample.has_counts:
        return sample.weights
    same_draw, same_row = (_weight_of_equals(each, found.weights) for each in (found.hazards, threshold[found.rows]))
    copies = np.where((same_draw == same_row) | jittered, same_draw, 1.0)
    lumps = np.full(len(threshold), np.average(copies, weights=found.weights))
    lumps[found.rows] = copies
    return lumps


def _weight_of_equals(values: FloatArray, weights: FloatArray) -> FloatArray:
    rounded = values.astype(np.float32)  # equal rows can differ in the last bit of a matrix product
    position: IntArray = np.unique(rounded, return_inverse=True)[1]
    return np.bincount(position, weights).astype(float)[position]


def _shift(log_factor: FloatArray, shape: FloatArray) -> FloatArray:
    """A quantile that is exceeded exp(log_factor) times too often must move to where the tail is that much rarer.

    The move is over the quantile's distance from one scale short of the threshold, which is near the median and
    keeps the measure free of the response's origin.
    """
    log_ratios, one = np.log(_RARITIES), np.ones(1)
    fitted = gpd.excess_quantile(log_ratios, shape, one)
    return (gpd.excess_quantile(log_ratios + log_factor, shape, one) - fitted) / (fitted + 1)
