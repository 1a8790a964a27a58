"""The GPD regression against evd::fpot or VGAM::vglm."""

import numpy as np

from emistats.arrays import FloatArray
from emistats.fit import EmiFit
from emistats.rbridge.comparison import Findings, compare, compared_level, rarity, worst

_METHODS = {
    1: "evd::fpot",
    2: "optim on evd::dgpd, because fpot takes no fractional weights or huge samples",
    3: "VGAM::vglm",
    4: "a barrier method on VGAM::dgpd within shape_bounds, because vglm found no maximum inside them",
}


def check_regression_tail(fit: EmiFit, beta: FloatArray, findings: Findings) -> None:
    """Compare coefficients and fitted tails. R's excesses come from `beta`, in the response's own sign."""
    sample, settings, tau = fit._sample, fit._settings, compared_level(fit)
    r = findings.ask_r(
        "regression",
        x=sample.rows.x,
        y=settings.sign * sample.y,
        weights=sample.weights,
        beta=beta,
        scale_design=fit._frame.matrices["scale"],
        shape_design=fit._frame.matrices["shape"],
        sign=settings.sign,
        tolerance=fit._model.tolerance,
        bounds=settings.shape_bounds,
        rarity=rarity(fit),
    )
    coefficients = fit.tail_coefficients
    findings.lines += [
        compare(*line) for line in zip(coefficients.index, coefficients, r["coefficients"], r["unit"], strict=True)
    ]
    ours = fit._model.params(sample.rows)
    compared = {
        "shape": (ours.shape, r["shape"], np.ones(fit.nobs)),
        "scale": (ours.scale, r["scale"], r["scale"]),
        f"{tau:.10g} quantile": (settings.sign * ours.quantile(settings.log_ratio(tau)), r["quantile"], r["height"]),
    }
    for name, columns in compared.items():
        i = worst(*columns)
        findings.lines.append(compare(f"{name} at row {fit._frame.index[i]}", *(values[i] for values in columns)))
    findings.notes.append(
        f"R fitted the tail with {_METHODS[int(r['method'][0])]}. For the shape, the scale and the quantile, "
        "the worst of all rows is shown."
    )
