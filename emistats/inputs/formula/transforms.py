"""Transforms that learn from the training rows and treat new rows in the same way.

Each function takes the training values and the formula's options, and gives a record that can be saved and called
on any values. Where a record's `bounds` are not None, values must first be held within them.
Files of format version 1 learn these again, and need the same values to the last bit. Their models were fitted with
bs(intercept=TRUE) short of its first column, and with cc() joining its least and greatest values.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
from scipy.interpolate import BSpline

from emistats.inputs.formula.cycles import closing_step
from emistats.inputs.formula.versions import AS_IN_VERSION_1
from emistats.support.arrays import FloatArray
from emistats.support.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS, MAX_POLYNOMIAL_DEGREE


@dataclass(frozen=True)
class Scale:
    shift: float
    divisor: float
    bounds = None

    def __call__(self, x: FloatArray) -> FloatArray:
        return (x - self.shift) / self.divisor


def scale(x: FloatArray, center: bool | float = True, scale: bool | float = True) -> Scale:
    """R's scale(): (x - mean) / sd, with n - 1 in the standard deviation."""
    shift = float(x.mean()) if center is True else float(center)
    divisor = 1.0 if scale is False else float(scale)
    if scale is True:
        constant = center is True and x.min() == x.max()
        divisor = 0.0 if constant else float(np.sqrt(np.sum((x - shift) ** 2) / (len(x) - 1)))
    if divisor == 0:
        raise ValueError("a constant cannot be scaled")
    return Scale(shift, divisor)


def center(x: FloatArray) -> Scale:
    return scale(x, scale=False)


def standardize(x: FloatArray, center: bool = True, rescale: bool = True, ddof: int = 0) -> Scale:
    """patsy's standardize(), which has n in the standard deviation."""
    spread = float(x.std(ddof=ddof)) if x.min() < x.max() else 0.0
    return scale(x, center=bool(center), scale=spread if rescale else False)


@dataclass(frozen=True)
class Polynomial:
    """Plain powers if there are no `steps`; else the recurrence b[k] p[k+1] = (x - a[k]) p[k] - b[k-1] p[k-1]."""

    degree: int
    mean: float
    constant: float  # p[0]
    steps: list[tuple[float, float]]  # a and b
    bounds = None

    def __call__(self, x: FloatArray) -> FloatArray:
        if not self.steps:
            return x[:, None] ** np.arange(1, _count("degree", self.degree, MAX_POLYNOMIAL_DEGREE, len(x)) + 1)
        x = x - self.mean
        basis, last_norm = [np.zeros_like(x), np.full_like(x, self.constant)], 0.0
        for shift, norm in self.steps:
            basis.append(((x - shift) * basis[-1] - last_norm * basis[-2]) / norm)
            last_norm = norm
        return np.column_stack(basis[2:])


def polynomial(x: FloatArray, degree: int = 1, raw: bool = False) -> Polynomial:
    """R's poly(): polynomials of degree 1 and up, orthonormal on the training values."""
    _count("degree", degree, MAX_POLYNOMIAL_DEGREE, len(x))
    if not raw and (distinct := len(np.unique(x))) <= degree:
        raise ValueError(f"degree must be below the number of distinct values, which is {distinct}")
    mean, constant, steps = float(x.mean()), len(x) ** -0.5, []
    x = x - mean
    previous, current, norm = np.zeros_like(x), np.full_like(x, constant), 0.0
    for _ in range(0 if raw else degree):
        shift = float(np.sum(x * current**2))
        following = (x - shift) * current - norm * previous
        norm = float(np.linalg.norm(following))
        previous, current = current, following / norm
        steps.append((shift, norm))
    return Polynomial(degree, mean, constant, steps)


@dataclass(frozen=True)
class BasisSpline:
    inner: FloatArray
    bounds: tuple[float, float]
    degree: int
    intercept: bool = False

    def __call__(self, x: FloatArray) -> FloatArray:
        degree = _count("degree", self.degree, MAX_POLYNOMIAL_DEGREE, len(x), lowest=0)
        return patsy.bs(x, None, self.inner, degree, self.intercept, *self.bounds)


