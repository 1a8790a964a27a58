"""Where the table lies among a file's titles, names, units and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from emistats.errors import EmiError, keyword
from emistats.inputs.dates import date_parts
from emistats.inputs.messages import counted, shortened
from emistats.inputs.numbers import BOOLEANS, GAPS, number_in
from emistats.inputs.reader.options import Options

HEAD_ROWS = 400  # enough to find the header; a column's type is decided on all its rows
_VALUES = ("number", "date", "boolean")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


class Row(NamedTuple):
    """A row that is not empty: its first line, counted from 1, and its trimmed cells."""

    line: int
    cells: list[str]
    starts_quoted: bool = False
    has_comma_and_space: bool = False


@dataclass
class Layout:
    """`names` has an empty name for each column that lacks one."""

    names: list[str]
    body: list[Row]
    skipped: list[Row]


def cell_kind(cell: str) -> str:
    if cell in GAPS:
        return "gap"
    if number_in(cell):
        return "number"
    return "boolean" if cell.lower() in BOOLEANS else "date" if date_parts(cell) else "text"


def usual_width(rows: Sequence[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


class Profile:
    """Which columns hold numbers, dates or booleans, judged below the place where titles may be."""

    def __init__(self, rows: Sequence[Row], missing: frozenset[str]) -> None:
        head = rows[:HEAD_ROWS]
        self.missing = missing
        valued = [row for row in head if any(cell_kind(cell) in _VALUES for cell in row.cells)] or head
        sample = valued[len(valued) // 3 :][-60:]
        self.width = usual_width(sample)
        columns = list(zip(*(row.cells for row in sample if len(row.cells) == self.width), strict=True))
        self.used = [j for j, column in enumerate(columns) if any(column)]
        self.first = self.used[0]
        self.typed: dict[int, str] = {}
        for j in self.used:
            kinds = Counter(kind for kind in map(self._kind, columns[j]) if kind != "gap")
            if kinds and 2 * kinds["text"] <= kinds.total():
                self.typed[j] = max(_VALUES, key=kinds.__getitem__)

    def _kind(self, cell: str) -> str:
        return "gap" if cell in self.missing else cell_kind(cell)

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
        if self._kind(lead) in _VALUES:
            return False
        if _TOTAL.fullmatch(lead) and self.typed:
            return True
        if self.count(row)[0]:
            return self.is_remark(row)
        apart = row.line > above.line + 1 or len(row.cells) != self.width
        alone = sum(map(bool, row.cells)) == 1 and self._kind(lead) == "text"
        if alone and self.width > 1 and (apart or self.first in self.typed or ": " in lead):
            return True
        return self.is_remark(row) and (apart or ":" in lead or (self.first in self.typed and not all(row.cells)))

    def named(self, row: Row) -> int:
        """How many of the used columns the row would name. Row names need no name."""
        cells = [""] * (len(row.cells) == self.width - 1 > 0) + row.cells
        return sum(j < len(cells) and (bool(cells[j]) or (j == 0 and len(self.used) > 1)) for j in self.used)


def find_layout(rows: list[Row], options: Options, *, whole: bool = True) -> Layout:
    """Split `rows`, which are the file's first rows unless `whole`."""
    rows = [row for row in rows if row.line not in options.skip] if options.skip else rows
    if not rows:
        raise EmiError("it holds no table: give a file with a row of names and rows of values")
    below = [row for row in rows if row.line > options.header] if options.header else rows
    profile = Profile(below or rows, options.missing)
    at = _header_position(rows, profile, options)
    names = list(rows[at].cells) if at >= 0 else [f"V{j + 1}" for j in range(profile.width)]
    skipped, body = ([] if options.header else rows[: max(at, 0)]), rows[at + 1 :]
    if options.skip is None:
        start, end = 0, len(body)
        while start < end and _is_under_names(body[start], profile):
            start += 1
        while whole and end > start + 1 and profile.is_footnote(body[end - 1], body[end - 2]):
            end -= 1
        if start == end:
            start = 0
        inner = {
            row.line: row
            for row in body[start:end]
            if (row.cells == names and profile.typed) or _is_comment(row, profile)
        }
        skipped = [*skipped, *body[:start], *inner.values(), *body[end:]]
        body = [row for row in body[start:end] if row.line not in inner]
    if body and len(names) + 1 == profile.width and _has_row_names(body, profile.width, options.sep):
        names.insert(0, "")
    return Layout(names, [_fitted(row, names, profile.width) for row in body], skipped)


def ragged(row: Row, width: int) -> EmiError:
    return EmiError(
        f"line {row.line:,} has {counted(len(row.cells), 'cell')} where the header has {width:,} ({shown(row)}): "
        f"mend the line and quote any cell that holds the separator, or set {keyword('sep')}, {keyword('header')} or "
        f"{keyword('skip')}"
    )


def shown(row: Row) -> str:
    return repr(shortened(" | ".join(filter(None, row.cells)), 50))


def _is_under_names(row: Row, profile: Profile) -> bool:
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
        if fitting and not profile.is_remark(row) and (has_names or (is_full and fitting > others)):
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


def _has_row_names(body: list[Row], width: int, sep: str | None) -> bool:
    """R's write.table leaves row names out of the header. An unquoted decimal comma must not pass for that."""
    firsts = [row.cells[0] for row in body]
    if len(set(firsts)) < len(firsts) or not any(row.cells[-1] for row in body if len(row.cells) == width):
        return False
    are_counted = firsts == [str(i + 1) for i in range(len(firsts))]
    return all(row.starts_quoted for row in body) or (are_counted and sep != ",")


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
