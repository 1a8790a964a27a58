"""Maximum likelihood for a GPD whose shape and log scale are linear in covariates."""

import numpy as np
from scipy.optimize import nnls

from emistats.errors import EmiError, argument, keyword
from emistats.numerics import gpd
from emistats.numerics.whitening import Whitened
from emistats.support.arrays import BoolArray, FloatArray

_MOST_STEPS = 200
_LONGEST_STEP = 1.0  # root mean square change in shape and log scale
_LAST_STEP = 1e-8  # convergence is quadratic, so the error after this step is rounding
_FLATTEST = 1e-6
_SLACK = 1e-11


def fit_gpd_regression(
    excess: FloatArray,
    weights: FloatArray,
    shape: Whitened,
    scale: Whitened,
    bounds: tuple[float, float],
    censored: BoolArray | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Coefficients of the shape and of the log scale, with every excess's shape within the bounds.

    Both designs are whitened with `weights` and span the constant. Newton's method runs in those
    coordinates and in units of the median excess, so no step depends on the data's units.
    """
    share, unit = weights / weights.sum(), float(np.median(excess))
    z, a, b = excess / unit, shape.columns, scale.columns
    k, (low, high) = len(a), bounds
    start = min(max(0.1, low), high)
    point = np.concatenate([start * (a @ share), np.log(max(1.0, -1.5 * start * z.max())) * (b @ share)])

    def loss(at: FloatArray) -> float:
        return -float(share @ gpd.log_density(z, at[:k] @ a, at[k:] @ b, censored))

    value = loss(point)
    for _ in range(_MOST_STEPS):
        shapes = point[:k] @ a
        first, second = gpd.log_density_derivatives(z, shapes, point[k:] @ b, censored)
        gradient = -np.concatenate([a @ (share * first[0]), b @ (share * first[1])])
        hessian = np.empty((len(point), len(point)))
        hessian[:k, :k] = -(a * (share * second[0, 0])) @ a.T
        hessian[k:, :k] = -(b * (share * second[0, 1])) @ a.T
        hessian[:k, k:] = hessian[k:, :k].T
        hessian[k:, k:] = -(b * (share * second[1, 1])) @ b.T
        step = _newton_step(gradient, hessian, a, low - shapes, high - shapes)
        length = float(np.linalg.norm(step))
        if length < _LAST_STEP:
            point += step
            return shape.transform @ point[:k], scale.transform @ (point[k:] + np.log(unit) * (b @ share))
        step *= min(1.0, _LONGEST_STEP / length)
        for _ in range(50):
            with np.errstate(all="ignore"):  # a trial may lie outside the support
                trial = loss(point + step)
            if trial <= value + 1e-4 * (gradient @ step) + 1e-12:
                point, value = point + step, trial
                break
            step /= 2
        else:
            break
    raise EmiError(
        f"the GPD regression found no maximum on its {len(z)} exceedances: drop terms from {keyword('scale')} or "
        f"{keyword('shape')}, or narrow {argument('shape_bounds')}"
    )


def _newton_step(
    gradient: FloatArray, hessian: FloatArray, a: FloatArray, least: FloatArray, most: FloatArray
) -> FloatArray:
    """Minimise the quadratic model while each shape changes by between `least` and `most`."""
    k = len(a)
    if (least == most).all():  # a fixed shape, in which the log scale's problem is convex
        return np.concatenate([np.zeros(k), -np.linalg.solve(hessian[k:, k:], gradient[k:])])
    curvature, axes = np.linalg.eigh(hessian)
    if curvature[0] < _FLATTEST:
        # The model may be convex along the active bounds though not across them. Stiffening it across
        # them leaves the step along them exact.
        held = a[:, (least > -1e-9) | (most < 1e-9)]
        if held.size:
            sizes, normals = np.linalg.eigh(held @ held.T)
            normals = normals[:, sizes > 1e-10 * sizes[-1]]
            hessian = hessian.copy()
            hessian[:k, :k] += 10 * curvature[-1] * normals @ normals.T
            curvature, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(np.abs(curvature), _FLATTEST))  # the inverse Hessian is root root'
    step = free = -root @ (gradient @ root)

    # The worst violated bound joins the active set until none is left.
    rows: list[FloatArray] = []
    for _ in range(20 * k):
        change = step[:k] @ a
        violation = np.maximum(least - change, change - most)
        i = int(np.argmax(violation))
        if violation[i] <= _SLACK:
            break
        sign, limit = (1.0, least[i]) if change[i] < least[i] else (-1.0, most[i])
        rows.append(sign * np.append(a[:, i] @ root[:k], limit - free[:k] @ a[:, i]))
        step = free + root @ _shortest_within(np.array(rows))
    return step


def _shortest_within(rows: FloatArray) -> FloatArray:
    """The shortest v with G v >= h, for rows = [G, h]: Lawson and Hanson's reduction to non-negative least squares."""
    normals, limits = rows[:, :-1], rows[:, -1]
    size = np.max(limits / np.linalg.norm(normals, axis=1))
    scaled = np.column_stack([normals, limits / size])
    scaled /= np.linalg.norm(scaled, axis=1)[:, None]
    active = nnls(scaled.T, np.eye(rows.shape[1])[-1])[0] > 0
    return np.linalg.lstsq(normals[active], limits[active], rcond=None)[0]
