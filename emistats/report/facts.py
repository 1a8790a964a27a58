"""What the tables say about a fit, in words."""

from collections.abc import Iterable, Mapping

import numpy as np

from emistats.errors import counted, keyword, literal, shown
from emistats.inputs.frame import CUTOFF
from emistats.inputs.record.marks import CENSORED
from emistats.inputs.record.structure import rows_per_year_of
from emistats.model.arguments import DEFAULTS, keywords_of, usual_side
from emistats.model.checks.calibration import ALL_ROWS, calibration_table
from emistats.model.checks.faults import faults, in_words
from emistats.model.combinations import conflict_among, spelt
from emistats.model.fitted import Fitted
from emistats.model.implausible import range_fault
from emistats.model.measures.likelihood import Likelihood, has_likelihood
from emistats.model.measures.uncertainty import Intervals
from emistats.model.years import shared_dates
from emistats.numerics.mpec import KKT_TOLERANCE
from emistats.report.table import TIE

_MOST_VALUES = 12


def call(fitted: Fitted) -> str:
    """The call that gives this fit, with the options that differ from their defaults."""
    settings, frame = fitted.settings, fitted.frame
    setter, value = settings.rule.argument
    options = DEFAULTS | keywords_of(settings) | frame.extra | {"tau0": DEFAULTS["tau0"]}
    options[setter] = "auto" if settings.automatic_tau0 else value
    usual = usual_side(0.5 if isinstance(typed_tau0 := options["tau0"], str) else typed_tau0)
    options["weights"] = frame.weights_name or (None if frame.weights is None else ...)
    options["side"] = None if settings.side.name == usual else settings.side.name
    options.pop(CUTOFF, None)
    if not settings.rule.is_joint and {options["scale"], options["shape"]} == {"~ 1"}:
        options |= {name: DEFAULTS[name] for name in ("tail", "scale", "shape")}
    options["censored"] = ... if options["censored"] == CENSORED else options["censored"]
    changed = {name: value for name, value in options.items() if name == setter or value != DEFAULTS[name]}
    return typed_call("emi", frame.formula, changed)


def typed_call(function: str, formula: str, options: Mapping[str, object]) -> str:
    typed = [
        f"{name}={literal(each.item() if isinstance(each, np.generic) else each)}" for name, each in options.items()
    ]
    return f"{function}({', '.join([literal(formula), 'data', *typed])})"


def rows(fitted: Fitted) -> str:
    frame, whole = fitted.frame, fitted.terms.gathered or fitted.frame
    text = f"{fitted.rows_used:,} used, {whole.n_missing:,} dropped as incomplete"
    if whole.n_zero_weight:
        text += f", {whole.n_zero_weight:,} dropped for zero weight"
    if frame.gathered:
        return f"{text}; {fitted.nobs:,} were gathered to stand for them, so counts of exceedances are estimates"
    if frame.weights is None:
        return text
    size = fitted.sample.weights.sum()
    if np.array_equal(fitted.sample.weights, frame.weights):
        return f"{text}; the weights count repeated rows, {size:,.0f} in all"
    return f"{text}; the weights are relative, with an effective size of {size:,.1f}"


def threshold(fitted: Fitted) -> str:
    settings, model, sample = fitted.settings, fitted.model, fitted.sample
    exceeds = sample.y - model.threshold(sample.rows) > model.tolerance
    text = settings.rule.describe(
        f"{counted(fitted.count(exceeds), 'row')} {settings.side.direction} it",
        fitted.count(exceeds) / fitted.rows_used,
    )
    if sample.censored is not None:
        text += f", {fitted.count(sample.censored & exceeds):,} of them censored"
        if short := fitted.count(sample.censored & ~exceeds):
            text += f" (and {short:,} censored short of it)"
    step = calendar.step_name if (calendar := fitted.terms.calendar) and settings.time else "row"
    return text + model.threshold.rule.clusters.describe(int(fitted.passes_linear_threshold.sum()), step)


def record(fitted: Fitted) -> list[tuple[str, str]]:
    """The lines on groups, time and volatility, if the fit has them."""
    terms, lines = fitted.terms, []
    if terms.groups:
        sizes = np.bincount(fitted.sample.rows.group)  # type: ignore[arg-type]
        lines.append(("Groups", f"{terms.group}; {len(sizes):,} of {_range(sizes, ',')} rows"))
    if fitted.settings.time:
        lines.append(("Time", f"{fitted.settings.time}; {_years(fitted)}"))
    return lines + fitted.filter.describe()


def _years(fitted: Fitted) -> str:
    terms, sample = fitted.terms, fitted.sample
    if not terms.calendar:
        return "it gives the order alone"
    counts = np.array([rows_per_year_of(each, terms.calendar) for each in terms.group_calendars], dtype=float)
    sizes = np.bincount(fitted.frame.record.groups[fitted.frame.used], sample.weights if sample.has_counts else None)
    text = f"{_range(counts, '.5g')} rows a year, so {_range(sizes / counts, '.3g')} years"
    shared = f", with about {terms.calendar.rows_per_date:.3g} rows a date" * bool(shared_dates(terms))
    return text + " in each group" * bool(terms.groups) + shared


def _range(values: np.ndarray, form: str) -> str:
    return " to ".join(dict.fromkeys(format(each, form) for each in (values.min(), values.max())))


