"""What a number and a gap are, in a file, a pipe or a column of text."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from emistats.errors import EmiError, keyword

# Gaps in any column. The others are gaps only among numbers, dates or booleans: NA is also Namibia.
ALWAYS_GAPS = frozenset(["", "#N/A", "#NV", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "<NA>"])
GAPS = ALWAYS_GAPS | {
    spelling
    for marker in ["NA", "N/A", "N.A.", "ND", "N.D.", "NaN", "NaT", "Null", "None", "#N/A", "#N/A N/A", "\\N"]
    for spelling in (marker, marker.lower(), marker.upper())
}
GAPS |= {".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", "?"}
BOOLEAN = "boolean"  # as a unit
BOOLEANS = {"true": True, "false": False}

_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_PLAIN_SIGNS |= {ord(plain) + 0xFEE0: ord(plain) for plain in "0123456789.,+-%"}  # the full-width forms
_UNIT = r"(?:US|[RACS])?\$|[€£¥₹%]"
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<prefix>{_UNIT})? ?(?P<inside>[-+(]?) ?(?P<digits>[\d.,][\d.,' ]*?(?:[eE][-+]?\d+)?)"
    rf" ?(?P<after>[-)]?) ?(?P<suffix>{_UNIT})?(?P<last>\)?)",
    re.ASCII,
)
_SIGNS = {"|": "", "+|": "", "-|": "-", "(|)": "-", "|-": "-"}
_BARE = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
_PLAIN = {mark: re.compile(rf"[-+]?\d+(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_FRACTION = re.compile(r"[-+]?\d*[.,]\d+")
_CODE = re.compile(r"0\d+|[-+]?\d{19,}")


class Number(NamedTuple):
    """A cell in Python's spelling if the decimal mark is a point, and if it is a comma; None where it cannot be."""

    point: str | None
    comma: str | None
    unit: str = ""

    def read(self, decimal: str) -> str | None:
        return self.point if decimal == "." else self.comma


def number_in(cell: str) -> Number | None:
    if _BARE.fullmatch(cell):
        if "." not in cell:
            return Number(cell, cell)
        return Number(cell, cell.replace(".", "") if _EITHER.fullmatch(cell) else None)
    found = _DRESSED.fullmatch(cell.translate(_PLAIN_SIGNS)) if len(cell) < 100 else None
    if found is None or (found["prefix"] and found["suffix"]):
        return None
    sign = _SIGNS.get(f"{found['before']}{found['inside']}|{found['after']}{found['last']}")
    if sign is None:
        return None
    point, comma = (_spelled(sign, found["digits"], decimal) for decimal in ".,")
    return Number(point, comma, found["prefix"] or found["suffix"] or "") if point or comma else None


def unit_of(number: Number) -> str | None:
    """None for a bare zero, which suits any unit."""
    return number.unit or ("" if float(number.point or number.comma or 0) else None)


def units_agree(units: set[str | None]) -> bool:
    """Whether one column can hold them all. A bare number may stand among money, but not among percentages."""
    return len(units - {None, ""}) <= 1 and not units >= {"", "%"} and (BOOLEAN not in units or len(units) == 1)


def plain_decimal(cells: Sequence[str]) -> str | None:
    """The decimal mark, if the cells are digits with nothing else and one of them can be read in no other way."""
    for mark, form in _PLAIN.items():
        if all(map(form.fullmatch, cells)):
            settling = (cell for cell in cells if mark in cell and not _EITHER.fullmatch(cell.replace(",", ".")))
            return mark if any(settling) else None
    return None


def is_code(cell: str) -> bool:
    """Whether reading the cell as a number would lose its leading zeros or its last digits."""
    return _CODE.fullmatch(cell) is not None and (cell[0] == "0" or abs(int(cell[:30])) >= 2**63)


def are_codes(cells: Sequence[str]) -> bool:
    """Whether a column holds codes. A fraction among them shows that the zeros only pad numbers."""
    return any(map(is_code, cells)) and not any(map(_FRACTION.fullmatch, cells))


def are_calendar_numbers(cells: Sequence[str]) -> bool:
    """Whether codes may be months, days, hours, weeks, minutes or days of the year, padded with zeros."""
    if not all(len(cell) <= 3 and cell.isdecimal() for cell in cells):
        return False
    values = sorted(set(map(int, cells)))
    if max(map(len, cells)) == 3:
        return len(values) > 100 and values[-1] <= 366
    return values[-1] <= 31 or (values[-1] < 60 and len({b - a for a, b in pairwise(values)}) == 1)


def may_be_amounts(cells: Sequence[str]) -> bool:
    """Whether codes, but for a stray word, may be padded measurements: those fill their range, and ZIP codes do not."""
    whole = [cell for cell in cells if cell.removeprefix("-").isdecimal() and len(cell) < 10]
    if 10 * len(whole) < 9 * len(set(cells)) or not (values := set(map(int, whole))):
        return False
    return are_calendar_numbers(whole) or (len(values) > 20 and 3 * len(values) > max(values) - min(values))


def marked_values(markers: Collection[str]) -> list[float]:
    """The markers of a gap that are numbers, so that -999 also finds -999.0."""
    return [float(marker) for marker in markers if _BARE.fullmatch(marker)]


def implied_decimal(shown: set[str], point_is_usual: bool) -> str | None:
    """The decimal mark of a number that could have either, from those that the file's other numbers show."""
    marks = shown | {"."} if point_is_usual else shown
    return next(iter(marks)) if len(marks) == 1 else None


def ambiguous_number(line: int, name: str, cell: str, number: Number) -> EmiError:
    return EmiError(
        f"line {line:,}, column {name!r}: {cell!r} is {number.point} with {keyword('decimal', '.')} and "
        f"{number.comma} with {keyword('decimal', ',')}, and nothing else settles it: give one of these options"
    )


@cache
def _grammar(decimal: str) -> re.Pattern[str]:
    group = "," if decimal == "." else r"\."
    whole = rf"\d*|[1-9]\d{{0,2}}(?P<mark>[{group}' ])\d{{3}}(?:(?P=mark)\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    if decimal == ",":
        whole = whole.rpartition("|")[0]  # Indian grouping goes with a point
    return re.compile(rf"(?=\D?\d)(?P<whole>{whole})(?:[{decimal}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)?")


def _spelled(sign: str, digits: str, decimal: str) -> str | None:
    found = _grammar(decimal).fullmatch(digits)
    if found is None:
        return None
    part = "" if found["part"] is None else "." + found["part"]
    return sign + re.sub(r"\D", "", found["whole"]) + part + (found["power"] or "")
