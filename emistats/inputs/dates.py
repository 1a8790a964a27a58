"""What a date is, in a file, a term or the order of a backtest."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_MONTH = f"(?P<m>{'|'.join(_MONTHS)})\\.?"
_YEAR = r"(?P<y>[12]\d{3})"
_ISO = r"(?P<y>0(?!000)\d{3})-(?P<m>\d\d)-(?P<d>\d\d)"  # no other form is known for a date before the year 1000
_ANY_YEAR = r"(?P<y>[12]\d{3}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:T|_|,? +)(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{1,9}))?)? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(_WEEKDAY + form + _TIME, re.IGNORECASE | re.ASCII)
    for form in [
        _ISO,
        rf"{_YEAR}(?P<mark>[-/.])(?P<m>\d\d?)(?P=mark)(?P<d>\d\d?)",
        rf"(?!\d\.\d\d?\.\d\d$)(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_ANY_YEAR}",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[-, /]*{_ANY_YEAR}",
        rf"{_MONTH}[- ](?P<d>\d\d?)(?:st|nd|rd|th)?(?:, ?|[- ]){_ANY_YEAR}",
        rf"{_YEAR}[- ]{_MONTH}[- ](?P<d>\d\d?)",
        rf"{_MONTH}[- ]{_YEAR}",
        rf"{_YEAR}(?:[-/]|m)(?P<m>0[1-9]|1[0-2])",
        rf"{_YEAR}[- ]?q(?P<q>[1-4])",
    ]
]
_FORMS.append(re.compile(rf"{_WEEKDAY}{_MONTH} (?P<d>\d\d?){_TIME} {_YEAR}", re.IGNORECASE | re.ASCII))  # C's asctime
# These name a time without settling it: a week, a month of some year or day, a clock, or a date with a strange ending.
_UNSETTLED = re.compile(
    rf"{_YEAR}[- ]?w\d\d|{_MONTH}[- ]\d\d|\d\d?:\d\d:\d\d|(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\.\d\d?\.\d\d)([T _].*)?", re.I
)
TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)
_SAMPLE = 100
_ISO_DAY = b"0000-00-00"
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789T", b"000000000 ")
_LAST_YEAR_OF_THIS_CENTURY = 68  # as in POSIX and R

Parts = dict[str, str | None]


def date_parts(cell: str) -> Parts | None:
    if len(cell) < 60:
        cell = " ".join(cell.split())
        for form in _FORMS:
            if found := form.fullmatch(cell):
                return found.groupdict()
    return None


def first_time(values: Sequence[object]) -> object | None:
    """An example, if most of these values are dates or times."""
    sample = values[:_SAMPLE]
    times = [
        value
        for value in sample
        if isinstance(value, TIME_TYPES)
        or (isinstance(value, str) and (date_parts(value) or _UNSETTLED.fullmatch(value.strip())))
    ]
    return times[0] if 2 * len(times) > len(sample) else None


def date_readings(cells: Sequence[str]) -> list[pd.DatetimeIndex]:
    """Each way to read all the cells. There are several if nothing says whether days come first, or the century."""
    if (dates := iso_dates(cells)) is not None:
        return [dates]
    parts = [each for each in map(date_parts, cells) if each]
    orders = [] if len(parts) < len(cells) else [True, False] if any("a" in each for each in parts) else [True]
    centuries = [parts, [each | {"y": f"19{each['y']}"} for each in parts if len(each["y"] or "") == 2]]
    readings = [
        read_dates(cells, each, order, str, []) for each in centuries if len(each) == len(cells) for order in orders
    ]
    return [dates for dates in readings if not isinstance(dates, int)]


def iso_dates(cells: Sequence[str]) -> pd.DatetimeIndex | None:
    """The dates if all are valid and have one plain ISO 8601 form, which needs no look at each."""
    shape = cells[0].encode().translate(_DIGITS_AS_ZERO)
    if shape not in (_ISO_DAY, _ISO_DAY + b" 00:00", _ISO_DAY + b" 00:00:00") or min(cells) < "0001":
        return None
    if "".join(cells).encode().translate(_DIGITS_AS_ZERO) != shape * len(cells):
        return None
    try:
        return pd.DatetimeIndex(np.array(cells, dtype="datetime64[us]"))
    except ValueError:
        return None


def read_dates(
    cells: Sequence[str], parts: list[Parts], dayfirst: bool | None, place: Callable[[int], str], notes: list[str]
) -> pd.DatetimeIndex | int:
    """The dates, or the position of a cell that does not fit. Times with an offset are given in UTC."""
    orders = [dayfirst] if dayfirst is not None else [True, False] if any("a" in each for each in parts) else [True]
    readings = [[_moment(each, order) for each in parts] for order in orders]
    whole = [reading for reading in readings if None not in reading]
    if not whole:
        return max(reading.index(None) for reading in readings)
    if len(whole) == 2:
        # With points, as in 03.04.2020, the day comes first wherever that form is in use.
        unsettled = (i for i, each in enumerate(parts) if whole[0][i] != whole[1][i] and each["mark"] != ".")
        if (i := next(unsettled, None)) is not None:
            raise EmiError(
                f"{place(i)}: {cells[i]!r} is {whole[0][i]:%d %B %Y} with {keyword('dayfirst', True)} and "
                f"{whole[1][i]:%d %B %Y} with {keyword('dayfirst', False)}, and no date settles it: give one of these"
            )
    zoned = [bool(each["zone"]) for each in parts]
    if len(set(zoned)) > 1:
        return zoned.index(not zoned[0])
    if (i := next((i for i, each in enumerate(parts) if len(each["y"] or "") == 2), None)) is not None:
        notes.append(f"{place(i)}: years have two digits, and {cells[i]!r} was read as {whole[0][i]:%d %B %Y}")
    dates = pd.DatetimeIndex(np.array(whole[0], dtype="datetime64[us]"))
    return dates.tz_localize("UTC") if zoned[0] else dates


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """What the first cell that fits only one order shows; failing that, what points imply; else None."""
    implied = None
    for parts in filter(None, map(date_parts, cells)):
        if "a" in parts:
            orders = [order for order in (True, False) if _moment(parts, order)]
            if len(orders) == 1:
                return orders[0]
            implied = implied or parts["mark"] == "." or None
    return implied


def _moment(parts: Parts, dayfirst: bool) -> datetime.datetime | None:
    known = {key: value.lower() for key, value in parts.items() if value}
    if "a" in known:
        known["d"], known["m"] = (known["a"], known["b"]) if dayfirst else (known["b"], known["a"])
    year, hour = int(known["y"]), int(known.get("H", 0))
    if len(known["y"]) == 2:
        year += 2000 if year <= _LAST_YEAR_OF_THIS_CENTURY else 1900
    month = 3 * int(known["q"]) - 2 if "q" in known else _MONTHS.get(known["m"]) or int(known["m"])
    if "half" in known:
        hour = hour % 12 + 12 * (known["half"] == "pm")
    clock = hour, int(known.get("M", 0)), int(known.get("S", 0)), int(known.get("f", "").ljust(6, "0")[:6])
    try:
        moment = datetime.datetime(year, month, int(known.get("d", 1)), *clock)
    except ValueError:
        return None
    zone = known.get("zone", "z").replace(":", "")
    if zone[0] in "+-":
        moment -= datetime.timedelta(hours=int(zone[:3]), minutes=int(zone[0] + (zone[3:] or "0")))
    return moment
