"""What a fit's own check on held-out rows found wrong."""

import numpy as np
from scipy.special import gammainc, gammaincc

from emistats.errors import keyword
from emistats.model.combinations import conflict_among
from emistats.model.estimator import Validation
from emistats.model.fitted import Fitted

_FACTOR, _OF_LATEST, _FEWER = 2.0, 2.5, 3.0  # how far a count must be off: too high, in the last fold, or too low
_P_VALUE, _FEWEST_DUE = 5e-3, 3.0
_MOST_EFFECT = 10.0  # one group or spell that is far off is no proof of a pattern, yet must be told
_WIDE_MARGIN = 0.25  # it was chosen to mend the counts, which then say little
_PLACES = {"group": "at new groups", "time": "at later dates", "rows": "on rows that it has not seen"}


def held_out_miss(fitted: Fitted, found: Validation) -> str | None:
    """The count that is most plainly off, with the remedy."""
    if not len(found.expected) or (fitted.settings.adapt and found.by == "time"):
        return None
    seen, due = (np.array([each.sum(axis=0), each[-1]]) for each in (found.observed, found.expected))
    effects = np.minimum(found.design_effects, _MOST_EFFECT)
    lumps = seen / effects, due / effects
    factors = np.array([[_FACTOR], [_OF_LATEST if found.by == "time" else np.inf]])
    p_values = np.where(seen > factors * due, gammainc(*lumps), 1.0)
    p_values[0] = np.where(_FEWER * seen[0] < due[0], gammaincc(lumps[0][0] + 1, lumps[1][0]), p_values[0])
    p_values[due < _FEWEST_DUE] = 1.0
    name, place, remedy = fitted.model.tail.kind, _PLACES[found.by], _remedy(fitted, found.by)
    if p_values.min() > _P_VALUE:
        needed = f"its quantiles had to move out by {found.margin:.0%} of the tail's width to hold there"
        return f"the {name} tail is unsure {place}: {needed}. {remedy}" if found.margin >= _WIDE_MARGIN else None
    is_latest, level = np.unravel_index(p_values.argmin(), p_values.shape)
    rows = "with the latest dates held out" if is_latest else f"in {found.description.partition(';')[0]}"
    latest = f" (at the latest dates, {seen[1, level]:,.0f} against {due[1, level]:,.1f})" * (
        found.by == "time" and not is_latest
    )
    return (
        f"the {name} tail fails {place}: {rows}, {seen[is_latest, level]:,.0f} responses "
        f"lie beyond their {fitted.settings.side.level_beyond(found.chances[level]):.10g} quantile where "
        f"{due[is_latest, level]:,.1f} are expected{latest}. {remedy}"
    )


def _remedy(fitted: Fitted, by: str) -> str:
    untold = "in ways that the covariates do not tell"
    if by == "group":
        return f"The groups differ {untold}: add covariates that describe them. Known groups are not affected"
    if by == "time":
        may_adapt = not conflict_among(
            fitted.settings.options, "adapt", *["weights"] * (fitted.frame.weights is not None)
        )
        first = f"{keyword('adapt', True)} follows a drift; or " * may_adapt
        return f"The response drifts {untold}: {first}fit recent rows alone"
    undeclared = f", and name any stations or dates with {keyword('group')} and {keyword('time')}"
    return "Add or transform terms in the formula" + undeclared * (not (fitted.settings.group or fitted.settings.time))
