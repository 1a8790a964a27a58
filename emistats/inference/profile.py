"""Profile-likelihood intervals for a plain GPD regression."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from emistats.errors import EmiError, IntervalWarning, keyword, typed, warn
from emistats.exceedances.sample import Rows
from emistats.inference.contour import Contour, Target
from emistats.inference.dependence import dependence_note
from emistats.inference.resampling import Pairs
from emistats.model.measures.annual import Year
from emistats.model.measures.likelihood import Likelihood
from emistats.model.measures.uncertainty import (
    COLUMNS,
    DEFAULT_METHOD,
    Account,
    Measure,
    Method,
    Uncertainty,
    parameters,
    sided,
    summary_levels,
)
from emistats.numerics import gpd
from emistats.numerics.whitening import whiten
from emistats.support.arrays import FloatArray
from emistats.support.parallel import run_tasks
from emistats.tails.params import RatedTail, TailParams

Limits = tuple[float, float, float, bool]  # standard error, lower, upper, and whether a bound on the shape set one
_MATERIAL = 0.7  # a threshold error of this many standard errors takes a 95% interval's coverage below 90%


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Uncertainty):
    """Profile-likelihood intervals, made by `EmiFit.profile`. They hold the threshold fixed.

    The methods are those of a `Bootstrap`, without a choice of `method`, and give the same columns: estimate,
    std_error, lower and upper. The standard error is the delta method's. The threshold's own error is left out, so
    its coefficients get no row in `conf_int`, and the rows are taken to be independent.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
    >>> fit.profile().predict({"mktsd": [0.5, 2.0]}, tau=0.999).round(1)
       estimate  std_error  lower  upper
    0       6.0        0.6    5.1    7.6
    1      15.1        1.7   12.5   19.5
    """

    _likelihood: Likelihood

    def __repr__(self) -> str:
        return f"<Profile likelihood of {self._fitted.terms.formula!r}: {self._source()}>"

    def _source(self) -> str:
        kind = "" if self._fitted.sample.has_counts else "effective "
        return f"{self._likelihood.weights.sum():,.0f} {kind}exceedances, with the threshold held fixed"

    def _account(self, method: Method) -> Account:
        notes = [
            "These intervals hold the threshold fixed, and the chance of exceeding it; the bootstrap includes that "
            "error. The standard errors and p-values come from the observed information.",
            dependence_note(self._fitted, Pairs()),
        ]
        return Account("Likelihood", self._source(), "profile intervals", [note for note in notes if note])

    def _doubts(self) -> list[str]:
        return [doubt] if (doubt := self._likelihood.doubt()) else []

    def _parameter_table(self, level: float, method: Method) -> pd.DataFrame:
        fitted, estimate, contour = self._fitted, self._likelihood.estimate, self._contour(level, method)
        names, tail = parameters(fitted), fitted.reference_tail
        by_scale, by_shape = self._combinations(fitted.reference_row)[0]
        linear = [*np.eye(len(estimate))[: len(names[1])], by_shape, by_scale]
        found = self._gathered([_linear_limits(contour, each) for each in linear])
        found = np.column_stack([np.array(linear) @ estimate, found])
        found[-2, [0, 2, 3]] = np.clip(found[-2, [0, 2, 3]], *self._likelihood.bounds)
        found[-1] = tail.scale[0], tail.scale[0] * found[-1, 1], *np.exp(found[-1, 2:])
        levels = [fitted.settings.log_ratio(tau) for tau in summary_levels(fitted)]
        measures: list[Measure] = [partial(TailParams.quantile, log_ratio=each) for each in levels]
        quantiles = [sided(each, fitted.settings.side).T for each in self._at(fitted.reference_row, measures, contour)]
        fixed = np.column_stack([fitted.params, np.full((len(names[0]), 3), np.nan)])
        table = pd.DataFrame(
            np.vstack([fixed, found, *quantiles]), [each.name for part in names for each in part], COLUMNS
        )
        tested = (np.arange(len(table)) < len(names[0]) + len(names[1])) & (table["std_error"] > 0)
        return table.assign(p_value=2 * ndtr(-(table["estimate"] / table["std_error"].where(tested)).abs()))

    def _intervals_at(self, rows: Rows, measures: list[Measure], level: float, method: Method) -> FloatArray:
        found = self._at(rows, measures, self._contour(level, method))
        self._warn_of_threshold(self._fitted.model.params(rows).scale * self._level_error(rows), found[:, 1])
        return found

    def _probabilities_at(self, rows: Rows, values: FloatArray, level: float, method: Method) -> FloatArray:
        tail, chance = self._fitted.model.params(rows), self._fitted.settings.chance
        excess = np.maximum(values - tail.threshold, 0.0) / self._units(rows, tail)
        error, least, most = self._by_row(partial(_hazard_limits, self._contour(level, method)), rows, excess).T
        passing = chance * tail.start_share
        estimate = chance * np.exp(-tail.hazard(values))
        self._warn_of_threshold(self._level_error(rows) * (estimate > 0), error[None])
        return np.array([estimate, estimate * error, passing * np.exp(-most), passing * np.exp(-least)])

    def _at(self, rows: Rows, measures: list[Measure], contour: Contour) -> FloatArray:
        tail, found = self._fitted.model.params(rows), np.empty((len(measures), len(COLUMNS), len(rows)))
        for interval, measure in zip(found, measures, strict=True):
            task = partial(_excess_limits, contour, measure)
            error, *limits = self._by_row(task, rows, tail.log_rate_ratio).T * self._units(rows, tail)
            interval[:] = measure(tail), error, *(tail.threshold + limits)
        return found

    def _annual_at(self, years: list[Year], level: float, method: Method) -> list[FloatArray]:
        return [self._of_year(each, level, method) for each in years]

    def _of_year(self, year: Year, level: float, method: Method) -> FloatArray:
        contour = self._contour(level, method)
        tail = self._fitted.model.params(year.rows)
        estimate = self._likelihood.estimate
        root, origin = self._likelihood.root, float(np.average(tail.start - tail.scale, weights=year.shares))
        # The search runs on u, where coefficients = estimate + root u, since every one of them moves the level.
        lengths = np.maximum(np.linalg.norm(root, axis=1), 1e-300)
        to_u, moves = np.linalg.pinv(root / lengths[:, None]) / lengths, self._combinations(year.rows) @ root

        def log_levels(measure: Measure, points: FloatArray) -> FloatArray:
            log_scales, shapes = (moves @ (points - (to_u @ estimate)[:, None])).transpose(1, 2, 0)
            moved = zip(
                np.clip(tail.shape + shapes, *self._likelihood.bounds), tail.scale * np.exp(log_scales), strict=True
            )
            return np.log([measure(replace(tail, shape=shape, scale=scale))[0] - origin for shape, scale in moved])

        targets = [Target(to_u, partial(log_levels, each)) for each in year.measures]
        error, *limits = self._gathered([_limits(contour, each, _extremes(contour, each)) for each in targets]).T
        own = np.exp([each(estimate) for each in targets])
        self._warn_of_threshold(np.zeros(0), np.zeros((1, 0)))
        return np.array([origin + own, own * error, *(origin + np.exp(limits))])

    def _units(self, rows: Rows, tail: TailParams) -> FloatArray:
        """By how much an offset or a volatility multiplies each row's scale."""
        return tail.scale * np.exp(-self._combinations(rows)[:, 0] @ self._likelihood.estimate)

    def _contour(self, level: float, method: Method) -> Contour:
        if method != DEFAULT_METHOD:
            raise EmiError(f"{keyword('method', method)} concerns a bootstrap's draws: leave it out for a profile")
        return Contour(self._likelihood, float(ndtri((1 + level) / 2) ** 2 / 2))

    def _combinations(self, rows: Rows) -> FloatArray:
        """Row x (log scale, shape) x coefficient."""
        regression = self._fitted.model.tail.as_regression(rows, self._fitted.sample)
        assert regression is not None
        scale, shape, _ = regression
        return np.stack([np.hstack([scale, 0 * shape]), np.hstack([0 * scale, shape])], axis=1)

    def _by_row(self, limits: Callable[[FloatArray], Limits], rows: Rows, values: FloatArray) -> FloatArray:
        """`limits` takes a row's combinations, flattened, and then its value. Equal rows are worked once."""
        flat = self._combinations(rows).reshape(len(rows), 2 * len(self._likelihood.estimate))
        tasks, position = np.unique(np.column_stack([flat, values]), axis=0, return_inverse=True)
        return self._gathered(list(run_tasks(limits, list(tasks), None, "profile", 20)))[position.ravel()]

    def _gathered(self, found: list[Limits]) -> FloatArray:
        if any(each[3] for each in found) and not self._likelihood.doubt():
            warn(
                f"{keyword('shape_bounds', self._likelihood.bounds)} and not the likelihood set some of these limits: "
                "widen the bounds if the shape could lie beyond them",
                IntervalWarning,
            )
        return np.reshape(found, (-1, 4))[:, :3]

    def _level_error(self, rows: Rows) -> FloatArray:
        """The standard error of the log of the chance of exceeding the threshold."""
        sample, chance = self._fitted.sample, self._fitted.settings.chance
        z = rows.x @ whiten(sample.rows.x, sample.weights).transform
        return np.sqrt((z**2).sum(axis=1) / sample.weights.sum() * (1 - chance) / chance)

    def _warn_of_threshold(self, left_out: FloatArray, errors: FloatArray) -> None:
        for doubt in self._doubts():
            warn(doubt, IntervalWarning)
        if count := np.count_nonzero((left_out > _MATERIAL * errors).any(axis=0)):
            warn(
                f"the profile holds the threshold fixed, and in {count:,} of {len(left_out):,} rows the threshold's "
                f"error is a large part of the whole, so these intervals are too narrow: "
                f"use {typed('fit.bootstrap()', 'the bootstrap')}",
                IntervalWarning,
            )


