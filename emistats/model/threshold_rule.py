"""The rule behind tau0="auto", on arrays: ordered Anderson-Darling tests, stopped by ForwardStop.

It adapts Bader, Yan and Zhang (2018, doi:10.1214/17-AOAS1092) to covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError, typed, warn
from emistats.exceedances.sample import Sample
from emistats.model.checks.residuals import Residuals, anderson_darling
from emistats.model.estimator import estimate
from emistats.model.settings import Settings
from emistats.numerics import gpd
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.support.arrays import FloatArray
from emistats.tails.kinds import with_own_excess

CHANCES = (0.3, 0.25, 0.2, 0.15, 0.1, 0.075, 0.05, 0.025, 0.01, 0.005, 0.0025, 0.001, 0.0005, 0.00025, 0.0001)
FALSE_DISCOVERY_RATE = 0.05
_FEWEST_EXPECTED = 50
_NULL_DRAWS = 199
_LARGEST_NULL_SAMPLE = 500  # by then the statistic's null distribution has settled


@dataclass(frozen=True)
class Candidate:
    tau0: float
    exceedances: float
    statistic: float
    p_value: float


@dataclass(frozen=True)
class Choice:
    """The candidates run from the body into the tail, and the first `rejected` of them fail."""

    candidates: list[Candidate]
    rejected: int

    @property
    def tau0(self) -> float:
        return self.candidates[min(self.rejected, len(self.candidates) - 1)].tau0


def choose_threshold(
    sample: Sample, settings: Settings, levels: Sequence[float] | None = None, *, test_all: bool = False
) -> Choice:
    """`settings.tau0` is not used. `levels` are the candidates, least extreme first.

    Unless `test_all`, testing ends once no further p-value could change the choice.
    """
    levels = levels or _default_levels(sample, settings)
    candidates: list[Candidate] = []
    for tau0 in levels:
        at_worst = np.array([each.p_value for each in candidates] + [0.0] * (len(levels) - len(candidates)))
        if not test_all and forward_stop(at_worst) < len(candidates):
            break
        # The pooled tail does not model a row's own excess, so it cannot take heteroscedasticity out of it.
        at_level = settings.at_level(tau0).for_refits(tail=with_own_excess(settings.tail), keep_threshold=True)
        try:
            candidates.append(_test(sample, at_level))
        except EmiError as error:
            if not candidates:
                raise
            warn(f"the candidates for tau0 stop before {tau0:g}, which cannot be fitted: {error}")
            break
    choice = Choice(candidates, forward_stop(np.array([candidate.p_value for candidate in candidates])))
    if choice.rejected == len(candidates):
        warn(
            f"the rule rejects the GPD at every candidate threshold, so tau0 is the most extreme one, {choice.tau0:g}: "
            f"look at {typed('fit.plot()', 'plot(fit)')}, and for ties, serial dependence or terms missing from the "
            "formula"
        )
    return choice


def forward_stop(p_values: FloatArray) -> int:
    """The largest k at which the mean of -log(1 - p) over the first k tests is within the false discovery rate."""
    with np.errstate(divide="ignore"):
        means = np.cumsum(-np.log1p(-p_values)) / np.arange(1, len(p_values) + 1)
    return int(np.max(np.flatnonzero(means <= FALSE_DISCOVERY_RATE) + 1, initial=0))


def _default_levels(sample: Sample, settings: Settings) -> list[float]:
    total = float(sample.weights.sum())
    # A quantile regression passes through a row for each coefficient, and those rows are no exceedances.
    needed = max(_FEWEST_EXPECTED, settings.min_exceed + sample.rows.x.shape[1])
    levels = [settings.side.level_beyond(chance) for chance in CHANCES if chance * total >= needed - 1e-9]
    if len(levels) < 2:
        raise EmiError(
            f"{total:.0f} rows are too few to choose tau0, which takes two candidates with {needed} exceedances "
            f"each, or {np.ceil(needed / CHANCES[1]):.0f} rows: give tau0 as a number"
        )
    return levels


def _test(sample: Sample, settings: Settings) -> Candidate:
    """Is a GPD right for the excesses, once each is freed of its own row's scale and shape?"""
    model = estimate(sample, settings)
    sample, tail = model.in_sample(sample)
    found = Residuals.of(sample, tail, model.tolerance)
    if len(found.rows) < 3:
        raise EmiError(f"ties leave {len(found.rows)} distinct excesses at tau0={settings.tau0:g}: give tau0 a number")
    common = np.full(len(found.rows), np.average(tail.shape[found.rows], weights=found.weights))
    past_end = np.isinf(found.hazards)
    standard = gpd.excess_quantile(np.where(past_end, 0.0, found.hazards), common, np.ones(1))
    standard[past_end] = ((sample.y - tail.threshold) / tail.scale)[found.rows][past_end]
    statistic, shape = _refitted_statistic(standard, found.weights, found.size, settings)

    size = int(np.clip(round(found.size), 3, _LARGEST_NULL_SAMPLE))
    hazards = np.random.default_rng(0).exponential(size=(_NULL_DRAWS, size))
    draws = gpd.excess_quantile(hazards, shape, np.ones(1))
    null = np.array([_refitted_statistic(draw, np.ones(size), size, settings)[0] for draw in draws])
    p_value = (1 + np.count_nonzero(null >= statistic)) / (1 + _NULL_DRAWS)
    return Candidate(settings.tau0, float(found.weights.sum()), statistic, float(p_value))


def _refitted_statistic(
    excess: FloatArray, weights: FloatArray, size: float, settings: Settings
) -> tuple[float, FloatArray]:
    shape, scale = fit_path(OrderStatistics.of(excess, weights, 0.0), np.zeros(1), settings.shape_bounds)
    return anderson_darling(gpd.cumulative_hazard(excess, shape, scale), weights, size), shape
