"""Plain GPD regression: each row's own excess, with a log-linear scale and a linear shape."""

from dataclasses import dataclass

import numpy as np

from emistats.arrays import BoolArray, FloatArray
from emistats.errors import EmiError
from emistats.numerics import mpec
from emistats.numerics.gpd_regression import fit_gpd_regression
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.whitening import DependentColumnsError, Whitened, whiten
from emistats.settings import Settings
from emistats.tails.base import Rows, Sample, TailParams

_ON_BOUND = 1e-8


class DependentTailColumnsError(EmiError):
    """Among the exceedances, the columns at these positions of the scale or shape design are dependent."""

    def __init__(self, role: str, columns: list[int]) -> None:
        super().__init__(role, columns)
        self.role, self.columns = role, columns

    def __str__(self) -> str:
        return f"the columns of {self.role}= are linearly dependent among the exceedances"


@dataclass(frozen=True)
class RegressionTail:
    shape_coefficients: FloatArray
    scale_coefficients: FloatArray  # of the log scale
    shape_bounds: tuple[float, float]

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        shape = np.clip(self._linear_shape(rows), *self.shape_bounds)
        return TailParams(threshold, shape, np.exp(_designs(rows)[1] @ self.scale_coefficients))

    def exact_params(self, rows: Rows, threshold: FloatArray, sample: Sample) -> TailParams:
        return self.params(rows, threshold)

    def clipped(self, rows: Rows) -> BoolArray:
        """Rows whose linear shape lies outside the bounds, which the fit keeps only at the exceedances."""
        return self._past_bounds(rows) > _ON_BOUND

    def on_bound(self, rows: Rows) -> BoolArray:
        return np.abs(self._past_bounds(rows)) <= _ON_BOUND

    def _past_bounds(self, rows: Rows) -> FloatArray:
        shape, (low, high) = self._linear_shape(rows), self.shape_bounds
        return np.maximum(low - shape, shape - high)

    def _linear_shape(self, rows: Rows) -> FloatArray:
        return _designs(rows)[0] @ self.shape_coefficients


def fit_regression(sample: Sample, vertex: Vertex, settings: Settings) -> tuple[RegressionTail, mpec.Solution | None]:
    """The maximum likelihood tail, and trust-constr's solution if that is the solver."""
    exceeds = vertex.residuals > vertex.tolerance
    excess, weights = vertex.residuals[exceeds], sample.weights[exceeds]
    shape, scale = _designs(sample.rows.take(exceeds))
    if weights.sum() <= (count := shape.shape[1] + scale.shape[1]):
        raise EmiError(
            f"{weights.sum():.0f} exceedances cannot fit the {count} coefficients of scale= and shape=: "
            "drop terms, add rows or move tau0 towards 0.5"
        )
    designs = _whitened("shape", shape, weights), _whitened("scale", scale, weights)
    bounds = settings.shape_bounds
    tail = RegressionTail(*fit_gpd_regression(excess, weights, *designs, bounds), bounds)
    if settings.solver != "trust-constr":
        return tail, None
    solution = solve_program(sample, vertex, tail, settings.level)
    if solution.kkt_residual < mpec.KKT_TOLERANCE:
        tail = RegressionTail(solution.shape_coefficients, solution.scale_coefficients, bounds)
    return tail, solution


def solve_program(
    sample: Sample, vertex: Vertex, tail: RegressionTail, level: float, use_trust_constr: bool = True
) -> mpec.Solution:
    """The MPEC in which every exceedance has its own threshold. One solution serves all rows."""
    exceeds = vertex.residuals > vertex.tolerance
    shape, scale = _designs(sample.rows.take(exceeds))
    program = mpec.Program(
        sample.rows.x, sample.y, sample.weights, level, vertex, exceeds, None, shape, scale, tail.shape_bounds
    )
    return mpec.solve(program, (tail.shape_coefficients, tail.scale_coefficients), use_trust_constr)


def _designs(rows: Rows) -> tuple[FloatArray, FloatArray]:
    assert rows.shape is not None and rows.scale is not None
    return rows.shape, rows.scale


def _whitened(role: str, design: FloatArray, weights: FloatArray) -> Whitened:
    try:
        whitened = whiten(design, weights)
    except DependentColumnsError as error:
        raise DependentTailColumnsError(role, error.columns) from None
    # Without a constant, the fit would depend on the response's units, or might not meet the shape's bounds.
    constant = whitened.columns @ (weights / weights.sum())
    if abs(constant @ constant - 1) > 1e-8:
        raise EmiError(f"{role}= needs an intercept, or a column for every level of a category: remove its 0 or -1")
    return whitened
