"""Several fits side by side."""

from collections.abc import Sequence

import pandas as pd

from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import COLUMNS, Intervals
from emistats.report import facts
from emistats.report.estimates import parts, percent, rounded, titles, written
from emistats.report.formats import Report
from emistats.report.table import Cell, Figure, Row, Section, Table


class Comparison(Report):
    """Fits side by side, made by `compare`. It prints as a table.

    Examples
    --------
    >>> from emistats import compare, datasets, emi
    >>> fits = [emi("loss ~ 1", datasets.load_market(), tau0) for tau0 in (0.8, 0.9)]
    >>> table = compare(*fits, names=["0.8", "0.9"], n_boot=19).to_frame()
    >>> table.xs("estimate", axis=1, level=1).loc[["tail shape", "quantile 0.999"]].round(1)
                     0.8   0.9
    tail shape       0.1   0.2
    quantile 0.999  12.1  12.9
    """


def side_by_side(
    sources: Sequence[Intervals],
    header: list[str],
    show: str,
    digits: int,
    losses: tuple[list[pd.DataFrame], str] | None,
) -> Comparison:
    same_rows = all(each.fitted.frame.index.equals(sources[0].fitted.frame.index) for each in sources)
    widest_first = sorted((each.fitted for each in sources), key=lambda fit: -len(fit.terms.covariates))
    leader = next((fit for fit in widest_first if same_rows and fit.reference is not None), None)
    if leader and leader.reference is not None:  # at different rows, the fits would differ for that reason alone
        sources = [each.at_row(leader.reference) for each in sources]
    fits, intervals = [each.fitted for each in sources], [each.table[COLUMNS] for each in sources]
    blocks = [parts(fit, table, titles(fits)) for fit, table in zip(fits, intervals, strict=True)]
    sections, terms = [], []
    for title in blocks[0]:
        columns = [written(block[title], digits) for block in blocks]
        own_terms = _merged(columns)
        terms += own_terms
        if own_terms:
            sections.append(Section(title, header, [row for term in own_terms for row in _rows(term, columns, show)]))
    if losses:
        terms += list(losses[0][0].index)
        intervals = [pd.concat(pair) for pair in zip(intervals, losses[0], strict=True)]
        sections.append(_loss_section(losses[0], header, digits))
    sections += _fit_sections(fits, header)

    calls = [(name, facts.call(fit)) for name, fit in zip(header, fits, strict=True)]
    accounts = [each.account() for each in sources]
    kinds = " or ".join(dict.fromkeys(each.kind for each in accounts))
    below = f"{percent(sources[0].level)} {kinds}" if show == "interval" else "standard errors"
    name = " and ".join(dict.fromkeys(each.name for each in accounts))
    checks = [("In brackets", below), (name, " ".join(_by_fit(header, [[f"{each.source}."] for each in accounts])))]
    if losses:
        checks.append(
            ("Out of fold", f"{losses[1]}. A difference within twice its standard error (in brackets) may be chance.")
        )
    notes = _by_fit(header, list(map(_cautions, sources)))
    at_means = [] if all(fit.reference is None for fit in fits) else ["The covariate means stand for the typical row."]
    notes += _by_fit(header, [facts.reference_notes(leader or fit) or at_means for fit in fits])
    notes += dict.fromkeys(note for fit in fits for note in facts.explanations(fit))
    if not same_rows:
        notes.append("The fits use different rows, and each has its own covariate means or typical row.")
    frame = pd.concat([table.reindex(list(dict.fromkeys(terms))) for table in intervals], axis=1, keys=header)
    title = f"Extreme conditional quantiles of {', '.join(dict.fromkeys(fit.frame.response for fit in fits))}"
    return Comparison(Table(title, calls, sections, checks, notes), frame)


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
        Row(label, [_cell(pattern, column.get(term), bool(label)) for column in columns])
        for label, pattern in patterns.items()
    ]


def _cell(pattern: str, texts: list[str] | None, is_estimate: bool) -> Cell:
    if texts is None:
        return ""
    return Figure(pattern.format(*texts)) if is_estimate or texts[1] else "(fixed)"


def _loss_section(tables: list[pd.DataFrame], header: list[str], digits: int) -> Section:
    rows = []
    for loss, difference in zip(tables[0].index[::2], tables[0].index[1::2], strict=True):
        errors = [table["std_error"][difference] for table in tables]
        # The differences are far more precise than the losses themselves, so they set the digits.
        unit = min([each for each in errors if each > 0] or [tables[0]["std_error"][loss]])

        def text(value: float, unit: float = unit) -> str:
            return rounded((value, unit, 10 * unit, 10 * unit), digits)[0]

        rows += [Row(name, [Figure(text(table["estimate"][name])) for table in tables]) for name in (loss, difference)]
        rows.append(Row("", [Figure(f"({text(each)})") if each else "" for each in errors]))
    return Section("Out of fold", header, rows)


def _fit_sections(fits: Sequence[Fitted], header: list[str]) -> list[Section]:
    counts = list(map(facts.exceedances, fits))
    exceedances = [
        Row(f"at {tau:.10g}", ["{:,.0f} / {:,.1f}".format(*count[tau]) if tau in count else "" for count in counts])
        for tau in dict.fromkeys(tau for count in counts for tau in count)
    ]
    arguments = (fit.settings.rule.argument for fit in fits)
    rules = [{name: value if isinstance(value, str) else f"{value:.10g}"} for name, value in arguments]
    model: dict[str, list[str]] = {
        "response": [fit.frame.response for fit in fits],
        "side": [fit.settings.side.name for fit in fits],
    }
    model = {name: values for name, values in model.items() if len(set(values)) > 1} | {
        "tail": [fit.model.tail.kind for fit in fits],
        **{name: [each.get(name, "") for each in rules] for name in ("tau0", "threshold")},
        "rows used": [f"{fit.rows_used:,}" for fit in fits],
    }
    sections = [
        Section("Exceedances observed / expected", header, exceedances),
        Section("Model", header, [Row(*row) for row in model.items() if any(row[1])]),
    ]
    return [section for section in sections if section.rows]


def _cautions(intervals: Intervals) -> list[str]:
    fit, notes = intervals.fitted, facts.cautions(intervals)
    if not facts.converged(fit):
        notes.append(f"Warning: {facts.solver(fit)}.")
    if flagged := facts.flagged_rows(fit):
        notes.append(f"Flagged rows: {flagged}.")
    return notes


def _by_fit(names: list[str], notes: list[list[str]]) -> list[str]:
    """Each note once, after the names of the fits that it concerns, unless it concerns them all."""
    owners: dict[str, list[str]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            owners.setdefault(note, []).append(name)
    return [note if some == names else f"{', '.join(some)}: {note}" for note, some in owners.items()]
