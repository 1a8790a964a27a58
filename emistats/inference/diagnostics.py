"""A goodness-of-fit test for the tail, and the extremal index."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword, warn
from emistats.exceedances.fixed import FixedRule
from emistats.exceedances.sample import Sample
from emistats.inference.bootstrap import batch_size
from emistats.inference.draws import checked_seed, run_draws, simulation_generator
from emistats.model.checks.residuals import Residuals, anderson_darling
from emistats.model.combinations import refuse_conflicts
from emistats.model.estimator import Model, estimate
from emistats.model.fitted import Fitted
from emistats.model.samples import warn_of_order
from emistats.model.years import warn_of_sparse_record
from emistats.numerics.runs import intervals_estimator
from emistats.support.arrays import FloatArray, IntArray
from emistats.support.validators import whole_number
from emistats.tails.params import TailParams

_BIAS_DRAWS = 40
_MOST_REPEATS = 2_000_000


def goodness_of_fit(fitted: Fitted, n_boot: int, *, seed: int | None, n_jobs: int | None) -> pd.Series:
    count, seed, fitted = whole_number("n_boot", n_boot, 19), checked_seed(seed), fitted.current()
    model, refit = fitted.model, fitted.refitter(blended_as=None)
    refuse_conflicts(fitted.settings.options, "goodness_of_fit()")
    sample, tail = model.in_sample(_one_row_each(fitted.sample, model))
    found = Residuals.of(sample, tail, model.tolerance)
    statistic = anderson_darling(found.hazards, found.weights, found.size)

    if "decluster" in fitted.settings.options:  # the peaks get new excesses, over the threshold that picked them
        sample = replace(sample, rows=replace(sample.rows, cutoff=fitted.settings.side.turned(tail.start)))
        rule = FixedRule(value="the fit's", side=fitted.settings.side, tau0=fitted.settings.tau0)
        refit = partial(estimate, settings=fitted.settings.for_refits(rule=rule))
    simulate = partial(_simulate_and_refit, sample, refit, tail, found.rows, seed)
    bias: FloatArray = np.zeros((3, 1))
    if not model.tail.own_excess:
        # Refits of such a tail repeat its bias. Left in the draws, it would excuse the same bias in the fit.
        refits = (simulate(count + number)[1] for number in range(_BIAS_DRAWS))
        bias = sum(_unbounded(refit) for refit in refits) / _BIAS_DRAWS - _unbounded(tail)
    draw = partial(_null_statistic, simulate, bias, model.tolerance)
    null = np.array(
        [*run_draws(draw, count, count / 2, n_jobs, "goodness-of-fit", batch_size(fitted), fitted.nobs).values()]
    )
    p_value = (1 + np.count_nonzero(null >= statistic)) / (1 + len(null))
    return pd.Series(
        {"statistic": statistic, "p_value": p_value, "exceedances": found.weights.sum(), "n_boot": len(null)},
        name="Anderson-Darling",
    )


def extremal_index(fitted: Fitted, tau: float | None) -> float:
    sample, model = fitted.sample, fitted.model
    level = fitted.settings.tau0 if tau is None else tau
    tail = fitted.as_predicted[1]
    quantile = tail.start if tau is None else tail.quantile(fitted.settings.log_ratio(level))
    exceeds, record = sample.y > quantile + model.tolerance, fitted.frame.record
    if (count := np.bincount(record.groups[record.used], exceeds).max()) < 2:
        raise EmiError(
            f"the extremal index needs 2 responses beyond their fitted {level:g} quantile and there are "
            f"{count:.0f}{' at most in a group' * bool(fitted.terms.groups)}: ask for a level nearer "
            f"tau0={fitted.settings.tau0:g}"
        )
    warn_of_order(fitted.frame, "the extremal index")
    warn_of_sparse_record(fitted.terms, "the extremal index")
    if record.shares_dates and not fitted.terms.groups:
        warn(
            f"the extremal index takes the rows as one series, but some share a date: name each with {keyword('group')}"
        )
    chances = tail.start_share if tau is None else tail.expected_share(fitted.settings.log_ratio(tau))
    return intervals_estimator(record.timeline, exceeds, fitted.settings.rule.modelled_rates(chances))


def _one_row_each(sample: Sample, model: Model) -> Sample:
    """Repeat each exceedance as often as it is counted, so that every copy can draw its own excess."""
    if not sample.has_counts or sample.series:
        return sample
    exceeds = sample.y > model.params(sample.rows).start + model.tolerance
    repeats = np.where(exceeds, sample.weights, 1)
    if (extra := repeats.sum() - len(repeats)) > _MOST_REPEATS:
        raise EmiError(
            f"the weights count {extra:,.0f} repeats of exceedances, too many to simulate: if they are sampling "
            "weights, divide them by their mean"
        )
    rows = np.repeat(np.arange(len(repeats)), repeats.astype(int))
    return Sample(sample.rows.take(rows), sample.y[rows], (sample.weights / repeats)[rows])


def _simulate_and_refit(
    sample: Sample, refit: Callable[[Sample], Model], tail: TailParams, rows: IntArray, seed: int, number: int
) -> tuple[Sample, TailParams]:
    """Give the exceedances new excesses from the fitted tail, keep the other responses, and fit again."""
    y = sample.y.copy()
    hazards = simulation_generator(seed, number).exponential(size=len(rows))
    y[rows] = tail.take(rows).quantile(hazards - np.log(tail.take(rows).start_share))
    simulated = replace(sample, y=y)
    return refit(simulated).in_sample(simulated)


def _unbounded(tail: TailParams) -> FloatArray:
    return np.array([tail.threshold, tail.shape, np.log(tail.scale)])


def _null_statistic(
    simulate: Callable[[int], tuple[Sample, TailParams]], bias: FloatArray, tolerance: float, number: int
) -> float:
    sample, tail = simulate(number)
    centred = replace(tail, shape=tail.shape - bias[1], scale=tail.scale * np.exp(-bias[2]))
    found = Residuals.of(sample, centred, tolerance)
    return anderson_darling(found.hazards, found.weights, found.size)
