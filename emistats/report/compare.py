"""Several fits side by side."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.inference.bootstrap import Bootstrap
from emistats.inference.intervals import DEFAULT_METHOD, describe
from emistats.report import facts
from emistats.report.estimates import USUAL_DRAWS, bootstrap_for, checked_digits, parts, percent, written
from emistats.report.formats import Report
from emistats.report.table import Figure, Row, Section, Table
from emistats.settings import choice, one_or_many


class Comparison(Report):
    """Fits side by side, made by `compare`."""


def compare(
    *fits: EmiFit,
    names: Sequence[str] | None = None,
    n_boot: int = USUAL_DRAWS,
    boot: Sequence[Bootstrap] | None = None,
    show: str = "std_error",
    level: float = 0.95,
    method: str = DEFAULT_METHOD,
    digits: int = 2,
    **resampling: Any,
) -> Comparison:
    """A table with a column for each fit, in the formats of a summary.

    Under each estimate stands its standard error or, with `show="interval"`, its interval. `boot` holds an
    existing bootstrap for each fit. Further keywords, such as `scheme` and `seed`, go to `fit.bootstrap`.
    """
    if not fits or not all(isinstance(fit, EmiFit) for fit in fits):
        raise EmiError("compare takes fits made by emi(), each as its own argument: compare(a, b) or compare(*fits)")
    header = [f"({number + 1})" for number in range(len(fits))] if names is None else _each("names", names, len(fits))
    if not all(isinstance(name, str) and name.strip() for name in header) or len(set(header)) < len(header):
        raise EmiError(f"names must be distinct pieces of text, not {header!r}")
    choice("show", show, ("std_error", "interval"))
    digits = checked_digits(digits)
    given = [None] * len(fits) if boot is None else _each("boot", boot, len(fits))
    boots = [bootstrap_for(fit, n_boot, own, level, method, resampling) for fit, own in zip(fits, given, strict=True)]

    intervals = [each.conf_int(level, method=method) for each in boots]
    blocks = list(map(parts, fits, intervals))
    sections, terms = [], []
    for title in blocks[0]:
        columns = [written(block[title], digits) for block in blocks]
        own_terms = _merged(columns)
        terms += own_terms
        if own_terms:
            sections.append(Section(title, header, [row for term in own_terms for row in _rows(term, columns, show)]))
    sections += _fit_sections(fits, header)

    calls = [(name, facts.call(fit)) for name, fit in zip(header, fits, strict=True)]
    below = f"{percent(level)} {describe(method)}" if show == "interval" else "standard errors"
    checks = [("In brackets", below), ("Bootstrap", " ".join(_by_fit(header, [[f"{facts.draws(b)}."] for b in boots])))]
    notes = _by_fit(header, list(map(_cautions, boots)))
    notes += dict.fromkeys(note for fit in fits for note in facts.explanations(fit))
    if not all(fit._frame.index.equals(fits[0]._frame.index) for fit in fits):
        notes.append("The fits use different rows, and each has its own covariate means.")
    frame = pd.concat([table.reindex(list(dict.fromkeys(terms))) for table in intervals], axis=1, keys=header)
    title = f"Extreme conditional quantiles of {', '.join(dict.fromkeys(fit._frame.response for fit in fits))}"
    return Comparison(Table(title, calls, sections, checks, notes), frame)


def _each(name: str, value: object, count: int) -> list[Any]:
    values, _ = one_or_many(name, value)
    if len(values) != count:
        raise EmiError(f"{name} must hold one entry for each of the {count} fits, and holds {len(values)}")
    return values


def _merged(columns: list[dict[str, list[str]]]) -> list[str]:
    """All terms. A new one goes before the next term of its own fit that is already listed, or else last."""
    merged: list[str] = []
    for column in columns:
        position = len(merged)
        for term in reversed(column):
            if term in merged:
                position = merged.index(term)
            else:
                merged.insert(position, term)
    return merged


def _rows(term: str, columns: list[dict[str, list[str]]], show: str) -> list[Row]:
    patterns = {term: "{0}", "": "({1})" if show == "std_error" else "[{2}, {3}]"}
    return [
        Row(label, [Figure(pattern.format(*column[term])) if term in column else "" for column in columns])
        for label, pattern in patterns.items()
    ]


def _fit_sections(fits: Sequence[EmiFit], header: list[str]) -> list[Section]:
    counts = list(map(facts.exceedances, fits))
    exceedances = [
        Row(f"at {tau:.10g}", ["{:,.0f} / {:,.1f}".format(*count[tau]) if tau in count else "" for count in counts])
        for tau in dict.fromkeys(tau for count in counts for tau in count)
    ]
    model = {
        "response": [fit._frame.response for fit in fits],
        "side": [fit._settings.side for fit in fits],
    }
    model = {name: values for name, values in model.items() if len(set(values)) > 1} | {
        "tail": list(map(facts.tail_kind, fits)),
        "tau0": [f"{fit.tau0:.10g}" for fit in fits],
        "rows used": [f"{fit.nobs:,}" for fit in fits],
    }
    sections = [
        Section("Exceedances seen / due", header, exceedances),
        Section("Model", header, [Row(*row) for row in model.items()]),
    ]
    return [section for section in sections if section.rows]


def _cautions(boot: Bootstrap) -> list[str]:
    fit, notes = boot._fit, facts.cautions(boot)
    if facts.missed_tolerance(fit):
        notes.append(f"Warning: {facts.solver(fit)}.")
    if (flagged := facts.flagged_rows(fit)) != "none":
        notes.append(f"Flagged rows: {flagged}.")
    return notes


def _by_fit(names: list[str], notes: list[list[str]]) -> list[str]:
    """Each note once, after the names of the fits that it concerns, unless it concerns them all."""
    owners: dict[str, list[str]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            owners.setdefault(note, []).append(name)
    return [note if some == names else f"{', '.join(some)}: {note}" for note, some in owners.items()]
