"""The calibration check in the user's own names: its table and its warning."""

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, warn
from emistats.estimator import Model
from emistats.inputs.frame import ModelFrame
from emistats.settings import Settings
from emistats.tails.base import Sample, TailParams
from emistats.tails.calibration import PARTS, Calibration, calibrate, wild_row
from emistats.tails.regression import RegressionTail

ALL_ROWS = "all rows"


def calibration_table(frame: ModelFrame, settings: Settings, sample: Sample, model: Model) -> pd.DataFrame:
    """A row for each group and level: group, tau, seen, due, p_value (multiplicity allowed for) and off."""
    found, groups = _calibration(frame, settings, sample, model, model.params(sample.rows))
    table = pd.DataFrame(
        {
            "group": np.repeat(groups, len(found.chances)),
            "tau": np.tile([settings.level_beyond(chance) for chance in found.chances], len(groups)),
            **{name: getattr(found, name).ravel() for name in ("seen", "due", "p_value", "off")},
        }
    )
    return table[table["due"] > 0].reset_index(drop=True)


def calibration_fault(frame: ModelFrame, settings: Settings, sample: Sample, model: Model) -> str | None:
    """What is off and what to do about it, or None if the tail describes the training rows."""
    with np.errstate(all="ignore"):
        tail = model.params(sample.rows)
    if not np.isfinite(tail).all():
        raise EmiError("the tail could not be fitted to finite values: look for wild responses or weights")
    found, groups = _calibration(frame, settings, sample, model, tail)
    off, suspect = found.off, _suspect_values(frame, sample, tail)
    if not off.any():
        return suspect
    group, level = np.unravel_index(np.argmin(np.where(off, found.p_value, np.inf)), off.shape)
    figures = (
        f"{found.seen[group, level]:,.0f} responses lie beyond their fitted "
        f"{settings.level_beyond(found.chances[level]):.10g} quantile where {found.due[group, level]:,.1f} are due"
    )
    if group:
        overall = f"{found.seen[0, level]:,.0f} against {found.due[0, level]:,.1f}"
        figures = f"among {groups[group]}, {figures} (in all rows, {overall})"
    if settings.tail == "pooled":
        remedy = 'use tail="conditional", which fits the excess of each row over its own threshold'
    elif isinstance(model.tail, RegressionTail):
        remedy = "add or transform terms in the formula, scale= or shape=, or leave out both scale= and shape="
    else:
        remedy = "add or transform terms in the formula, or move tau0 further into the tail"
    return f"the {settings.tail} tail does not describe the training rows: {figures}; {remedy}" + (
        f". Also, {suspect}" if suspect else ""
    )


def check_calibration(frame: ModelFrame, settings: Settings, sample: Sample, model: Model) -> None:
    if fault := calibration_fault(frame, settings, sample, model):
        warn(fault, CalibrationWarning)


def _suspect_values(frame: ModelFrame, sample: Sample, tail: TailParams) -> str | None:
    """A lone wild response, or a pile of them at the extreme."""
    if (wild := wild_row(sample, tail)) is not None:
        return (
            f"{frame.response} is {frame.y[wild]:g} in row {frame.index[wild]}, far beyond what the rest of the tail "
            "allows, and it pulls the shape up: check that value"
        )
    last = np.flatnonzero(sample.y == sample.y.max())
    if len(last) >= 5 and sample.weights[last].sum() > 0.05 * sample.weights[sample.y > tail.threshold].sum():
        return (
            f"{len(last):,} rows tie at the most extreme {frame.response}, {frame.y[last[0]]:g}. If that is a cap, "
            "quantiles near it and beyond are wrong, because the fit takes no account of censoring: use uncapped values"
        )
    return None


def _calibration(
    frame: ModelFrame, settings: Settings, sample: Sample, model: Model, tail: TailParams
) -> tuple[Calibration, list[str]]:
    covariates = {
        name: frame.matrices[role][:, position]
        for role, design in frame.designs.items()
        for position, name in enumerate(design.columns)
        if position or not design.has_intercept
    }
    chance = settings.chance_beyond(settings.tau0)
    found = calibrate(sample, tail, chance, model.tolerance, list(covariates.values()))
    # A lower tail is fitted to -y, whose high thresholds are the user's low ones.
    groups = [ALL_ROWS, *(f"rows with a {part} threshold" for part in PARTS[:: int(settings.sign)])]
    return found, groups + [f"rows with {part} {name!r}" for name in covariates for part in PARTS]
