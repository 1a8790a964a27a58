"""Where a second table begins under the first."""

from collections.abc import Sequence
from itertools import pairwise

from emistats.inputs.numbers import GAPS
from emistats.inputs.reader.rows import VALUES, Row, cell_kind, has_value

_LOOK = 10  # rows


def first_table_end(rows: Sequence[Row]) -> int:
    """How many rows stand above a second table and its title; all, if there is none."""
    names: Row | None = None
    table: list[Row] = []
    between: list[Row] = []
    for at, row in enumerate(rows):
        if row.cells[0].startswith("#") or not has_value(row.cells):
            between.append(row)
            continue
        if between or (table and (row.line > table[-1].line + 1 or len(row.cells) != len(table[-1].cells))):
            if not (names and _is_table(table, len(rows) - at)):
                if header := _header(between, row):
                    names, table = header, []
            elif starts_table(names.cells, table[-_LOOK:], between, row):
                return at - len(between)
        table.append(row)
        between = []
    return len(rows)


def _is_table(rows: list[Row], rest: int) -> bool:
    """Whether the rows are more than prose, or than facts such as "Latitude, 52" about a longer table below."""
    head = rows[:_LOOK]
    are_facts = all(cell_kind(row.cells[0]) == "text" and not any(row.cells[2:]) for row in head)
    is_even = len(head) > 1 and len({len(row.cells) for row in head}) == 1
    return is_even and (rest <= len(rows) + 1 or (len(head) == _LOOK and not are_facts))


def starts_table(names: list[str], above: Sequence[Row], between: Sequence[Row], row: Row) -> bool:
    """Whether `row`, which has values, is of another table than those `above`."""
    if not between and row.line == above[-1].line + 1:
        return False
    header = _header(between, row)
    top = (header or row).line
    comments = sum(each.line < top and each.cells[0].startswith("#") for each in between)
    is_apart = top > above[-1].line + comments + 1
    keys, key = [each.cells[0] for each in above[-_LOOK:]], row.cells[0]
    is_keyed = len(keys) > 2 and all(len(a) == len(b) and a < b and a[:1].isdigit() for a, b in pairwise(keys))
    # Years under months, as 1990 after 201912.
    if is_keyed and key[:1].isdigit() and len(keys[-1]) - 1 > len(key) > 3 and "." not in key + keys[-1]:
        return True
    if header is None:
        return False
    if list(filter(None, header.cells)) == list(filter(None, names)):  # a new page, if the first column runs on
        return is_apart and not (is_keyed and len(key) == len(keys[-1]) and key > keys[-1])
    # With nothing to set them apart, words such as "trace" may be a row of the table.
    is_named_alike = not set(header.cells).isdisjoint(filter(None, names))
    follows_values = len(header.cells) > 1 and all(cell_kind(cell) in VALUES for cell in above[-1].cells)
    is_other_width = len(header.cells) == len(row.cells) != len(above[-1].cells)
    return is_apart or is_named_alike or is_other_width or (follows_values and header.cells[0][:1].isalpha())


def _header(between: Sequence[Row], row: Row) -> Row | None:
    """The first of the rows without values that could name the columns of `row`."""
    filled = sum(map(bool, row.cells))
    for each in between:
        words = [cell for cell in each.cells if cell not in GAPS]
        is_as_wide = abs(len(each.cells) - len(row.cells)) <= 1 and len(words) >= max(filled - 1, 1)
        is_title = len(words) == 1 and (each.cells[0] or len(row.cells) != 2)
        over_values = [name for name, cell in zip(each.cells[::-1], row.cells[::-1], strict=False) if has_value([cell])]
        are_names = len(set(words)) == len(words) and any(name[:1].isalpha() and name in words for name in over_values)
        if is_as_wide and are_names and not is_title and not each.cells[0].startswith("#") and not has_value(words):
            return each
    return None
