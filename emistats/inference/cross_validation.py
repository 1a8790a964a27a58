"""The check loss of fits on rows that they have not seen."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from emistats.errors import EmiError, argument
from emistats.exceedances.sample import Sample
from emistats.inference.draws import draw_generator
from emistats.inference.resampling import Scheme
from emistats.model.checks.thin import rarest_levels
from emistats.model.combinations import refuse_conflicts
from emistats.model.estimator import Model
from emistats.model.fitted import Fitted, require_same_rows
from emistats.numerics.quantile_regression import check_loss
from emistats.support.arrays import FloatArray, IntArray
from emistats.support.parallel import run_tasks
from emistats.support.validators import one_or_many, whole_number


class Plan:
    """What to score. It is checked before anything slow begins."""

    def __init__(self, fits: list[Fitted], folds: object, tau: object) -> None:
        require_same_rows(fits, "out-of-fold check loss")
        for fit in fits:
            refuse_conflicts(fit.settings.options, "folds")
        self.fits, self.count = fits, whole_number("folds", folds, 2, fits[0].nobs // 2)
        self.levels = one_or_many("tau", fits[0].settings.tau_or_default(tau))[0]
        self.log_ratios = [[fit.settings.log_ratio(level) for level in self.levels] for fit in fits]

    def losses(self, scheme: Scheme, seed: int, n_jobs: int | None) -> tuple[list[pd.DataFrame], str]:
        """Each fit's mean loss at each level and its difference from the least, with errors; and the folds in words."""
        sample, side = self.fits[0].sample, self.fits[0].settings.side
        rarest = [rarest_levels(fit.frame) for fit in self.fits]
        strata = np.unique(rarest, axis=1, return_inverse=True)[1].ravel()
        folds, units, how = scheme.folds(strata, self.count, draw_generator(seed, 0))
        # A level of one row cannot be predicted without that row.
        alone = np.any([np.bincount(own)[own] == 1 for own in rarest], axis=0)
        folds, weights = np.where(alone, -1, folds), sample.weights * ~alone
        tasks = [(number, fold) for number in range(len(self.fits)) for fold in np.unique(folds[~alone])]
        parts = [(fit.sample, fit.refitter(), each) for fit, each in zip(self.fits, self.log_ratios, strict=True)]
        quantiles = np.zeros((len(self.fits), len(self.levels), len(folds)))
        for (number, fold), found in zip(
            tasks, run_tasks(partial(_held_out, parts, folds), tasks, n_jobs, "folds"), strict=True
        ):
            quantiles[number][:, folds == fold] = found

        losses = check_loss(sample.y - quantiles, np.array([[side.turned_level(tau)] for tau in self.levels]))  # type: ignore[arg-type]
        best = losses[(losses @ weights).argmin(axis=0), np.arange(len(self.levels))]
        names = [f"{what} {tau:.10g}" for tau in self.levels for what in ("check loss", "difference from best")]
        tables = [
            pd.DataFrame(
                [
                    _mean(each, weights, units)
                    for own, least in zip(fit, best, strict=True)
                    for each in (own, own - least)
                ],
                names,
                ["estimate", "std_error"],
            )
            for fit in losses
        ]
        unscored = f"; rows that are alone in their level ({alone.sum():,}) are not scored" if alone.any() else ""
        return tables, f"{len(tasks) // len(self.fits)} folds of {how}{unscored}"


def _held_out(
    parts: list[tuple[Sample, Callable[[Sample], Model], list[float]]], folds: IntArray, task: tuple[int, int]
) -> FloatArray:
    (sample, refit, log_ratios), fold = parts[task[0]], task[1]
    try:
        model = refit(sample.reweighted(sample.weights * (folds != fold)))
    except EmiError as error:
        raise EmiError(
            f"fit {task[0] + 1} cannot be repeated without fold {fold + 1} ({error}): raise {argument('folds')}, so "
            "that each refit has more rows, or merge rare levels"
        ) from None
    tail = model.params(sample.rows.take(folds == fold))
    if any(tail.is_short(each).any() for each in log_ratios):
        raise EmiError(
            f"fit {task[0] + 1} has rows whose quantile falls short of its threshold: raise {argument('tau')}"
        )
    return np.array([tail.quantile(each) for each in log_ratios])


def _mean(values: FloatArray, weights: FloatArray, units: IntArray) -> tuple[float, float]:
    """With its standard error, where only different units are independent."""
    mean = float(np.average(values, weights=weights))
    sums = np.bincount(units, weights * (values - mean))
    return mean, float(np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / weights.sum())
