"""The generalised Pareto distribution (GPD) of an excess z: P(Z > z) = (1 + shape z / scale)^(-1 / shape).

Every formula is written to be smooth through shape 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from emistats.support.arrays import BoolArray, FloatArray

_SERIES_BELOW = 1e-2
_POWERS = np.arange(8)


def excess_quantile(log_ratio: FloatArray | float, shape: FloatArray, scale: FloatArray) -> FloatArray:
    """scale (r^shape - 1) / shape: the excess that is exceeded once in r = exp(log_ratio) exceedances."""
    power = shape * log_ratio
    growth = np.divide(np.expm1(power), power, out=np.ones_like(power), where=power != 0)
    return scale * log_ratio * growth


def cumulative_hazard(excess: FloatArray, shape: FloatArray, scale: FloatArray) -> FloatArray:
    """-log P(Z > excess): standard exponential under the model, infinite past a finite end point."""
    standard = excess / scale
    t = shape * standard
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = np.where(t == 0, standard, np.log1p(t) / shape)
    return np.where(t <= -1, np.inf, hazard)


def mean_beyond(excess: FloatArray, shape: FloatArray, scale: FloatArray) -> FloatArray:
    """E[Z | Z > excess] = (excess + scale) / (1 - shape), infinite from shape 1."""
    with np.errstate(divide="ignore"):
        return np.where(shape >= 1, np.inf, (excess + scale) / (1 - shape))


def log_density(
    excess: FloatArray, shape: FloatArray, log_scale: FloatArray, censored: BoolArray | None = None
) -> FloatArray:
    """-log scale - (1 + shape) H(excess), with H the cumulative hazard; -inf outside the support.

    A `censored` excess is only a lower bound, and has -H(excess).
    """
    hazard = cumulative_hazard(excess, shape, np.exp(log_scale))
    density = np.where(np.isinf(hazard), -np.inf, -log_scale - (1 + shape) * hazard)
    return density if censored is None else np.where(censored, -hazard, density)


class Derivatives(NamedTuple):
    """Of the log density, for each excess, in the order (shape, log scale, excess)."""

    first: FloatArray  # 3 x n
    second: FloatArray  # 3 x 3 x n


def log_density_derivatives(
    excess: FloatArray, shape: FloatArray, log_scale: FloatArray, censored: BoolArray | None = None
) -> Derivatives:
    """Exact derivatives, written in q = z / (scale + shape z) and v = shape q, so that H = -log(1 - v) / shape."""
    slope = 1 / (np.exp(log_scale) + shape * excess)  # dH/dz
    q = excess * slope
    v = shape * q
    # remainder = (-log(1 - v) - v - v^2 / 2) / v^3, which cancels to 1/3 near v = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        direct = (np.log1p(shape * excess * np.exp(-log_scale)) - v - v * v / 2) / (v * v * v)
    remainder = np.where(np.abs(v) < _SERIES_BELOW, polyval(v, 1 / (_POWERS + 3)), direct)

    by_shape = q * q * (0.5 + v * remainder) - q
    by_scale = (1 + shape) * q - 1
    by_excess = -(1 + shape) * slope
    shape_shape = q * q * (1 - 2 * q * remainder)
    shape_scale = -q * by_scale
    shape_excess = slope * by_scale
    scale_scale = -(1 + shape) * q * (1 - v)
    scale_excess = -by_excess * (1 - v)
    excess_excess = -by_excess * shape * slope
    if censored is not None:
        # The density is the survival function times `slope`, whose log is taken out again. Only a threshold that
        # moves needs the derivatives in the excess, and that is never so with censoring.
        by_shape, by_scale = by_shape + censored * q, by_scale + censored * (1 - v)
        shape_shape, shape_scale = shape_shape - censored * q * q, shape_scale - censored * q * (1 - v)
        scale_scale = scale_scale + censored * v * (1 - v)
    return Derivatives(
        np.array([by_shape, by_scale, by_excess]),
        np.array(
            [
                [shape_shape, shape_scale, shape_excess],
                [shape_scale, scale_scale, scale_excess],
                [shape_excess, scale_excess, excess_excess],
            ]
        ),
    )


def orthogonal_scores(
    excess: FloatArray,
    shape: FloatArray,
    log_size: FloatArray | float,
    bounds: tuple[float, float],
    censored: BoolArray | None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The scores of the shape and of log(scale (1 + shape)), and the shapes at which they were taken.

    Those are held within the bounds, and where each excess lies inside its own support.
    """
    held = np.maximum(np.clip(shape, *bounds), -0.95 / (excess * np.exp(-log_size) + 0.95))
    by_shape, by_size, _ = log_density_derivatives(excess, held, log_size - np.log1p(held), censored).first
    return by_shape - by_size / (1 + held), by_size, held
