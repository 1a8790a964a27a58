"""The forecasts of adapt=True through time, with the filter's shift and scale."""

from dataclasses import replace

import numpy as np

from emistats.errors import EmiError, keyword, shown
from emistats.filters.adaptation import AdaptiveFilter
from emistats.inputs.columns import as_frame
from emistats.inputs.record.marks import COUNTER
from emistats.model.fitted import Fitted
from emistats.report.plots.panels import ORANGE, VERMILION, Layer, Panel, cloud, reference
from emistats.support.parallel import gathered_warnings


def adaptation(fitted: Fitted, *, new: object = None, tau: float | None = None, group: object = None) -> list[Panel]:
    if not isinstance(fitted.filter, AdaptiveFilter):
        raise EmiError(f"this fit does not adapt: fit with {keyword('adapt', True)}")
    terms, tau, log_ratio = fitted.terms, fitted.settings.tau_or_default(tau), fitted.settings.log_ratio(tau)
    rows, adapted = fitted.tail_at(new)
    with gathered_warnings():  # they have just been given
        frozen = replace(fitted, filter=fitted.filter.inner).tail_at(new)[1]
    if new is None:
        record = fitted.frame.record
        y, times = fitted.frame.y, None if record.times is None else record.times[record.used]
    else:
        table = as_frame(new, "new")
        y, times = terms.response_of(table), terms.times_of(table, fitted.settings.time)
    x = (np.arange(1.0, len(y) + 1) if times is None else times)[rows.complete]
    at, name = np.argsort(x, kind="stable"), terms.response
    if rows.groups is not None and len(x):
        labels = np.asarray(rows.groups.astype(str))[rows.complete]
        group = labels[0] if group is None else str(group)
        at, name = at[labels[at] == group], f"{name}, {terms.group} {group}"
    if not len(at) or (group is not None and rows.groups is None):
        raise EmiError(f"there is no complete row to draw{f' of the group {shown(group)}' * (group is not None)}")

    is_dated = times is not None and COUNTER not in terms.marks
    x, y = (86_400 * x[at]).round().astype("datetime64[s]") if is_dated else x[at], y[rows.complete][at]
    forecast, before = (each.quantile(log_ratio)[at] for each in (adapted, frozen))
    beyond, axis = adapted.side.beyond(y, forecast), "Date" if is_dated else fitted.settings.time or "Row"
    forecasts = [
        cloud(x, y, "Observed"),
        Layer("line", x, forecast, label=f"Adapted {tau:.10g} quantile", width=0.7),
        Layer("line", x, before, label="Frozen", colour=ORANGE, width=0.7, depth=2.5),
        Layer("points", x[beyond], y[beyond], label="Exceedance", colour=VERMILION, marker="cross", depth=4),
    ]
    shift, scale = (adapted.start - frozen.start)[at], (adapted.scale / frozen.scale)[at]
    return [
        Panel(forecasts, "", name, key_columns=4),
        Panel([Layer("line", x, shift, width=0.7), reference(y=0.0)], "", "Shift of the threshold"),
        Panel([Layer("line", x, scale, width=0.7), reference(y=1.0)], axis, "Factor on the scale"),
    ]
