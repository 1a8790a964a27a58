"""Transforms that learn from the training rows and treat new rows in the same way.

Each is built from the training values and the formula's options, and then called on any values.
`bounds` is the range outside which values must be held at the boundary, or None.
"""

from typing import Any

import numpy as np
from patsy.mgcv_cubic_splines import CC, CR
from patsy.splines import BS

from emistats.arrays import FloatArray
from emistats.limits import MAX_DESIGN_CELLS, MAX_DESIGN_COLUMNS, MAX_POLYNOMIAL_DEGREE


class Transform:
    bounds: tuple[float, float] | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        raise NotImplementedError


class Scale(Transform):
    """R's scale(): (x - mean) / sd, with n - 1 in the standard deviation."""

    def __init__(self, x: FloatArray, center: bool | float = True, scale: bool | float = True) -> None:
        self.shift = float(x.mean()) if center is True else float(center)
        self.divisor = 1.0 if scale is False else float(scale)
        if scale is True:
            constant = center is True and x.min() == x.max()
            self.divisor = 0.0 if constant else float(np.sqrt(np.sum((x - self.shift) ** 2) / (len(x) - 1)))
        if self.divisor == 0:
            raise ValueError("a constant cannot be scaled")

    def __call__(self, x: FloatArray) -> FloatArray:
        return (x - self.shift) / self.divisor


def center(x: FloatArray) -> Scale:
    return Scale(x, scale=False)


def standardize(x: FloatArray, center: bool = True, rescale: bool = True, ddof: int = 0) -> Scale:
    """patsy's standardize(), which has n in the standard deviation."""
    spread = float(x.std(ddof=ddof)) if x.min() < x.max() else 0.0
    return Scale(x, center=bool(center), scale=spread if rescale else False)


class Polynomial(Transform):
    """R's poly(): polynomials of degree 1 and up, orthonormal on the training values.

    They follow the three-term recurrence b[k] p[k+1] = (x - a[k]) p[k] - b[k-1] p[k-1].
    """

    def __init__(self, x: FloatArray, degree: int = 1, raw: bool = False) -> None:
        self.degree = _count("degree", degree, MAX_POLYNOMIAL_DEGREE, len(x))
        self.raw = bool(raw)
        if self.raw:
            return
        if (distinct := len(np.unique(x))) <= self.degree:
            raise ValueError(f"degree must be below the number of distinct values, which is {distinct}")
        self.mean, self.constant = float(x.mean()), len(x) ** -0.5
        self.steps: list[tuple[float, float]] = []
        x = x - self.mean
        previous, current, norm = np.zeros_like(x), np.full_like(x, self.constant), 0.0
        for _ in range(self.degree):
            shift = float(np.sum(x * current**2))
            following = (x - shift) * current - norm * previous
            norm = float(np.linalg.norm(following))
            previous, current = current, following / norm
            self.steps.append((shift, norm))

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.raw:
            return x[:, None] ** np.arange(1, self.degree + 1)
        x = x - self.mean
        basis, last_norm = [np.zeros_like(x), np.full_like(x, self.constant)], 0.0
        for shift, norm in self.steps:
            basis.append(((x - shift) * basis[-1] - last_norm * basis[-2]) / norm)
            last_norm = norm
        return np.column_stack(basis[2:])


class _PatsySpline(Transform):
    """A spline of patsy's. Only its attributes are kept, because the object refuses to be pickled."""

    def __init__(self, kind: type, x: FloatArray, **options: Any) -> None:
        _check_spline_size(x, options["df"], options["knots"])
        lower, upper = options["lower_bound"], options["upper_bound"]
        if kind is not CC:  # a cyclic spline wraps round instead
            self.bounds = _spline_bounds(x, lower, upper)
            x = np.clip(x, *self.bounds)
        spline = kind()
        spline.memorize_chunk(x, **options)
        spline.memorize_finish()
        self.kind, self.state = kind, vars(spline)

    def __call__(self, x: FloatArray) -> FloatArray:
        spline = self.kind()
        vars(spline).update(self.state)
        return np.asarray(spline.transform(x))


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
) -> Transform:
    """bs(), under R's or patsy's names for its options."""
    lower, upper = Boundary_knots
    if df is None and knots is None:
        knots = []
    return _PatsySpline(
        BS,
        x,
        df=df,
        knots=None if knots is None else np.atleast_1d(knots),
        degree=_count("degree", degree, MAX_POLYNOMIAL_DEGREE, len(x), lowest=0),
        include_intercept=bool(intercept or include_intercept),
        lower_bound=lower if lower_bound is None else lower_bound,
        upper_bound=upper if upper_bound is None else upper_bound,
    )


def cubic_spline(
    cyclic: bool,
    x: FloatArray,
    /,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: str | None = None,
) -> Transform:
    """patsy's cr() and cc()."""
    bounds = {"lower_bound": lower_bound, "upper_bound": upper_bound}
    return _PatsySpline(CC if cyclic else CR, x, df=df, knots=knots, constraints=constraints, **bounds)


class NaturalSpline(Transform):
    """R's ns(): the cubic B-splines with no curvature at the boundary knots, and linear beyond them."""

    def __init__(
        self,
        x: FloatArray,
        df: int | None = None,
        knots: Any = None,
        intercept: bool = False,
        Boundary_knots: Any = (None, None),
    ) -> None:
        _check_spline_size(x, df, knots)
        lower, upper = _spline_bounds(x, *Boundary_knots)
        self.first = 0 if intercept else 1
        if knots is None:
            levels = np.linspace(0, 1, (df or 1) + self.first)[1:-1]
            knots = np.quantile(x[(x >= lower) & (x <= upper)], levels)
        inner = np.sort(np.atleast_1d(knots).astype(np.float64))
        if np.any((inner <= lower) | (inner >= upper)):
            raise ValueError("the knots must lie strictly inside the range of the values")
        self.knots = np.concatenate([[lower] * 4, inner, [upper] * 4])
        curvature = self._splines()([lower, upper], nu=2)[:, self.first :]
        self.null_space = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]

    def _splines(self) -> Any:
        from scipy.interpolate import BSpline  # slow to import

        return BSpline(self.knots, np.eye(len(self.knots) - 4), 3)

    def __call__(self, x: FloatArray) -> FloatArray:
        splines, inside = self._splines(), np.clip(x, self.knots[0], self.knots[-1])
        basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
        return basis[:, self.first :] @ self.null_space


def _spline_bounds(x: FloatArray, lower: float | None, upper: float | None) -> tuple[float, float]:
    bounds = float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)
    if not bounds[0] < bounds[1]:
        raise ValueError("a spline needs values that vary, and a lower bound below the upper")
    return bounds


def _check_spline_size(x: FloatArray, df: object, knots: Any) -> None:
    if df is not None:
        _count("df", df, MAX_DESIGN_COLUMNS, len(x))
    if knots is not None:
        _count("the number of knots", np.size(knots), MAX_DESIGN_COLUMNS, len(x), lowest=0)


def _count(option: str, value: object, highest: int, rows: int, lowest: int = 1) -> int:
    highest = min(highest, MAX_DESIGN_CELLS // rows)
    if isinstance(value, bool) or not isinstance(value, int) or not lowest <= value <= highest:
        raise ValueError(f"{option} must be a whole number from {lowest} to {highest:,}")
    return value
