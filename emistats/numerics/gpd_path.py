"""GPD maximum likelihood for one sample's excesses over many thresholds, by Newton continuation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from emistats.errors import EmiError
from emistats.numerics.compiled import kernel, summing_kernel
from emistats.support.arrays import BoolArray, FloatArray, IntArray

_FEW_VALUES = 30
_STEP_TOLERANCE = 2e-6  # Newton's error after such a step is about its square
_ROUGH_STEP_TOLERANCE = 1e-2


@dataclass(frozen=True)
class OrderStatistics:
    """A sample's distinct values from the top down, with the weight at each and down to each."""

    values: FloatArray
    mass: FloatArray
    total: FloatArray
    tolerance: float  # an excess counts only above this

    @classmethod
    def of(cls, y: FloatArray, weights: FloatArray, tolerance: float) -> "OrderStatistics":
        order = np.argsort(-y)
        values = y[order]
        first = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
        mass = np.add.reduceat(weights[order], first)
        return cls(values[first], mass, np.concatenate([[0.0], np.cumsum(mass)]), tolerance)

    def count_above(self, thresholds: FloatArray) -> IntArray:
        return np.searchsorted(-self.values, -(thresholds + self.tolerance)).astype(np.int64)

    def leaving(self, count: int) -> float:
        """Thresholds below this leave at least `count` excesses."""
        return float(self.values[np.searchsorted(self.total, count - 1e-9) - 1]) - self.tolerance


def fit_path(
    ordered: OrderStatistics,
    thresholds: FloatArray,
    shape_bounds: tuple[float, float],
    start: tuple[float, float] = (np.nan, np.nan),
    rough: bool = False,
) -> tuple[FloatArray, FloatArray]:
    """Shape and scale at each of the sorted thresholds. Each fit starts the next; `start` the first.

    The likelihood can have several maxima where excesses are few or clustered. There, and whenever the
    number of excesses has changed by a quarter (threefold past 500), three fresh starts are also tried.
    `rough` stops at errors near 1e-4, which halves the work and is lost in a bootstrap draw's own noise.
    """
    counts = ordered.count_above(thresholds)
    weight = ordered.total[counts]
    search = (counts <= _FEW_VALUES) | (ordered.mass[counts - 1] > 0.15 * weight)
    stage = np.log(np.minimum(weight, 500)) / np.log(1.25) + np.log(np.maximum(weight, 500)) / np.log(3)
    stage = np.floor(stage)
    search[:1] = True
    search[1:] |= stage[1:] != stage[:-1]
    fits = np.empty((len(thresholds), 2))
    low, high = shape_bounds
    _follow(
        ordered.values,
        ordered.mass,
        np.array(thresholds),
        counts,
        weight,
        search,
        float(low),
        float(high),
        float(start[0]),
        float(np.log(start[1])),
        _ROUGH_STEP_TOLERANCE if rough else _STEP_TOLERANCE,
        fits,
    )
    if not np.isfinite(fits).all():
        raise EmiError("the GPD fit did not converge: look for outliers in the response, or move tau0 towards 0.5")
    return fits[:, 0], np.exp(fits[:, 1])


@kernel
def _follow(
    values: FloatArray,
    mass: FloatArray,
    thresholds: FloatArray,
    counts: IntArray,
    weight: FloatArray,
    search: BoolArray,
    low: float,
    high: float,
    shape: float,
    log_scale: float,
    tolerance: float,
    fits: FloatArray,
) -> None:
    several_maxima = False
    for j in range(len(thresholds)):
        u, k = thresholds[j], counts[j]
        starts = 4 if search[j] or several_maxima else 1
        best, several_maxima = -np.inf, False
        fits[j, 0], fits[j, 1] = np.nan, np.nan
        for start in range(starts):
            if start == 1:  # neutral
                shape, log_scale = 0.1, np.log(values[k >> 1] - u)
            elif start == 2:  # a short tail that ends just past the largest value
                shape, log_scale = low, np.log(values[0] - u)
            elif start == 3:  # a spike at the smallest excesses
                shape, log_scale = high, np.log(values[k - 1 - (k >> 4)] - u)
            if np.isnan(shape):
                continue
            shape = low if shape < low else high if shape > high else shape
            shape, log_scale, value = _newton(values, mass, u, k, weight[j], low, high, shape, log_scale, tolerance)
            if best > -np.inf and abs(shape - fits[j, 0]) > 1e-3 + tolerance:
                several_maxima = True
            if value > best + 1e-9:
                best, fits[j, 0], fits[j, 1] = value, shape, log_scale
        shape, log_scale = fits[j, 0], fits[j, 1]


