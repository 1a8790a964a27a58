"""Tests between nested fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, null_space
from scipy.special import chdtrc, fdtrc

from emistats.errors import EmiError, IntervalWarning, argument, keyword, warn
from emistats.exceedances.fixed import FixedRule
from emistats.exceedances.sample import Rows, Sample
from emistats.inference.bootstrap import degrees_of_freedom
from emistats.inference.dependence import dependence_note
from emistats.inference.draws import DEFAULT_SEED, checked_seed, run_draws
from emistats.inference.resampling import Pairs, Scheme, resampled
from emistats.inference.schemes import DEFAULT_SCHEME, make_scheme
from emistats.model.checks.thin import ThinRows
from emistats.model.estimator import estimate, find_exceedances
from emistats.model.fitted import Fitted, require_same_rows
from emistats.model.measures.likelihood import Likelihood, has_likelihood
from emistats.model.settings import Settings
from emistats.numerics.whitening import DependentColumnsError, whiten
from emistats.support.arrays import FloatArray
from emistats.support.parallel import checked_jobs
from emistats.support.validators import known_keywords, whole_number
from emistats.tails.base import USUAL_DRAWS
from emistats.tails.kinds import WITH_COEFFICIENTS

_OPTIONS = ["scheme", "cluster", "block_length", "seed", "n_jobs"]
_DRAWS_A_TERM = 20
_TIED = 0.05  # of the rows


@dataclass(frozen=True)
class _Design:
    """A fit's matrices at all rows: the threshold's, and those of the log scale and the shape if it has them."""

    matrices: list[FloatArray]
    coefficients: list[FloatArray]
    free: list[FloatArray]  # the matrices, but with no column for a shape that is fixed

    @classmethod
    def of(cls, fitted: Fitted, with_tail: bool) -> "_Design":
        rows = fitted.sample.rows
        if not with_tail or (regression := fitted.model.tail.as_regression(rows, fitted.sample)) is None:
            return cls([rows.x], [fitted.model.threshold.coefficients], [rows.x])
        scale, shape, coefficients = regression
        free = shape if np.ptp(fitted.settings.shape_bounds) else shape[:, :0]
        parts = np.split(coefficients, [scale.shape[1]])
        return cls([rows.x, scale, shape], [fitted.model.threshold.coefficients, *parts], [rows.x, scale, free])

    def spans(self, other: "_Design") -> bool:
        return all(_spans(own, theirs) for own, theirs in zip(self.free, other.free, strict=True))


@dataclass(frozen=True)
class _Hypothesis:
    """restrictions @ (coefficients - null) = 0, in a model that `settings` fits to `sample`."""

    sample: Sample
    settings: Settings
    restrictions: FloatArray
    null: FloatArray


def anova_table(fits: list[Fitted], n_boot: object, options: dict[str, Any]) -> pd.DataFrame:
    known_keywords("anova", options, _OPTIONS)
    count = None if n_boot is None else whole_number("n_boot", n_boot, 2)
    seed, jobs = checked_seed(options.pop("seed", DEFAULT_SEED)), checked_jobs(options.pop("n_jobs", None))
    fits = [fit.current() for fit in fits]
    require_same_rows(fits, "anova")
    rows: list[tuple[float, float, float, str]] = [(np.nan, np.nan, np.nan, "")]
    for pair in pairwise(fits):
        small, large, hypothesis = _nested(*pair)
        name, length = options.get("scheme", DEFAULT_SCHEME), options.get("block_length")
        if name == DEFAULT_SCHEME and length is None and not large.terms.groups and not dependence_note(large, Pairs()):
            name = "halves"  # dates alone are no reason to give up the likelihood
        scheme = make_scheme(large, name, options.get("cluster"), length)
        if note := dependence_note(large, scheme, "this p-value may be too small"):
            warn(note, IntervalWarning)
        if (thin := ThinRows(large)).causes and len(thin.causes) > len(ThinRows(small).causes):
            raise EmiError(f"no test is possible, as {thin.caution('the terms under test')}")
        if not scheme.keeps_dependence and _share_a_likelihood(small, large):
            rows.append(_likelihood_ratio(Likelihood(small), Likelihood(large)))
        else:
            rows.append(_wald(hypothesis, scheme, count, seed, jobs))
    return pd.DataFrame(rows, columns=["statistic", "df", "p_value", "test"])


def _rank_them() -> str:
    return f"compare(a, b, {keyword('folds', 5)}) ranks any two fits by their out-of-fold check loss"


def _nested(first: Fitted, second: Fitted) -> tuple[Fitted, Fitted, _Hypothesis]:
    """The smaller fit, the larger, and what the smaller says of the larger's coefficients."""
    for option in sorted(first.settings.options | second.settings.options):
        if first.settings.keywords[option] != second.settings.keywords[option]:
            raise EmiError(
                f"the fits differ in {keyword(option)}, so neither is a special case of the other: refit one"
            )
    offsets = [0.0 if (own := fit.sample.rows.offset) is None else own for fit in (first, second)]
    if np.any(offsets[0] != offsets[1]):
        raise EmiError("the fits differ in an offset: keep it in both, and add it as a term to one")
    if first.settings.tau0 != second.settings.tau0:
        raise EmiError(
            f"the fits have different thresholds, at tau0={first.settings.tau0:g} and {second.settings.tau0:g}, so "
            f"neither is a special case of the other: refit with one tau0. {_rank_them()}"
        )
    with_tail = has_likelihood(first) and has_likelihood(second)
    if not with_tail and first.settings.tail is not second.settings.tail:
        raise EmiError(
            f"the {first.model.tail.kind} and {second.model.tail.kind} tails are not nested, so no test applies: "
            f"refit with one kind of tail. {_rank_them()}"
        )
    (small, less), (large, more) = sorted(
        ((fit, _Design.of(fit, with_tail)) for fit in (first, second)),
        key=lambda pair: sum(each.shape[1] for each in pair[1].free),
    )
    (low, high), wider = small.settings.shape_bounds, large.settings.shape_bounds
    if not more.spans(less) or not ((low, high) == wider or wider[0] < low == high < wider[1]):
        raise EmiError(
            "the fits are not nested: the larger must have every term of the smaller, in the threshold, the scale "
            f"and the shape, and the same {argument('shape_bounds')} unless the smaller fixes the shape strictly "
            f"within them. {_rank_them()}"
        )
    if less.spans(more):
        raise EmiError(
            "the two fits have the same terms, so there is nothing to test: add the terms in question to one"
        )
    if large.model.tail.own_excess and not with_tail:
        return small, large, _beside_fitted_values(small, large)

    # Orthonormal columns keep the restrictions' rank clear of the covariates' units.
    restrictions, null, ones = [], [], np.ones(small.nobs)
    for matrix, free, own, kept, values in zip(
        more.matrices, more.free, less.matrices, less.free, less.coefficients, strict=True
    ):
        whitened = whiten(matrix, ones)
        shared = whitened.columns @ (whiten(kept, ones).columns.T if kept.size else kept) / small.nobs
        extra = (null_space(shared.T) if kept.size else np.eye(len(shared)))[:, : free.shape[1]]
        restrictions.append(extra.T @ np.linalg.inv(whitened.transform))
        null.append(whitened.transform @ (whitened.columns @ (own @ values)) / small.nobs)
    sample = replace(large.sample, rows=_with_designs(large, *more.matrices))
    settings = large.settings.for_refits(tail=WITH_COEFFICIENTS)
    return small, large, _Hypothesis(sample, settings, block_diag(*restrictions), np.concatenate(null))


