"""Exact linear quantile regression: minimise sum w rho_tau(y - x'beta), ending on a vertex."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from emistats.errors import EmiError
from emistats.numerics.simplex import descend
from emistats.numerics.whitening import Whitened, whiten
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.progress import tick

_EPS = float(np.finfo(float).eps)
_JITTERS = (1e-9, 1e-11, 1e-13, 1e-15)
_SEED = 0x5EED_71E5  # not one that simulated covariates are likely to share
_TILT = 1e-7
_PREPROCESS_FROM = 4000
_SMOOTH_FROM, _NEAR_ROWS = 40, 3  # columns; and rows for each of them that then enter the simplex


@dataclass(frozen=True)
class Vertex:
    """An optimal fit through the rows `basis`, with the dual solution that proves it optimal."""

    beta: FloatArray
    basis: IntArray
    residuals: FloatArray
    dual: FloatArray  # tau above the fit, tau - 1 below it, between the two on it; X'W dual = 0
    tolerance: float  # residuals and excesses no larger than this are rounding error


def _noise(n: int) -> FloatArray:
    return np.random.default_rng(_SEED).uniform(-1, 1, n)


_SHORT_NOISE = _noise(_PREPROCESS_FROM)  # making a generator would take a tenth of a small fit's time


def check_loss(residuals: FloatArray, tau: FloatArray | float) -> FloatArray:
    """rho_tau(r) = r (tau - [r < 0]) for each residual (Koenker and Bassett, 1978)."""
    return residuals * (tau - (residuals < 0))


def quantile_regression(
    x: FloatArray, y: FloatArray, tau: float, weights: FloatArray, start: FloatArray | None = None
) -> Vertex:
    """Solve the linear program. `start`, nearby coefficients, saves time and does not change the answer.

    Ties get two treatments. A tiny jitter of y keeps the simplex from cycling; the basis is then used
    with the true y and accepted only if it is still optimal. A tiny tilt of the loss picks the lowest
    of several optimal fits, whatever the order of the rows, the units and the start.
    """
    design = whiten(x, weights)
    z = design.columns
    tilt = -_TILT * np.append(1.0, 0.01 * np.sin(np.arange(1, len(z)) ** 1.5))
    weights = weights / weights.mean()
    centre, spread = _centre_and_spread(y)
    if start is None:
        tamed = np.clip(y - centre, -10 * spread, 10 * spread) + centre
        residuals = y - (z @ (weights * tamed) / len(y)) @ z
    else:
        residuals = y - x @ start

    noise = spread * (_SHORT_NOISE[: len(y)] if len(y) <= len(_SHORT_NOISE) else _noise(len(y)))
    for jitter in _JITTERS:
        solution = _solve(z, residuals + jitter * noise, weights, tau, tilt, x)
        if solution is None:
            continue
        basis, side = solution
        inverse = np.linalg.inv(z[:, basis])
        beta, residuals = _through_basis(design, y, basis, inverse)
        rounding = 32 * _EPS * float(np.max(np.abs(x[basis]) @ np.abs(beta)))
        dual = tau - (side < 0)
        dual[basis] = 0.0
        dual[basis] = -inverse @ (z @ (weights * dual)) / weights[basis]
        dual_feasible = np.max(np.abs(dual[basis] - tau + 0.5) - 0.5) < 1e-6 / weights[basis].min() + 1e-6
        wrong_side = -np.min(side * residuals)
        slack = 1e-10 if jitter == _JITTERS[-1] else 1e-13  # what is left by then is rounding error
        if dual_feasible and wrong_side <= rounding + slack * spread:
            return Vertex(beta, basis, residuals, np.clip(dual, tau - 1, tau), 1e-9 * spread + rounding)
    raise EmiError(
        "the quantile regression did not reach a provable optimum, most likely because the design's "
        "columns are nearly dependent: drop or centre near-duplicate terms, or use poly() for powers"
    )


def _centre_and_spread(y: FloatArray) -> tuple[float, float]:
    """A median and a typical non-zero distance from it: robust to outliers and to a majority of ties."""
    centre = float(np.partition(y, len(y) // 2)[len(y) // 2])
    distance = np.abs(y[y != centre] - centre)
    if not distance.size:
        return centre, abs(centre) or 1.0
    return centre, float(np.partition(distance, len(distance) // 2)[len(distance) // 2])


def _through_basis(
    design: Whitened, y: FloatArray, basis: IntArray, inverse: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Coefficients and residuals of the fit through the basis rows."""
    level = y[basis[0]] if design.has_intercept else 0.0
    target = y[basis] - level
    coefficients = target @ inverse
    coefficients += (target - coefficients @ design.columns[:, basis]) @ inverse
    residuals = (y - level) - coefficients @ design.columns
    residuals[basis] = 0.0
    beta = design.transform @ coefficients
    beta[0] += level
    return beta, residuals


