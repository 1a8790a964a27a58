"""A pile of ties at the least response, such as zero claims, on which the linear threshold has come to lie."""

import math

import numpy as np
from scipy.special import gammaincc

from emistats.errors import keyword
from emistats.model.fitted import Fitted
from emistats.support.arrays import BoolArray


def pile_refusal(fitted: Fitted) -> str | None:
    """Why the threshold is not exceeded with the chance that the tail assumes, as the rest of a sentence."""
    models_piles = fitted.model.tail.models_piles
    if fitted.settings.rule.is_fixed or models_piles or (rows := _rows_within_pile(fitted)) is None:
        return None
    sample, settings, side, tail = fitted.sample, fitted.settings, fitted.settings.side, fitted.model.tail
    pile = side.turned(sample.y.min())
    share = np.average(sample.y[rows] > sample.y.min(), weights=sample.weights[rows])
    where = f"all {fitted.nobs:,} rows" if rows.all() else f"{rows.sum():,} of the {fitted.nobs:,} rows"
    _, further = side.ordered(("lower", "higher"))
    past = f" ({side.direction} {side.level_beyond(math.floor(1000 * share) / 1000):g})" if share >= 1e-3 else ""
    formulas = " with no scale or shape formula" if tail.formulas else ""
    return (
        f"has a point mass at {pile:g}, which holds the tau0={settings.tau0:g} quantile in {where}. Only {share:.1%} "
        f"of those are {side.direction} {pile:g}, where the {tail.kind} tail would assume "
        f"{100 * settings.chance:.3g}%, so its quantiles would be wrong: use a {further} tau0{past}, or "
        f"{keyword('tail', 'conditional')}{formulas}"
    )


def _rows_within_pile(fitted: Fitted) -> BoolArray | None:
    """The rows of lowest threshold, if that reaches the pile and too few of them leave it.

    A slope that is shared with other rows tilts the threshold through the pile, so rows just above it are tried too.
    """
    sample, model = fitted.sample, fitted.model
    pile, threshold, total = sample.y.min(), sample.rows.x @ model.threshold.coefficients, sample.weights.sum()
    rows = threshold <= pile + model.tolerance
    if not rows.any() or sample.weights[sample.y == pile].sum() < 2:
        return None
    order = np.argsort(threshold)
    reached, on_pile = np.cumsum(sample.weights[order]), sample.weights[rows].sum()
    for widening in (1, 2, 4, 8):
        rows = threshold <= threshold[order[reached[:-1].searchsorted((widening - 1e-9) * on_pile)]] + model.tolerance
        size, observed = sample.weights[rows].sum(), sample.weights[rows & (sample.y > pile)].sum()
        expected = size * fitted.settings.chance
        # A threshold may touch the pile at its last few rows, which prove nothing.
        if observed < 0.95 * expected and (on_pile > 0.1 * total or gammaincc(observed + 1, expected) < 0.01):
            return rows
    return None
