"""What a notebook shows of a fit: its estimates, with no draw and so no wait."""

from emistats.inputs.frame import ModelFrame
from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import parameters, summary_levels
from emistats.report import facts
from emistats.report.estimates import titles
from emistats.report.markup import as_html
from emistats.report.table import Figure, Row, Section, Table


def glimpse(fitted: Fitted) -> str:
    settings, has_rows = fitted.settings, isinstance(fitted.terms, ModelFrame)
    values, notes = [list(fitted.params), list(fitted.tail_coefficients)], []
    if has_rows:
        tail = fitted.reference_tail
        quantiles = [settings.side.turned(tail.quantile(settings.log_ratio(tau))[0]) for tau in summary_levels(fitted)]
        values.append([tail.shape[0], tail.scale[0], *quantiles])
        notes = facts.reference_notes(fitted)
    notes += [f"{note}." for note in fitted.filter.table_notes]
    sections = [
        Section(
            title,
            ["Estimate"],
            [Row(each.name, [Figure(f"{x:#.4g}".rstrip("."))]) for each, x in zip(names, part, strict=True)],
        )
        for title, names, part in zip(titles([fitted]), parameters(fitted), values, strict=False)
        if part
    ]
    about = [
        ("Formula", fitted.terms.formula),
        ("Rows", f"{fitted.rows_used:,}"),
        ("Threshold", settings.rule.call),
        ("Tail", facts.tail(fitted)),
    ]
    notes.append("summary() adds intervals, p-values and checks of the fit." if has_rows else "Saved without its data.")
    return as_html(Table(f"Extreme conditional quantiles of {fitted.terms.response}", about, sections, notes=notes))
