"""Plain GPD regression: each row's own excess, with a log-linear scale and a linear shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emistats.errors import EmiError, keyword
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics import mpec
from emistats.numerics.gpd_regression import fit_gpd_regression
from emistats.numerics.quantile_regression import Vertex
from emistats.numerics.whitening import DependentColumnsError, Whitened, whiten
from emistats.support.arrays import FloatArray
from emistats.tails.base import ON_BOUND, DependentTailColumnsError, Options, Tail
from emistats.tails.comparison import GPD_SCRIPT, Comparison, line
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import PlainRegression, TailParams
from emistats.tails.regression.kernel import predict

_ROUNDING = 1e-8


@dataclass(frozen=True)
class RegressionTail(Tail):
    kind, revision = "regression", 1
    formulas = ("scale", "shape")

    shape_coefficients: FloatArray
    scale_coefficients: FloatArray  # of the log scale
    shape_bounds: tuple[float, float]

    @classmethod
    def fit(cls, sample: Sample, exceedances: Exceedances, options: Options) -> tuple[Tail, mpec.Solution | None]:
        exceeds = exceedances.counted
        excess, weights = exceedances.excess[exceeds], exceedances.weights[exceeds]
        shape, scale = _designs(rows := sample.rows.take(exceeds))
        excess = excess if rows.offset is None else excess / np.exp(rows.offset)
        censored = None if exceedances.censored is None else exceedances.censored[exceeds]
        if weights.sum() <= (count := shape.shape[1] + scale.shape[1]):
            raise EmiError(
                f"{weights.sum():.0f} exceedances cannot fit the {count} coefficients of {_both_formulas()}: "
                "drop terms, add rows or move tau0 towards 0.5"
            )
        designs = _whitened("shape", shape, weights), _whitened("scale", scale, weights)
        tail = cls(*fit_gpd_regression(excess, weights, *designs, options.shape_bounds, censored), options.shape_bounds)
        if options.solver != "trust-constr" or exceedances.vertex is None or rows.offset is not None:
            return tail, None
        solution, solved = tail._solved(sample, exceedances.vertex, exceedances.level)
        return solved if solution.kkt_residual < mpec.KKT_TOLERANCE else tail, solution

    def params(self, rows: Rows, threshold: FloatArray) -> TailParams:
        shape, scale = _designs(rows)
        held = np.clip(shape @ self.shape_coefficients, *self.shape_bounds)
        offset = 0.0 if rows.offset is None else rows.offset
        return TailParams(threshold, held, np.exp(scale @ self.scale_coefficients + offset))

    def coefficients(self, columns: Mapping[str, list[str]]) -> dict[tuple[str, str], float]:
        names = [("log scale", name) for name in columns["scale"]] + [("shape", name) for name in columns["shape"]]
        return dict(zip(names, [*self.scale_coefficients, *self.shape_coefficients], strict=True))

    def as_regression(self, rows: Rows, sample: Sample) -> PlainRegression:
        shape, scale = _designs(rows)
        return PlainRegression(scale, shape, np.append(self.scale_coefficients, self.shape_coefficients))

    def describe(self, formulas: Mapping[str, str], options: Options) -> str:
        return f"{self.kind}, log scale {formulas['scale']}, shape {formulas['shape']}"

    def flagged(self, sample: Sample, fitted: TailParams, options: Options) -> dict[str, int]:
        past = self._past_bounds(sample.rows)
        clipped = "whose shape formula leaves the bounds, given the nearer one"
        return {ON_BOUND: int((np.abs(past) <= _ROUNDING).sum()), clipped: int((past > _ROUNDING).sum())}

    def remedy(self) -> str:
        return f"add or transform terms in the formula, {_both_formulas()}, or use {keyword('tail', 'automatic')} alone"

    def caution(self, rows: Rows) -> str | None:
        """The fit keeps the linear shape within its bounds only at the exceedances."""
        if not (count := np.count_nonzero(self._past_bounds(rows) > _ROUNDING)):
            return None
        return (
            f"the {keyword('shape')} formula leaves {keyword('shape_bounds', self.shape_bounds)} in {count:,} of "
            f"{len(rows):,} rows, which take the nearer bound: simplify {keyword('shape')}, or widen the bounds"
        )

    def solve(self, row: Rows, sample: Sample, vertex: Vertex, level: float) -> tuple[mpec.Solution, TailParams]:
        solution, solved = self._solved(sample, vertex, level)
        return solution, solved.params(row, row.x @ solution.beta)

    def compiled(self, layout: Layout) -> Packed:
        shape = layout.by_column("shape", self.shape_coefficients)
        scale = layout.by_column("scale", self.scale_coefficients)
        constants = np.array([*layout.constants, shape[0], scale[0], *self.shape_bounds])
        return predict, (np.column_stack([layout.slopes, shape[1], scale[1]]), constants)

    def compare_with_r(self, comparison: Comparison, options: Options) -> bool:
        compare_regression(comparison, self, options)
        return True

    def _past_bounds(self, rows: Rows) -> FloatArray:
        shape, (low, high) = _designs(rows)[0] @ self.shape_coefficients, self.shape_bounds
        return np.maximum(low - shape, shape - high)

    def _solved(self, sample: Sample, vertex: Vertex, level: float) -> tuple[mpec.Solution, Tail]:
        """The MPEC in which every exceedance has its own threshold. One solution serves all rows."""
        exceeds = vertex.residuals > vertex.tolerance
        shape, scale = _designs(sample.rows.take(exceeds))
        program = mpec.Program(
            sample.rows.x, sample.y, sample.weights, level, vertex, exceeds, None, shape, scale, self.shape_bounds
        )
        found = mpec.solve(program, (self.shape_coefficients, self.scale_coefficients))
        return found, RegressionTail(found.shape_coefficients, found.scale_coefficients, self.shape_bounds)


def _both_formulas() -> str:
    return f"{keyword('scale')} and {keyword('shape')}"


def _designs(rows: Rows) -> tuple[FloatArray, FloatArray]:
    assert rows.shape is not None and rows.scale is not None
    return rows.shape, rows.scale


def _whitened(role: str, design: FloatArray, weights: FloatArray) -> Whitened:
    if not design.shape[1]:
        raise EmiError(f"{keyword(role)} needs an intercept beside its offset: remove its 0 or -1")
    try:
        whitened = whiten(design, weights)
    except DependentColumnsError as error:
        raise DependentTailColumnsError(role, error.columns) from None
    # Without a constant, the fit would depend on the response's units, or might not meet the shape's bounds.
    constant = whitened.columns @ (weights / weights.sum())
    if abs(constant @ constant - 1) > 1e-8:
        needs = "needs an intercept, or a column for every level of a category"
        raise EmiError(f"{keyword(role)} {needs}: remove its 0 or -1")
    return whitened


_METHODS = {
    1: "evd::fpot",
    2: "optim on evd::dgpd, because fpot takes no fractional weights or huge samples",
    3: "VGAM::vglm",
    4: "a barrier method on VGAM::dgpd within shape_bounds, because vglm found no maximum inside them",
    5: "a barrier method on VGAM::dgpd and VGAM::pgpd, because vglm takes no censored GPD",
}


def compare_regression(check: Comparison, tail: Tail, options: Options) -> None:
    rows, script = check.sample.rows, Path(__file__).with_name("regression.R")
    assert rows.scale is not None and rows.shape is not None
    zeros = np.zeros(len(rows))
    r = check.ask_of_tail(
        GPD_SCRIPT,
        script,
        scale_design=rows.scale,
        shape_design=rows.shape,
        bounds=options.shape_bounds,
        offset=zeros if rows.offset is None else rows.offset,
        censored=zeros if check.sample.censored is None else 1.0 * check.sample.censored,
    )
    coefficients = zip(tail.coefficients(check.columns).items(), r["coefficients"], r["unit"], strict=True)
    check.lines += [line(": ".join(name), ours, theirs, unit) for (name, ours), theirs, unit in coefficients]
    ours = tail.params(rows, rows.x @ check.beta).with_rate(check.log_rate_ratio + zeros)
    check.add_worst("", ours, r, lambda i: f"row {check.labels[i]}")
    check.notes.append(
        f"R fitted the tail with {_METHODS[int(r['method'][0])]}. For the shape, the scale and the quantile, "
        "the worst of all rows is shown."
    )
