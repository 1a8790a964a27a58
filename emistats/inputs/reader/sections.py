"""Where a second table begins under the first."""

import re
from collections.abc import Sequence
from itertools import pairwise

from emistats.inputs.numbers import GAPS
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row, cell_kind, has_value

_LOOK = 10  # rows
_ENOUGH_SIGNS = 3
_DIGITS = re.compile(r"\d+")
_YEAR = re.compile(r"(?:1[6-9]|20)\d\d")


def first_table_end(rows: Sequence[Row], options: Options) -> int:
    """How many rows stand above a second table and its title; all, if there is none."""
    names: list[str] = []
    table: list[Row] = []
    between: list[Row] = []
    for at, row in enumerate(rows):
        if row.cells[0].startswith("#") or not has_value(row.cells):
            between.append(row)
            continue
        is_break = between or (table and (row.line > table[-1].line + 1 or len(row.cells) != len(table[-1].cells)))
        if is_break and (not table or starts_table(names, table[-_LOOK:], between, row, options)):
            if names and _is_table(table, len(rows) - at):
                return at - len(between)
            if header := _header(between, row, options):
                names, table = header.cells, []
        table.append(row)
        between = []
    return len(rows)


def _is_table(rows: list[Row], rest: int) -> bool:
    """Whether the rows are more than prose, or than facts such as "Latitude, 52" about a longer table below."""
    head = rows[:_LOOK]
    are_facts = all(cell_kind(row.cells[0]) == "text" and not any(row.cells[2:]) for row in head)
    is_even = len(head) > 1 and len({len(row.cells) for row in head}) == 1
    return is_even and (rest <= len(rows) + 1 or (len(head) == _LOOK and not are_facts))


def starts_table(names: list[str], above: Sequence[Row], between: Sequence[Row], row: Row, options: Options) -> bool:
    """Whether `row`, which has values, is of another table than those `above`."""
    last, header = above[-1], _header(between, row, options)
    top = (header or row).line
    before = [each for each in between if each.line < top]
    titles = [each for each in before if not each.cells[0].startswith("#")]
    is_apart = top > last.line + len(before) + 1
    keys, key = [each.cells[0] for each in above[-_LOOK:]], row.cells[0]
    is_keyed = len(keys) > 2 and all(len(a) == len(b) and a < b and a[:1].isdigit() for a, b in pairwise(keys))
    # Years under months, as 1990 after 201912.
    if is_keyed and (header or is_apart) and _YEAR.fullmatch(key) and _YEAR.match(keys[-1]) and len(keys[-1]) > 5:
        return True
    if header is None:
        return False
    patterns = {_DIGITS.sub("0", each) for each in (*keys, header.cells[0])}
    if len(patterns) == 1 and "0" in patterns.pop() and len(header.cells) == len(last.cells):
        return False  # its first cell is one more identifier, as C700 after C699
    if len(header.cells) == len(row.cells) != len(last.cells):
        return True
    if list(filter(None, header.cells)) == list(filter(None, names)):  # a new page, unless something starts anew
        if is_keyed:
            return (is_apart or bool(titles)) and (len(key) != len(keys[-1]) or key <= keys[-1])
        return bool(titles)
    # Words such as "pending" may stand in a row of the table, so no one sign will do.
    known = dict(enumerate(names))
    cells = [(j, cell) for j, cell in enumerate(header.cells[: len(last.cells)]) if _is_word(cell, options)]
    if any(cell != known.get(j) and [cell] == each.cells[j : j + 1] for j, cell in cells for each in above[-_LOOK:]):
        return False  # it bears a label of the rows above
    words = sum(
        cell[0].isalpha() and has_value([last.cells[j]]) and known.get(j) not in options.text for j, cell in cells
    )
    has_title = any(sum(map(bool, each.cells)) == 1 for each in titles)
    is_named_alike = any(cell == known.get(j) for j, cell in cells)
    return min(words, 2) + is_apart + has_title + 2 * is_named_alike >= _ENOUGH_SIGNS


def _is_word(cell: str, options: Options) -> bool:
    return cell not in GAPS and cell not in options.all_markers


def _header(between: Sequence[Row], row: Row, options: Options) -> Row | None:
    """The first of the rows without values that could name the columns of `row`."""
    filled = sum(map(bool, row.cells))
    for each in between:
        words = [cell for cell in each.cells if _is_word(cell, options)]
        is_as_wide = abs(len(each.cells) - len(row.cells)) <= 1 and len(words) >= max(filled - 1, 1)
        is_title = len(words) == 1 and (each.cells[0] or len(row.cells) != 2)
        over_values = [name for name, cell in zip(each.cells[::-1], row.cells[::-1], strict=False) if has_value([cell])]
        are_names = len(set(words)) == len(words) and any(name[:1].isalpha() and name in words for name in over_values)
        if is_as_wide and are_names and not is_title and not each.cells[0].startswith("#") and not has_value(words):
            return each
    return None