def b_spline(
    x: FloatArray,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    intercept: bool = False,
    Boundary_knots: Any = (None, None),
    *,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> BasisSpline:
    """bs(), under R's or patsy's names for its options."""
    lower, upper = Boundary_knots
    bounds = _spline_bounds(
        x, lower if lower_bound is None else lower_bound, upper if upper_bound is None else upper_bound
    )
    intercept = bool(intercept or include_intercept)
    fewest = _count("degree", degree, MAX_POLYNOMIAL_DEGREE, len(x), lowest=0) + intercept
    levels = np.linspace(0, 1, _knot_count(x, df, knots, fewest) + 2)[1:-1]
    return BasisSpline(
        _given(knots, np.percentile(np.clip(x, *bounds), 100 * levels)),
        bounds,
        degree,
        intercept and not AS_IN_VERSION_1.get(),
    )


@dataclass(frozen=True)
class CubicSpline:
    inner: FloatArray
    ends: tuple[float, float]
    cyclic: bool  # it wraps round beyond its ends
    constraints: FloatArray | None

    @property
    def bounds(self) -> tuple[float, float] | None:
        return None if self.cyclic else self.ends

    def __call__(self, x: FloatArray) -> FloatArray:
        return (patsy.cc if self.cyclic else patsy.cr)(x, None, self.inner, *self.ends, self.constraints)


def cubic_spline(
    cyclic: bool,
    x: FloatArray,
    /,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> CubicSpline:
    """patsy's cr() and cc(), except that a cycle leaves room for the step from December to January."""
    if df is None and knots is None:
        raise ValueError("it needs df or knots")
    ends, centred = _spline_bounds(x, lower_bound, upper_bound), constraints == "center"
    x = x if cyclic else np.clip(x, *ends)
    places = x[(x >= ends[0]) & (x <= ends[1])]
    if cyclic and None in (lower_bound, upper_bound) and ends == (x.min(), x.max()) and not AS_IN_VERSION_1.get():
        step = closing_step(x)
        ends = (ends[0], ends[1] + step) if upper_bound is None else (ends[0] - step, ends[1])
        places = np.append(places, ends)
    fixed = None if constraints is None or centred else np.atleast_2d(np.array(constraints, dtype=float))
    fewest = 2 - cyclic - (centred if fixed is None else len(fixed))
    percents = np.linspace(0, 100, _knot_count(x, df, knots, fewest) + 2)[1:-1]
    inner = _given(knots, np.percentile(np.unique(places), percents))
    free = CubicSpline(inner, ends, cyclic, fixed)
    return CubicSpline(inner, ends, cyclic, free(x).mean(axis=0, keepdims=True)) if centred else free


@dataclass(frozen=True)
class NaturalSpline:
    knots: FloatArray
    first: int  # 1 leaves out the first B-spline
    null_space: FloatArray  # of their curvature at the boundary
    bounds = None

    def __call__(self, x: FloatArray) -> FloatArray:
        splines, inside = BSpline(self.knots, np.eye(len(self.knots) - 4), 3), np.clip(x, self.knots[0], self.knots[-1])
        return (splines(inside) + (x - inside)[:, None] * splines(inside, nu=1))[:, self.first :] @ self.null_space


def natural_spline(
    x: FloatArray, df: int | None = None, knots: Any = None, intercept: bool = False, Boundary_knots: Any = (None, None)
) -> NaturalSpline:
    """R's ns(): the cubic B-splines with no curvature at the boundary knots, and linear beyond them."""
    lower, upper = _spline_bounds(x, *Boundary_knots)
    _knot_count(x, df if knots is None else None, knots, 0)  # for its limits alone
    first = 0 if intercept else 1
    inner = _given(knots, np.quantile(x[(x >= lower) & (x <= upper)], np.linspace(0, 1, (df or 1) + first)[1:-1]))
    if np.any((inner <= lower) | (inner >= upper)):
        raise ValueError("the knots must lie strictly inside the range of the values, which ties can undo: give knots=")
    every_knot = np.concatenate([[lower] * 4, inner, [upper] * 4])
    curvature = BSpline(every_knot, np.eye(len(inner) + 4), 3)([lower, upper], nu=2)[:, first:]
    return NaturalSpline(every_knot, first, np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])


Transform = Scale | Polynomial | BasisSpline | CubicSpline | NaturalSpline


def _knot_count(x: FloatArray, df: int | None, knots: Any, fewest: int) -> int:
    """The inner knots that `df` asks for, if the spline has `fewest` columns without any."""
    count = 0 if df is None else _count("df", df, MAX_DESIGN_COLUMNS, len(x), lowest=max(fewest, 1)) - fewest
    given = count if knots is None else _count("the number of knots", np.size(knots), MAX_DESIGN_COLUMNS, len(x), 0)
    if df is not None and given != count:
        raise ValueError(f"df={df} takes {count} knots: leave out df or knots")
    return count


def _given(knots: Any, otherwise: FloatArray) -> FloatArray:
    return otherwise if knots is None else np.sort(np.atleast_1d(knots).astype(np.float64))


def _spline_bounds(x: FloatArray, lower: float | None, upper: float | None) -> tuple[float, float]:
    bounds = float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)
    if not bounds[0] < bounds[1]:
        raise ValueError("a spline needs values that vary, and a lower bound below the upper")
    return bounds


def _count(option: str, value: object, highest: int, rows: int, lowest: int = 1) -> int:
    highest = min(highest, MAX_DESIGN_CELLS // rows)
    if isinstance(value, bool) or not isinstance(value, int) or not lowest <= value <= highest:
        raise ValueError(f"{option} must be a whole number from {lowest} to {highest:,}")
    return value
