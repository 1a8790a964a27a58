"""Every stage of the estimator on arrays. A fit, a bootstrap draw and a rolling refit all come through here."""

from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError
from emistats.model.cuts import Over, cut
from emistats.model.settings import Settings
from emistats.numerics.even import even_sequence
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.numerics.quantile_regression import Vertex, quantile_regression
from emistats.support.arrays import BoolArray, FloatArray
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
    """What was estimated, for the turned response. Its size does not grow with the number of rows."""

    beta: FloatArray
    tolerance: float  # an excess counts only above this
    tail: Tail
    solver: SolverReport | None
    revision: int  # of the tail's estimator, when it made this
    over: Over | None = None  # unless the tail lies over a plain quantile regression

    @property
    def is_fixed(self) -> bool:
        """Whether the threshold was given, and `beta` is for the logit of the chance of exceeding it."""
        return self.over is not None and self.over.sign is not None

    def threshold(self, rows: Rows) -> FloatArray:
        """The linear threshold, or the given one."""
        return self.over.threshold(rows, self.beta) if self.over else rows.x @ self.beta

    def counted(self, sample: Sample) -> BoolArray:
        """The rows beyond that threshold, or with declustering their peaks."""
        if self.over:
            return self.over.counted(sample, self.beta, self.tolerance)
        return sample.y - self.threshold(sample.rows) > self.tolerance

    def params(self, rows: Rows) -> TailParams:
        return self._completed(rows, self.tail.params(rows, self.threshold(rows)))

    def exact_params(self, rows: Rows, sample: Sample) -> TailParams:
        return self._completed(rows, self.tail.exact_params(rows, self.threshold(rows), sample))

    def in_sample(self, sample: Sample) -> tuple[Sample, TailParams]:
        """For checks. An exceedance that is no peak lies on its threshold, and a censored one is filled in."""
        threshold = self.threshold(sample.rows)
        y, tail = self.tail.in_sample(sample, threshold)
        tail = self._completed(sample.rows, tail)
        if self.over:
            y = np.where(self.counted(sample), y, np.minimum(y, threshold))
            y = y if sample.censored is None else _filled(y, sample, tail, self.over.chance, self.tolerance)
        return Sample(sample.rows, y, sample.weights), tail

    def _completed(self, rows: Rows, tail: TailParams) -> TailParams:
        if self.over and tail.lift is None:
            tail = tail._replace(lift=self.over.lift(rows, self.beta))
        return tail if rows.filtered is None else tail.unstandardised(*rows.filtered.T)


def _filled(y: FloatArray, sample: Sample, tail: TailParams, chance: float, tolerance: float) -> FloatArray:
    """Censored responses drawn from the fitted tail beyond their bounds, by an even sequence."""
    assert sample.censored is not None
    rows, weights, filled = np.flatnonzero(sample.censored), sample.weights, y.copy()
    rows = rows[np.argsort(y[rows], kind="stable")]
    own, beyond = tail.take(rows), y > tail.start + tolerance
    # Those that stop short of the threshold pass it as often as the count of exceedances requires.
    lacking = weights @ (chance * tail.start_share - beyond) / (weights @ (sample.censored & ~beyond) + 1e-300)
    shares = even_sequence(len(rows)) / np.where(beyond[rows], 1.0, np.clip(lacking, 1e-9, 1))
    filled[rows] = np.where(shares < 1, own.quantile(own.hazard(y[rows]) - np.log(shares)), y[rows])
    return np.where(np.isfinite(filled), filled, y)


def estimate(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Model:
    """Fit the threshold, then the tail. `start` is a nearby threshold that only saves time."""
    vertex, over = _threshold_stage(sample, settings, start)
    tail, solution = settings.tail.fit(sample, vertex, settings.level, settings)
    report = SolverReport(solution.iterations, solution.kkt_residual, solution.restarted) if solution else None
    return Model(vertex.beta, vertex.tolerance, tail, report, tail.revision, over)


def fit_threshold(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Vertex:
    """The quantile regression at tau0, or the logistic one of a given threshold, if it leaves a tail to fit."""
    return _threshold_stage(sample, settings, start)[0]


def _threshold_stage(sample: Sample, settings: Settings, start: FloatArray | None) -> tuple[Vertex, Over | None]:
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
    vertex: Vertex
    if settings.is_joint:
        vertex, over = quantile_regression(sample.rows.x, sample.y, settings.level, sample.weights, start), None
    else:
        vertex, over = cut(sample, settings, start)
    _require_a_tail(sample, vertex, settings)
    return vertex, over


def _require_a_tail(sample: Sample, vertex: Vertex, settings: Settings) -> None:
    exceeds = vertex.residuals > vertex.tolerance
    count, total = sample.weights[exceeds].sum(), sample.weights.sum()
    ease, _ = settings.side.ordered(("lower", "raise"))
    where = f"{settings.side.direction} {settings.threshold_name}"
    setting = "the threshold" if settings.is_fixed else "tau0"
    where += " as peaks of clusters" * (settings.decluster is not None)
    if sample.censored is not None:
        exceeds, where = exceeds & ~sample.censored, f"{where} uncensored"
        count = sample.weights[exceeds].sum()
    # A draw that falls a little short by chance must still count, or the draws would be a biased selection.
    if count < settings.min_exceed / (2 if settings.like else 1) - 1e-9:
        on_it = np.count_nonzero(np.abs(vertex.residuals) <= vertex.tolerance)
        ties = (
            f" ({on_it} more are ties that lie exactly on it)"
            if on_it > 2 * len(vertex.beta) and settings.is_joint
            else ""
        )
        raise EmiError(
            f"only {np.floor(count + 1e-9):.0f} of {total:.0f} rows lie {where}{ties} and "
            f"{settings.min_exceed} are needed: {ease} {setting} or add rows"
        )
    excesses = vertex.residuals[exceeds]
    if np.ptp(excesses) <= vertex.tolerance or np.ptp(sample.y[exceeds]) <= vertex.tolerance:
        raise EmiError(
            f"all {count:.0f} of the {total:.0f} rows that lie {where} are ties with equal values or equal "
            f"excesses, so there is no tail to fit: check whether the response is capped or coded, or {ease} {setting}"
        )