def _beside_fitted_values(small: Fitted, large: Fitted) -> _Hypothesis:
    """For a tail without coefficients: the extra columns, in a GPD regression beside the smaller fit's own values."""
    (_, tail), settings = small.in_sample, large.settings.for_refits(tail=WITH_COEFFICIENTS)
    linear = large.model.threshold(large.sample.rows)
    if (
        settings.rule.is_joint
        and np.mean(np.abs(large.sample.y - linear) <= large.model.tolerance)
        > _TIED + len(large.model.threshold.coefficients) / large.nobs
    ):
        # Zeros or counts hold a quantile still, while the chance of exceeding it moves.
        value = float(settings.side.turned(np.median(linear)))
        settings = replace(settings, rule=FixedRule(value=value, side=settings.side, tau0=settings.tau0))
    ones = np.ones((small.nobs, 1))
    designs, restrictions = [], []
    for fitted in (small.settings.rule.modelled(tail.start, tail.start_share), np.log(tail.at_start()[2])):
        base = _extended(ones, np.column_stack([small.sample.rows.x, fitted]))
        designs.append(_extended(base, large.sample.rows.x))
        restrictions.append(np.eye(designs[-1].shape[1])[base.shape[1] :])
    joined = block_diag(*restrictions, np.zeros((0, 1)))
    sample = replace(large.sample, rows=_with_designs(large, designs[0], designs[1], ones))
    if sample.series:
        sample = replace(sample, series=replace(sample.series, rows=sample.rows))
    return _Hypothesis(sample, settings, joined, np.zeros(joined.shape[1]))


def _with_designs(
    fitted: Fitted, x: FloatArray, scale: FloatArray | None = None, shape: FloatArray | None = None
) -> Rows:
    return replace(fitted.sample.rows, x=x, scale=scale, shape=shape)


def _spans(matrix: FloatArray, other: FloatArray) -> bool:
    if not other.size or not matrix.size:
        return not other.size
    own, theirs = (whiten(each, np.ones(len(each))).columns for each in (matrix, other))
    return bool(np.abs(theirs - theirs @ own.T @ own / len(matrix)).max() < 1e-5)


