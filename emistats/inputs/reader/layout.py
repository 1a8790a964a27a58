"""Where the table lies among a file's titles, names, units and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emistats.errors import EmiError, counted, keyword
from emistats.inputs.numbers import GAPS, number_in
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import VALUES, Row, cell_kind, first_run, floats_in, has_value, shown, usual_width
from emistats.inputs.reader.sections import first_table_end
from emistats.inputs.reader.totals import find_totals

HEAD_ROWS = 400  # enough to find the header; a column's type is decided on all its rows
LONGEST_PREAMBLE = 10_000  # lines
_SUMMARY = re.compile(
    r"(?:(?P<sum>(?:grand )?totals?|sum|summe|gesamt)|(?P<centre>average|avg|mean|median)|(?P<largest>max(?:imum)?)"
    r"|min(?:imum)?|count|range|variance|skew(?:ness)?|kurtosis|s\.?d|std|(?:st|std|standard)\.? ?dev(?:iation)?)[.:]?",
    re.IGNORECASE,
)
_QUALIFIERS = "<>=\u2264\u2265~+* "  # as in >900, which is a value of sorts
_SHOWN_ROWS = 10
_MOST_FACTS = 10  # rows with values under the names, such as each station's latitude


@dataclass
class Layout:
    """`names` has an empty name for each column that lacks one."""

    names: list[str]
    body: list[Row]
    skipped: list[Row]
    notes: list[str]
    names_line: int


class Profile:
    """Which columns hold numbers, dates or booleans, judged below the place where titles may be."""

    def __init__(self, rows: Sequence[Row], missing: frozenset[str]) -> None:
        head = rows[first_run(row.cells for row in rows[:HEAD_ROWS]) or 0 : HEAD_ROWS]
        self.missing = missing
        valued = [row for row in head if has_value(row.cells)] or head
        sample = valued[len(valued) // 3 :][-60:]
        self.width = usual_width(sample)
        columns = list(zip(*(row.cells for row in sample if len(row.cells) == self.width), strict=True))
        self.used = [j for j, column in enumerate(columns) if any(column)]
        self.first = self.used[0]
        self.summaries: Counter[str] = Counter()  # a label that recurs names no summary
        self.tally(rows)
        self.typed: dict[int, str] = {}
        for j in self.used:
            kinds = Counter(kind for kind in map(self._kind, columns[j]) if kind != "gap")
            if kinds and 2 * kinds["text"] <= kinds.total():
                self.typed[j] = max(VALUES, key=kinds.__getitem__)

    def tally(self, rows: Sequence[Row]) -> None:
        self.summaries.update(filter(_SUMMARY.fullmatch, map(self.lead, rows)))

    def _kind(self, cell: str) -> str:
        kind = "gap" if cell in self.missing else cell_kind(cell)
        return "gap" if kind == "text" and number_in(cell.strip(_QUALIFIERS)) else kind

    def count(self, row: Row) -> tuple[int, int]:
        """How many cells of the typed columns hold a value of their type, and how many something else."""
        kinds = [(self._kind(row.cells[j]), kind) for j, kind in self.typed.items() if j < len(row.cells)]
        return sum(got == kind for got, kind in kinds), sum(got not in (kind, "gap") for got, kind in kinds)

    def lead(self, row: Row) -> str:
        return row.cells[self.first] if self.first < len(row.cells) else ""

    def is_remark(self, row: Row) -> bool:
        """Whether the row is made of words where the table has values."""
        fitting, others = self.count(row)
        lead = self.lead(row)
        if self._kind(lead) == "text" and (
            lead.endswith(":") or (self.typed.get(self.first) == "date" and not lead[0].isdigit())
        ):
            return True
        return others > 0 and fitting == 0

    def is_footnote(self, row: Row, above: Row) -> bool:
        lead = self.lead(row)
        if self._kind(lead) in VALUES:
            return False
        if _SUMMARY.fullmatch(lead) and self.typed and (self.summaries[lead] < 2 or self.first in self.typed):
            return True
        if self.count(row)[0]:
            return self.is_remark(row)
        apart = row.line > above.line + 1 or len(row.cells) != self.width
        alone = sum(map(bool, row.cells)) == 1 and self._kind(lead) == "text"
        if alone and self.width > 1 and (apart or self.first in self.typed or ": " in lead):
            return True
        return self.is_remark(row) and (apart or ":" in lead or (self.first in self.typed and not all(row.cells)))

    def is_namesake(self, footer: Sequence[Row], above: Sequence[Row]) -> bool:
        """Whether the footer's first row only bears a summary's name, as the firm Total and the hurricane Max do."""
        row, label = footer[0], _SUMMARY.fullmatch(self.lead(footer[0]))
        if not label or self.first in self.typed or any(self.count(each)[0] for each in footer[1:]):
            return False
        if row.line > above[-1].line + 1 or self.count(row)[0] < len(self.typed):
            return False
        claims = []
        for j in (j for j, kind in self.typed.items() if kind == "number"):
            values = floats_in(each.cells[j] for each in (*above, row) if j < len(each.cells))
            value, largest = values[-1], np.fmax.reduce(values[:-1], initial=-np.inf)
            if label["sum"]:
                claims.append(2 * abs(value) >= np.nansum(abs(values[:-1])))
            else:
                claims.append(value == largest if label["largest"] else label["centre"] and value <= largest)
        return not (any if label["sum"] else all)(claims)

    def named(self, row: Row) -> int:
        """How many of the used columns the row would name. Row names need no name."""
        cells = [""] * (len(row.cells) == self.width - 1 > 0) + row.cells
        return sum(j < len(cells) and (bool(cells[j]) or (j == 0 and len(self.used) > 1)) for j in self.used)


def find_layout(rows: list[Row], options: Options, *, whole: bool = True) -> Layout:
    """Split `rows`, which are the file's first rows unless `whole`."""
    rows = [row for row in rows if row.line not in options.skip] if options.skip else rows
    if not rows:
        raise EmiError("it holds no table: give a file with a row of names and rows of values")
    prose: list[Row] = []
    if options.header is None:
        cut = max((first_run(row.cells for row in rows[:LONGEST_PREAMBLE]) or 0) - HEAD_ROWS // 2, 0)
        widths = [len(row.cells) for row in rows[cut : cut + HEAD_ROWS // 2 + 1]]
        if len(set(widths)) > 1:  # else they are rows of the table that have no values yet
            prose, rows = rows[:cut], rows[cut:]
    second: list[Row] = []
    if options.skip is None:
        top = sum(row.line < options.header for row in rows) if options.header else 0
        end = top + first_table_end(rows[top:], options)
        rows, second = rows[:end], rows[end:]
    below = [row for row in rows if row.line > options.header] if options.header else rows
    profile = Profile(below or rows, options.all_markers)
    at = _header_position(rows, profile, options)
    names = list(rows[at].cells) if at >= 0 else [f"V{j + 1}" for j in range(profile.width)]
    skipped, body = ([] if options.header else prose + rows[: max(at, 0)]), rows[at + 1 :]
    if options.skip is None:
        start, end = 0, len(body)
        while start < end and is_under_names(body[start], profile):
            start += 1
        while whole and end > start + 1 and profile.is_footnote(body[end - 1], body[end - 2]):
            end -= 1
        if has_namesake := end < len(body) and profile.is_namesake(body[end:], body[start:end]):
            end += 1
        if start == end or sum(profile.count(row)[0] > 0 for row in body[:start]) > _MOST_FACTS:
            start = 0
        inner = {row.line: row for row in body[start:end] if is_interjection(row, names, profile)}
        skipped = [*skipped, *body[:start], *inner.values(), *body[end:]]
        body = [row for row in body[start:end] if row.line not in inner]
    notes = [skipped_note(skipped)] if skipped else []
    if body and len(names) + 1 == profile.width and has_row_names(body, profile.width, options.sep, notes):
        names.insert(0, "")
    body = [_fitted(row, names, profile.width) for row in body]
    if whole and body and options.skip is None:
        totals, doubtful = find_totals(list(zip(*(row.cells for row in body), strict=True)), profile.missing)
        if has_namesake and len(body) - 1 not in totals + doubtful:
            doubtful.append(len(body) - 1)
        if doubtful:
            listed = _listed([body[i] for i in doubtful])
            notes.append(f"kept what may be a total of other rows: {listed} (if it is one, see {keyword('skip')})")
        if totals:
            notes.append(skipped_note([body[i] for i in totals], "totals, being the sums of other rows"))
            skipped += [body.pop(i) for i in reversed(totals)]
    if second:
        notes.append(second_table_note(second[0], len(second)))
    return Layout(names, body, sorted(skipped + second), notes, rows[at].line if at >= 0 else 0)


def skipped_note(rows: Sequence[Row], what: str = "titles, units or notes") -> str:
    return (
        f"skipped {counted(len(rows), 'row')} taken for {what}: {_listed(rows)} "
        f"({keyword('header')} and {keyword('skip')} decide this)"
    )


def second_table_note(first: Row, count: int) -> str:
    return (
        f"skipped a second table, {counted(count, 'row')} from line {first.line:,} {shown(first)} "
        f"(to read it, give the line of its names as {keyword('header')}; to join it, list the lines between the "
        f"tables in {keyword('skip')})"
    )


def _listed(rows: Sequence[Row]) -> str:
    listed = ", ".join(f"line {row.line:,} {shown(row)}" for row in rows[:_SHOWN_ROWS])
    return listed + ", ..." * (len(rows) > _SHOWN_ROWS)


def ragged(row: Row, width: int) -> EmiError:
    return EmiError(
        f"line {row.line:,} has {counted(len(row.cells), 'cell')} where the header has {width:,} ({shown(row)}): "
        f"mend the line and quote any cell that holds the separator, or set {keyword('sep')}, {keyword('header')} or "
        f"{keyword('skip')}"
    )


def is_interjection(row: Row, names: list[str], profile: Profile) -> bool:
    """Whether a row among the values is a comment, or repeats the header."""
    return (row.cells == names and bool(profile.typed)) or _is_comment(row, profile)


def is_under_names(row: Row, profile: Profile) -> bool:
    is_rule = not "".join(row.cells).strip("-=\u2013\u2014")  # a dash is also the unit of a plain number
    return is_rule or profile.is_remark(row) or _is_comment(row, profile)


def _is_comment(row: Row, profile: Profile) -> bool:
    return (
        row.cells[0].startswith("#") and row.cells[0] not in GAPS and bool(profile.typed) and not profile.count(row)[0]
    )


def _header_position(rows: list[Row], profile: Profile, options: Options) -> int:
    if options.header == 0:
        return -1
    if options.header:
        for at, row in enumerate(rows):
            if row.line == options.header:
                return at
        raise EmiError(
            f"{keyword('header', options.header)} is an empty, skipped or absent line: count the lines from 1"
        )
    candidates: list[int] = []
    for at, row in enumerate(rows[:HEAD_ROWS]):
        fitting, others = profile.count(row)
        is_full = profile.named(row) == len(profile.used)
        has_names = any(2 * profile.named(rows[i]) > len(profile.used) for i in candidates)
        # Prose may have a number between two commas, but the next line will hardly have one too.
        is_record = (fitting > others and len(row.cells) == profile.width) or all(
            profile.count(each)[0] and len(each.cells) == profile.width for each in rows[at + 1 : at + 3]
        )
        if fitting and is_record and not profile.is_remark(row) and (has_names or (is_full and fitting > others)):
            if not has_names and _names_years(row, profile):
                return at
            break
        candidates.append(at)
        if not profile.typed and is_full:
            break
    if not any(2 * profile.named(rows[i]) > len(profile.used) or i == at - 1 for i in candidates):
        raise EmiError(
            f"line {rows[at].line:,} holds values ({shown(rows[at])}) and no line above it names the columns: "
            f"give the line of the names as {keyword('header')}, or {keyword('header', 0)} for the names V1, V2, ..."
        )

    def merit(at: int) -> tuple[int, ...]:
        row = rows[at]
        is_label = profile.lead(row).endswith(":") or _is_comment(row, profile)
        # Titles end at an empty line or a "key:" row. Of rows that follow each other, names come before units.
        block = sum(rows[i + 1].line > rows[i].line + 1 or profile.lead(rows[i]).endswith(":") for i in range(at))
        is_as_wide = len(row.cells) == profile.width or row.starts_quoted
        may_be_prose = len(profile.used) == 1 or (row.has_comma_and_space and not row.starts_quoted)
        is_prose = may_be_prose and any(" " in cell for cell in row.cells)
        return profile.named(row), not is_label, not profile.count(row)[0], is_as_wide, block, not is_prose, -at

    return max(candidates, key=merit)


def _names_years(row: Row, profile: Profile) -> bool:
    cells = [row.cells[j] for j in profile.typed if j < len(row.cells) and cell_kind(row.cells[j]) != "text"]
    are_years = len(cells) > 1 and all(re.fullmatch(r"(?:19|20)\d\d", cell) for cell in cells)
    return are_years and cells == sorted(set(cells)) and cell_kind(profile.lead(row)) == "text"


def has_row_names(body: list[Row], width: int, sep: str | None, notes: list[str]) -> bool:
    """R's write.table leaves row names out of the header. An unquoted comma within a cell must not pass for that."""
    firsts, full = [row.cells[0] for row in body], [row.cells for row in body if len(row.cells) == width]
    if len(set(firsts)) < len(firsts) or not any(cells[-1] for cells in full):
        return False
    if all(row.starts_quoted for row in body):
        return True
    are_whole = [all(cell.lstrip("-").isdigit() for cell in column) for column in zip(*full, strict=True)]
    if sep == "," and (body[0].has_comma_and_space or any(map(all, pairwise(are_whole)))):
        return False
    if all(first.isdecimal() and len(first) < 10 for first in firsts):
        if min(map(int, firsts)) <= max(len(firsts) // 10, 1):  # R's row numbers, perhaps of a subset
            return True
    elif has_value(firsts):
        return False
    notes.append(f"the header is one name short, so the first cells, such as {firsts[0]!r}, were read as row names")
    return True


def _fitted(row: Row, names: list[str], usual: int) -> Row:
    """The row with one cell for each name. Only separators at the end of the header or of every row are forgiven."""
    width, cells = len(names), row.cells
    if len(cells) == width:
        return row
    if len(cells) > width and not any(cells[width:]):
        return row._replace(cells=cells[:width])
    if usual <= len(cells) < width and not any(names[len(cells) :]):
        return row._replace(cells=cells + [""] * (width - len(cells)))
    raise ragged(row, width)
