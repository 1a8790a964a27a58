"""The blend's weights w and margin, which minimise over the held-out rows

    mean over levels of (check loss / L) + pull |w - prior|^2 + margin's pull x margin^2    (33)

where L is the lesser of the losses at the prior weights and with all weight on the stages.
The blend is used only if it beats the stages alone beyond chance.
"""

from dataclasses import replace
from itertools import permutations
from typing import TypeVar

import numpy as np

from emistats.exceedances.folds import Folds
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.even import GOLDEN
from emistats.numerics.quantile_regression import check_loss
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.additive.dictionary import Membership
from emistats.tails.automatic.blend.blended import Blend, reach_of
from emistats.tails.automatic.blend.steady import fit_steady
from emistats.tails.automatic.hyperparameters import BLEND, THRESHOLD
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import as_recorded

Part = TypeVar("Part", bound=Stages)
_PRIOR = dict(BLEND.prior_weights)
_OWN_ALONE = {"constant": 0.0}  # compiled code needs some model


def with_blend(stages: Part, sample: Sample, weights: dict[str, float], margin: float, repeats_rows: bool) -> Part:
    """The stages, and the steady models that have these weights, fitted to the same rows."""
    x, groups, chance = sample.rows.x, sample.rows.group, 1 - stages.level
    columns = stages.features(x)
    rows = as_recorded(sample.y, sample.weights, columns[:, :-1], groups, stages.units.unit, repeats_rows)
    kept = rows.y > rows.point_mass
    rate = float(np.average(kept, weights=rows.weights))
    middle = min(chance / BLEND.anchor_rarities[0] / rate, BLEND.most_chance)
    far = max(middle / BLEND.anchor_rarities[1], min(BLEND.fewest_beyond / rows.weights[kept].sum(), middle / 2))
    chances = np.array([chance if kept.all() else 1.0, middle, far])

    fitted = np.flatnonzero(kept & (np.arange(len(kept)) * GOLDEN % 1 < BLEND.most_rows / kept.sum()))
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
    chances = (1 - stages.level) / np.array(BLEND.scored_rarities)
    chances = chances[chances * folds.weights.sum() >= BLEND.fewest_scored]
    if not refits or not len(chances) or stages.threshold.distance or not stages.features.sd.size:
        return stages, refits
    if stages.dependence and folds.by == "rows":  # a forest would win by recalling each row's neighbours
        return stages, refits
    tried = [
        with_blend(each, folds.without(k, sample), _PRIOR, 0.0, False)
        for each, k in zip(refits, folds.numbers, strict=True)
    ]
    log_ratios = np.log((1 - stages.level) / chances)[:, None]
    alone, *quantiles = np.concatenate(
        [_candidates(*each, log_ratios) for each in zip(tried, held, strict=True)], axis=-1
    )
    y, levels = sample.y[folds.row], 1 - chances[:, None]
    found = _weights(y, np.reshape(quantiles, (2, -1, *alone.shape)), levels, folds, alone)
    if found is None:
        return stages, refits
    weights = {name: float(each) for name, each in zip(_PRIOR, found[1:-1], strict=True) if each}
    weights = weights or _OWN_ALONE
    return with_blend(stages, sample, weights, float(found[-1]), False), [
        _reweighted(each, weights, found[-1]) for each in tried
    ]


def _reweighted(stages: Part, weights: dict[str, float], margin: float) -> Part:
    assert stages.blend
    models = dict(zip(stages.blend.weights, stages.blend.models, strict=True))
    return replace(
        stages, blend=replace(stages.blend, weights=weights, margin=margin, models=[*map(models.__getitem__, weights)])
    )


def _candidates(stages: Stages, rows: Rows, log_ratios: FloatArray) -> FloatArray:
    """The quantiles of the stages alone, then of each model with all the weight, then what a margin adds to each."""
    own = replace(stages, blend=None).at(rows.x, rows.x @ stages.extrapolation.slopes, Membership(groups=rows.group))
    columns, found = stages.features(rows.x), []
    for margin in (0.0, 1.0):
        blends = [_reweighted(stages, each, margin).blend for each in [_OWN_ALONE, *({name: 1.0} for name in _PRIOR)]]
        found.append(
            [each.tail(own, columns, stages.units, stages.level).quantile(log_ratios) for each in blends if each]
        )
    return np.array([own.quantile(log_ratios), *found[0], *np.subtract(found[1], found[0])])


def _weights(
    y: FloatArray, candidates: FloatArray, levels: FloatArray, folds: Folds, alone: FloatArray
) -> FloatArray | None:
    """Those of (33), the stages' own first, and then the margin; or None if they do as well alone."""
    prior = np.array([1 - sum(_PRIOR.values()), *_PRIOR.values(), 0.0])
    shares = folds.weights * (1 + folds.fold * (folds.by == "time"))  # later dates say more about those to come

    def losses(point: FloatArray) -> FloatArray:
        quantiles, margins = np.tensordot(point[:-1], candidates, (0, 1))
        return check_loss(y - quantiles - point[-1] * margins, levels)

    starts = prior, np.eye(len(prior))[0]
    unit = np.min([losses(each) @ shares for each in starts], axis=0) * len(levels)
    pulls = np.append(np.full(len(prior) - 1, BLEND.pull), BLEND.margin_pull)

    def objective(point: FloatArray) -> float:
        return round(float((losses(point) @ shares / unit).sum() + pulls @ (point - prior) ** 2), 9)

    axes = np.eye(len(prior))
    moves = [a - b for a, b in permutations(axes[:-1], 2)] + [axes[-1], -axes[-1]] * (folds.by != "rows")
    least = objective(point := min(starts, key=objective))
    for step in BLEND.steps:
        while True:
            near = [each for move in moves if (each := np.round(point + step * move, 6)).min() >= 0]
            values = [*map(objective, near)]
            if min(values) >= least:
                break
            point, least = near[np.argmin(values)], min(values)
    own = check_loss(y - alone, levels)
    gain, error = folds.mean((own - losses(point)).T @ (folds.weights.sum() / (own @ folds.weights) / len(levels)))
    due, middle = folds.weights.sum() * (1 - levels[:, 0]), weighted_median(y, folds.weights)
    asked = BLEND.evidence
    if gain > BLEND.large_gain or alone.max() - middle > BLEND.explosion * (y.max() - middle):
        asked = BLEND.weaker_evidence
    if ((y > alone) @ folds.weights > due + BLEND.excess_count * np.sqrt(due)).any():
        asked = 0.0
    return point if gain > asked * error else None
