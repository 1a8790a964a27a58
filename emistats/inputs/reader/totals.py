"""Rows that add up other rows. The arithmetic finds them, and a label only says where to look and how hard."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import comb

from emistats.inputs.numbers import GAPS
from emistats.inputs.reader.rows import cell_kind, floats_in

_WORD = re.compile(
    r"\b(?:sub|grand|sous)?tota(?:le?s?|al|ux)\b|\bsum(?:m[ae]|a)?\b|summe\b|gesamt|[合总總小][计計]", re.I
)
_SAMPLE = 60
_MOST_INSPECTED = 2000  # labels of a column that are each looked at
_MOST_STARTS = 200  # earlier totals, after each of which a sum may begin
_MOST_MISSES = 3  # of a label, before it counts as an ordinary one
_BY_CHANCE = 1e-3
_ONE_COLUMN_IN = 5  # a total adds up in at least this share of its numbers; the others may be rates or labels

Mark = tuple[int, str]  # a column and its label
# How far a row's label sets it apart.
_ORDINARY, _END_CODE, _OWN_NAME, _STRANGE, _SAYS_SO = range(5)


def find_totals(columns: Sequence[Any], missing: Collection[str]) -> tuple[list[int], list[int]]:
    """The positions of the totals, and of rows that may be totals and may be honest.

    A column is a sequence of cells, or an array of numbers.
    """
    count = len(columns[0])
    if count < 3:
        return [], []
    numbers: list[np.ndarray] = []
    labels = _Labels(count)
    for j, column in enumerate(columns):
        is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "fi"
        if (values := column if is_numeric else labels.read(j, column, missing)) is not None:
            labels.read_codes(j, values)
            if not any(_are_same(values, other) for other in numbers):  # a copy is no second witness
                numbers.append(values)
    if not numbers:
        return [], []
    with np.errstate(all="ignore"):
        sums = _Sums(np.array(numbers, dtype=float).T)
        # Totals stand under their rows, or less often above them.
        found = [
            _search(sums, labels, sorted({*labels.edges, *labels.marks}, reverse=upward), upward)
            for upward in (False, True)
        ]
    totals, doubtful = max(found, key=lambda each: tuple(map(len, each)))
    return sorted(totals), sorted(doubtful)


def _are_same(a: np.ndarray, b: np.ndarray) -> bool:
    return all(np.array_equal(a[:end], b[:end], equal_nan=True) for end in (_SAMPLE, None))


class _Labels:
    """The rows that their labels set apart."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.edges = {0, count - 1}  # of the table, and of the runs of a label
        self.marks: dict[int, dict[Mark, int]] = {}
        self.uses: Counter[Mark] = Counter()

    def read(self, j: int, column: Any, missing: Collection[str]) -> np.ndarray | None:
        """Note the column's odd cells, and give its numbers if it is mostly numbers."""
        codes, distinct = pd.factorize(np.asarray(column, dtype=object))
        cells, uses = distinct.tolist(), np.bincount(codes)
        sample = [cells[code].strip() for code in codes[:: self.count // _SAMPLE + 1]]
        kinds = Counter(cell_kind(cell) for cell in sample if cell not in GAPS)
        usual, values = max(kinds, key=kinds.__getitem__, default="text"), None
        odd: Any = range(len(cells))
        if usual == "number":
            read = floats_in("" if cell in missing else cell.strip() for cell in cells)
            values = read[codes]
            odd = [i for i in np.flatnonzero(np.isnan(read)) if cells[i] not in missing and cells[i] not in GAPS]
        elif len(cells) > _MOST_INSPECTED:
            lengths = np.fromiter(map(len, cells), int)
            odd = np.argsort(np.bincount(lengths)[lengths], kind="stable")[:_MOST_INSPECTED].tolist()
        changes = np.flatnonzero(np.diff(codes))
        if usual == "text" and len(changes) < min(self.count / 4, _MOST_INSPECTED):
            self.edges.update(changes.tolist(), (changes + 1).tolist())
        recurs = 2 * len(cells) <= self.count
        ranks = np.zeros(len(cells), dtype=int)
        for i in odd:
            cell = cells[i].strip()
            if usual != "text":
                is_strange = not cell or (cell not in GAPS and cell_kind(cell) != usual)
            else:
                is_strange = not cell or (recurs and (uses[i] == 1 or _never_adjacent(codes, i, uses[i])))
            own = _OWN_NAME if usual == "text" and uses[i] == 1 else _ORDINARY
            ranks[i] = _SAYS_SO if _WORD.search(cell) else _STRANGE if is_strange else own
        ranks[uses > min(self.count / 2, _MOST_INSPECTED)] = _ORDINARY
        for row in np.flatnonzero(ranks[codes]).tolist():
            self.marks.setdefault(row, {})[j, cells[codes[row]]] = int(ranks[codes[row]])
            self.uses[j, cells[codes[row]]] += 1
        return values

    def read_codes(self, j: int, values: np.ndarray) -> None:
        """Note a number that may be the label of subtotals: it lies at an end of its range, as month 13 does."""
        for code in (np.fmin.reduce(values), np.fmax.reduce(values)):
            rows = np.flatnonzero(values == code)
            if 2 < len(rows) <= _MOST_INSPECTED and np.diff(rows).min() > 2:
                self.uses[j, str(code)] = len(rows)
                for row in rows.tolist():
                    self.marks.setdefault(row, {})[j, str(code)] = _END_CODE


def _never_adjacent(codes: np.ndarray, code: int, uses: int) -> bool:
    """Whether a label stands alone between runs of others, as that of a subtotal does."""
    if len(codes) > 10 * _MOST_INSPECTED or 3 * uses > len(codes):
        return False
    return bool(np.diff(np.flatnonzero(codes == code)).min() > 2)


class _Sums:
    def __init__(self, values: np.ndarray) -> None:
        self.values, self.filled = values, np.isfinite(values).sum(axis=1)
        known = np.where(np.isfinite(values), values, 0)
        self.above = np.zeros((len(values) + 1, 2, values.shape[1]))  # the sums, and the counts of their terms
        np.cumsum(known, axis=0, out=self.above[1:, 0])
        np.cumsum(known != 0, axis=0, out=self.above[1:, 1])
        head = known[:_MOST_INSPECTED]
        self.step = 10.0 ** -sum((head.round(digits) != head).any(axis=0).astype(int) for digits in range(10))

    def agreement(self, row: int, blocks: np.ndarray, fewest: int) -> tuple[float, int, int]:
        """For the block that the row sums best: the chance of so close a match, its columns, and its terms."""
        sums, terms = blocks[:, 0], blocks[:, 1]
        miss, step = abs(sums - self.values[row]), np.maximum(self.step, 1e-12 * abs(sums))
        # Each term was rounded on its own, but small whole numbers are counts, which add up exactly.
        rounding = np.where((step < 1) | (abs(sums) > 100 * terms), step * np.sqrt(terms), 0)
        # A large total may be shown without its fraction.
        rounding += 0.5 * ((step < 1) & (self.values[row] % 1 == 0) & (abs(sums) > 10))
        agrees = (miss <= rounding) & (terms >= fewest) & (sums != 0)
        chances = np.where(agrees, np.minimum((2 * miss + step) / abs(sums), 1), 1).prod(axis=1)
        best = int(chances.argmin())
        return float(chances[best]), int(agrees[best].sum()), int((terms[best] * agrees[best]).max())


def _search(sums: _Sums, labels: _Labels, rows: list[int], upward: bool) -> tuple[list[int], list[int]]:
    ends, sign = (0, labels.count - 1), -1 if upward else 1
    starts = [sums.above[-1 if upward else 0]]
    left_out = np.zeros_like(starts[0])
    misses: Counter[Mark] = Counter()
    hits: Counter[Mark] = Counter()
    strange = sum(max(marks.values()) == _STRANGE for marks in labels.marks.values())
    matches: dict[int, tuple[float, int, int]] = {}
    for row in rows:
        marks = [mark for mark in labels.marks.get(row, ()) if misses[mark] < hits[mark] + _MOST_MISSES]
        if not marks and row not in labels.edges:
            continue
        here = sums.above[row + upward] - left_out
        is_named = any(labels.marks[row][mark] == _SAYS_SO for mark in marks)
        fewest = 1 if is_named and len(starts) > 1 else 2  # a group may have one row
        chance, columns, terms = sums.agreement(row, sign * (here - np.array(starts)), fewest)
        if not is_named and _ONE_COLUMN_IN * columns < sums.filled[row]:  # of many columns, some agree by chance
            chance *= comb(sums.filled[row], columns)
        is_match = chance < (1 if is_named else 0.1 if terms > 2 else _BY_CHANCE)
        (hits if is_match else misses).update(marks)
        if is_match:
            matches[row] = chance, columns, terms
        if is_match and (is_named or chance < 10 * _BY_CHANCE or 2 * (len(matches) + 1) > rows.index(row) + 1):
            left_out += sign * (sums.above[row + 1] - sums.above[row])
            starts = [starts[0], *starts[1:][-_MOST_STARTS:], here]
    totals: list[int] = []
    doubtful: list[int] = []
    is_pattern = len(matches) > 2 and 2 * len(matches) > strange  # many weak matches make a strong one
    for row, (chance, columns, terms) in matches.items():
        # A label that honest rows also bear sets nothing apart.
        ranks = [rank for mark, rank in labels.marks.get(row, {}).items() if 2 * hits[mark] > labels.uses[mark]]
        rank, filled = max(ranks, default=_ORDINARY), sums.filled[row]
        tries = 1 if row in ends else strange if rank == _STRANGE else labels.count
        is_unlikely = terms > 2 and chance * tries < _BY_CHANCE
        is_coded = rank == _END_CODE and any(hits[mark] == labels.uses[mark] > 2 for mark in labels.marks[row])
        is_set_apart = is_coded or (rank == _STRANGE and (is_pattern or chance * tries < 10 * _BY_CHANCE))
        is_whole = columns > 1 or (columns == filled and (rank == _OWN_NAME or filled < sums.values.shape[1]))
        is_likely = is_set_apart or (is_unlikely and is_whole)
        if rank == _SAYS_SO or (is_likely and _ONE_COLUMN_IN * columns >= filled):
            totals.append(row)
        elif is_likely or is_unlikely:
            doubtful.append(row)
    named = [row for row in rows if _SAYS_SO in labels.marks.get(row, {}).values() and row not in totals]
    if named:  # such as the total of a table that has since lost rows
        others = np.nan_to_num(np.delete(sums.values, named + totals, axis=0))
        doubtful += [row for row in named if len(others) and (sums.values[row] >= others.sum(axis=0) / 2).all()]
    return totals, sorted(set(doubtful))
