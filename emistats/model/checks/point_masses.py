"""Point masses, such as zero claims, on which or just short of which the linear threshold has come to lie."""

import math

import numpy as np
from scipy.special import gammaincc

from emistats.errors import keyword
from emistats.inputs.messages import first_few, rows_affected
from emistats.model.fitted import Fitted
from emistats.support.arrays import BoolArray

_MOST_ROWS = 2 / 3
_FAR_TOO_FEW = 0.5 + 1e-9  # of the exceedances that the tail assumes
_SEARCHED = 2000  # rows, since each takes a fit


def point_mass_refusal(fitted: Fitted) -> str | None:
    """Why most rows can have no sensible quantile, as the rest of a sentence about the response."""
    if (rows := _rows_within_mass(fitted)) is None:
        return None
    is_most = np.average(rows, weights=fitted.sample.weights) > _MOST_ROWS
    is_far_off = _share_leaving(fitted, rows) < _FAR_TOO_FEW * fitted.settings.chance
    return _in_words(fitted, rows) if is_most and is_far_off else None


def point_mass_doubt(fitted: Fitted) -> str | None:
    """The same for any rows whose threshold is exceeded less often than the tail assumes."""
    rows = _rows_within_mass(fitted)
    return None if rows is None else _in_words(fitted, rows)


def spiked_examples(fitted: Fitted) -> str:
    """Some rows whose own GPD is a spike, where a spline hides that from the fitted shapes."""
    if not fitted.model.tail.interpolates:
        return ""
    shape = fitted.model.exact_params(fitted.sample.rows.take(slice(_SEARCHED)), fitted.sample).shape
    labels = fitted.frame.index[np.flatnonzero(shape >= 1)[:5]].tolist()
    return f" (such a shape is found at index {first_few(labels)})" if labels else ""


def _share_leaving(fitted: Fitted, rows: BoolArray) -> float:
    sample = fitted.sample
    return float(np.average(sample.y[rows] > sample.y.min(), weights=sample.weights[rows]))


def _in_words(fitted: Fitted, rows: BoolArray) -> str:
    settings, side, tail = fitted.settings, fitted.settings.side, fitted.model.tail
    least, share = side.turned(fitted.sample.y.min()), _share_leaving(fitted, rows)
    where = f"{rows_affected(fitted.frame.index, rows)} of {len(rows):,}" + " gathered" * bool(fitted.terms.gathered)
    where = f"all {fitted.rows_used:,} rows" if rows.all() else where
    _, further = side.ordered(("lower", "higher"))
    past = f" ({side.direction} {side.level_beyond(math.floor(1000 * share) / 1000):g})" if share >= 1e-3 else ""
    formulas = " with no scale or shape formula" if tail.formulas else ""
    return (
        f"has a point mass at {least:g}, whose ties hold the tau0={settings.tau0:g} quantile in {where}. Only "
        f"{share:.1%} of those are {side.direction} {least:g}, where the {tail.kind} tail assumes "
        f"{100 * settings.chance:.3g}%, so its quantiles are wrong in such rows: use a {further} tau0{past}, or "
        f"{keyword('tail', 'automatic')}{formulas}"
    )


def _rows_within_mass(fitted: Fitted) -> BoolArray | None:
    """The rows of lowest threshold, if that reaches the point mass and too few of them leave it.

    A slope that is shared with other rows tilts the threshold through the mass, so rows just above it are tried too.
    """
    sample, model = fitted.sample, fitted.model
    if fitted.settings.rule.is_fixed or model.tail.models_point_mass:
        return None
    least, threshold, total = sample.y.min(), model.threshold(sample.rows), sample.weights.sum()
    rows = threshold <= least + model.tolerance
    if not rows.any() or sample.weights[sample.y == least].sum() < 2:
        return None
    order = np.argsort(threshold)
    reached, on_mass = np.cumsum(sample.weights[order]), sample.weights[rows].sum()
    for widening in (1, 2, 4, 8):
        rows = threshold <= threshold[order[reached[:-1].searchsorted((widening - 1e-9) * on_mass)]] + model.tolerance
        size, observed = sample.weights[rows].sum(), sample.weights[rows & (sample.y > least)].sum()
        expected = size * fitted.settings.chance
        # A threshold may touch the point mass at its last few rows, which prove nothing.
        if observed < 0.95 * expected and (on_mass > 0.1 * total or gammaincc(observed + 1, expected) < 0.01):
            return rows
    return None