def _extended(matrix: FloatArray, columns: FloatArray) -> FloatArray:
    """The matrix, and then each of the columns that adds something."""
    for column in columns.T:
        try:
            whiten(longer := np.column_stack([matrix, column]), np.ones(len(column)))
        except DependentColumnsError:
            continue
        matrix = matrix if np.ptp(column) and _spans(matrix, np.column_stack([matrix[:, 0], column])) else longer
    return matrix


def _share_a_likelihood(small: Fitted, large: Fitted) -> bool:
    """Both must be likelihoods of the same excesses, over a threshold with no extra term."""
    if not (has_likelihood(small) and has_likelihood(large) and small.sample.has_counts):
        return False
    own, other = (fit.model.threshold(fit.sample.rows) for fit in (small, large))
    same_terms = len(small.model.threshold.coefficients) == len(large.model.threshold.coefficients)
    return same_terms and bool(np.abs(own - other).max() <= small.model.tolerance + large.model.tolerance)


def _likelihood_ratio(small: Likelihood, large: Likelihood) -> tuple[float, float, float, str]:
    if doubt := large.doubt() or small.doubt():
        warn(doubt, IntervalWarning)
    statistic, df = max(2 * (large.maximum - small.maximum), 0.0), large.size - small.size
    return statistic, df, float(chdtrc(df, statistic)), "likelihood ratio"


def _wald(
    hypothesis: _Hypothesis, scheme: Scheme, count: int | None, seed: int, jobs: int | None
) -> tuple[float, float, float, str]:
    """Hotelling's form, since the covariance is itself an estimate."""
    sample, df = hypothesis.sample, len(hypothesis.restrictions)
    count = count or max(USUAL_DRAWS, _DRAWS_A_TERM * df)
    own = _coefficients(hypothesis.settings, None, sample)
    settings = replace(hypothesis.settings, min_exceed=(hypothesis.settings.min_exceed + 3) // 4)
    refit = partial(_coefficients, settings, own[: sample.rows.x.shape[1]])
    draws = run_draws(partial(_draw, refit, sample, scheme, seed), count, count / 2, jobs, "anova", 25, len(sample.y))
    freedom = degrees_of_freedom(scheme, len(sample.y), len(draws)) - df + 1
    if freedom < 2:
        raise EmiError(
            f"{scheme.describe(len(draws))} are too few to test {df} coefficients at once: raise {argument('n_boot')}, "
            "test fewer terms, or use more clusters or shorter blocks"
        )
    # Turning to the draws' own axes spares inverting a covariance of coefficients in very different units.
    deviations = (
        own + (np.array([*draws.values()]) - own) * _narrowing(hypothesis, scheme)
    ) @ hypothesis.restrictions.T
    sd = deviations.std(axis=0, ddof=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.atleast_2d(np.corrcoef(deviations.T))
    stuck = (np.abs(deviations - hypothesis.restrictions @ own) <= 1e-9 * np.abs(deviations).max()).mean(axis=0) > 0.5
    if stuck.any() or not np.linalg.eigvalsh(correlation)[0] > 1e-9:
        raise EmiError(
            "ties hold the extra coefficients at one value in most draws, so their error cannot be estimated: spread "
            f"the ties by adding noise the size of the rounding, or fit with {keyword('threshold')}"
        )
    distance = hypothesis.restrictions @ (own - hypothesis.null) / sd
    statistic = float(distance @ np.linalg.solve(correlation, distance))
    p_value = float(fdtrc(df, freedom, statistic * freedom / (df * (freedom + df - 1))))
    return statistic, df, p_value, f"Wald, {len(draws)} draws"


def _narrowing(hypothesis: _Hypothesis, scheme: Scheme) -> FloatArray:
    """For each coefficient, its error over that of its draws.

    The variance of a GPD regression with m coefficients on k excesses is near 1 / (k - 4 m), which halves overstate.
    """
    factors, split = np.ones(len(hypothesis.null)), hypothesis.sample.rows.x.shape[1]
    if not scheme.repeats_rows:
        count = hypothesis.settings.chance * hypothesis.sample.weights.sum()
        lost = min(4 * (len(factors) - split), count / 3)
        factors[split:] = np.sqrt((count - 2 * lost) / (count - lost))
    return factors


def _coefficients(settings: Settings, start: FloatArray | None, sample: Sample) -> FloatArray:
    if sample.rows.scale is None:
        return find_exceedances(sample, settings, start).threshold.coefficients
    model = estimate(sample, settings, start)
    regression = model.tail.as_regression(sample.rows, sample)
    assert regression is not None
    return np.append(model.threshold.coefficients, regression.coefficients)


def _draw(refit: Callable[[Sample], FloatArray], sample: Sample, scheme: Scheme, seed: int, number: int) -> FloatArray:
    return refit(resampled(sample, scheme, seed, number))
