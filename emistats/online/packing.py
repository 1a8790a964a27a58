"""A fitted model laid out as the arrays that its prediction kernel takes."""

from collections.abc import Callable, Mapping

import numpy as np

from emistats.arrays import FloatArray
from emistats.estimator import Model
from emistats.inputs.design import Design
from emistats.online import kernels
from emistats.tails.body import CARRIED
from emistats.tails.conditional import ConditionalTail
from emistats.tails.pooled import PooledTail
from emistats.tails.regression import RegressionTail

Packed = tuple[Callable[..., int], tuple[FloatArray, ...]]


def pack(
    model: Model, designs: Mapping[str, Design], variables: list[str], ranges: FloatArray, sign: float, log_ratio: float
) -> Packed:
    """The kernel and its arguments after x and out. `ranges` has each variable's least and greatest value."""

    def by_variable(role: str, coefficients: FloatArray) -> tuple[float, list[float]]:
        design = designs[role]
        slopes = dict(zip(design.variables, coefficients[design.has_intercept :], strict=True))
        return coefficients[0] if design.has_intercept else 0.0, [slopes.get(name, 0.0) for name in variables]

    intercept, slopes = by_variable("threshold", model.beta)
    columns, constants, tail = np.column_stack([ranges, slopes]), [sign, log_ratio, intercept], model.tail
    if isinstance(tail, RegressionTail):
        shape, scale = by_variable("shape", tail.shape_coefficients), by_variable("scale", tail.scale_coefficients)
        constants += [shape[0], scale[0], *tail.shape_bounds]
        return kernels.regression, (np.column_stack([columns, shape[1], scale[1]]), np.array(constants))
    if isinstance(tail, PooledTail):
        return _pooled(tail, columns, constants)
    assert isinstance(tail, ConditionalTail)
    return _conditional(tail, columns, constants)


def _pooled(tail: PooledTail, columns: FloatArray, constants: list[float]) -> Packed:
    spline = tail.spline
    count, intervals, powers, _ = spline.pieces.shape
    if tail.in_threshold:
        columns = np.vstack([columns, [spline.low[0], spline.high[0], 0.0]])
    width = columns[:, 1] - columns[:, 0]
    stretch = np.divide(intervals, width, out=np.zeros(len(width)), where=width > 0)
    pieces = np.zeros((count, intervals, 4 if powers <= 4 else 6, 2))
    pieces[:, :, :powers] = spline.pieces
    return kernels.pooled, (
        np.column_stack([columns, stretch]),
        np.array([*constants, *spline.floor, *spline.ceiling]),
        pieces,
    )


def _conditional(tail: ConditionalTail, columns: FloatArray, constants: list[float]) -> Packed:
    body, standard, features = tail.body, tail.standard, tail.features
    surfaces = [body.centre, body.spread, body.upper, tail.chance, tail.scale, tail.shape]
    q, first = len(tail.grid.knots) - 1, len(features.middle) - len(columns)
    linear = np.zeros((kernels.NAMED_TERMS + q, len(surfaces)))
    for s, surface in enumerate(surfaces):
        named = len(surface.linear) - q
        linear[:named, s], linear[kernels.NAMED_TERMS :, s] = surface.linear[:named], surface.linear[named:]
    # Features are affine in the design's distance from its mean, where they are all zero.
    standardised = (
        np.hstack([np.eye(len(features.middle))[:, features.varying > 0], -features.categories]) / features.sd
    )
    slopes = np.column_stack([standardised, features.median_beta])[first:]
    constants += [tail.origin, tail.unit, tail.spreads_above, tail.floor, CARRIED, *body.spread_summary]
    constants += [*standard.spread_summary, standard.centre_mean, standard.centre_unit]
    constants += [tail.shape_offset, *tail.shape_bounds, -np.log1p(-tail.level)]
    return kernels.conditional, (
        np.column_stack([columns, features.middle[first:]]),
        np.array(constants),
        np.ascontiguousarray(slopes.T),
        np.array(tail.grid.knots),
        np.stack([*(surface.curves for surface in surfaces), tail.grid.ranks], axis=-1),
        linear,
        np.stack([surface.pairs for surface in surfaces], axis=-1),
    )