def _extremes(contour: Contour, target: Target) -> list[FloatArray]:
    return [contour.extreme(target, sign) for sign in (-1, 1)]


def _limits(contour: Contour, target: Target, points: list[FloatArray]) -> Limits:
    own = target(contour.likelihood.estimate)  # which may lie on a bound that the search only approaches
    lower, upper = min(target(points[0]), own), max(target(points[1]), own)
    return contour.std_error(target), lower, upper, any(map(contour.likelihood.is_on_bound, points))


def _linear(combination: FloatArray) -> Target:
    return Target(combination[None], lambda values: values[0])


def _linear_limits(contour: Contour, combination: FloatArray) -> Limits:
    # A unit of one standard error keeps the numerical gradient exact whatever the covariate's units.
    unit = float(np.linalg.norm(combination @ contour.likelihood.root)) or 1.0
    target = _linear(combination / unit)
    error, lower, upper, is_cut = _limits(contour, target, _extremes(contour, target))
    return unit * error, unit * lower, unit * upper, is_cut


def _excess_limits(contour: Contour, measure: Measure, task: FloatArray) -> Limits:
    """Of the measure's distance beyond the threshold, which is the scale times a function of the shape."""
    combinations, (low, high) = task[:-1].reshape(2, -1), contour.likelihood.bounds

    def in_scales(shape: FloatArray) -> FloatArray:
        return measure(RatedTail(0 * shape, np.clip(shape, low, high), np.ones(len(shape)), task[-1:]))

    at_zero, at_most = in_scales(np.array([0.0, high]))
    if at_zero == 0:
        return 0.0, 0.0, 0.0, False
    ceiling = high if at_most < np.inf else 1 - 1e-9
    target = Target(combinations, lambda point: point[0] + np.log(in_scales(np.minimum(point[1], ceiling))))
    ends = _extremes(contour, _linear(combinations[1])) if ceiling < high else []
    infinite = [np.clip(combinations[1] @ point, low, high) >= 1 for point in ends]
    if ends and all(infinite):
        return np.inf, np.inf, np.inf, False
    if any(infinite):
        lowest = contour.extreme(target, -1, ends[0])
        points = [lowest, lowest]
    else:
        points = _extremes(contour, target)
    error, lower, upper, is_cut = _limits(contour, target, points)
    log_scale, shape = combinations @ contour.likelihood.estimate
    estimate = float(np.exp(log_scale) * in_scales(np.array([shape]))[0])
    error = estimate * error if estimate < np.inf else np.inf
    return error, np.exp(lower), np.inf if any(infinite) else np.exp(upper), is_cut


def _hazard_limits(contour: Contour, task: FloatArray) -> Limits:
    """Of -log P(excess > value), which is infinite past an end point."""
    combinations, value, bounds = task[:-1].reshape(2, -1), task[-1], contour.likelihood.bounds
    if value == 0:
        return 0.0, 0.0, 0.0, False

    def log_hazard(point: FloatArray) -> FloatArray:
        return np.log(gpd.cumulative_hazard(value, np.clip(point[1], *bounds), np.exp(point[0])))

    target = Target(combinations, log_hazard)
    past_end = Target(combinations, lambda point: -np.clip(point[1], *bounds) * np.exp(np.log(value) - point[0]))
    if past_end(shortest := contour.extreme(past_end, 1)) < 1:
        points = _extremes(contour, target)
    else:
        points = [contour.extreme(target, -1, contour.extreme(past_end, -1)), shortest]
    own = np.exp(target(contour.likelihood.estimate))
    with np.errstate(invalid="ignore"):
        error, lower, upper, is_cut = _limits(contour, target, points)
    return own * error if np.isfinite(own * error) else 0.0, np.exp(lower), np.exp(upper), is_cut
