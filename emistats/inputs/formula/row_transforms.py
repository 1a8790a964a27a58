"""The learnt transforms as functions of one float. A value that needs a warning raises ValueError."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from emistats.inputs.formula.transforms import BasisSpline, CubicSpline, NaturalSpline, Polynomial, Scale, Transform

_POWERS = 6  # the tables serve splines up to degree 5

Basis = Callable[[float], list[float]]


def on_one_value(transform: Transform) -> Callable[[float], Any]:
    match transform:
        case Scale():
            return transform.__call__  # type: ignore[return-value]
        case Polynomial():
            return _polynomial(transform)
        case BasisSpline():
            return _pieces(transform, [*transform.bounds, *transform.inner], transform.degree)
        case CubicSpline():
            inside, (low, high) = _pieces(transform, [*transform.ends, *transform.inner], 3), transform.ends
            if not transform.cyclic:
                return inside
            return lambda x: inside(x if low <= x <= high else low + (x - low) % (high - low))
        case NaturalSpline():
            return _natural(transform)


def _polynomial(transform: Polynomial) -> Basis:
    """Plain powers follow the same recurrence, with no shifts and unit norms."""
    mean, constant = (transform.mean, transform.constant) if transform.steps else (0.0, 1.0)
    norms = [0.0, *(norm for _, norm in transform.steps)]
    steps = [(*step, last) for step, last in zip(transform.steps, norms, strict=False)]
    steps = steps or [(0.0, 1.0, 0.0)] * transform.degree

    def basis(x: float) -> list[float]:
        x, previous, current, columns = x - mean, 0.0, constant, []
        for shift, norm, last_norm in steps:
            previous, current = current, ((x - shift) * current - last_norm * previous) / norm
            columns.append(current)
        return columns

    return basis


def _natural(spline: NaturalSpline) -> Basis:
    inside, (low, high) = _pieces(spline, spline.knots.tolist(), 3), spline.knots[[0, -1]].tolist()
    width = high - low
    before, first, last, after = spline(np.array([low - width, low, high, high + width])).tolist()

    def basis(x: float) -> list[float]:
        if low <= x <= high:
            return inside(x)
        t, edge, further = ((low - x) / width, first, before) if x < low else ((x - high) / width, last, after)
        return [a + t * (b - a) for a, b in zip(edge, further, strict=True)]

    return basis


def _pieces(spline: Transform, knots: list[float], degree: int) -> Basis:
    """The spline between its outer knots, as the polynomials through a few of its own values in each interval."""
    if degree >= _POWERS:
        raise NotImplementedError
    breaks = np.unique(knots).tolist()
    at_breaks = dict(zip(breaks, spline(np.array(breaks)).tolist(), strict=True))  # it can jump at a repeated knot
    pieces = []
    for left, right in pairwise(breaks):
        middle, half = (left + right) / 2, (right - left) / 2
        nodes = np.clip(middle + half * np.polynomial.chebyshev.chebpts1(degree + 1), left, right)
        table = np.linalg.lstsq(np.vander((nodes - middle) / half), spline(nodes), rcond=None)[0]
        padded = np.pad(table, ((3 - degree if degree <= 3 else _POWERS - 1 - degree, 0), (0, 0)))
        pieces.append((middle, half, padded.T.tolist()))

    def basis(x: float) -> list[float]:
        if x in at_breaks:
            return at_breaks[x]
        if not breaks[0] < x < breaks[-1]:
            raise ValueError
        middle, half, table = pieces[bisect_right(breaks, x) - 1]
        t = (x - middle) / half
        if degree <= 3:
            return [((a * t + b) * t + c) * t + d for a, b, c, d in table]
        return [((((a * t + b) * t + c) * t + d) * t + e) * t + f for a, b, c, d, e, f in table]

    return basis
