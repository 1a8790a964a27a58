"""The blend's weights w and margin, which minimise over the held-out rows

    mean over levels of (check loss / L) + pull |w - prior|^2 + margin's pull x margin^2    (33)

where L is the lesser of the losses at the prior weights and with all weight on the stages.
The blend is used only if it beats the stages alone beyond chance.
"""

from dataclasses import dataclass, replace
from itertools import permutations
from typing import TypeVar

import numpy as np

from emistats.exceedances.folds import Folds
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.even import GOLDEN
from emistats.numerics.quantile_regression import check_loss
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import FloatArray
from emistats.support.parallel import in_threads
from emistats.tails.automatic.additive.dictionary import Membership
from emistats.tails.automatic.additive.learner import rows_for_a_fold
from emistats.tails.automatic.blend.blended import Blend, reach_of
from emistats.tails.automatic.blend.steady import fit_steady
from emistats.tails.automatic.hyperparameters import BLEND, THRESHOLD
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import as_recorded
from emistats.tails.params import TailParams

Part = TypeVar("Part", bound=Stages)
_PRIOR = dict(BLEND.prior_weights)
_OWN_ALONE = {"constant": 0.0}  # compiled code needs some model


def with_blend(
    stages: Part,
    sample: Sample,
    weights: dict[str, float],
    margin: float,
    repeats_rows: bool,
    most_rows: int = BLEND.most_rows,
) -> Part:
    """The stages, and the steady models that have these weights, fitted to the same rows."""
    x, groups, chance = sample.rows.x, sample.rows.group, 1 - stages.level
    columns = stages.features(x)
    rows = as_recorded(sample.y, sample.weights, columns[:, :-1], groups, stages.units.unit, repeats_rows)
    kept = rows.y > rows.point_mass
    rate = float(np.average(kept, weights=rows.weights))
    middle = min(chance / BLEND.anchor_rarities[0] / rate, BLEND.most_chance)
    far = max(middle / BLEND.anchor_rarities[1], min(BLEND.fewest_beyond / rows.weights[kept].sum(), middle / 2))
    chances = np.array([chance if kept.all() else 1.0, middle, far])

    fitted = np.flatnonzero(kept & (np.arange(len(kept)) * GOLDEN % 1 < most_rows / kept.sum()))
    training = columns[rows.source[fitted]], stages.units.of(rows.y[fitted]), rows.weights[fitted]
    some = x[rows.source[fitted[:: max(len(fitted) // BLEND.curve_rows, 1)]]]
    own = stages.at(some, some @ stages.extrapolation.slopes)
    shares = np.linspace(chances[0] * (1 - 1e-9), middle, THRESHOLD.bulk_points)[:, None] * reach_of(own, stages.level)
    rises = (quantiles := own.quantile(-np.log(shares))) - quantiles[0]
    curve = np.mean(rises / np.maximum(rises[-1], 1e-300), axis=1) + 1e-9 * np.arange(len(rises))
    models = [fit_steady(name, *training, chances) for name in weights]
    return replace(
        stages, blend=Blend(weights=weights, margin=margin, models=models, chances=chances, curve=curve / curve[-1])
    )


def blended(
    stages: Part, sample: Sample, folds: Folds, refits: list[Part], held: list[Rows]
) -> tuple[Part, list[Part]]:
    """The stages and their refit without each fold, with the blend that the held-out rows call for, if any."""
    rarities = np.array(BLEND.scored_rarities)
    chances = (1 - stages.level) / rarities[(1 - stages.level) * folds.weights.sum() >= BLEND.fewest_scored * rarities]
    if not refits or not len(chances) or stages.threshold.distance or not stages.features.sd.size:
        return stages, refits
    if stages.dependence and folds.by == "rows":  # a forest would win by recalling each row's neighbours
        return stages, refits
    log_ratios = np.log(rarities[: len(chances), None])

    most_rows = min(rows_for_a_fold(len(sample.y)), BLEND.most_rows)

    def attempt(k: int) -> tuple[Part, FloatArray]:
        tried = with_blend(refits[k], folds.without(folds.numbers[k], sample), _PRIOR, 0.0, False, most_rows)
        return tried, _quantiles(tried, held[k], log_ratios)

    tried, quantiles = zip(*in_threads(attempt, range(len(refits)), len(sample.y)), strict=True)
    widths, alone, *rest = np.concatenate(quantiles, -1)
    scores = _Scores(
        folds=folds,
        y=sample.y[folds.row],
        levels=1 - chances[:, None],
        alone=alone,
        candidates=np.reshape(rest, (2, -1, *alone.shape)),
        widths=np.maximum(widths[0], BLEND.least_width * weighted_median(widths[0], folds.weights)),
    )
    point = scores.best(explodes := _explodes(stages, sample))
    if not (explodes or scores.is_worth_using(point)):
        return stages, refits
    weights = {name: float(each) for name, each in zip(_PRIOR, point[1:-1], strict=True) if each} or _OWN_ALONE
    others = [replace(each, blend=each.blend and each.blend.reweighted(weights, point[-1])) for each in tried]
    return with_blend(stages, sample, weights, float(point[-1]), False), others


def _alone(stages: Stages, rows: Rows) -> TailParams:
    return replace(stages, blend=None).at(rows.x, rows.x @ stages.extrapolation.slopes, Membership(groups=rows.group))


def _explodes(stages: Stages, sample: Sample) -> bool:
    highest, middle = _alone(stages, sample.rows).quantile(np.log(BLEND.scored_rarities[1])).max(), stages.units.origin
    return bool(highest - middle > BLEND.explosion * (sample.y.max() - middle))


def _quantiles(stages: Stages, rows: Rows, log_ratios: FloatArray) -> FloatArray:
    """The tail's width; the quantiles of the stages alone and of each model with all the weight; what a margin adds."""
    own, columns, blend = _alone(stages, rows), stages.features(rows.x), stages.blend
    assert blend
    anchors = {name: blend.reweighted({name: 1.0}, 0.0).anchors(columns) for name in _PRIOR}

    def tail(weights: dict[str, float], margin: float) -> TailParams:
        steady = np.sum([weight * anchors[name] for name, weight in weights.items()], axis=0)
        return blend.reweighted(weights, margin).tail(own, steady, stages.units, stages.level)

    singles = [_OWN_ALONE, *({name: 1.0} for name in _PRIOR)]
    plain, moved = (np.array([tail(each, margin).quantile(log_ratios) for each in singles]) for margin in (0.0, 1.0))
    widths = [each.quantile(log_ratios[-1]) - each.start for each in (own, tail(_PRIOR, 0.0))]
    width = np.sqrt(np.prod(np.add(widths, stages.units.unit * BLEND.least_rise), axis=0))
    return np.array([width + 0 * log_ratios, own.quantile(log_ratios), *plain, *(moved - plain)])


@dataclass(frozen=True, kw_only=True)
class _Scores:
    """The held-out rows. A point holds the stages' own weight, each steady model's, and the margin."""

    folds: Folds
    y: FloatArray
    levels: FloatArray
    alone: FloatArray  # level x row
    candidates: FloatArray  # (quantile, what a margin adds) x model x level x row
    widths: FloatArray

    def losses(self, point: FloatArray) -> FloatArray:
        quantiles, margins = np.tensordot(point[:-1], self.candidates, (0, 1))
        return check_loss(self.y - quantiles - point[-1] * margins, self.levels)

    @property
    def sizes(self) -> FloatArray:
        """How much each row's loss counts. Raw losses alone would hardly see the rows whose tail is narrow."""
        relative = np.average(self.widths, weights=self.folds.weights) / self.widths
        return 1 + BLEND.relative_share * (relative - 1)

    def best(self, without_own: bool) -> FloatArray:
        """The minimiser of (33), by moves along a grid."""
        folds, prior = self.folds, np.array([1 - sum(_PRIOR.values()), *_PRIOR.values(), 0.0])
        shares = self.sizes * folds.weights * (np.array(BLEND.recency)[folds.fold] if folds.by == "time" else 1)
        axes, pulls = np.eye(len(prior)), np.append(np.full(len(prior) - 1, BLEND.pull), BLEND.margin_pull)
        prior = prior + without_own * prior[0] * (axes[1] - axes[0])  # the forest takes its weight
        starts = [prior] if without_own else [prior, axes[0]]
        unit = np.min([self.losses(each) @ shares for each in starts], axis=0) * len(self.levels)

        def objective(point: FloatArray) -> float:
            return round(float((self.losses(point) @ shares / unit).sum() + pulls @ (point - prior) ** 2), 9)

        moves = [a - b for a, b in permutations(axes[int(without_own) : -1], 2)]
        moves += [axes[-1], -axes[-1]] * (folds.by != "rows")
        least = objective(point := np.round(min(starts, key=objective), 6))
        for step in BLEND.steps:
            while True:
                near = [each for move in moves if (each := np.round(point + step * move, 6)).min() >= 0]
                if min(values := [*map(objective, near)]) >= least:
                    break
                point, least = near[np.argmin(values)], min(values)
        return point

    def is_worth_using(self, point: FloatArray) -> bool:
        weights, own = self.folds.weights, check_loss(self.y - self.alone, self.levels)

        def gain_with(sizes: FloatArray) -> tuple[float, float]:
            """As a share of the stages' loss, with its standard error."""
            units = np.average(sizes * own, axis=1, weights=weights)[:, None]
            return self.folds.mean(np.mean(sizes * (own - self.losses(point)) / units, axis=0))

        (gain, error), due = gain_with(self.sizes), weights.sum() * (1 - self.levels[:, 0])
        asked = BLEND.weaker_evidence if gain > BLEND.large_gain else BLEND.evidence
        is_exceeded = ((self.y > self.alone) @ weights > due + BLEND.excess_count * np.sqrt(due)).any()
        return gain > (0.0 if is_exceeded else asked) * error and gain_with(1 / self.widths)[0] > 0