@summing_kernel
def _newton(
    values: FloatArray,
    mass: FloatArray,
    u: float,
    k: int,
    weight: float,
    low: float,
    high: float,
    shape: float,
    log_scale: float,
    tolerance: float,
) -> tuple[float, float, float]:
    """Climb the mean log-likelihood -log scale - (1 + 1 / shape) mean log(1 + shape z / scale).

    Returns shape, log scale and the maximum, or -inf without convergence. The derivatives are those of
    gpd.log_density_derivatives, summed in powers of q = z / (scale + shape z).
    """
    largest = values[0] - u
    if shape * largest * np.exp(-log_scale) <= -1:
        log_scale = np.log(-1.05 * shape * largest)
    reached, shape_step, scale_step = -np.inf, 0.0, 0.0
    for _ in range(400):
        g = shape + shape_step
        g = low if g < low + 1e-14 else high if g > high - 1e-14 else g
        s = log_scale + scale_step
        rate = np.exp(-s)
        logs, q1, q2, q3 = 0.0, 0.0, 0.0, 0.0
        for i in range(k):
            standard = (values[i] - u) * rate
            q = standard / (1 + g * standard)
            logs += mass[i] * _log1p(g * standard)
            q1 += mass[i] * q
            q2 += mass[i] * q * q
            q3 += mass[i] * q * q * q
        logs, q1, q2, q3 = logs / weight, q1 / weight, q2 / weight, q3 / weight
        cubic = q3 / 3 if abs(g) < 1e-5 else (logs - g * q1 - g * g * q2 / 2) / (g * g * g)
        value = -s - (1 + g) * (q1 + g * q2 / 2 + g * g * cubic)
        if g * largest * rate <= -1 or not value >= reached - 1e-12:
            shape_step, scale_step = shape_step / 2, scale_step / 2
            continue
        shape, log_scale, reached = g, s, value

        by_shape, by_scale = q2 / 2 + g * cubic - q1, (1 + g) * q1 - 1
        gg, gs, ss = 2 * cubic - q2, (1 + g) * q2 - q1, (1 + g) * (q1 - g * q2)  # minus the Hessian
        curvature = abs(gg - gs * gs / ss) + 1e-9  # of the profile in shape; its size serves where it is convex
        shape_step = (by_shape - gs * by_scale / ss) / curvature
        shape_step = 0.5 if shape_step > 0.5 else -0.5 if shape_step < -0.5 else shape_step
        shape_step = low - g if g + shape_step < low else high - g if g + shape_step > high else shape_step
        scale_step = (by_scale - gs * shape_step) / ss
        if abs(scale_step) > 2:
            shape_step, scale_step = 2 * shape_step / abs(scale_step), 2 * scale_step / abs(scale_step)
        if abs(shape_step) + abs(scale_step) < tolerance:
            return g + shape_step, s + scale_step, value
    return shape, log_scale, -np.inf


@intrinsic
def _reinterpret(_context: Any, value: Any) -> Any:
    """A float's 64 bits as an integer, or the reverse."""
    result = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), generate


@kernel
def _log1p(t: float) -> float:
    """log(1 + t) without a library call, which would keep the likelihood's loop from being vectorised.

    1 + t = 2^e (1 + f) with |f| < 0.42, and log(1 + f) = 2 atanh(f / (2 + f)) by its series.
    """
    bits: int = _reinterpret(1.0 + t)  # type: ignore[call-arg]
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # those are the bits of sqrt(1/2)
    f = t if exponent == 0 else _reinterpret(bits - (exponent << 52)) - 1.0  # type: ignore[call-arg]
    s = f / (2.0 + f)
    w = s * s
    w2 = w * w
    even = 1.0 + w2 * (1 / 5 + w2 * (1 / 9 + w2 * (1 / 13 + w2 * (1 / 17))))
    odd = 1 / 3 + w2 * (1 / 7 + w2 * (1 / 11 + w2 * (1 / 15 + w2 * (1 / 19))))
    return float(np.int32(exponent)) * 0.6931471805599453 + 2.0 * s * (even + w * odd)
