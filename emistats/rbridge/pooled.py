"""The pooled tail against evd::fpot, and its spline against splines::splineDesign."""

import numpy as np

from emistats.arrays import FloatArray, IntArray
from emistats.fit import EmiFit
from emistats.numerics.gpd_path import Ladder
from emistats.rbridge.comparison import Findings, compare, compared_level, rarity, worst
from emistats.tails.base import Rows, TailParams
from emistats.tails.pooled import EXACT_UP_TO, PooledTail, offline_estimates

# Rows are checked at these ranks of their threshold.
_PROBE_RANKS = (0.0, 0.25, 0.75, 0.95, 1.0)


def check_pooled_tail(fit: EmiFit, tail: PooledTail, beta: FloatArray, findings: Findings) -> None:
    """Compare exact and interpolated tails. R's thresholds come from `beta`, in the response's own sign."""
    sample = fit._sample
    thresholds = sample.rows.x @ fit._model.beta
    offline = offline_estimates(Ladder.of(sample.y, sample.weights, fit._model.tolerance), thresholds, tail.rule)
    _check_exact(fit, TailParams(thresholds, *offline.T), beta, findings)
    _check_spline(fit, tail, offline, beta, findings)


def _check_exact(fit: EmiFit, offline: TailParams, beta: FloatArray, findings: Findings) -> None:
    sample, settings, tau = fit._sample, fit._settings, compared_level(fit)
    rows, log_ratio = _probe_rows(offline.threshold), settings.log_ratio(tau)
    r = findings.ask_r(
        "pooled",
        x=sample.rows.x,
        y=settings.sign * sample.y,
        weights=sample.weights,
        beta=beta,
        rows=rows + 1,
        sign=settings.sign,
        tolerance=fit._model.tolerance,
        min_exceed=settings.min_exceed,
        bounds=settings.shape_bounds,
        rarity=rarity(fit),
    )
    ours = fit._model.exact_params(Rows(np.vstack([sample.means().x, sample.rows.x[rows]])), sample)
    quantile = settings.sign * ours.quantile(log_ratio)
    places = np.array([_place(fit, position) for position in [0, *(rows + 1)]])
    for i, place in enumerate(places):
        findings.lines += [
            compare(f"threshold at {place}", settings.sign * ours.threshold[i], r["threshold"][i], r["scale"][i]),
            compare(f"shape at {place}", ours.shape[i], r["shape"][i], 1.0),
            compare(f"scale at {place}", ours.scale[i], r["scale"][i], r["scale"][i]),
            compare(f"{tau:.10g} quantile at {place}", quantile[i], r["quantile"][i], r["height"][i]),
        ]

    # The spline's input comes by another road than exact=True: continuation from one threshold to the next.
    inputs = settings.sign * offline.quantile(log_ratio)[rows], r["quantile"][1:], r["height"][1:]
    i = worst(*inputs)
    line = compare(f"offline {tau:.10g} quantile at {places[1 + i]}", *(values[i] for values in inputs))
    if fit.nobs <= EXACT_UP_TO or line.gap <= line.tolerance:
        findings.lines.append(line)
    else:
        findings.notes.append(
            f"Above {EXACT_UP_TO} rows, the spline's offline estimates are interpolated between exact "
            f"fits. At the rows checked, their {tau:.10g} quantile is within {line.gap:.1e} of R's exact one."
        )

    remarks = {
        "Responses that lie on the threshold to within rounding do not count as excesses": r["on_threshold"],
        f"Fewer than min_exceed={settings.min_exceed} excesses remain, so both sides fit at the highest "
        "threshold that leaves enough": r["borrowed"],
        "R's own likelihood is highest on a bound of the shape, so R holds the shape there": r["on_bound"],
        "fpot takes no fractional weights or huge samples, so optim maximises evd::dgpd": r["by_optim"],
    }
    for remark, applies in remarks.items():
        if applies.any():
            findings.notes.append(f"{remark} (at {', '.join(places[applies > 0])}).")


def _check_spline(fit: EmiFit, tail: PooledTail, offline: FloatArray, beta: FloatArray, findings: Findings) -> None:
    sample, settings, tau = fit._sample, fit._settings, compared_level(fit)
    x = np.vstack([sample.means().x, sample.rows.x])
    r = findings.ask_r(
        "spline",
        columns=(x @ fit._model.beta)[:, None] if tail.in_threshold else x[:, tail.first_column :],
        offline=offline,
        weights=sample.weights,
        degree=settings.degree,
        knots=settings.knots,
        shared=settings.spline != "additive",
        x=x,
        beta=beta,
        sign=settings.sign,
        rarity=rarity(fit),
    )
    ours = fit._model.params(Rows(x))
    quantile = settings.sign * ours.quantile(settings.log_ratio(tau))
    quantile[1:] = fit.predict(tau=tau)  # the very numbers that a user gets
    compared = {
        "shape": (ours.shape, r["shape"], np.ones(len(x))),
        "scale": (ours.scale, r["scale"], r["scale"]),
        f"{tau:.10g} quantile": (quantile, r["quantile"], r["height"]),
    }
    for name, columns in compared.items():
        i = worst(*columns)
        findings.lines.append(compare(f"spline {name} at {_place(fit, i)}", *(values[i] for values in columns)))
    findings.notes.append(
        "The 'spline' lines are what predict() gives by default: R refits the spline to emistats' "
        "offline estimates, and the worst of all rows is shown. The 'offline' line is the worst of those "
        "estimates at the rows above, and the other tail lines are what exact=True gives."
    )


def _probe_rows(thresholds: FloatArray) -> IntArray:
    """Training rows from the lowest threshold to the highest, no two with the same one."""
    at_ranks = np.quantile(thresholds, _PROBE_RANKS, method="nearest")
    return np.array([np.argmax(thresholds == value) for value in np.unique(at_ranks)])


def _place(fit: EmiFit, position: int) -> str:
    """Position 0 is the covariate means, and the training rows follow."""
    return f"row {fit._frame.index[position - 1]}" if position else "the means"
