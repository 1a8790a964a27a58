"""The pooled tail: offline estimates at every training row, and a spline through them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emistats.errors import keyword
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.gpd_path import OrderStatistics, fit_path
from emistats.numerics.mpec import Solution
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.splines import PairSpline, fit_pair_spline
from emistats.support.arrays import FloatArray
from emistats.tails.base import ON_BOUND, Options, Tail
from emistats.tails.comparison import Comparison
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import PlainRegression, TailParams
from emistats.tails.pooled.estimate import ExcessRule, fit_thresholds, offline_estimates, solve_at, spiked_share
from emistats.tails.pooled.in_r import compare_exact, compare_spline
from emistats.tails.pooled.kernel import predict

_FEW_SPIKED, _MOST_SPIKED = 0.02, 0.5  # the shares of rows beyond which a fit is doubted, and refused


@dataclass(frozen=True)
class PooledTail(Tail):
    kind, revision = "pooled", 1
    own_excess, interpolates, usual_draws = False, True, 199

    rule: ExcessRule
    spline: PairSpline
    in_threshold: bool  # the spline's one argument is the threshold, not the design columns
    first_column: int  # 1 leaves out the intercept
    rows_borrowing: int  # training rows whose own threshold leaves too few excesses
    rows_on_bound: int
    spiked_share: float

    @classmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple[Tail, Solution | None]:
        x, thresholds, vertex = sample.rows.x, exceedances.u, exceedances.vertex
        assert vertex  # other rules get a tail that models each row's own excess
        ordered = OrderStatistics.of(sample.y, sample.weights, vertex.tolerance)
        rule = ExcessRule.of(ordered, thresholds, vertex.tolerance, options)

        solution, anchor = None, None
        if options.solver == "trust-constr":
            means = sample.means().x[0]
            solution = solve_at(means, sample, vertex, rule, exceedances.level)
            anchor = TailParams(
                rule.fitted_at(ordered, np.array([means @ vertex.beta])),
                solution.shape_coefficients,
                np.exp(solution.scale_coefficients),
            )
        distinct, position = np.unique(rule.fitted_at(ordered, thresholds), return_inverse=True)
        fits = fit_thresholds(ordered, distinct, rule, anchor, options.rough)
        estimates = fits[position]
        low, high = options.shape_bounds
        on_bound = (estimates[:, 0] < low + 1e-8) | (estimates[:, 0] > high - 1e-8)
        spiked = spiked_share(ordered, distinct, fits[:, 0], np.bincount(position, sample.weights).astype(float))

        first_column = int((x[:, 0] == 1).all())
        in_threshold = options.spline == "threshold" or x.shape[1] == first_column
        columns = thresholds[:, None] if in_threshold else x[:, first_column:]
        shared = options.spline != "additive"
        spline = fit_pair_spline(columns, estimates, sample.weights, options.degree, options.knots, shared)
        counts = int(np.count_nonzero(rule.leaves_too_few(ordered, thresholds))), int(np.count_nonzero(on_bound))
        return cls(rule, spline, in_threshold, first_column, *counts, spiked), solution

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        return TailParams(threshold, *self.spline(self._arguments(rows.x, threshold)).T)

    def exact_params(self, rows: Rows, threshold: FloatArray, sample: Sample) -> TailParams:
        ordered = OrderStatistics.of(sample.y, sample.weights, self.rule.tolerance)
        distinct, position = np.unique(self.rule.fitted_at(ordered, threshold), return_inverse=True)
        shape, scale = fit_path(ordered, distinct, self.rule.shape_bounds)
        return TailParams(threshold, shape[position], scale[position])

    def as_regression(self, rows: Rows, sample: Sample) -> PlainRegression | None:
        """With no covariate there is one threshold, and so one GPD."""
        if np.ptp(sample.rows.x, axis=0).any():
            return None
        (shape, scale), ones = self.spline.floor, np.ones((len(rows), 1))
        return PlainRegression(ones, ones, np.array([np.log(scale), shape]))

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        return f"{self.kind}, with the {options.spline} spline"

    def flagged(self, sample: Sample, fitted: TailParams, options: Options) -> dict[str, int]:
        borrowing = "excesses, given the tail of the highest threshold that leaves enough"
        return {ON_BOUND: self.rows_on_bound, f"with fewer than {options.min_exceed} {borrowing}": self.rows_borrowing}

    def notes(self) -> tuple[str, ...]:
        return (
            "The pooled tail in this table is fitted at that row without the spline. It is biased where the "
            "covariates matter, and its intervals cannot cover that bias.",
        )

    def remedy(self) -> str:
        return f"use {keyword('tail', 'automatic')}, which fits the excess of each row over its own threshold"

    def refusal(self, y: FloatArray) -> str | None:
        if self.spiked_share <= _MOST_SPIKED:
            return None
        return (
            f"has too many ties for the pooled tail: it takes {len(np.unique(y))} distinct values in {len(y)} rows, "
            f"and {self._spikes()}"
        )

    def doubt(self, fitted: TailParams) -> str | None:
        return f"the response has many ties, and {self._spikes()}" if self.spiked_share > _FEW_SPIKED else None

    def _spikes(self) -> str:
        return (
            f"at {self.spiked_share:.0%} of the rows a point mass just beyond the threshold forces a shape of 1 or "
            f"more, which can put quantiles far off either way there and in rows like them: use "
            f"{keyword('tail', 'automatic')}, or spread the ties by adding noise the size of the rounding"
        )

    def solve(self, row: Rows, sample: Sample, vertex: Vertex, level: float) -> tuple[Solution, TailParams]:
        found = solve_at(row.x[0], sample, vertex, self.rule, level)
        return found, TailParams(row.x @ found.beta, found.shape_coefficients, np.exp(found.scale_coefficients))

    def compiled(self, layout: Layout) -> Packed | None:
        spline, slopes = self.spline, layout.slopes
        count, intervals, powers, _ = spline.pieces.shape
        if not self.in_threshold and count != len(slopes):  # a column of ones stands in for the intercept
            return None
        columns, width = np.zeros((len(slopes) + self.in_threshold, 3)), spline.high - spline.low
        columns[: len(slopes), 0], columns[-count:, 1] = slopes, spline.low
        np.divide(intervals, width, out=columns[-count:, 2], where=width > 0)
        pieces = np.zeros((count, intervals, 4 if powers <= 4 else 6, 2))
        pieces[:, :, :powers] = spline.pieces
        constants = np.array([*layout.constants, *spline.floor, *spline.ceiling])
        return predict, (columns, constants, pieces)

    def fits_design(self, width: int, has_intercept: bool, options: Options) -> bool:
        count = 1 if self.in_threshold else width - has_intercept
        due = [(count,), (count,), (count, options.knots - 1, options.degree + 1, 2), (2,), (2,)]
        found = [table.shape for table in vars(self.spline).values()]
        return found == due and (self.in_threshold or self.first_column == has_intercept)

    def compare_with_r(self, comparison: Comparison, options: Options) -> bool:
        sample = comparison.sample
        thresholds = sample.rows.x @ comparison.beta
        offline = offline_estimates(
            OrderStatistics.of(sample.y, sample.weights, comparison.tolerance), thresholds, self.rule
        )
        compare_exact(comparison, self, TailParams(thresholds, *offline.T), options)
        compare_spline(comparison, self, self._arguments, offline, options)
        return True

    def _arguments(self, x: FloatArray, threshold: FloatArray) -> FloatArray:
        return threshold[:, None] if self.in_threshold else x[:, self.first_column :]
