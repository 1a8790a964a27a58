"""From a model frame to a fitted model, with errors and warnings in the user's own names."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from emistats.arrays import FloatArray
from emistats.calibration import check_calibration
from emistats.errors import ConvergenceWarning, EmiError, WeightsWarning, warn
from emistats.estimator import Model, estimate
from emistats.inputs.frame import ModelFrame
from emistats.new_rows import rows_of
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.numerics.whitening import DependentColumnsError
from emistats.settings import Settings
from emistats.tails.base import Sample, are_counts
from emistats.tails.pooled import PooledTail
from emistats.tails.regression import DependentTailColumnsError
from emistats.threshold_rule import choose_threshold

_MOST_SPIKED = 0.02
_SUSPECT_COUNT = 10  # real counts nearly always include a small one


def fit_frame(frame: ModelFrame, settings: Settings, start: FloatArray | None = None) -> tuple[Sample, Model]:
    sample = sample_of(frame, settings)
    if sample.has_counts and (least := sample.weights.min()) >= _SUSPECT_COUNT:
        warn(
            f"the weights are whole numbers and none is below {least:,.0f}, so the {len(sample.y):,} rows count as "
            f"{sample.weights.sum():,.0f} observations. If they are sampling weights, intervals will be far too "
            "narrow: divide them by their mean, which makes them relative",
            WeightsWarning,
        )
    with naming_columns(frame):
        model = estimate(sample, settings, start)
    if isinstance(model.tail, PooledTail) and model.tail.spiked_share > _MOST_SPIKED:
        raise EmiError(
            f"the response {frame.response!r} has too many ties for the pooled tail: it takes "
            f"{len(np.unique(frame.y))} distinct values in {len(frame.y)} rows, and at "
            f"{model.tail.spiked_share:.0%} of the rows a pile of ties just beyond the threshold forces a shape of 1 "
            'or more: use tail="conditional", or spread the ties by adding noise the size of the rounding'
        )
    if model.solver and not model.solver.kkt_residual < KKT_TOLERANCE:
        warn(
            f"trust-constr stopped with a KKT residual of {model.solver.kkt_residual:.1e}: "
            'compare with solver="newton" and run cross_check() before relying on this fit',
            ConvergenceWarning,
        )
    check_calibration(frame, settings, sample, model)
    return sample, model


def with_chosen_tau0(frame: ModelFrame, settings: Settings) -> Settings:
    """The settings with the level that the data suggest, if tau0="auto" was asked for."""
    if not settings.automatic_tau0:
        return settings
    with naming_columns(frame):
        return replace(settings, tau0=choose_threshold(sample_of(frame, settings), settings).tau0)


@contextmanager
def naming_columns(frame: ModelFrame) -> Iterator[None]:
    """Restate errors about positions in a design matrix with the columns' names."""
    try:
        yield
    except DependentColumnsError as error:
        raise EmiError(_dependence_message(frame, error)) from None
    except DependentTailColumnsError as error:
        raise EmiError(_tail_dependence_message(frame, error)) from None


def sample_of(frame: ModelFrame, settings: Settings) -> Sample:
    return Sample(rows_of(frame.matrices), settings.sign * frame.y, _as_counts(frame.weights, len(frame.y)))


def _as_counts(weights: FloatArray | None, n: int) -> FloatArray:
    """Whole numbers count repeated rows. Other weights are relative, and are scaled to Kish's effective size."""
    if weights is None:
        return np.ones(n)
    if are_counts(weights):
        return weights
    relative = weights / weights.max()
    return relative * relative.sum() / (relative @ relative)


def _dependence_message(frame: ModelFrame, error: DependentColumnsError) -> str:
    design = frame.designs["threshold"]
    names = [repr(design.columns[position]) for position in error.columns]
    if len(names) == 1 or (len(names) == 2 and design.has_intercept and error.columns[0] == 0):
        twin = " and so repeats the 'Intercept'" if len(names) == 2 else ""
        return f"the column {names[-1]} is constant in the rows used{twin}: drop it from the formula"
    return f"the columns {', '.join(names)} are linearly dependent: drop one of them from the formula"


def _tail_dependence_message(frame: ModelFrame, error: DependentTailColumnsError) -> str:
    design = frame.designs[error.role]
    names = [repr(design.columns[position]) for position in error.columns]
    if len(names) == 1 or (len(names) == 2 and design.has_intercept and error.columns[0] == 0):
        fault = f"the column {names[-1]} of {error.role}= is constant"
    else:
        fault = f"the columns {', '.join(names)} of {error.role}= are linearly dependent"
    return (
        f"{fault} among the rows beyond the threshold, as happens when a level has no exceedance: "
        "drop the term, merge rare levels, or move tau0 towards 0.5"
    )