def _solve(
    z: FloatArray, residuals: FloatArray, weights: FloatArray, tau: float, tilt: FloatArray, x: FloatArray | None = None
) -> tuple[IntArray, FloatArray] | None:
    """The simplex method, after the preprocessing of Portnoy and Koenker (1997) where N is large.

    A subsample, or with many columns a smoothed fit, shows which rows lie far from the fit. Their side is fixed,
    which makes their loss linear, and only the rest enter the simplex. Rows found on the wrong side join the next
    round.
    """
    p, n = z.shape
    size = int(0.8 * (n * p) ** (2 / 3))
    is_wide = _SMOOTH_FROM <= p < n / (2 * _NEAR_ROWS)
    if not is_wide and (n < _PREPROCESS_FROM or 3 * size > n):
        return descend(z, residuals, weights, tau, tilt)

    leverage = np.sqrt(np.einsum("ki,ki->i", z, z)) + _EPS
    if is_wide:
        residuals, size = _smoothed_residuals(z, residuals, weights, tau), _NEAR_ROWS * p
    else:
        residuals = _subsample_residuals(z, residuals, weights, tau, leverage, size)
    distance = np.abs(residuals) / leverage
    side = np.where(residuals > 0, 1.0, -1.0)
    pull = weights * (tau - (side < 0))
    total_pull = z @ pull + tilt
    near = _nearest_in_levels(x, residuals, weights, tau) if is_wide and x is not None else np.zeros(n, dtype=bool)
    widen = True
    while not near.all():
        tick()
        if widen:
            stride = max(1, size // 500)
            sample = distance[::stride]
            rank = min(size // stride, len(sample) - 1)
            near |= distance <= (np.partition(sample, rank)[rank] if size < n else np.inf)
        rows = np.flatnonzero(near)
        z_near = z.take(rows, axis=1)
        solution = descend(z_near, residuals[rows], weights[rows], tau, total_pull - z_near @ pull[rows])
        if solution is None:
            widen, size = True, 2 * size
            continue
        basis = rows[solution[0]]
        moved = residuals - np.linalg.solve(z[:, basis].T, residuals[basis]) @ z
        wrong = (side * moved < 0) & ~near
        if not wrong.any():
            side[rows] = solution[1]
            return basis, side
        widen = int(np.count_nonzero(wrong)) > size // (1 if is_wide else 10)
        if widen:
            size *= 2
        else:
            near, residuals = near | wrong, moved + (residuals - moved) / 1000  # a start that is on no vertex
    return descend(z, residuals, weights, tau, tilt)


def _subsample_residuals(
    z: FloatArray, residuals: FloatArray, weights: FloatArray, tau: float, leverage: FloatArray, size: int
) -> FloatArray:
    """Residuals from a fit to about `size` rows, drawn by influence so that rare categories are kept."""
    chance = weights * leverage
    chance *= size / chance.sum()
    rows = np.flatnonzero(np.random.default_rng(_SEED + 1).random(len(chance)) < chance)
    boosted = weights[rows] / np.minimum(chance[rows], 1.0)
    solution = _solve(z.take(rows, axis=1), residuals[rows], boosted / boosted.mean(), tau, np.zeros(len(z)))
    if solution is None:  # only a start was sought, and the present one will do
        return residuals
    basis = rows[solution[0]]
    return residuals - np.linalg.solve(z[:, basis].T, residuals[basis]) @ z


def _nearest_in_levels(x: FloatArray, residuals: FloatArray, weights: FloatArray, tau: float) -> BoolArray:
    """For each indicator, the rows from the fit to its own quantile. Without those its coefficient could run off."""
    near, order = np.zeros(len(x), dtype=bool), np.argsort(residuals)
    has = (x != 0)[order].T
    has = has[has.sum(axis=1) < len(x) / 2]
    for own in map(order.compress, [*has, ~has.any(axis=0)]):
        at = np.cumsum(weights[own]).searchsorted(tau * weights[own].sum()), residuals[own].searchsorted(0.0)
        near[own[max(min(at) - 2, 0) : max(at) + 2]] = True
    return near


def _smoothed_residuals(z: FloatArray, residuals: FloatArray, weights: FloatArray, tau: float) -> FloatArray:
    """Residuals near the optimum, by Newton's method on a loss whose corner is rounded off (Chen, 2007).

    It is a parabola within h of the fit, and h shrinks until that band holds few more rows than there are columns.
    """
    p, inside = len(z), len(residuals) / 4

    def pull(values: FloatArray) -> FloatArray:
        return weights * (tau - 0.5 + np.clip(values / h, -1, 1) / 2)

    while inside > 1.2 * p:
        band = np.argpartition(np.abs(residuals), int(inside))[: int(inside) + 1]
        h, some = abs(residuals[band[-1]]) + 1e-300, band[:: int(inside / (_NEAR_ROWS * p)) or 1]
        rooted = z.take(some, axis=1) * np.sqrt(weights[some] * len(band) / len(some))
        # The ridge serves any direction that the band misses, as that of a rare level.
        hessian = cho_factor(rooted @ rooted.T + 0.05 * inside * np.eye(p), check_finite=False)
        for _ in range(2):
            change = 2 * h * cho_solve(hessian, z @ (own := pull(residuals)), check_finite=False) @ z
            step, falls = 1.0, own @ change
            while (left := pull(residuals - step * change) @ change) > falls / 2 > 0 and step < 1e6:
                step *= 2
            residuals = residuals - step * (falls / (falls - left) if left < 0 < falls else 1.0) * change
        inside *= 0.75 if inside < _NEAR_ROWS * p else 0.6
    return residuals
