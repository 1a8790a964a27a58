"""The calibration check in the user's own names: its table and its warning."""

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.frame import ModelFrame
from emistats.model.counts import PARTS, Calibration, calibrate, wild_row
from emistats.model.fitted import Fitted
from emistats.tails.params import Sample, TailParams

ALL_ROWS = "all rows"
BY_THRESHOLD = [f"rows with a {part} threshold" for part in PARTS]


def calibration_table(fitted: Fitted) -> pd.DataFrame:
    """A row for each group and level: group, tau, seen, due, p_value (multiplicity allowed for) and off."""
    found, groups = _calibration(fitted, *fitted.in_sample)
    table = pd.DataFrame(
        {
            "group": np.repeat(groups, len(found.chances)),
            "tau": np.tile([fitted.settings.side.level_beyond(chance) for chance in found.chances], len(groups)),
            **{name: getattr(found, name).ravel() for name in ("seen", "due", "p_value", "off")},
        }
    )
    return table[table["due"] > 0].reset_index(drop=True)


def calibration_fault(fitted: Fitted) -> str | None:
    """What is off and what to do about it, or None if the tail describes the training rows."""
    with np.errstate(all="ignore"):
        sample, tail = fitted.in_sample
    if not np.isfinite(tail[:3]).all():
        raise EmiError("the tail could not be fitted to finite values: look for wild responses or weights")
    found, groups = _calibration(fitted, sample, tail)
    off, suspect = found.off, _suspect_values(fitted.frame, fitted.sample, tail)
    if not off.any():
        return suspect
    group, level = np.unravel_index(np.argmin(np.where(off, found.p_value, np.inf)), off.shape)
    tau = fitted.settings.side.level_beyond(found.chances[level])
    figures = (
        f"{found.seen[group, level]:,.0f} responses lie beyond their fitted "
        f"{tau:.10g} quantile where {found.due[group, level]:,.1f} are due"
    )
    if group:
        overall = f"{found.seen[0, level]:,.0f} against {found.due[0, level]:,.1f}"
        figures = f"among {groups[group]}, {figures} (in all rows, {overall})"
    fault = f"the {fitted.model.tail.kind} tail does not describe the training rows: {figures}"
    return f"{fault}; {fitted.model.tail.remedy()}" + (f". Also, {suspect}" if suspect else "")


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


def _calibration(fitted: Fitted, sample: Sample, tail: TailParams) -> tuple[Calibration, list[str]]:
    frame, settings = fitted.frame, fitted.settings
    covariates = {
        name: frame.matrices[role][:, position]
        for role, design in frame.designs.items()
        for position, name in enumerate(design.columns)
        if position or not design.has_intercept
    }
    found = calibrate(sample, tail, settings.chance, fitted.model.tolerance, list(covariates.values()))
    groups = [ALL_ROWS, *settings.side.ordered(BY_THRESHOLD)]
    return found, groups + [f"rows with {part} {name!r}" for name in covariates for part in PARTS]
