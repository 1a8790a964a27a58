"""The offline estimates: at each row, a GPD for all responses above that row's threshold."""

from dataclasses import dataclass

import numpy as np

from emistats.exceedances.sample import Sample
from emistats.numerics import gpd, mpec
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.numerics.quantile_regression import Vertex
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.base import Options
from emistats.tails.params import TailParams

EXACT_UP_TO = 2000
_NODE_BUDGET = 3000
_NODE_ERROR = 1e-3
_NODE_LOG_RATIO = np.log(200.0)  # nodes are judged at the 0.999 quantile of a 0.8 threshold


@dataclass(frozen=True)
class ExcessRule:
    """Which excesses are fitted at a threshold, and within which shapes."""

    tolerance: float
    min_exceed: int
    highest: float  # the highest training threshold that leaves min_exceed excesses
    shape_bounds: tuple[float, float]

    @classmethod
    def of(cls, ordered: OrderStatistics, thresholds: FloatArray, tolerance: float, options: Options) -> "ExcessRule":
        highest = float(thresholds[thresholds < ordered.leaving(options.min_exceed)].max())
        return cls(tolerance, options.min_exceed, highest, options.shape_bounds)

    def leaves_too_few(self, ordered: OrderStatistics, thresholds: FloatArray) -> BoolArray:
        return thresholds >= ordered.leaving(self.min_exceed)

    def fitted_at(self, ordered: OrderStatistics, thresholds: FloatArray) -> FloatArray:
        return np.where(self.leaves_too_few(ordered, thresholds), self.highest, thresholds)


def solve_at(row: FloatArray, sample: Sample, vertex: Vertex, rule: ExcessRule, level: float) -> mpec.Solution:
    """The paper's MPEC at one design row."""
    x = sample.rows.x
    ordered = OrderStatistics.of(sample.y, sample.weights, rule.tolerance)
    if rule.leaves_too_few(ordered, np.array([row @ vertex.beta]))[0]:
        row = x[np.argmin(np.abs(x @ vertex.beta - rule.highest))]
    threshold = row @ vertex.beta
    shape, scale = fit_path(ordered, np.array([threshold]), rule.shape_bounds)
    exceeds = sample.y > threshold + rule.tolerance
    constant = np.ones((np.count_nonzero(exceeds), 1))
    program = mpec.Program(
        x, sample.y, sample.weights, level, vertex, exceeds, row, constant, constant, rule.shape_bounds
    )
    return mpec.solve(program, (shape, np.log(scale)))


def offline_estimates(ordered: OrderStatistics, thresholds: FloatArray, rule: ExcessRule) -> FloatArray:
    """The shape and scale that the spline is fitted to, for each training row."""
    distinct, position = np.unique(rule.fitted_at(ordered, thresholds), return_inverse=True)
    return fit_thresholds(ordered, distinct, rule, None, rough=False)[position]


def fit_thresholds(
    ordered: OrderStatistics, distinct: FloatArray, rule: ExcessRule, anchor: TailParams | None, rough: bool
) -> FloatArray:
    """Shape and scale at sorted thresholds, carried outwards from the anchor's solution if there is one."""

    def fit_at(nodes: FloatArray) -> FloatArray:
        if anchor is None:
            return np.column_stack(fit_path(ordered, nodes, rule.shape_bounds, rough=rough))
        split, start = np.searchsorted(nodes, anchor.threshold[0]), (anchor.shape[0], anchor.scale[0])
        downward = np.column_stack(fit_path(ordered, nodes[:split][::-1], rule.shape_bounds, start))
        upward = np.column_stack(fit_path(ordered, nodes[split:], rule.shape_bounds, start))
        return np.vstack([downward[::-1], upward])

    counts = ordered.count_above(distinct)
    if len(distinct) <= EXACT_UP_TO or counts.sum() <= EXACT_UP_TO**2 / 2:  # heavy ties make every fit cheap
        return fit_at(distinct)

    # Nodes: the last threshold of each run over which the number of excesses changes by under 15%.
    run = np.floor(np.log(ordered.total[counts]) / np.log(1.15))
    nodes = np.unique(np.concatenate([[0, len(distinct) - 1], np.flatnonzero(np.diff(run))]))
    fits = np.full((len(distinct), 2), np.nan)
    fits[nodes] = fit_at(distinct[nodes])
    gaps = np.column_stack([nodes[:-1], nodes[1:]])
    while len(gaps := gaps[gaps[:, 1] - gaps[:, 0] > 1]) and len(nodes) + len(gaps) <= _NODE_BUDGET:
        # Halve each gap, and go on halving those whose middle the line missed.
        middle = gaps.sum(axis=1) // 2
        line = _interpolate(distinct[middle], distinct[nodes], fits[nodes])
        fits[middle] = fit_at(distinct[middle])
        guess, truth = (gpd.excess_quantile(_NODE_LOG_RATIO, *values.T) for values in (line, fits[middle]))
        missed = np.abs(guess / truth - 1) > _NODE_ERROR
        nodes = np.union1d(nodes, middle)
        gaps = np.column_stack([gaps[:, 0], middle, middle, gaps[:, 1]])[missed].reshape(-1, 2)
    return _interpolate(distinct, distinct[nodes], fits[nodes])


def _interpolate(at: FloatArray, nodes: FloatArray, fits: FloatArray) -> FloatArray:
    return np.column_stack([np.interp(at, nodes, values) for values in fits.T])


def spiked_share(ordered: OrderStatistics, thresholds: FloatArray, shapes: FloatArray, weights: FloatArray) -> float:
    """The share of rows where a tie just above the threshold draws the GPD into a spike with a huge shape."""
    counts = ordered.count_above(thresholds)
    lowest = ordered.mass[counts - 1]
    spiked = (lowest > 0.2 * ordered.total[counts]) & (lowest >= 5) & (shapes >= 1)
    return float(weights[spiked].sum() / weights.sum())