def tail(fitted: Fitted) -> str:
    settings, kind = fitted.settings, fitted.model.tail
    if not fitted.terms.covariates and kind.interpolates:
        return f"{settings.side.name} side; {kind.kind}, which with no covariate is one GPD"
    return f"{settings.side.name} side; {kind.describe(fitted.terms.extra, settings)}"


def converged(fitted: Fitted) -> bool:
    report = fitted.model.solver
    return report.converged if report else fitted.model.tail.converged()


def solver(fitted: Fitted) -> str:
    report = fitted.model.solver
    if report is None:
        return f"{fitted.model.tail.algorithm} {'converged' if converged(fitted) else 'did not converge'}"
    verdict = "converged" if report.converged else f"missed its tolerance of {KKT_TOLERANCE:.0e}"
    restart = "; it was restarted from Newton's maximum" if report.restarted else ""
    progress = f"in {counted(report.iterations, 'iteration')}, KKT residual {report.kkt_residual:.1e}"
    return f"trust-constr {verdict} {progress}{restart}"


def flagged_rows(fitted: Fitted) -> str:
    """Empty if there are none."""
    counts = fitted.model.tail.flagged(*fitted.in_sample, fitted.settings)
    among = " gathered rows" * bool(fitted.terms.gathered)
    return "; ".join(f"{count:,}{among} {what}" for what, count in counts.items() if count)


def exceedances(fitted: Fitted) -> dict[float, tuple[float, float]]:
    """For each level, the observed and expected numbers of responses beyond their fitted quantile."""
    table = calibration_table(fitted)
    return {row.tau: (row.seen, row.due) for row in table[table["group"] == ALL_ROWS].itertuples()}


def checks(fitted: Fitted) -> list[tuple[str, str]]:
    """The lines on exceedances, held out if the fit has checked itself, and on its blend."""
    side, tail, lines = fitted.settings.side, fitted.model.tail, []
    for each in fitted.model.validations:
        counts = zip(
            map(side.level_beyond, each.chances), each.observed.sum(axis=0), each.expected.sum(axis=0), strict=True
        )
        lines.append(("Held out", f"{each.description}; {_counts(counts)}" if len(each.expected) else each.description))
    if lines and not fitted.has_one_tail:
        is_undeclared = tail.design_effect() > 1 and fitted.model.validations[0].by == "rows"
        alone = f", as rows are dependent: name their {keyword('time')} or {keyword('group')}" * is_undeclared
        lines.append(("Blend", "; ".join(tail.blends) or f"none{alone}"))
    if tail.checks_itself and not lines:
        conflict = conflict_among(fitted.settings.options, "validation()")
        lines.append(
            ("Held out", "not checked" + (f", as that cannot go with {spelt(conflict[1])}" if conflict else ""))
        )
    if seen := exceedances(fitted):
        lines.insert(0, ("Exceedances", _counts((tau, *each) for tau, each in seen.items())))
    return lines


def _counts(counts: Iterable[tuple[float, float, float]]) -> str:
    texts = (f"{observed:,.0f} / {expected:,.1f} at {tau:.10g}".replace(" ", TIE) for tau, observed, expected in counts)
    return f"observed / expected: {'; '.join(texts)}"


def cautions(intervals: Intervals) -> list[str]:
    """What is wrong with this fit or its intervals."""
    fitted = intervals.fitted
    quantiles = intervals.table["estimate"].filter(regex=r"^quantile [\d.e-]+$").to_numpy()
    negative = (
        None
        if fitted.filter.is_sequential
        else range_fault(fitted.terms, "quantile in this table", quantiles[None], fitted.plausible)
    )
    texts = [fitted.history, in_words(faults(fitted)), negative, *intervals.doubts()]
    return [f"Warning: {text}." for text in texts if text] + intervals.account().cautions


def likelihood(fitted: Fitted) -> list[tuple[str, str]]:
    if not has_likelihood(fitted):
        return []
    found = Likelihood(fitted)
    text = f"{found.maximum:.2f} for the excesses, with AIC {found.aic:.2f} and BIC {found.bic:.2f}"
    return [("Log-likelihood", f"{text}; compare these only over the same threshold")]


def reference_notes(fitted: Fitted) -> list[str]:
    """Which row a table describes, where that is not the covariate means."""
    if (at := fitted.reference) is None:
        return []
    frame = fitted.frame
    row = {name: frame.data[name][frame.used].iloc[at] for name in frame.covariates}
    values = [f"{name} = {_value_text(each)}" for name, each in row.items()]
    label = frame.index.to_flat_index().astype(str)[at]
    more = f" and {len(values) - _MOST_VALUES} more" if len(values) > _MOST_VALUES else ""
    return [
        f"The typical row is row {label}, with {', '.join(values[:_MOST_VALUES])}{more}. It is the nearest to the "
        f"medians and commonest levels{fitted.settings.rule.typical_of}."
    ]


def _value_text(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return shown(bool(value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def explanations(fitted: Fitted) -> list[str]:
    """What a reader must know about this kind of fit."""
    notes = [*(() if fitted.has_one_tail else fitted.model.tail.notes()), *fitted.settings.rule.clusters.notes]
    notes += [f"{'; '.join([note, *fitted.filter.interval_notes])}." for note in fitted.filter.table_notes]
    if fitted.settings.automatic_tau0:
        notes.append("tau0 was chosen from the data, and the intervals treat that choice as fixed.")
    return notes
