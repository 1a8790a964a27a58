"""From a model frame to a fitted model, with errors and warnings in the user's own names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from emistats.errors import CalibrationWarning, ConvergenceWarning, EmiError, WeightsWarning, keyword, typed, warn
from emistats.exceedances.sample import Sample
from emistats.inputs.frame import ModelFrame
from emistats.model.arguments import DEFAULTS
from emistats.model.checks.faults import coded_values, faults, in_words
from emistats.model.checks.point_masses import point_mass_refusal
from emistats.model.checks.shocks import move_together, scores_of
from emistats.model.estimator import estimate, find_exceedances
from emistats.model.fitted import Fitted, adapted
from emistats.model.samples import filter_of, sample_of
from emistats.model.settings import Settings
from emistats.model.threshold_rule import choose_threshold
from emistats.model.validation import validated
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import FloatArray
from emistats.support.parallel import one_blas_thread
from emistats.support.progress import progress
from emistats.tails.base import DependentTailColumnsError

_SUSPECT_COUNT = 10  # real counts nearly always include a small one


@progress("fitting")
@one_blas_thread()
def fit_frame(frame: ModelFrame, settings: Settings, start: FloatArray | None = None) -> Fitted:
    sample = sample_of(frame, settings, filter := filter_of(frame, settings))
    if sample.has_counts and (doubt := _doubt_of_counts(sample)):
        warn(
            f"the weights are whole numbers and {doubt}, so the {len(sample.y):,} rows count as "
            f"{sample.weights.sum():,.0f} observations. If they are sampling weights, intervals will be far too "
            "narrow: divide them by their mean, which makes them relative",
            WeightsWarning,
        )
    if settings.chance > 0.5 and settings.rule.argument == ("tau0", DEFAULTS["tau0"]):
        warn(
            f"with the lower side, tau0={settings.tau0:g} takes {settings.chance:.0%} of the rows for the tail: "
            f"for the lowest fifth, pass {keyword('tau0', 0.2)}"
        )
    with _naming_codes(frame), naming_columns(frame):
        if settings.automatic_tau0:
            settings = settings.at_level(choose_threshold(sample, settings).tau0)
        settings = replace(settings, rule=settings.rule.settled(partial(find_exceedances, sample, settings, start)))
        model = estimate(sample, settings, start)
        fitted = Fitted(frame, settings, model, len(sample.y), filter=filter)
        if refusal := point_mass_refusal(fitted) or model.tail.refusal(frame.y):
            raise EmiError(f"the response {frame.response!r} {refusal}")
        fitted = replace(fitted, model=validated(fitted))
        found, fitted = faults(fitted), _with_shocks_noted(fitted)
    if model.solver and not model.solver.converged:
        warn(
            f"trust-constr stopped with a KKT residual of {model.solver.kkt_residual:.1e}: "
            f"compare with {keyword('solver', 'newton')} and run cross_check() before relying on this fit",
            ConvergenceWarning,
        )
    if not model.tail.converged():
        warn(
            f"{model.tail.algorithm} did not converge for the {model.tail.kind} tail: "
            f"look at {typed('fit.plot()', 'plot(fit)')}, and compare "
            "with another tail or tau0, before relying on this fit",
            ConvergenceWarning,
        )
    if found:
        warn(in_words(found), CalibrationWarning)
    return adapted(fitted)


def _with_shocks_noted(fitted: Fitted) -> Fitted:
    """A fit does not keep dates that were not declared, so what they say of its intervals must be found now."""
    frame = fitted.frame
    if frame.undeclared is None or frame.undeclared_days is None:
        return fitted
    distinct, dates = np.unique(frame.undeclared_days[frame.used], return_inverse=True)
    if len(distinct) == fitted.nobs or not move_together(scores_of(fitted), dates):
        return fitted
    return replace(fitted, terms=replace(frame, undeclared=replace(frame.undeclared, has_shocks=True)))


@contextmanager
def _naming_codes(frame: ModelFrame) -> Iterator[None]:
    """Missing-value codes can make a fit fail for what seems another reason, such as ties."""
    try:
        yield
    except EmiError as error:
        if codes := coded_values(frame)[0]:
            raise EmiError(f"{in_words(codes)}. As it stands, {error}") from None
        raise


@contextmanager
def naming_columns(frame: ModelFrame) -> Iterator[None]:
    """Restate errors about positions in a design matrix with the columns' names."""
    try:
        yield
    except DependentColumnsError as error:
        raise EmiError(_dependence_message(frame, error)) from None


def _dependence_message(frame: ModelFrame, error: DependentColumnsError) -> str:
    role = error.role if isinstance(error, DependentTailColumnsError) else None
    design, owner = frame.designs[role or "threshold"], f" of {keyword(role)}" if role else ""
    names = [repr(frame.columns[role or "threshold"][position]) for position in error.columns]
    constant = len(names) == 1 or (len(names) == 2 and design.has_intercept and error.columns[0] == 0)
    fault = f"the columns {', '.join(names)}{owner} are linearly dependent"
    fault = f"the column {names[-1]}{owner} is constant" if constant else fault
    if role:
        return (
            f"{fault} among the rows beyond the threshold, as happens when a level has no exceedance: "
            "drop the term, merge rare levels, or move tau0 towards 0.5"
        )
    if any("bs(" in name for name in names):
        return f"{fault}, as when ties put a spline's knots on an end of its range: give it knots=, or drop a term"
    if not constant:
        return f"{fault}: drop one of them from the formula"
    twin = " and so repeats the 'Intercept'" if len(names) == 2 else ""
    return f"{fault} in the rows used{twin}: drop it from the formula"


def _doubt_of_counts(sample: Sample) -> str | None:
    if (least := sample.weights.min()) >= _SUSPECT_COUNT:
        return f"none is below {least:,.0f}"
    # A response that never ties between rows will hardly be repeated exactly within most of them.
    n, median = len(sample.y), np.median(sample.weights)
    if median >= _SUSPECT_COUNT and n >= 100 and len(np.unique(sample.y)) > 0.9 * n:
        return f"their median is {median:,.0f}"
    return None
