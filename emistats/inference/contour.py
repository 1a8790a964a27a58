"""The extremes of a function over the coefficients that a likelihood-ratio test would accept.

This is a barrier method. It never leaves the set, whereas SciPy's SLSQP steps past the end point of a short tail
and fails on about one small sample in twelve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emistats.errors import EmiError, typed
from emistats.model.measures.likelihood import Likelihood
from emistats.support.arrays import FloatArray

_STEP = 1e-4
_BARRIERS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7)  # the last is a limit's error, in standard errors
_MOST_STEPS, _LONGEST_STEP = 300, 2.0


class Target(NamedTuple):
    """function(combinations @ coefficients). It takes a column for each point."""

    combinations: FloatArray
    function: Callable[[FloatArray], FloatArray]

    def __call__(self, coefficients: FloatArray) -> float:
        return float(self.function(self.combinations @ coefficients[:, None])[0])

    def derivatives(self, coefficients: FloatArray, root: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and Hessian in u, where coefficients move by root u, from central differences."""
        unit, along = np.eye(len(self.combinations)), self.combinations @ root
        first, second = np.triu_indices(len(unit))
        moves = np.vstack([unit, unit[first] + unit[second]])
        f = self.function(self.combinations @ coefficients[:, None] + _STEP * np.vstack([0 * unit[0], moves, -moves]).T)
        ahead, behind = np.split(f[1:] - f[0], 2)
        bends, hessian = (ahead + behind) / _STEP**2, np.empty(unit.shape)
        hessian[first, second] = hessian[second, first] = (bends[len(unit) :] - bends[first] - bends[second]) / 2
        return (ahead - behind)[: len(unit)] / (2 * _STEP) @ along, along.T @ hessian @ along


@dataclass(frozen=True)
class Contour:
    """The set where the likelihood is within `drop` of its maximum, and every exceedance's shape within its bounds."""

    likelihood: Likelihood
    drop: float

    def std_error(self, target: Target) -> float:
        """By the delta method."""
        return float(np.linalg.norm(target.derivatives(self.likelihood.estimate, self.likelihood.root)[0]))

    @np.errstate(invalid="ignore", over="ignore")
    def extreme(self, target: Target, sign: int, start: FloatArray | None = None) -> FloatArray:
        """The coefficients at which sign * target is greatest, by Newton's method on it plus the log of each slack."""
        root, point = self.likelihood.root, self._inside if start is None else (self._inside + 9 * start) / 10
        if start is not None and not np.isfinite(self._barrier(point) + target(point)):
            point = start
        if not 0 < (size := np.linalg.norm(target.derivatives(point, root)[0])) < np.inf:
            return point
        barrier = self._barrier(point)
        for weight in _BARRIERS:
            pull = sign / size / weight
            for _ in range(_MOST_STEPS):
                first, second = target.derivatives(point, root)
                if not np.isfinite(second).all():  # the target has no value a step further on
                    return point
                gradient, hessian = self._barrier_derivatives(point)
                sizes, axes = np.linalg.eigh(hessian + pull * second)
                step = axes @ ((gradient + pull * first) @ axes / np.maximum(np.abs(sizes), 1e-8))
                if (gain := step @ (gradient + pull * first)) < 0.01:
                    break
                step, value = step * min(1.0, _LONGEST_STEP / float(np.linalg.norm(step))), target(point)
                for share in 0.5 ** np.arange(40):
                    trial = self._barrier(moved := point + share * root @ step)
                    if trial > -np.inf and trial - barrier + pull * (target(moved) - value) > 0:
                        point, barrier = moved, trial
                        break
                else:  # rounding error, or a kink where a shape is clipped
                    break
            else:
                if gain * weight > 1e-4:
                    raise EmiError(
                        f"the profile likelihood has no clear limit on these {len(self.likelihood.excess)} "
                        f"exceedances: simplify the tail's formulas, or use {typed('fit.bootstrap()', 'the bootstrap')}"
                    )
        return point

    @cached_property
    def _inside(self) -> FloatArray:
        """The estimate, moved a little way from any bound that it lies on."""
        likelihood, point = self.likelihood, self.likelihood.estimate
        split = likelihood.scale.shape[1]
        middle = np.linalg.lstsq(likelihood.shape, np.full(len(likelihood.shape), np.mean(likelihood.bounds)), None)[0]
        shares = 1e-3 * 0.1 ** np.arange(6) * likelihood.is_on_bound(point)
        trials = (point + share * np.append(np.zeros(split), middle - point[split:]) for share in shares)
        return next((each for each in trials if self._barrier(each) > -np.inf), point)

    @cached_property
    def _bounds(self) -> tuple[FloatArray, FloatArray, float]:
        """G and h with G coefficients > h, and the weight of each row."""
        likelihood = self.likelihood
        shapes = np.unique(likelihood.shape, axis=0) if likelihood.has_free_shape else likelihood.shape[:0]
        rows = np.hstack([np.zeros((len(shapes), likelihood.scale.shape[1])), shapes])
        limits = np.repeat([likelihood.bounds[0], -likelihood.bounds[1]], len(rows))
        return np.vstack([rows, -rows]), limits, max(len(rows), 1) ** -0.5

    def _slack(self, point: FloatArray) -> float:
        return self.likelihood(point) - self.likelihood.maximum + self.drop

    def _barrier(self, point: FloatArray) -> float:
        rows, limits, weight = self._bounds
        if ((room := rows @ point - limits) <= 0).any() or not (slack := self._slack(point)) > 0:
            return -np.inf
        return float(np.log(slack) + weight * np.log(room).sum())

    def _barrier_derivatives(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        (rows, limits, weight), root, slack = self._bounds, self.likelihood.root, self._slack(point)
        gradient, hessian = self.likelihood.derivatives(point, root)
        gradient, normals = gradient / slack, rows @ root / (rows @ point - limits)[:, None]
        curvature = hessian / slack - np.outer(gradient, gradient) - weight * normals.T @ normals
        return gradient + weight * normals.sum(axis=0), curvature
