"""The check loss of several fits on the same held-out rows."""

import numpy as np
import pandas as pd

from emistats.errors import EmiError, argument
from emistats.inference.resampling import Scheme
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted, require_same_rows
from emistats.model.held_out import HeldOut, folds_for, uses_of
from emistats.numerics.quantile_regression import check_loss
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

    def losses(self, scheme: Scheme | None, seed: int, n_jobs: int | None) -> tuple[list[pd.DataFrame], str]:
        """Each fit's mean loss at each level and its difference from the least, with errors; and the folds in words.

        The folds are those of the first fit's own check, unless the user chose a `scheme` that keeps rows together.
        """
        first, chosen, quantiles = self.fits[0], scheme.held_together if scheme else {}, []
        declared = max((uses_of(fit) for fit in self.fits), key=len)
        folds = folds_for(
            self.fits,
            chosen | {by: each for by, each in declared.items() if not chosen or by == "rows"},
            self.count,
            seed,
        )
        for number, (fit, log_ratios) in enumerate(zip(self.fits, self.log_ratios, strict=True), 1):
            held = HeldOut.of(fit, folds, n_jobs)
            for fold, cause in held.failures.items():
                raise EmiError(
                    f"fit {number} cannot be repeated without fold {fold + 1} ({cause}): raise {argument('folds')}, so "
                    "that each refit has more rows, or merge rare levels"
                )
            if any(tail.is_short(each).any() for tail in held.tails for each in log_ratios):
                raise EmiError(
                    f"fit {number} has rows whose quantile falls short of its threshold: raise {argument('tau')}"
                )
            quantiles.append([np.concatenate([tail.quantile(each) for tail in held.tails]) for each in log_ratios])

        levels = np.array([[first.settings.side.turned_level(tau)] for tau in self.levels])
        losses = check_loss(first.sample.y[folds.row] - np.array(quantiles), levels)
        best = losses[(losses @ folds.weights).argmin(axis=0), np.arange(len(self.levels))]
        names = [f"{what} {tau:.10g}" for tau in self.levels for what in ("check loss", "difference from best")]
        means = [
            [folds.mean(each) for own, least in zip(fit, best, strict=True) for each in (own, own - least)]
            for fit in losses
        ]
        return [pd.DataFrame(each, names, ["estimate", "std_error"]) for each in means], held.describe()
