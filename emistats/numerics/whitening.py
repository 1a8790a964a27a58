"""Orthonormal coordinates for a design matrix, so that no solver depends on its units."""

from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError
from emistats.support.arrays import FloatArray

_RANK_TOLERANCE = 1e-9
_ROUNDING = 1e-14  # a column that varies by less than this share of its size is constant
_SAFE_PIVOT = 1e-3  # Cholesky squares the condition number, so below this QR takes over


class DependentColumnsError(EmiError):
    """Some design columns are linearly dependent; `columns` holds their positions."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__(columns)
        self.columns = columns

    def __str__(self) -> str:
        return "the design's columns are linearly dependent"


@dataclass(frozen=True)
class Whitened:
    """Z = X T with Z'WZ / sum(w) = I. Coefficients b on Z are T b on X."""

    columns: FloatArray  # Z transposed, so that each column is contiguous
    transform: FloatArray  # T
    has_intercept: bool


def whiten(x: FloatArray, weights: FloatArray) -> Whitened:
    """Gram-Schmidt coordinates of x, or DependentColumnsError."""
    n, p = x.shape
    share = weights / weights.sum()
    has_intercept = bool((x[:, 0] == 1.0).all())
    centre = share @ x if has_intercept else np.zeros(p)
    centre[0] = 0.0
    centred = x - centre
    equal_weights = weights.min() == weights.max()
    rooted = centred if equal_weights else centred * np.sqrt(n * share)[:, None]
    gram = rooted.T @ rooted / n
    spread = np.sqrt(np.diag(gram))
    constant = np.flatnonzero(spread <= _ROUNDING * np.abs(centre))
    if constant.size:
        raise DependentColumnsError(sorted({0, int(constant[0])} if has_intercept else {int(constant[0])}))

    try:
        triangle = np.linalg.cholesky(gram / np.outer(spread, spread)).T
        well_conditioned = np.diag(triangle).min() > _SAFE_PIVOT
    except np.linalg.LinAlgError:
        well_conditioned = False
    if not well_conditioned:
        triangle = _triangle_by_qr(rooted / (spread * np.sqrt(n)), centre / spread)

    transform = np.linalg.inv(triangle) / spread[:, None]
    columns = transform.T @ centred.T
    transform[0] -= centre @ transform
    return Whitened(columns, transform, has_intercept)


def _triangle_by_qr(unit_columns: FloatArray, centre: FloatArray) -> FloatArray:
    p = unit_columns.shape[1]
    triangle = np.zeros((p, p))
    triangle[: len(unit_columns)] = np.linalg.qr(unit_columns, mode="r")
    # Centring a column far from zero leaves rounding error in proportion to its distance.
    noise = _RANK_TOLERANCE + _ROUNDING * np.maximum.accumulate(np.abs(centre))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) <= noise)
    if dependent.size:
        last = int(dependent[0])
        combination = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        involved = np.abs(combination) > 1e-6
        involved[0] |= abs(centre[last] - centre[:last] @ combination) > 1e-6 * (1 + abs(centre[last]))
        raise DependentColumnsError([*np.flatnonzero(involved).tolist(), last])
    return triangle * np.sign(np.diag(triangle))[:, None]
