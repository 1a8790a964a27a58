"""The calibration check in the user's own names: its table, and its clearest miss."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from emistats.errors import counted, keyword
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
_GROUP_FACTOR, _GROUP_P_VALUE = 2.0, 1e-4  # strict, since a group's exceedances may come in runs
_GROUP_RARITY = 20.0
_COLUMNS = ("seen", "due", "p_value", "score_p_value", "surprise", "off")


def calibration_table(fitted: Fitted) -> pd.DataFrame:
    """A row for each group and level: group, tau, and the fields of `Calibration`."""
    sample, tail = fitted.as_predicted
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
    off = found.off
    if fitted.model.validations:  # those judge the whole, so here only a gross miss of the far quantiles counts
        off &= found.is_gross & (found.chances < fitted.settings.chance / 10)
    if fitted.model.tail.blends:  # its forest has seen these rows, and its margin is for others
        off &= found.seen > found.due
    if not off.any():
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


def miss_of_a_group(fitted: Fitted, sample: Sample, tail: TailParams) -> str | None:
    """The group whose count of exceedances is most plainly off, near the threshold or further out, with the remedy."""
    if (codes := sample.rows.group) is None:
        return None
    count, effect, start = fitted.terms.group_count, fitted.model.tail.design_effect(), -np.log(tail.start_share)
    ratios = [start, np.maximum(start, np.log(_GROUP_RARITY))]
    shares, values = [tail.start_share, tail.expected_share(ratios[1])], [tail.start, tail.quantile(ratios[1])]
    due = np.concatenate([np.bincount(codes, sample.weights * fitted.settings.chance * each, count) for each in shares])
    seen = np.concatenate(
        [np.bincount(codes, sample.weights * (sample.y > each + fitted.model.tolerance), count) for each in values]
    )
    deviance = 2 * (xlogy(seen, seen / np.maximum(due, 1e-300)) - seen + due) / effect
    is_low = (due >= _GROUP_FACTOR * seen) & (np.arange(2 * count) < count) & (not fitted.model.tail.blends)
    deviance[(seen < _GROUP_FACTOR * due) & ~is_low] = 0
    if count * chdtrc(1, deviance[worst := int(deviance.argmax())]) > _GROUP_P_VALUE:
        return None
    name = fitted.terms.group
    remedy = (
        "its own responses differ from the others' in more than level and scale, so fit it alone"
        if fitted.model.tail.has_groups
        else f"this tail tells groups apart only by its formulas, so put {name} in them, or use "
        f"{keyword('tail', 'automatic')} alone"
    )
    return (
        f"{name} {fitted.terms.group_index[worst % count]} has {counted(round(seen[worst]), 'exceedance')}"
        f"{' of a far quantile' * (worst >= count)} where {due[worst]:,.1f} are expected, so results for "
        f"single groups are wrong: {remedy}"
    )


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
