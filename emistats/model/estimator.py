"""Every stage of the estimator on arrays. A fit, a bootstrap draw and a rolling refit all come through here."""

from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError
from emistats.model.settings import Settings
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.support.arrays import FloatArray
from emistats.tails.base import Tail
from emistats.tails.params import Rows, Sample, TailParams


@dataclass(frozen=True)
class SolverReport:
    """How trust-constr fared; for a pooled tail, at the covariate means."""

    iterations: int
    kkt_residual: float
    restarted: bool

    @property
    def converged(self) -> bool:
        return self.kkt_residual < KKT_TOLERANCE


@dataclass(frozen=True)
class Model:
    """What was learnt, for the turned response. Its size does not grow with the number of rows."""

    beta: FloatArray
    tolerance: float  # an excess counts only above this
    tail: Tail
    solver: SolverReport | None
    revision: int  # of the tail's estimator, when it made this

    def params(self, rows: Rows) -> TailParams:
        return self.tail.params(rows, rows.x @ self.beta)

    def in_sample(self, sample: Sample) -> tuple[Sample, TailParams]:
        y, tail = self.tail.in_sample(sample, sample.rows.x @ self.beta)
        return Sample(sample.rows, y, sample.weights), tail

    def exact_params(self, rows: Rows, sample: Sample) -> TailParams:
        return self.tail.exact_params(rows, rows.x @ self.beta, sample)


def estimate(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Model:
    """Fit the threshold, then the tail. `start` is a nearby threshold that only saves time."""
    vertex = fit_threshold(sample, settings, start)
    tail, solution = settings.tail.fit(sample, vertex, settings.level, settings)
    report = SolverReport(solution.iterations, solution.kkt_residual, solution.restarted) if solution else None
    return Model(vertex.beta, vertex.tolerance, tail, report, tail.revision)


def fit_threshold(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Vertex:
    """The quantile regression at tau0, if it leaves a tail to fit."""
    n, p = sample.rows.x.shape
    if n <= p:
        raise EmiError(f"{n} rows cannot fit {p} coefficients and a tail: add rows or drop terms")
    if np.ptp(sample.y) == 0:
        raise EmiError(
            f"the response is constant ({settings.side.turned(sample.y[0]):g} in all {n} rows), so 0 rows lie beyond "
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


def _require_a_tail(sample: Sample, vertex: Vertex, settings: Settings) -> None:
    exceeds = vertex.residuals > vertex.tolerance
    count, total = sample.weights[exceeds].sum(), sample.weights.sum()
    ease, _ = settings.side.ordered(("lower", "raise"))
    where = f"{settings.side.direction} the tau0={settings.tau0:g} threshold"
    # A draw that falls a little short by chance must still count, or the draws would be a biased selection.
    if count < settings.min_exceed / (2 if settings.like else 1) - 1e-9:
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
