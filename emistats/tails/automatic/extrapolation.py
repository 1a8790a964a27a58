"""Rows beyond the training range. Every function stays as at the nearest point inside it, and then

    the threshold (or a fixed one's log odds) slides by (x - inside)'beta, as the rule's linear fit does,
    the excess grows by the factor 1 + sum_j g_j |x_j - inside_j|.                                          (27)

A log-linear scale would explode there, where this grows as a straight line.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emistats.support.arrays import FloatArray
from emistats.tails.automatic.additive.dictionary import LEVELS, Grid
from emistats.tails.automatic.features import Features
from emistats.tails.automatic.hyperparameters import EXTRAPOLATION
from emistats.tails.automatic.recorded import Recorded
from emistats.tails.params import TailParams

_LEAST, _LOWER_QUARTILE, _MEDIAN, _UPPER_QUARTILE, _GREATEST = _MARKS = range(5)


@dataclass(frozen=True, kw_only=True)
class Extrapolation:
    slopes: FloatArray  # beta
    growth: FloatArray | None = None  # g, as (below, above) x design column. Revision 1 had none

    def __call__(self, beyond: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The slide and the factor, for these differences x - inside."""
        below, above = np.zeros((2, len(self.slopes))) if self.growth is None else self.growth
        return beyond @ self.slopes, 1 + (np.maximum(-beyond, 0) @ below + np.maximum(beyond, 0) @ above)


def fit_growth(
    tail_at: Callable[[FloatArray], TailParams], x: FloatArray, recorded: Recorded, features: Features, grid: Grid
) -> FloatArray:
    """How fast the GPD's size grows towards each end of each column, over its value there.

    That is the lesser slope of two chords, from the nearer quartile and from the median, so that growth which has
    stopped is not resumed.
    """
    growth, varying = np.zeros((2, x.shape[1])), np.flatnonzero(features.varying)
    numeric = [j for j in varying if ((x[:, j] > features.low[j]) & (x[:, j] < features.high[j])).any()]
    if not numeric:
        return growth
    own, quartiles = np.searchsorted(varying, numeric), np.searchsorted(LEVELS, np.linspace(0, 1, len(_MARKS)))
    marks = features.mean[own, None] + features.sd[own, None] * grid.knots[own][:, quartiles]
    moved = np.tile(_typical_rows(x, recorded), (len(numeric), len(_MARKS), 1, 1))
    for k, j in enumerate(numeric):
        moved[k, :, :, j] = marks[k, :, None]
    tails = tail_at(moved.reshape(-1, x.shape[1]))
    sizes = np.exp(np.log(tails.scale * (1 + tails.shape)).reshape(len(numeric), len(_MARKS), -1).mean(axis=2))
    for side, (end, inner) in enumerate(
        [(_LEAST, [_LOWER_QUARTILE, _MEDIAN]), (_GREATEST, [_UPPER_QUARTILE, _MEDIAN])]
    ):
        lengths = np.maximum(np.abs(marks[:, inner] - marks[:, [end]]), 1e-300)
        chords = (1 - sizes[:, inner] / sizes[:, [end]]) / lengths
        is_plain = sizes[:, end] > EXTRAPOLATION.plain_growth * sizes[:, _MEDIAN]
        growth[side, numeric] = np.where(is_plain, np.maximum(chords.min(axis=1), 0), 0.0)
    return growth


def _typical_rows(x: FloatArray, recorded: Recorded) -> FloatArray:
    count = EXTRAPOLATION.typical_rows
    reached = recorded.weights.sum() * (np.arange(count) + EXTRAPOLATION.row_offset) / count
    return x[recorded.source[np.searchsorted(np.cumsum(recorded.weights), reached)]]
