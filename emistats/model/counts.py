"""Does the fitted tail describe the training rows? Exceedances seen against those due, overall and in groups."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc

from emistats.numerics import gpd
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.params import Sample, TailParams

_RARITIES = np.array([2.0, 4.0, 20.0, 200.0])  # 0.9, 0.95, 0.99 and 0.999 over a threshold at 0.8
PARTS = ("low", "middle", "high")
_FACTOR_THAT_MATTERS = 2.0
_FALSE_ALARMS = 0.01


@dataclass(frozen=True)
class Calibration:
    """Weighted counts, with a row for each group and a column for each level.

    Group 0 is all rows. Group 1 + 3 j + k is part k of variable j, where variable 0 is the fitted
    threshold and the covariates follow. A group may be empty.
    """

    chances: FloatArray
    seen: FloatArray
    due: FloatArray
    p_value: FloatArray  # two-sided, times the number of cells (Bonferroni)

    @property
    def off(self) -> BoolArray:
        """Cells that miss by a factor that matters, and by more than chance explains."""
        matters = (self.seen >= _FACTOR_THAT_MATTERS * self.due) | (self.due >= _FACTOR_THAT_MATTERS * self.seen)
        return matters & (self.p_value < _FALSE_ALARMS)


def calibrate(
    sample: Sample, tail: TailParams, chance: float, tolerance: float, covariates: list[FloatArray]
) -> Calibration:
    """Count the responses beyond fitted quantiles. `chance` is that of passing the threshold."""
    weights = sample.weights
    passed = np.flatnonzero(sample.y > tail.quantile(0.0) + tolerance)
    quantiles = tail.take(passed).quantile(np.log(_RARITIES)[:, None])
    beyond = (sample.y[passed] > quantiles + tolerance).T * weights[passed, None]

    groups = np.vstack([np.ones(len(weights), dtype=bool), _thirds(np.array([tail.threshold, *covariates]), weights)])
    chances, members = chance / _RARITIES, groups[:, passed].astype(float)
    size = np.einsum("gn,n->g", groups, weights)[:, None]
    log_ratios = np.log(_RARITIES)[:, None]
    in_pile = np.einsum("gn,ln->gl", groups, weights * (np.exp(-log_ratios) - tail.share_due(log_ratios)))
    seen, due = members @ beyond, size * chances - chance * in_pile

    # Counts are taken as Poisson, whose variance exceeds the binomial's. Relative weights make them
    # lumpier: a count then comes in units of a typical weight, or of those seen if they are heavier.
    lump: FloatArray | float = 1.0
    if not sample.has_counts:
        with np.errstate(invalid="ignore"):
            typical = np.einsum("gn,n->g", groups, weights**2)[:, None] / size
            lump = np.fmax(typical, members @ (beyond * weights[passed, None]) / seen)
    too_few = gammaincc(seen / lump + 1, due / lump)
    too_many = np.where(seen > 0, gammainc(seen / lump, due / lump), 1.0)
    p_value = np.fmin(2 * np.count_nonzero(due) * np.minimum(too_few, too_many), 1.0)
    return Calibration(chances, seen, due, p_value)


def wild_row(sample: Sample, tail: TailParams) -> int | None:
    """The row of a response that even the tail it helped to fit all but rules out, far beyond nearly all others."""
    standard = (sample.y - tail.threshold) / tail.scale
    passed = np.flatnonzero(standard > 0)
    if not passed.size:
        return None
    row = passed[[standard[passed].argmax()]]
    hazard = gpd.cumulative_hazard(standard[row], np.maximum(tail.shape[row], 0.0), np.ones(1))[0]
    far = standard[row[0]] > 10 * np.quantile(standard[passed], 0.95, method="lower")
    return int(row[0]) if far and sample.weights[passed].sum() * np.exp(-hazard) < 1e-4 else None


def _thirds(variables: FloatArray, weights: FloatArray) -> BoolArray:
    """Each variable's low, middle and high third by weight. Ties stay together, and the extremes stay apart."""
    if weights.min() == weights.max():
        n = len(weights)
        cuts = np.sort(variables, axis=1)[:, [(n - 1) // 3, (2 * n - 1) // 3]]
    else:
        cuts = np.array([_weighted_cuts(values, weights) for values in variables])
    top = variables.max(axis=1, keepdims=True)
    at_top, varies = variables == top, variables.min(axis=1, keepdims=True) < top
    low = (variables <= cuts[:, :1]) & ~at_top
    high = ((variables > cuts[:, 1:]) | at_top) & varies
    return np.stack([low, ~(low | high) & varies, high], axis=1).reshape(-1, len(weights))


def _weighted_cuts(values: FloatArray, weights: FloatArray) -> FloatArray:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.searchsorted(below, below[-1] * np.array([1, 2]) / 3)]]
