"""What the tables say about a fit, in words."""

import json

import numpy as np

from emistats.api import emi
from emistats.calibration import ALL_ROWS
from emistats.fit import EmiFit
from emistats.inference.bootstrap import Bootstrap
from emistats.inference.dependence import dependence_note
from emistats.inputs.messages import counted
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.tails.pooled import PooledTail
from emistats.tails.regression import RegressionTail

_OPTIONS = ("spline", "degree", "knots", "solver", "shape_bounds", "min_exceed")


def tail_kind(fit: EmiFit) -> str:
    tail = fit._model.tail
    if isinstance(tail, PooledTail):
        return "pooled"
    return "regression" if isinstance(tail, RegressionTail) else "automatic"


def call(fit: EmiFit) -> str:
    """The call that gives this fit, with the options that differ from their defaults."""
    settings, frame, defaults = fit._settings, fit._frame, emi.__kwdefaults__ or {}
    usual_side = "lower" if fit.tau0 < 0.5 and not settings.automatic_tau0 else "upper"
    options = {
        "tau0": "auto" if settings.automatic_tau0 else fit.tau0,
        "tail": settings.tail,
        **frame.extra,
        **{name: getattr(settings, name) for name in _OPTIONS},
        "side": None if settings.side == usual_side else settings.side,
        "weights": frame.weights_name or (None if frame.weights is None else ...),
    }
    changed = [f"{name}={_typed(value)}" for name, value in options.items() if value != defaults.get(name)]
    return f"emi({', '.join([_typed(fit.formula), 'data', *changed])})"


def _typed(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return "..." if value is ... else repr(value)


def rows(fit: EmiFit) -> str:
    frame = fit._frame
    text = f"{fit.nobs:,} used, {frame.n_missing:,} dropped as incomplete"
    if frame.n_zero_weight:
        text += f", {frame.n_zero_weight:,} dropped for zero weight"
    if frame.weights is None:
        return text
    size = fit._sample.weights.sum()
    if np.array_equal(fit._sample.weights, frame.weights):
        return f"{text}; the weights count repeated rows, {size:,.0f} in all"
    return f"{text}; the weights are relative, with an effective size of {size:,.1f}"


def beyond_threshold(fit: EmiFit) -> int:
    """The number of rows that pass the linear threshold."""
    sample, model = fit._sample, fit._model
    return int(np.count_nonzero(sample.y - sample.rows.x @ model.beta > model.tolerance))


def threshold(fit: EmiFit) -> str:
    direction = "above" if fit._settings.side == "upper" else "below"
    return (
        f"linear quantile regression at tau0 = {fit.tau0:.10g}; {counted(beyond_threshold(fit), 'row')} {direction} it"
    )


def tail(fit: EmiFit) -> str:
    formulas = ", ".join(f"{role} {text}" for role, text in fit._frame.extra.items())
    model = {
        "pooled": f"pooled, with the {fit._settings.spline} spline",
        "regression": f"conditional, log {formulas}",
        "automatic": "conditional, learnt from the data",
    }
    return f"{fit._settings.side} side; {model[tail_kind(fit)]}"


def draws(boot: Bootstrap) -> str:
    return f"{boot.description}, {boot.n_failed:,} failed, seed {boot.seed}"


def missed_tolerance(fit: EmiFit) -> bool:
    report = fit._model.solver
    return report is not None and not report.kkt_residual < KKT_TOLERANCE


def solver(fit: EmiFit) -> str:
    report = fit._model.solver
    if report is None:
        return "Fisher scoring" if tail_kind(fit) == "automatic" else "Newton's method"
    verdict = f"missed its tolerance of {KKT_TOLERANCE:.0e}" if missed_tolerance(fit) else "converged"
    restart = "; it was restarted from Newton's maximum" if report.restarted else ""
    progress = f"in {counted(report.iterations, 'iteration')}, KKT residual {report.kkt_residual:.1e}"
    return f"trust-constr {verdict} {progress}{restart}"


def flagged_rows(fit: EmiFit) -> str:
    model, sample = fit._model, fit._sample
    if isinstance(model.tail, PooledTail):
        counts = {
            "with the shape on a bound": model.tail.rows_on_bound,
            f"with fewer than {model.tail.rule.min_exceed} excesses, given the tail of the highest threshold that "
            "leaves enough": model.tail.rows_borrowing,
        }
    elif isinstance(model.tail, RegressionTail):
        counts = {
            "with the shape on a bound": model.tail.on_bound(sample.rows).sum(),
            "whose shape formula leaves the bounds, given the nearer one": model.tail.clipped(sample.rows).sum(),
        }
    else:
        on_bound = np.isin(model.params(sample.rows).shape, fit._settings.shape_bounds)
        counts = {"with the shape on a bound": on_bound.sum()}
    return "; ".join(f"{count:,} {what}" for what, count in counts.items() if count) or "none"


def exceedances(fit: EmiFit) -> dict[float, tuple[float, float]]:
    """For each level, the responses seen beyond their fitted quantile and the number due."""
    table = fit._calibration_table()
    return {row.tau: (row.seen, row.due) for row in table[table["group"] == ALL_ROWS].itertuples()}


def cautions(boot: Bootstrap) -> list[str]:
    """What is wrong with this fit or its intervals."""
    fault = boot._fit._calibration_fault()
    dependence = None if boot.scheme in ("block", "cluster") else dependence_note(boot._fit)
    return [note for note in (fault and f"Warning: {fault}.", dependence) if note]


def explanations(fit: EmiFit) -> list[str]:
    """What a reader must know about this kind of fit."""
    notes = {
        "pooled": [
            "The pooled tail at the means is fitted there without the spline. It is biased where the covariates "
            "matter, and its intervals cannot cover that bias."
        ],
        "regression": [],
        "automatic": [
            "Predictions of the automatic tail, the quantiles above among them, use a refined threshold, not the "
            "linear one."
        ],
    }[tail_kind(fit)]
    if fit._settings.automatic_tau0:
        notes.append("tau0 was chosen from the data, and the intervals treat that choice as fixed.")
    return notes
