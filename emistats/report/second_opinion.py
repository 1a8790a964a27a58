"""No check finds every bias of a tail that ignores each row's own excess, so its summary shows another tail too."""

from dataclasses import replace

import numpy as np

from emistats.errors import EmiError
from emistats.model.checks.counts import PARTS
from emistats.model.checks.faults import faults
from emistats.model.checks.point_masses import point_mass_refusal
from emistats.model.contrasts import rows_at
from emistats.model.estimator import estimate
from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import summary_levels
from emistats.model.validation import validated
from emistats.report import facts
from emistats.report.estimates import rounded
from emistats.report.table import Figure, Row, Section
from emistats.tails.kinds import with_own_excess

_POINTS = (0.05, 0.5, 0.95)


def second_opinion(fitted: Fitted, digits: int) -> tuple[list[Section], list[str]]:
    """The section to print, and its notes. Both are empty for a tail that needs none."""
    if fitted.model.tail.own_excess or not fitted.terms.covariates:
        return [], []
    settings = fitted.settings.for_refits(tail=with_own_excess(fitted.settings.tail))
    kinds = fitted.model.tail.kind, settings.tail.kind
    try:
        other = replace(
            fitted, settings=settings, model=estimate(fitted.sample, settings, fitted.model.threshold.coefficients)
        )
        if refusal := point_mass_refusal(other):
            raise EmiError(f"the response {refusal}")
        other = replace(other, model=validated(other))
        is_sound = facts.converged(other) and all(fault.cause != "miss" for fault in faults(other))
    except (EmiError, MemoryError, np.linalg.LinAlgError) as error:
        cause = str(error) or "there is too little memory"
        return [], [f"The {kinds[1]} tail could not be fitted, so its quantiles are not shown beside these: {cause}."]

    side, sample = settings.side, fitted.sample
    thresholds = side.turned(sample.rows.x @ fitted.model.threshold.coefficients)
    places = dict(zip(PARTS, rows_at(thresholds, sample.weights, _POINTS), strict=True))
    places = places if np.ptp(thresholds) else {"any": places["middle"]}
    levels = summary_levels(fitted) or [side.level_beyond(settings.chance / 10)]
    rows = []
    for place, at in places.items():
        tails = [each.model.params(sample.rows.take(slice(at, at + 1))) for each in (fitted, other)]
        by_level = {
            tau: [float(side.turned(tail.quantile(settings.log_ratio(tau)))[0]) for tail in tails]
            for tau in (levels[0], levels[-1])
        }
        # With no standard error to go by, a tenth of the furthest excess decides the digits.
        unit = abs(by_level[levels[-1]][0] - thresholds[at]) / 10
        for tau, (own, second) in by_level.items():
            cells = [
                rounded((each, unit, 10 * unit, 10 * unit), digits)[0]
                for each in (thresholds[at], own, second, own - second)
            ]
            rows.append(Row(f"{place}: {tau:.10g}", list(map(Figure, cells))))

    labels = fitted.frame.index[list(places.values())].to_flat_index().astype(str)
    note = f"Both tails are fitted to the same rows. Where they differ much, prefer the {kinds[1]} tail."
    if len(labels) > 1:
        note += f" Shown are rows {labels[0]}, {labels[1]} and {labels[2]}, at the threshold's 5%, 50% and 95% points."
    if not is_sound:
        note += f" But the {kinds[1]} tail fails its own checks here: fit it to see why."
    header = ("Threshold", *(kind.capitalize() for kind in kinds), "Diff.")
    return [Section("Quantiles by threshold", header, rows)], [note]
