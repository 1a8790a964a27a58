"""fit.cross_check(): R fits the same data, and each stage of the fit is compared with R's."""

import textwrap
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from emistats.errors import keyword
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted
from emistats.rbridge.designs import compare_designs
from emistats.rbridge.session import call_r
from emistats.report.markup import as_html
from emistats.report.table import Figure, Row, Section, Table
from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.comparison import Comparison, line

_NOTE_WIDTH = 100


@dataclass(frozen=True, repr=False, eq=False)
class CrossCheck:
    """A fit next to R's, made by `EmiFit.cross_check`. It is true if the check `passed`.

    Attributes
    ----------
    table : DataFrame
        A row for each comparison: quantity, emistats, R, gap and tolerance. `gap` is their difference, free of the
        data's units. That of a shape is the plain difference; those of the check loss and a scale are relative. A
        threshold's is in units of the scale, and a quantile's in units of its distance from the threshold. A
        coefficient's is in units of the most that it can change while the fitted values move by one typical residual.
    notes : tuple of str
        Where a special rule applied, and R's warnings.
    checked : tuple of str
        The parts of the fit that R repeated. `passed` speaks only for these.
    unchecked : tuple of str
        The parts that it could not. R has no automatic tail, so there the check says nothing of any prediction.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ 1", datasets.load_market())
    >>> fit.cross_check().table[["quantity", "emistats", "R"]].head(2).round(2)
                    quantity  emistats        R
    0             check loss   1091.34  1091.34
    1  coefficient Intercept      1.38     1.38
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    _with_tail: bool = True
    checked: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every difference is within its tolerance. See `unchecked` for what that leaves open."""
        return bool(agreement(self).all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        agrees = agreement(self)
        width = max(map(len, self.table["quantity"]))
        text = [
            verdict(self),
            *(textwrap.fill(each, _NOTE_WIDTH, subsequent_indent="  ") for each in _scope(self)),
            "",
            f"{'quantity':<{width}} {'emistats':>16} {'R':>16} {'difference':>10} {'tolerance':>9}",
        ]
        for each, ok in zip(self.table.itertuples(), agrees, strict=True):
            numbers = f"{each.emistats:16.9g} {each.R:16.9g} {each.gap:10.1e} {each.tolerance:9.0e}"
            text.append(f"{each.quantity:<{width}} {numbers}{'' if ok else '  FAILED'}")
        if self.notes:
            text += ["", "Notes:"]
            text += [textwrap.fill(f"- {note}", _NOTE_WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join(text)

    def _repr_html_(self) -> str:
        rows = []
        for each, ok in zip(self.table.itertuples(), agreement(self), strict=True):
            numbers = f"{each.emistats:.9g} {each.R:.9g} {each.gap:.1e} {each.tolerance:.1e}".split()
            rows.append(Row(each.quantity, [*map(Figure, numbers), "yes" if ok else "FAILED"]))
        section = Section("quantity", ("emistats", "R", "difference", "tolerance", "agrees"), rows)
        return as_html(Table(verdict(self), (), [section], notes=(*_scope(self), *self.notes)))


def verdict(check: CrossCheck) -> str:
    agrees = agreement(check)
    text = f"Cross-check against R {'passed' if check.passed else 'FAILED'}: {agrees.sum()} of {len(agrees)} agree"
    return text + ("" if check._with_tail else " (the linear threshold only; the tail is unchecked)")


def _scope(check: CrossCheck) -> list[str]:
    parts = {"Checked": check.checked, "NOT checked": check.unchecked}
    return [f"{title}: {'; '.join(each)}." for title, each in parts.items() if each]


def agreement(check: CrossCheck) -> pd.Series:
    return check.table["gap"] <= check.table["tolerance"]  # a NaN never agrees


def cross_check(fitted: Fitted) -> CrossCheck:
    """Have R read the formulas and repeat the fit, and compare every stage."""
    refuse_conflicts(fitted.options, "cross_check()")
    fitted = fitted.current()
    settings, model, frame = fitted.settings, fitted.model, fitted.frame
    tau = settings.side.level_beyond(float(f"{min(0.001, settings.chance / 10):.1g}"))
    ours = fitted.sample, settings.side, model.threshold.coefficients, model.tolerance
    check = Comparison(call_r, *ours, tau, settings.log_ratio(tau), frame.columns, frame.index)
    check.notes += [f"Warning: {fitted.history}."] if fitted.history else []
    design_lines, checked, unchecked = compare_designs(frame, settings.columns)
    unchecked += fitted.filter.unchecked
    check.notes += fitted.filter.unchecked.values()
    compare_rule = _compare_rate if settings.rule.is_fixed else _compare_quantile
    check = compare_rule(check, fitted, checked, unchecked)
    if with_tail := model.tail.compare_with_r(check, settings):
        checked.append("the tail")
    else:
        unchecked.append(f"the {model.tail.kind} tail, and so every prediction")
        check.notes.append(
            f"Only the linear threshold was checked. R has no counterpart of the {model.tail.kind} tail, so its "
            "threshold, scale, shape and quantiles are unchecked. R can check a tail given by "
            f"{keyword('scale')} and {keyword('shape')}."
        )
    if not frame.used.all() and any(factor.memory for design in frame.designs.values() for factor in design.factors):
        check.notes.append("Splines and other transforms were estimated on the rows used; R's lm would use all.")
    table = pd.DataFrame([*check.lines, *design_lines])
    return CrossCheck(table, tuple(check.notes), with_tail, tuple(checked), tuple(unchecked))


def _compare_quantile(check: Comparison, fitted: Fitted, checked: list[str], unchecked: list[str]) -> Comparison:
    """The stages before the tail. It returns the comparison for the tail."""
    sample, model = fitted.sample, fitted.model
    if (
        sample.censored is not None
        and (sample.censored & (sample.y - model.threshold(sample.rows) <= model.tolerance)).any()
    ):
        check.notes.append("Rows are censored short of the threshold, so rq would give another: it is unchecked.")
        unchecked.append("the linear threshold")
    else:
        check.r_beta = compare_threshold(check, fitted.settings.tau0)
        checked.append("the linear threshold")
    return check if fitted.settings.rule.is_joint else _over_our_threshold(check, fitted, _counted_by_r(check, fitted))


def _compare_rate(check: Comparison, fitted: Fitted, checked: list[str], unchecked: list[str]) -> Comparison:
    """The same for a fixed threshold."""
    counted = _counted_by_r(check, fitted)
    r = check.ask(SCRIPT.with_name("chance.R"), passes=1.0 * counted)
    if r["chance"].min() > _NEVER:
        named = zip(check.columns["threshold"], check.beta, r["beta"], r["unit"], strict=True)
        check.lines += [line(f"log odds: {name} (glm)", *values) for name, *values in named]
    ours = expit(fitted.sample.rows.x @ check.beta)
    at = int(np.abs(ours - r["chance"]).argmax())
    check.lines.append(line(f"chance at row {check.labels[at]} (glm)", ours[at], r["chance"][at], r["chance"].mean()))
    checked.append("the chance of exceeding the threshold")
    return _over_our_threshold(check, fitted, counted)


def _counted_by_r(check: Comparison, fitted: Fitted) -> BoolArray:
    """The exceedances, or the peaks that R finds among them."""
    sample, threshold = fitted.sample, fitted.model.threshold
    excess, run = sample.y - threshold(sample.rows), threshold.rule.clusters.run
    if not (np.any(np.array(run or 0)) and sample.series):
        return excess > threshold.tolerance
    timeline = sample.series.timeline
    r = check.ask(
        SCRIPT.with_name("clusters.R"),
        excess=excess[timeline.rows],
        steps=timeline.steps,
        groups=timeline.groups,
        runs=threshold.rule.clusters.by_group(timeline),
    )
    ours, peaks = fitted.passes_linear_threshold, r["is_peak"][np.argsort(timeline.rows)] > 0
    found = line("clusters (evd::clusters)", ours.sum(), peaks.sum(), 1, 0)
    check.lines.append(found._replace(gap=(ours != peaks).sum()))
    return peaks


def _over_our_threshold(check: Comparison, fitted: Fitted, counted: BoolArray) -> Comparison:
    """A comparison whose one column is the threshold, which only the counted rows exceed."""
    sample, threshold = fitted.sample, fitted.model.threshold(fitted.sample.rows)
    y = np.where(counted, sample.y, np.minimum(sample.y, threshold))
    return replace(
        check,
        sample=replace(sample, rows=replace(sample.rows, x=threshold[:, None]), y=y),
        beta=np.ones(1),
        r_beta=check.side.turned(np.ones(1)),
        # A row whose quantile would lie short of its threshold is compared just beyond it.
        log_rate_ratio=np.maximum(fitted.model.params(sample.rows).log_rate_ratio, 0.1 - check.log_ratio),
    )


SCRIPT = Path(__file__).with_name("threshold.R")
_NEVER = 1e-8  # where a chance tends to 0, its coefficients have no limit
_LOSS_TOLERANCE = 1e-9
# Between two minimisers the loss is flat. Towards a wrong fit it climbs by about one row's weight for each
# unit that the fitted values move, which in a large sample stays under the loss tolerance for a while.
_FLAT_SLOPE = 1e-4


def compare_threshold(check: Comparison, tau0: float) -> FloatArray:
    """Compare check loss and coefficients. Returns the coefficients that R's tail should start from."""
    x, weights = check.sample.rows.x, check.sample.weights
    y, beta = check.side.turned(check.sample.y), check.side.turned(check.beta)
    r = check.ask(SCRIPT, tau=tau0)

    r_loss = r["loss"][0]
    loss = line("check loss", _check_loss(x, y, weights, beta, tau0), r_loss, r_loss, _LOSS_TOLERANCE)
    coefficients = [
        line(f"coefficient {name}", *values)
        for name, *values in zip(check.columns["threshold"], beta, r["beta"], r["unit"], strict=True)
    ]
    distance = np.abs(x @ (beta - r["beta"]))
    is_flat = loss.gap <= loss.tolerance and loss.emistats - loss.R <= _FLAT_SLOPE * np.mean(weights * distance)

    check.lines.append(loss)
    if is_flat and distance.max() > check.tolerance:
        largest = max(each.gap for each in coefficients)
        check.notes.append(
            "The check loss has more than one minimiser: rq reaches the same loss with other coefficients "
            f"(largest difference {largest:.2g}). They are not compared, and R's tail takes emistats' threshold."
        )
        return beta
    check.lines += coefficients
    return r["beta"]


def _check_loss(x: FloatArray, y: FloatArray, weights: FloatArray, beta: FloatArray, tau: float) -> float:
    # Differences from a central row keep their digits when the data sit far from zero.
    x_centre, y_centre = np.median(x, axis=0), np.median(y)
    residual = (y - y_centre) - (x - x_centre) @ beta + (y_centre - x_centre @ beta)
    return float(np.sum(weights * residual * (tau - (residual < 0))))
