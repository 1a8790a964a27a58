"""The pooled tail against evd::fpot, and its spline against splines::splineDesign."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emistats.errors import keyword
from emistats.exceedances.sample import Rows
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.base import Options, Tail
from emistats.tails.comparison import GPD_SCRIPT, Comparison, line, worst
from emistats.tails.params import SidedTail, TailParams
from emistats.tails.pooled.estimate import EXACT_UP_TO

_HERE = Path(__file__).parent
# Rows are checked at these ranks of their threshold.
_PROBE_RANKS = (0.0, 0.25, 0.75, 0.95, 1.0)


def compare_exact(check: Comparison, tail: Tail, offline: TailParams, options: Options) -> None:
    sample, tau, rows = check.sample, check.tau, _probe_rows(offline.threshold)
    limits: dict[str, Any] = {"min_exceed": options.min_exceed, "bounds": options.shape_bounds}
    r = check.ask_of_tail(GPD_SCRIPT, _HERE / "pooled.R", rows=rows + 1, **limits)
    x = np.vstack([sample.means().x, sample.rows.x[rows]])
    ours = tail.exact_params(Rows(x), x @ check.beta, sample)
    measures = {"threshold": (check.side.turned(ours.threshold), r["threshold"], r["scale"]), **check.measures(ours, r)}
    places = np.array([_place(check, position) for position in [0, *(rows + 1)]])
    for i, place in enumerate(places):
        check.lines += [line(f"{name} at {place}", *(values[i] for values in each)) for name, each in measures.items()]

    # The spline's input comes by another road than exact=True: continuation from one threshold to the next.
    inputs = SidedTail(offline, check.side).quantile(check.log_ratio)[rows], r["quantile"][1:], r["height"][1:]
    i = worst(*inputs)
    found = line(f"offline {tau:.10g} quantile at {places[1 + i]}", *(values[i] for values in inputs))
    if len(sample.y) <= EXACT_UP_TO or found.gap <= found.tolerance:
        check.lines.append(found)
    else:
        check.notes.append(
            f"Above {EXACT_UP_TO} rows, the spline's offline estimates are interpolated between exact "
            f"fits. At the rows checked, their {tau:.10g} quantile is within {found.gap:.1e} of R's exact one."
        )

    remarks = {
        "Responses that lie on the threshold to within rounding do not count as excesses": r["on_threshold"],
        f"Fewer than {keyword('min_exceed', options.min_exceed)} excesses remain, so both sides fit at the highest "
        "threshold that leaves enough": r["borrowed"],
        "R's own likelihood is highest on a bound of the shape, so R holds the shape there": r["on_bound"],
        "fpot takes no fractional weights or huge samples, so optim maximises evd::dgpd": r["by_optim"],
    }
    for remark, applies in remarks.items():
        if applies.any():
            check.notes.append(f"{remark} (at {', '.join(places[applies > 0])}).")


def compare_spline(
    check: Comparison, tail: Tail, arguments: Callable[..., FloatArray], offline: FloatArray, options: Options
) -> None:
    x = np.vstack([check.sample.means().x, check.sample.rows.x])
    spline = {"degree": options.degree, "knots": options.knots, "shared": options.spline != "additive"}
    r = check.ask_of_tail(_HERE / "spline.R", columns=arguments(x, x @ check.beta), offline=offline, at=x, **spline)
    check.add_worst("spline ", tail.params(Rows(x), x @ check.beta), r, partial(_place, check))
    check.notes.append(
        "The 'spline' lines are what predict() gives by default: R refits the spline to emistats' "
        "offline estimates, and the worst of all rows is shown. The 'offline' line is the worst of those "
        f"estimates at the rows above, and the other tail lines are what {keyword('exact', True)} gives."
    )


def _probe_rows(thresholds: FloatArray) -> IntArray:
    """Training rows from the lowest threshold to the highest, no two with the same one."""
    at_ranks = np.quantile(thresholds, _PROBE_RANKS, method="nearest")
    return np.array([np.argmax(thresholds == value) for value in np.unique(at_ranks)])


def _place(check: Comparison, position: int) -> str:
    """Position 0 is the covariate means, and the training rows follow."""
    return f"row {check.labels[position - 1]}" if position else "the means"
