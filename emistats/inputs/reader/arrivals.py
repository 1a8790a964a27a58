"""A file's rules of layout, for rows that arrive one by one. Only a row that may be no data is held back."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain

from emistats.errors import EmiError, ReadWarning, warn
from emistats.inputs.reader.delimited import SEPARATOR_LINE, SEPARATORS, separator, split_rows
from emistats.inputs.reader.layout import (
    HEAD_ROWS,
    LONGEST_PREAMBLE,
    Profile,
    is_interjection,
    is_under_names,
    second_table_note,
    skipped_note,
)
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.rows import Row, cell_kind, first_run, has_value
from emistats.inputs.reader.sections import starts_table

_RECENT = 10


def first_line(lines: Iterator[str], needed: Sequence[str], options: Options) -> tuple[int, str, Iterator[str]]:
    """The number of the line of names, the separator, and the lines from there on."""
    sep, mark = options.sep, ""
    taken: list[str] = []
    passed: list[tuple[Row, str]] = []
    for number, line in enumerate(lines, 1):
        taken += [line] * bool(passed)
        weak, mark = mark, ""
        if declared := SEPARATOR_LINE.match(line):
            sep = sep or declared[1]
        elif (
            line.strip(SEPARATORS + " \r\n") and number >= (options.header or 0) and number not in (options.skip or ())
        ):
            usual = sep or separator([line], options.header != 0)
            # Prose and comments mention names too, so those lines count only with values right under them.
            if weak and len(cells := _cells(line, weak)) == len(_cells(taken[-2], weak)) and has_value(cells):
                _tell([row for row, _ in passed[:-1]])
                return number - 1, weak, chain(taken[-2:], lines)
            marks = (each for each in sep or usual + SEPARATORS + " " if set(needed) <= _names(_cells(line, each)))
            mark = usual if options.header is not None else next(marks, "")
            if mark and (options.header is not None or not needed or not (mark == " " or line.startswith("#"))):
                _tell([row for row, _ in passed])
                return number, mark, chain([line], lines)
            taken = taken or [line]
            passed.append((Row(number, _cells(line, usual)), usual))
            recent = (row.cells if each != " " else [] for row, each in passed[-_RECENT:])
            if len(taken) > LONGEST_PREAMBLE or (len(passed) > _RECENT and first_run(recent) == 0):
                break  # the values have begun
    if not passed:
        raise EmiError("the input is empty: give a line of column names, then the rows")
    return passed[0][0].line, passed[0][1], chain(taken, lines)  # and the caller says which name it lacks


def table_rows(rows: Iterator[Row], names: list[str], numeric: list[int], options: Options) -> Iterator[Row]:
    """The rows of the first table, empty ones too. The `numeric` columns are known to hold no words."""
    recent: deque[Row] = deque(maxlen=HEAD_ROWS)
    held: list[Row] = []
    profile, count = None, 0
    for row in rows:
        if not any(row.cells):
            if row.cells and not held:
                yield row
            elif row.cells or len(names) == 1:
                held.append(row)
            continue
        if options.skip is None:
            if profile:
                profile.tally([row])
                is_note = is_interjection(row, names, profile) or profile.is_remark(row)
                is_doubtful = is_note or profile.is_footnote(row, recent[-1])
            else:
                words = (j >= len(row.cells) or cell_kind(row.cells[j]) == "text" for j in numeric)
                is_doubtful = not has_value(row.cells) and any(words)
            if is_doubtful and len(held) < HEAD_ROWS:
                held.append(row)
                continue
            between = [each for each in held if any(each.cells)]
            if recent and has_value(row.cells) and starts_table(names, list(recent)[-_RECENT:], between, row, options):
                left = len(between) + 1 + sum(any(each.cells) for each in rows)
                warn(second_table_note([*between, row][0], left), ReadWarning)
                return
            recent.append(row)
            if (count := count + 1).bit_count() == 1:  # ever more rarely
                profile = Profile(list(recent), options.all_markers)
            assert profile
            is_first = count == 1
            notes = [
                e for e in between if is_interjection(e, names, profile) or (is_first and is_under_names(e, profile))
            ]
            _tell(notes)
            held = [each for each in held if each not in notes]
        yield from held
        held = []
        yield row
    notes = [row for row in held if any(row.cells)]
    if not notes:
        yield from held[: max((at + 1 for at, row in enumerate(held) if row.cells), default=0)]
    elif profile and all(profile.is_footnote(row, recent[-1]) or is_interjection(row, names, profile) for row in notes):
        if profile.is_namesake(notes, recent):
            yield notes.pop(0)
        _tell(notes)
    else:
        yield from held


def _cells(line: str, sep: str) -> list[str]:
    with suppress(EmiError):
        return next(split_rows([line], sep)).cells
    return [line.strip()]


def _names(cells: list[str]) -> set[str]:
    """A first column without a name may turn out to hold the dates."""
    return {*cells, "date"} if len(cells) > 1 and not cells[0] else set(cells)


def _tell(rows: list[Row]) -> None:
    if rows:
        warn(skipped_note(rows), ReadWarning)
