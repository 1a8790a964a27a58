"""From columns of text to a table of numbers, dates, booleans and labels. Every cell has a say in its column's type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import keyword
from emistats.inputs.dates import date_parts, iso_dates, read_dates
from emistats.inputs.messages import first_few, shortened
from emistats.inputs.numbers import (
    ALWAYS_GAPS,
    BOOLEANS,
    GAPS,
    Number,
    ambiguous_number,
    are_codes,
    implied_decimal,
    marked_values,
    may_be_amounts,
    number_in,
    plain_decimal,
    unit_of,
    units_agree,
)
from emistats.inputs.reader.options import Options

_LOOK = 200  # distinct cells; if none is a number or a date, the column is text whatever follows


@dataclass
class Source:
    """What the columns of one file share."""

    options: Options
    notes: list[str]
    lines: Sequence[int] = ()
    # Where commas separate the cells, 1.234 has a decimal point unless other numbers cast doubt on it.
    point_is_usual: bool = True
    # Whether a bare NA among these labels is a gap, as it is where R has quoted the labels.
    na_is_gap: Callable[[list[str]], bool] = lambda labels: False
    decimals: set[str] = field(default_factory=set)
    keeps_empty: bool = False  # whether an empty row is a row of gaps, as it is where each row gets an answer


def unique_names(names: list[str], notes: list[str]) -> list[str]:
    taken, result, renamed = set(names), [], []
    seen: set[str] = set()
    for j, name in enumerate(names):
        if not name or name in seen:
            stem = name or f"V{j + 1}"
            new = next(each for k in range(len(names) + 1) if (each := f"{stem}.{k}" if k else stem) not in taken)
            renamed += [new] if name else []
            name = new
        taken.add(name)
        seen.add(name)
        result.append(name)
    if renamed:
        notes.append(f"names are repeated, so the later columns are called {first_few(renamed)}")
    return result


def typed_table(given: list[str], columns: Sequence[Any], source: Source) -> pd.DataFrame:
    """A column is a sequence of cells, or an array that already holds numbers."""
    names = unique_names(given, source.notes)
    source.options.check_columns(names)
    read = {
        name: column if _is_numeric(column) else _Cells(name, column, source)
        for name, column in zip(names, columns, strict=True)
    }
    # Only now is every column's evidence about the decimal mark in.
    values = {name: each.values() if isinstance(each, _Cells) else each for name, each in read.items()}
    table = pd.DataFrame(values, copy=False)
    if declared := [name for name, each in read.items() if isinstance(each, _Cells) and each.is_category()]:
        table.attrs["text"] = declared  # so that no fit reads them as numbers
    unnamed = [name for name, written in zip(names, given, strict=True) if not written]
    for name in unnamed:
        if table[name].isna().all():
            del table[name]
    if not given[0] and names[0] in table and table.shape[1] > 1:
        first = table[names[0]]
        if first.dtype.kind == "M":
            return table if "date" in table else table.rename(columns={names[0]: "date"})
        if first.dtype.kind != "f" and first.is_unique:
            return table.set_index(names[0]).rename_axis(None)
    return table


def _is_numeric(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind in "fi"


class _Cells:
    """A column of text, held as its distinct cells so that each is inspected once."""

    def __init__(self, name: str, column: Any, source: Source) -> None:
        self.name, self.source = name, source
        codes, distinct = pd.factorize(np.asarray(column, dtype=object))
        self.all_codes, self.all_cells = codes, list(map(str.strip, distinct.tolist()))
        self._leave_out(GAPS)
        self.numbers: list[Number | None] = []
        self.decimals: list[str] = []
        self.is_text = name in source.options.text
        # Most numeric columns need no closer look at each cell.
        mark = None if self.is_text else plain_decimal(self.cells)
        self.is_plain = mark is not None and source.options.decimal in (None, mark)
        if mark and self.is_plain:
            source.decimals.add(mark)
        elif not self.is_text and any(map(number_in, self.cells[:_LOOK])):
            self.is_text = are_codes(self.cells)
            self.numbers = [] if self.is_text else list(map(number_in, self.cells))
        if self.numbers:
            allowed = source.options.decimal or ".,"
            self.decimals = [mark for mark in allowed if all(each and each.read(mark) for each in self.numbers)]
            if len(self.decimals) == 1:
                source.decimals.update(self.decimals)

    def _leave_out(self, gaps: frozenset[str]) -> None:
        gaps = gaps | self.source.options.markers(self.name)
        self.cells, self.codes = self.all_cells, self.all_codes
        if not gaps.isdisjoint(self.cells):
            kept = np.array([cell not in gaps for cell in self.all_cells], dtype=bool)
            self.cells = [cell for cell in self.all_cells if cell not in gaps]
            self.codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.all_codes]

    def is_category(self) -> bool:
        return self.is_text and (self.name in self.source.options.text or not may_be_amounts(self.cells))

    def values(self) -> Any:
        if self.is_text:
            return self._labels()
        if self.is_plain:
            return self._floats([cell.replace(",", ".") for cell in self.cells])[self.codes]
        if not self.cells:
            return np.full(len(self.codes), np.nan)
        if all(cell.lower() in BOOLEANS for cell in self.cells):
            flags = np.array([BOOLEANS[cell.lower()] for cell in self.cells])[self.codes]
            return pd.arrays.BooleanArray(flags, self.codes < 0) if (self.codes < 0).any() else flags
        values = self._numbers() if self.numbers else None
        values = self._dates() if values is None else values
        return self._labels() if values is None else values

    def _line(self, i: int) -> int:
        return self.source.lines[int(np.argmax(self.codes == i))]

    def _place(self, i: int) -> str:
        return f"line {self._line(i):,}, column {self.name!r}"

    def _stays_text(self, i: int, kind: str, fits: Sequence[object], remedy: str) -> None:
        if 2 * np.array(list(map(bool, fits)))[self.codes[self.codes >= 0]].mean() >= 1:
            self.source.notes.append(
                f"{self._place(i)}: {shortened(self.cells[i])!r} does not fit the {kind} around it, so the column "
                f"stays text (correct it, or see {remedy} and {keyword('text')})"
            )

    def _numbers(self) -> Any:
        source, numbers = self.source, [each for each in self.numbers if each]
        if not self.decimals:
            readings = [[each and each.read(mark) for each in self.numbers] for mark in source.options.decimal or ".,"]
            best = min(readings, key=lambda reading: reading.count(None))
            return self._stays_text(
                best.index(None), "numbers", self.numbers, f"{keyword('missing')}, {keyword('decimal')}"
            )
        units = list(map(unit_of, numbers))
        unit = next(filter(None, units), "")
        if not units_agree(set(units)):
            odd = next(i for i, other in enumerate(units) if not units_agree({unit, other}))
            return self._stays_text(odd, f"numbers in {unit}", numbers, f"{keyword('missing')}")
        if unit == "%":
            source.notes.append(f"column {self.name!r} is in percent, and 5% was read as 5")
        decimal = self._decimal(numbers)
        spelled = [each.read(decimal) or "" for each in numbers]
        values = self._floats(spelled)
        if all(each.lstrip("+-").isdigit() for each in spelled):
            if (abs(values) < 2**63).sum() == len(spelled) and (self.codes >= 0).all():
                return np.array(list(map(int, spelled)), dtype=np.int64)[self.codes]
            if (abs(values) >= 2**53).any() and (self.codes < 0).any():
                return pd.array([*map(int, spelled), None])[self.codes]  # a float would lose the last digits
        return values[self.codes]

    def _floats(self, spelled: list[str]) -> np.ndarray:
        """A float for each distinct cell, and a last NaN for the code of a gap."""
        values = np.array([*map(float, spelled), np.nan])
        values[np.isin(values, marked_values(self.source.options.markers(self.name)))] = np.nan
        return values

    def _decimal(self, numbers: list[Number]) -> str:
        open_cells = [i for i, each in enumerate(numbers) if each.point != each.comma]
        if len(self.decimals) == 1 or not open_cells:
            return self.decimals[0]
        with_comma = [i for i in open_cells if "," in self.cells[i]]
        if decimal := implied_decimal(self.source.decimals, self.source.point_is_usual and not with_comma):
            return decimal
        i = (with_comma or open_cells)[0]
        raise ambiguous_number(self._line(i), self.name, self.cells[i], numbers[i])

    def _dates(self) -> Any:
        if not any(map(date_parts, self.cells[:_LOOK])):
            return None
        dates = iso_dates(self.cells)
        if dates is None:
            parts = list(map(date_parts, self.cells))
            known = [each for each in parts if each]
            if len(known) < len(parts):
                return self._stays_text(parts.index(None), "dates", parts, f"{keyword('missing')}")
            dates = read_dates(self.cells, known, self.source.options.dayfirst, self._place, self.source.notes)
            if isinstance(dates, int):
                return self._stays_text(dates, "dates", parts, f"{keyword('dayfirst')}")
        return dates.array.take(self.codes, allow_fill=True)

    def _labels(self) -> Any:
        if self.name in self.source.options.text:
            self._leave_out(frozenset([""]))
        elif not (self.is_text and all(map(str.isdigit, self.cells))):  # among codes, NA is a gap
            has_gap = "NA" in self.all_cells and self.source.na_is_gap(self.cells)
            self._leave_out(ALWAYS_GAPS | {"NA"} if has_gap else ALWAYS_GAPS)
            if doubtful := sorted(GAPS.intersection(self.cells) - {"None", "none", "NONE"}):
                self.source.notes.append(
                    f"column {self.name!r} is text, so {first_few(doubtful)} was kept as a label "
                    f"({keyword('missing')} declares it missing, and {keyword('text')} confirms the label)"
                )
        return pd.Series([*self.cells, np.nan]).array.take(self.codes)
