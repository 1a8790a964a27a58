"""Every stage of the estimator on arrays. A fit, a bootstrap draw and a rolling refit all come through here."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from emistats.arrays import FloatArray
from emistats.errors import EmiError
from emistats.numerics import mpec
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.settings import Settings
from emistats.tails.base import Rows, Sample, Tail, TailParams
from emistats.tails.conditional import fit_conditional
from emistats.tails.pooled import PooledTail, fit_pooled, solve_at
from emistats.tails.regression import RegressionTail, fit_regression, solve_program


@dataclass(frozen=True)
class SolverReport:
    """How trust-constr fared; for a pooled tail, at the covariate means."""

    iterations: int
    kkt_residual: float
    restarted: bool


@dataclass(frozen=True)
class Model:
    """What was learnt, for the signed response. Its size does not grow with the number of rows."""

    beta: FloatArray
    tolerance: float  # an excess counts only above this
    tail: Tail
    solver: SolverReport | None

    def params(self, rows: Rows) -> TailParams:
        return self.tail.params(rows, rows.x @ self.beta)

    def exact_params(self, rows: Rows, sample: Sample) -> TailParams:
        return self.tail.exact_params(rows, rows.x @ self.beta, sample)


def estimate(sample: Sample, settings: Settings, start: FloatArray | None = None, rough: bool = False) -> Model:
    """Fit the threshold, then the tail. `start` is a nearby threshold that only saves time.

    `rough`, for bootstrap draws, lets the estimates behind a pooled tail's spline stop at about four digits.
    """
    vertex = fit_threshold(sample, settings, start)
    if settings.tail == "conditional" and sample.rows.scale is None:
        return Model(vertex.beta, vertex.tolerance, fit_conditional(sample, vertex, settings), None)
    fit_tail = partial(fit_pooled, rough=rough) if settings.tail == "pooled" else fit_regression
    tail, solution = fit_tail(sample, vertex, settings)
    report = SolverReport(solution.iterations, solution.kkt_residual, solution.restarted) if solution else None
    return Model(vertex.beta, vertex.tolerance, tail, report)


def fit_threshold(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Vertex:
    """The quantile regression at tau0, if it leaves a tail to fit."""
    n, p = sample.rows.x.shape
    if n <= p:
        raise EmiError(f"{n} rows cannot fit {p} coefficients and a tail: add rows or drop terms")
    if np.ptp(sample.y) == 0:
        raise EmiError(
            f"the response is constant ({settings.sign * sample.y[0]:g} in all {n} rows), so 0 rows lie beyond "
            f"the threshold and {settings.min_exceed} are needed: check the response column"
        )
    if ((sample.y == sample.y.min()) | (sample.y == sample.y.max())).all():
        raise EmiError(
            f"the response is all ties: it takes only 2 values in {n} rows, so there is no tail to fit; "
            "model the chance of each value instead, as by logistic regression"
        )
    vertex = quantile_regression(sample.rows.x, sample.y, settings.level, sample.weights, start)
    _require_a_tail(sample, vertex, settings)
    return vertex


def solve_mpec(
    row: Rows, sample: Sample, model: Model, settings: Settings, use_trust_constr: bool
) -> tuple[mpec.Solution, TailParams]:
    """The full program's solution, and the tail that it gives at one row."""
    tail = model.tail
    if not isinstance(tail, PooledTail | RegressionTail):
        raise EmiError(
            "the automatic conditional tail averages over many models, so no single program gives it: "
            'fit with scale= and shape= formulas, or with tail="pooled", to use solve_mpec'
        )
    vertex = fit_threshold(sample, settings, model.beta)
    if isinstance(tail, PooledTail):
        found = solve_at(row.x[0], sample, vertex, tail.rule, settings.level, use_trust_constr)
        return found, TailParams(row.x @ found.beta, found.shape_coefficients, np.exp(found.scale_coefficients))
    found = solve_program(sample, vertex, tail, settings.level, use_trust_constr)
    solved = RegressionTail(found.shape_coefficients, found.scale_coefficients, tail.shape_bounds)
    return found, solved.params(row, row.x @ found.beta)


def _require_a_tail(sample: Sample, vertex: Vertex, settings: Settings) -> None:
    exceeds = vertex.residuals > vertex.tolerance
    count, total = sample.weights[exceeds].sum(), sample.weights.sum()
    beyond, ease = ("above", "lower") if settings.side == "upper" else ("below", "raise")
    where = f"{beyond} the tau0={settings.tau0:g} threshold"
    if count < settings.min_exceed - 1e-9:
        on_it = np.count_nonzero(np.abs(vertex.residuals) <= vertex.tolerance)
        ties = f" ({on_it} more are ties that lie exactly on it)" if on_it > 2 * len(vertex.basis) else ""
        raise EmiError(
            f"only {np.floor(count + 1e-9):.0f} of {total:.0f} rows lie {where}{ties} and "
            f"{settings.min_exceed} are needed: {ease} tau0 or add rows"
        )
    excesses = vertex.residuals[exceeds]
    if np.ptp(excesses) <= vertex.tolerance or np.ptp(sample.y[exceeds]) <= vertex.tolerance:
        raise EmiError(
            f"all {count:.0f} of the {total:.0f} rows that lie {where} are ties with equal values or equal "
            f"excesses, so there is no tail to fit: check whether the response is capped or coded, or {ease} tau0"
        )
