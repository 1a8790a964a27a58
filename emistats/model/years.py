"""Reasons to doubt that a fit's count of the rows in a year is the one that is meant."""

import numpy as np

from emistats.errors import keyword, warn
from emistats.inputs.frame import ModelFrame, Terms

_FULL = 0.9  # of the dates' span
_SPARSE = 0.75
_SEVERAL = 1.5  # rows a date
_ALIKE = 0.2  # on a log scale


def shared_dates(terms: Terms) -> str | None:
    if not terms.calendar or (count := terms.calendar.rows_per_date) < _SEVERAL:
        return None
    return (
        f"about {count:.3g} rows share a date{' within a group' * bool(terms.groups)}, and a year counts them all. If "
        f"they are several stations or firms, that gives a level for all together: name them with {keyword('group')}"
    )


def warn_of_blanks(terms: Terms, rows_per_year: float, name: str) -> None:
    """`rows_per_year` is in use, under this name. Is it that of all the dates, although most have no response?"""
    of_dates = terms.rows_per_year or (terms.undeclared and terms.undeclared.dates_per_year)
    if terms.blank_share > 0.5 and of_dates and abs(np.log(rows_per_year / of_dates)) < _ALIKE:
        named = f" in {terms.undeclared.place}, which {keyword('time')} could name," if terms.undeclared else ""
        warn(
            f"{terms.blank_share:.0%} of the dates{named} lack {terms.response}, and are taken as unobserved. If they "
            f"had no event, as in a record of peaks, pass {keyword(name, round(of_dates * (1 - terms.blank_share), 2))}"
        )


def warn_of_sparse_record(terms: Terms, what: str) -> None:
    """`what` measures gaps in observed time, which misleads if only the eventful dates were recorded."""
    fills = [each.filled / each.years for each in terms.group_calendars if each and each.filled and each.years > 2]
    if (share := (np.mean(fills) if fills else 1.0) * (1 - terms.blank_share)) < (_SPARSE if fills else 0.5):
        warn(
            f"{what} leaves out the {1 - share:.0%} of the time that has no response, as unobserved. If nothing "
            "happened then, as in a record of wet days, it finds too little clustering: give those dates a calm value"
        )


def warn_of_doubtful_year(terms: Terms, nobs: int) -> None:
    """For a count that the dates alone have decided."""
    typical, calendars = terms.calendar, [each for each in terms.group_calendars if each]
    assert typical
    if doubt := shared_dates(terms):
        warn(f"{doubt}. If they are events, pass {keyword('rows_per_year', round(typical.rows_per_year, 1))}")
    rows = len(terms.data) if isinstance(terms, ModelFrame) else nobs
    span = float(np.mean([each.years for each in calendars]))
    filled = float(np.mean([each.filled or rows / each.rows_per_year for each in calendars]))
    if filled < _FULL * (span - 1):
        count, whose = typical.rows_per_year, "a group's" if terms.groups else "the"
        warn(
            f"{whose} dates span {span:.3g} years and the rows fill {filled:.3g}, at {count:.5g} a year. "
            "Dates without a row are taken as unobserved. If they had no event, as in a record of wet days, pass "
            f"{keyword('rows_per_year', round(count * filled / span, 1))}; "
            f"if not, {keyword('rows_per_year', round(count, 2))}"
        )
