"""Every stage of the estimator on arrays. A fit, a bootstrap draw and a rolling refit all come through here."""

from dataclasses import dataclass

import numpy as np

from emistats.errors import EmiError
from emistats.exceedances.rule import Exceedances, Threshold, require_a_tail
from emistats.exceedances.sample import Rows, Sample
from emistats.model.settings import Settings
from emistats.numerics.even import even_sequence
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.support.arrays import FloatArray
from emistats.support.progress import tick
from emistats.tails.base import Tail
from emistats.tails.params import TailParams


@dataclass(frozen=True)
class SolverReport:
    """How trust-constr fared; for a pooled tail, at the covariate means."""

    iterations: int
    kkt_residual: float
    restarted: bool

    @property
    def converged(self) -> bool:
        return self.kkt_residual < KKT_TOLERANCE


@dataclass(frozen=True, kw_only=True)
class Validation:
    """How refits did on the rows that each had not seen."""

    by: str
    description: str
    chances: FloatArray  # of exceeding each level
    expected: FloatArray  # fold x level
    observed: FloatArray
    losses: FloatArray  # the mean check loss at each level
    design_effects: FloatArray  # how many times more each count varies than it would with independent rows
    margin: float  # see `Tail.margin`


@dataclass(frozen=True)
class Model:
    """What was estimated, for the turned response. Its size does not grow with the number of rows."""

    threshold: Threshold
    tail: Tail
    solver: SolverReport | None
    revision: int  # of the tail's estimator, when it made this
    validations: tuple[Validation, ...] = ()

    @property
    def tolerance(self) -> float:
        """An excess counts only above this."""
        return self.threshold.tolerance

    def params(self, rows: Rows) -> TailParams:
        tick()
        return self._completed(rows, self.tail.params(rows, self.threshold(rows)))

    def exact_params(self, rows: Rows, sample: Sample) -> TailParams:
        return self._completed(rows, self.tail.exact_params(rows, self.threshold(rows), sample))

    def plausible(self, rows: Rows) -> list[TailParams]:
        return [self._completed(rows, each) for each in self.tail.plausible(rows, self.threshold(rows))]

    def in_sample(self, sample: Sample) -> tuple[Sample, TailParams]:
        """For checks. An exceedance that is no peak lies on its threshold, and a censored one is filled in."""
        threshold, rule = self.threshold, self.threshold.rule
        y, tail = self.tail.in_sample(sample, threshold(sample.rows))
        y, tail = rule.clusters.for_checks(y, sample, threshold, self.tolerance), self._completed(sample.rows, tail)
        y = y if sample.censored is None else _filled(y, sample, tail, rule.chance, self.tolerance)
        return Sample(sample.rows, y, sample.weights, stands_for=sample.stands_for), tail

    def _completed(self, rows: Rows, tail: TailParams) -> TailParams:
        tail = tail.with_rate(self.threshold.log_rate_ratio(rows))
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
    sample = sample.merged() if settings.tail.merges_rows else sample
    exceedances = find_exceedances(sample, settings, start)
    tail, solution = settings.tail.fit(sample, exceedances, settings)
    report = SolverReport(solution.iterations, solution.kkt_residual, solution.restarted) if solution else None
    return Model(exceedances.threshold, tail, report, tail.revision)


def find_exceedances(sample: Sample, settings: Settings, start: FloatArray | None = None) -> Exceedances:
    """Those of the settings' rule, if they leave a tail to fit."""
    tick()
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
    found = settings.rule.fit(sample, start)
    # A draw that falls a little short by chance must still count, or the draws would be a biased selection.
    require_a_tail(sample, found, settings.min_exceed, 0.5 if settings.like else 1.0)
    return found
