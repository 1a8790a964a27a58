"""One tail from several models. Their anchors are averaged, and moved out by a margin for what groups or dates add:

    A_j = sum_k w_k Q_kj,    A_j + margin (A_2 - A_0)    (32)

An empirical bulk then runs from A_0 to A_1, and a GPD with the stages' own shape from A_1 through A_2. With a point
mass, its probability and A_0 stay the stages' own, and the anchors' chances are those among the other responses.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emistats.numerics import gpd
from emistats.support.arrays import FloatArray
from emistats.tails.automatic.blend.steady import ANCHORS, Steady, anchors_at, stacked
from emistats.tails.automatic.hyperparameters import BLEND
from emistats.tails.automatic.standardised import Units
from emistats.tails.bulk import EmpiricalBulk
from emistats.tails.params import SplicedTail, TailParams


@dataclass(frozen=True, kw_only=True)
class Blend:
    weights: dict[str, float]  # of the steady models, by name. The rest is the stages' own
    margin: float
    models: list[Steady]  # one for each weight
    chances: FloatArray  # of exceeding each anchor
    curve: FloatArray  # see `EmpiricalBulk`

    @cached_property
    def tables(self) -> tuple[np.ndarray, ...]:
        return stacked(self.models, np.array([*self.weights.values()]))

    @property
    def own_weight(self) -> float:
        return 1 - sum(self.weights.values())

    @property
    def most_shape(self) -> float:
        """Stages that earned no weight are not trusted with a very heavy tail either."""
        return BLEND.most_shape if self.own_weight < 1e-9 else np.inf

    def is_sound(self, width: int) -> bool:
        return (
            self.chances.shape == (ANCHORS,)
            and len(self.curve) > 1
            and len(self.models) == len(self.weights) > 0
            and all(each.is_sound(width) and each.knots.shape == self.models[0].knots.shape for each in self.models)
        )

    def reweighted(self, weights: dict[str, float], margin: float) -> "Blend":
        models = dict(zip(self.weights, self.models, strict=True))
        return replace(self, weights=weights, margin=margin, models=[models[name] for name in weights])

    def anchors(self, columns: FloatArray) -> FloatArray:
        """The steady models' weighted sum at rows with these features, as anchor x row."""
        return anchors_at(columns, self.chances, self.tables).T

    def tail(self, own: TailParams, steady: FloatArray, units: Units, level: float) -> TailParams:
        """`own` is the stages' tail at some rows, and `steady` their `anchors`."""
        shares, has_mass = self.chances[:, None] * reach_of(own, level), own.point_mass > -np.inf
        steady = units.unit * steady + (1 - self.own_weight) * units.origin
        anchors, least = self.own_weight * own.quantile(-np.log(shares)) + steady, units.unit * BLEND.least_rise
        low = own.bulk.low if isinstance(own, SplicedTail) and has_mass else anchors[0]
        high = np.maximum(anchors[1], low + least)
        far = np.maximum(anchors[2], high + least)
        shape = np.minimum(own.shape, self.most_shape)
        margin, rarity = self.margin * (far - low), np.log(self.chances[1] / self.chances[2])
        scale, back = (far - high) / gpd.excess_quantile(rarity, shape, np.ones(1)), np.log(shares[1])
        bulk = EmpiricalBulk(
            low + margin * (not has_mass), high + margin, shares[0], shares[1], self.curve, own.point_mass
        )
        threshold = bulk.high + gpd.excess_quantile(back, shape, scale)  # as in equation (26)
        return SplicedTail(threshold, shape, scale * np.exp(shape * back), bulk, rounding=own.rounding)

    def describe(self) -> str:
        weights = {"own": self.own_weight, **self.weights}
        parts = ", ".join(f"{weight:.0%} {name}" for name, weight in weights.items() if weight > 1e-9)
        margin = f", and a margin of {self.margin:.0%} of the tail's width" * bool(self.margin)
        return f"{parts}{margin}"


def reach_of(own: TailParams, level: float) -> FloatArray:
    """The probability of leaving the point mass, or 1 if there is none, over 1 - tau0."""
    if isinstance(own, SplicedTail) and own.point_mass > -np.inf:
        return own.bulk.low_share
    return np.full(len(own.shape), 1 / (1 - level))
