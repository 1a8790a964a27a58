"""Thresholds other than the paper's: one that is given, one under censoring, and clusters reduced to their peaks."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, log_expit

from emistats.errors import EmiError, keyword
from emistats.model.settings import Settings
from emistats.numerics import runs
from emistats.numerics.censored_quantile import censored_quantile_regression
from emistats.numerics.logistic import logistic_regression
from emistats.numerics.quantile_regression import quantile_regression
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.base import Cut
from emistats.tails.params import Rows, Sample, Series


@dataclass(frozen=True)
class Over:
    """How the rows that count were picked."""

    chance: float  # 1 - tau0
    sign: float | None = None  # of the side, if the threshold was given. The model's beta is then logistic
    value: float | None = None  # that threshold; None for a column
    run: int | None = None  # this many steps without an exceedance end a cluster
    peak_share: float = 1.0  # of the exceedances

    def threshold(self, rows: Rows, beta: FloatArray | None) -> FloatArray:
        if self.sign is None:
            return rows.x @ beta  # type: ignore[operator]
        return self.sign * (np.full(len(rows), self.value) if rows.cutoff is None else rows.cutoff)

    def lift(self, rows: Rows, beta: FloatArray) -> FloatArray | None:
        if self.sign is not None:
            return log_expit(rows.x @ beta) - np.log(self.chance)
        return None if self.run is None else np.full(len(rows), np.log(self.peak_share))

    def counted(self, sample: Sample, beta: FloatArray | None, tolerance: float) -> BoolArray:
        """The exceedances, or with declustering the peaks among them."""
        if self.run is None or (series := sample.series) is None:
            return sample.y - self.threshold(sample.rows, beta) > tolerance
        excess = series.y - self.threshold(series.rows, beta)
        counted = excess > tolerance
        counted[counted] = runs.peaks(series.times[counted], excess[counted], self.run)
        return counted[sample.places]


def cut(sample: Sample, settings: Settings, start: FloatArray | None) -> tuple[Cut, Over]:
    x, y, weights = sample.rows.x, sample.y, sample.weights
    beta, passes, over = None, None, Over(settings.chance)
    if settings.is_fixed:
        value = None if isinstance(settings.threshold, str) else settings.threshold
        over, tolerance = Over(settings.chance, settings.side.sign, value), 1e-12 * float(np.median(np.abs(y)))
    else:
        if sample.censored is None:
            vertex = quantile_regression(x, y, settings.level, weights, start)
        else:
            vertex, passes = censored_quantile_regression(x, y, sample.censored, settings.level, weights, start)
        tolerance, beta = vertex.tolerance, vertex.beta

    if (series := sample.series) is not None:
        beyond = series.y - over.threshold(series.rows, beta) > tolerance
        run = settings.decluster if isinstance(settings.decluster, int) else _automatic_run(series, beyond, settings)
        over = replace(over, run=run)
    threshold, counted = over.threshold(sample.rows, beta), over.counted(sample, beta, tolerance)
    exceeds = y - threshold > tolerance
    passes = 1.0 * counted if passes is None else np.where(exceeds, counted, passes)
    if beta is None:
        _check_given(sample, exceeds, settings)
        beta = logistic_regression(x, passes, weights, start) if counted.any() else np.zeros(x.shape[1])
    residuals, nothing = np.where(exceeds & ~counted, 0.0, y - threshold), np.zeros(0)
    found = Cut(beta, nothing.astype(np.int64), residuals, nothing, tolerance, threshold, passes, settings.is_fixed)
    return found, replace(over, peak_share=float(weights @ counted / (weights @ exceeds + 1e-300)))


def _automatic_run(series: Series, exceeds: BoolArray, settings: Settings) -> int:
    chances = None
    if settings.is_fixed and 0 < exceeds.mean() < 1:
        beta = logistic_regression(series.rows.x, 1.0 * exceeds, np.ones(len(exceeds)), None)
        chances = np.interp(np.arange(series.times[-1] + 1), series.times, expit(series.rows.x @ beta))
    return runs.automatic_run(series.times[exceeds], chances)


def _check_given(sample: Sample, exceeds: BoolArray, settings: Settings) -> None:
    threshold = keyword("threshold", settings.threshold)
    if exceeds.all():
        raise EmiError(
            f"all {len(exceeds):,} rows lie {settings.side.direction} {threshold}, so the chance of exceeding it is "
            f"not known: move it into the {settings.side.name} tail, or check {keyword('side')}"
        )
    if sample.censored is not None and (count := np.count_nonzero(sample.censored & ~exceeds)):
        raise EmiError(
            f"{count:,} rows are censored at or below {threshold}, so it is not known whether they exceeded it: "
            f"lower it, or use {keyword('tau0')} in its place"
        )
