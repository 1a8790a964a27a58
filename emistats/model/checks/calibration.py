"""The calibration check in the user's own names: its table, and its clearest miss."""

import numpy as np
import pandas as pd

from emistats.errors import counted
from emistats.exceedances.sample import Sample
from emistats.model.checks.counts import PARTS, Calibration, calibrate
from emistats.model.checks.residuals import Residuals
from emistats.model.fitted import Fitted
from emistats.tails.params import TailParams

ALL_ROWS = "all rows"
BY_THRESHOLD = [f"rows with a {part} threshold" for part in PARTS]
_OF_PAIR = (
    "high in one of {} and {} and low in the other",
    "middling in {} or {}",
    "high in both {} and {} or low in both",
)
_COLUMNS = ("seen", "due", "p_value", "score_p_value", "surprise", "off")


def calibration_table(fitted: Fitted) -> pd.DataFrame:
    """A row for each group and level: group, tau, and the fields of `Calibration`."""
    sample, tail = fitted.in_sample
    found, groups = _calibration(fitted, sample, tail, Residuals.of(sample, tail, fitted.model.tolerance))
    table = pd.DataFrame(
        {
            "group": np.repeat(groups, len(found.chances)),
            "tau": np.tile([fitted.settings.side.level_beyond(chance) for chance in found.chances], len(groups)),
            **{name: getattr(found, name).ravel() for name in _COLUMNS},
        }
    )
    return table[table["due"] > 0].reset_index(drop=True)


def clearest_miss(fitted: Fitted, sample: Sample, tail: TailParams, residuals: Residuals) -> str | None:
    """What is off, or None if the tail describes the training rows."""
    found, groups = _calibration(fitted, sample, tail, residuals)
    if not (off := found.off).any():
        return None
    group, level = np.unravel_index(np.argmax(np.where(off, found.surprise, -1)), off.shape)
    tau, seen = fitted.settings.side.level_beyond(found.chances[level]), round(found.seen[group, level])
    figures = (
        f"{counted(seen, 'response')} {'lies beyond its' if seen == 1 else 'lie beyond their'} fitted "
        f"{tau:.10g} quantile where {found.due[group, level]:,.1f} are expected"
    )
    if group:
        overall = f"{found.seen[0, level]:,.0f} against {found.due[0, level]:,.1f}"
        figures = f"among {groups[group]}, {figures} (in all rows, {overall})"
    if (p_value := found.score_p_value[group, level]) < found.p_value[group, level]:
        figures += f", and a score test gives p {'< 1e-09' if p_value < 1e-9 else f'= {p_value:.1g}'}"
    return f"the {fitted.model.tail.kind} tail does not describe the training rows: {figures}"


def _calibration(
    fitted: Fitted, sample: Sample, tail: TailParams, residuals: Residuals
) -> tuple[Calibration, list[str]]:
    frame, settings = fitted.frame, fitted.settings
    covariates = {
        repr(name): frame.matrices[role][:, position]
        for role, design in frame.designs.items()
        for position, name in enumerate(design.columns)
        if position or not design.has_intercept
    }
    model, columns = fitted.model, list(covariates.values())
    found = calibrate(
        sample,
        tail,
        residuals,
        settings.chance,
        model.tolerance,
        columns,
        model.tail.design_effect(),
        settings.rule.is_fixed,
    )
    names = list(covariates)
    groups = [ALL_ROWS, *settings.side.ordered(BY_THRESHOLD)]
    groups += [f"rows with {part} {name}" for name in names for part in PARTS]
    groups += [f"rows {part.format(*(names[at] for at in found.pair))}" for part in _OF_PAIR if found.pair]
    return found, groups
