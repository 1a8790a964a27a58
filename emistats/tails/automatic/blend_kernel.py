"""`Blend.tail` and the quantile that follows, compiled for one row at a time."""

import numpy as np

from emistats.numerics.compiled import allocating_kernel
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic import kernel as stages
from emistats.tails.automatic.blend.steady import ANCHORS, add_anchors
from emistats.tails.automatic.hyperparameters import BLEND
from emistats.tails.automatic.kernel import GRAIN, INDEX_GRAIN, MASS, MIDDLE, ORIGIN, REACH, SIGN, UNIT, WANTED
from emistats.tails.automatic.model import Stages
from emistats.tails.kernels import REFERENCE_RARITIES, Layout, Packed, excess

CHANCE, OWN_WEIGHT, MARGIN, HAS_MASS, MOST_SHAPE, CURVE = range(6)  # the blend's constants
LEAST_RISE = BLEND.least_rise  # numba's cache does not notice a change in it


def packed(tail: Stages, layout: Layout) -> Packed:
    """The stages' kernel, within the blend's if there is one."""
    if (blend := tail.blend) is None:
        return stages.packed(tail, layout)
    chance, has_mass = (1 - tail.level) * np.exp(-layout.constants[1]), tail.threshold.floor > -np.inf
    constants = np.array([chance, blend.own_weight, blend.margin, has_mass, blend.most_shape, *blend.curve])
    return predict, (constants, *blend.tables, *stages.packed(tail, layout, blend.chances)[1])


@allocating_kernel
def predict(
    x: FloatArray,
    out: FloatArray,
    b: FloatArray,
    linear: FloatArray,
    scalars: FloatArray,
    beyond: FloatArray,
    nodes: IntArray,
    values: FloatArray,
    roots: IntArray,
    *own: np.ndarray,
) -> int:
    """`b` holds the blend's constants, and `own` the arguments of the stages' kernel."""
    columns, c, to_features = own[0], own[1], own[2]
    count, size, chances = len(to_features), REACH + 1, c[WANTED : WANTED + ANCHORS]
    work = np.empty(size * len(x) + count + beyond.shape[1] + ANCHORS)
    found, row, work = work[: size * len(x)], work[size * len(x) :][:count], work[size * len(x) + count :]
    stages.predict(x, found, *own)
    wanted = len(out) // max(len(x), 1)
    for i in range(len(x)):
        anchors = found[size * i : size * (i + 1)]
        edge, shape = anchors[0], min(anchors[ANCHORS], b[MOST_SHAPE])
        if edge != edge:
            out[wanted * i] = np.nan
            continue
        for k in range(count):
            value, grain = 0.0, INDEX_GRAIN if k == count - 1 else c[GRAIN]
            for j in range(x.shape[1]):
                value += to_features[k, j] * (x[i, j] - columns[j, MIDDLE])
            row[k] = np.rint(value * grain) / grain
        for j in range(ANCHORS):
            anchors[j] *= b[OWN_WEIGHT]
        add_anchors(row, chances, anchors, work, linear, scalars, beyond, nodes, values, roots)

        # Equation (32), and then the quantile: in the GPD or in the bulk.
        low = edge if b[HAS_MASS] else anchors[0]
        high = max(anchors[1], low + LEAST_RISE)
        far = max(anchors[2], high + LEAST_RISE)
        margin = b[MARGIN] * (far - low)
        scale, low = (
            (far - high) / excess(np.log(chances[1] / chances[2]), shape, 1.0),
            low + margin * (not b[HAS_MASS]),
        )
        for j in range(wanted):
            chance = (c[stages.CHANCE] / REFERENCE_RARITIES[j - 1] if j else b[CHANCE]) / anchors[REACH]
            if chance < chances[1]:
                quantile = high + margin + excess(np.log(chances[1] / chance), shape, scale)
            else:
                at = (len(b) - CURVE - 1) * max(chances[0] - chance, 0.0) / (chances[0] - chances[1])
                k = CURVE + int(min(at, len(b) - CURVE - 2))
                quantile = low + (high + margin - low) * (b[k] + (at + CURVE - k) * (b[k + 1] - b[k]))
            out[wanted * i + j] = c[SIGN] * (c[MASS] if b[HAS_MASS] and chance >= 1 else c[ORIGIN] + c[UNIT] * quantile)
    return 0
