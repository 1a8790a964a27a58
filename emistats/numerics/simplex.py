"""The simplex method for the check loss, with the long steps of Barrodale and Roberts (1973).

A vertex is a fit through p rows, its basis. Each edge from it frees one basis row. Along an edge the
loss is convex and piecewise linear, so its minimum is a weighted quantile of the steps at which other
rows' residuals reach zero. The kernels are plain loops because those compile fastest.
"""

import numpy as np

from emistats.numerics.compiled import kernel, summing_kernel
from emistats.support.arrays import FloatArray, IntArray

_SLOPE_TOLERANCE = 1e-11
_PIVOT_TOLERANCE = 1e-10


def descend(
    columns: FloatArray, residuals: FloatArray, weights: FloatArray, tau: float, pull: FloatArray
) -> tuple[IntArray, FloatArray] | None:
    """Minimise sum w rho_tau(residual - z'b) - pull'b, starting from b = 0.

    `columns` is Z transposed and roughly orthonormal; the weights average about 1. Returns the basis and
    every row's side of the fit (+1, -1, or 0 in the basis), or None where no minimum was reached.
    """
    p, n = columns.shape
    side = np.where(residuals > 0, 1.0, -1.0)
    gradient = columns @ (weights * (tau - (side < 0))) + pull
    basis = np.full(p, -1, dtype=np.int64)  # -1: a coordinate axis holds the place until a row takes it
    found = _pivot(
        np.ascontiguousarray(columns),
        residuals.copy(),
        np.array(weights),
        tau,
        side,
        gradient,
        basis,
        np.eye(p),
        np.empty((2, n)),
        np.empty(n, dtype=np.int64),
    )
    return (basis, side) if found else None


@summing_kernel
def _pivot(
    z: FloatArray,
    residuals: FloatArray,
    weights: FloatArray,
    tau: float,
    side: FloatArray,
    gradient: FloatArray,
    basis: IntArray,
    edges: FloatArray,
    work: FloatArray,
    crossing: IntArray,
) -> bool:
    """Pivot in place. edges[j] moves the fit by 1 at basis row j and by 0 at the other basis rows."""
    p, n = z.shape
    change, steps = work[0], work[1]
    reach = 1e100
    for _ in range(1000 + 200 * p + n):
        # The steepest edge; place holders leave first.
        leaving, direction, slope, length, best = -1, 0.0, 0.0, 0.0, 0.0
        for j in range(p):
            along, norm = 0.0, 0.0
            for k in range(p):
                along += gradient[k] * edges[j, k]
                norm += edges[j, k] * edges[j, k]
            norm = np.sqrt(norm)
            own = weights[basis[j]] if basis[j] >= 0 else 0.0
            up, down = own * (1 - tau) - along, own * tau + along
            lower = up if up < down else down
            score = -lower / norm if basis[j] >= 0 else 1e9 - lower / norm
            if score > best and (basis[j] < 0 or lower < -_SLOPE_TOLERANCE):
                leaving, direction, slope, length, best = j, 1.0 if up < down else -1.0, lower, norm, score
        if leaving < 0:
            return True

        for i in range(n):
            change[i] = 0.0
        for k in range(p):
            factor = direction * edges[leaving, k]
            for i in range(n):
                change[i] += factor * z[k, i]

        # Steps shrink near the optimum, so look within a few times the last one before looking everywhere.
        count = 0
        while True:
            count, rise, limit = 0, 0.0, reach / length
            for i in range(n):
                if side[i] * (residuals[i] - limit * change[i]) < 0:
                    speed = side[i] * change[i]
                    if speed > _PIVOT_TOLERANCE * length:
                        crossing[count], steps[i] = i, residuals[i] / change[i]
                        rise += weights[i] * speed
                        count += 1
            if count > 0 and rise >= -slope:
                break
            if reach >= 1e100:
                return False
            reach = reach * (8.0 if count > 0 else 64.0) + 1e-100

        passed = _select(crossing, count, steps, weights, change, -slope)
        entering = crossing[passed]
        step = steps[entering] if steps[entering] > 0 else 0.0
        reach = 4.0 * step * length + reach / 64 if reach < 1e100 else 4.0 * step * length

        for i in range(n):
            residuals[i] -= step * change[i]
        for position in range(passed + 1):
            i = crossing[position]
            lost = side[i] if position < passed else tau - (side[i] < 0)
            side[i] = -side[i] if position < passed else 0.0
            for k in range(p):
                gradient[k] -= lost * weights[i] * z[k, i]
        freed = basis[leaving]
        if freed >= 0:
            side[freed] = -direction
            for k in range(p):
                gradient[k] += (tau - (direction > 0)) * weights[freed] * z[k, freed]
        basis[leaving], residuals[entering] = entering, 0.0

        for k in range(p):
            edges[leaving, k] /= direction * change[entering]
        for j in range(p):
            if j != leaving:
                overlap = 0.0
                for k in range(p):
                    overlap += edges[j, k] * z[k, entering]
                for k in range(p):
                    edges[j, k] -= overlap * edges[leaving, k]
    return False


@kernel
def _select(
    rows: IntArray, count: int, steps: FloatArray, weights: FloatArray, change: FloatArray, descent: float
) -> int:
    """Weighted quickselect: reorder rows so that those passed before the slope turns come first.

    Returns the position of the row at which it turns.
    """
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) >> 1
        chosen = rows[middle]
        rows[middle] = rows[high]
        split, rise = low, 0.0
        for position in range(low, high):
            i = rows[position]
            if steps[i] < steps[chosen] or (steps[i] == steps[chosen] and i < chosen):
                rows[position], rows[split] = rows[split], i
                rise += weights[i] * abs(change[i])
                split += 1
        rows[high] = rows[split]
        rows[split] = chosen
        if rise >= descent and split > low:
            high = split - 1
        else:
            descent -= rise + weights[chosen] * abs(change[chosen])
            if descent <= 0 or split == high:
                return split
            low = split + 1
    return low
