"""When text is a label, and when two labels are the same."""

import re
import unicodedata
from collections.abc import Sequence
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

from emistats.errors import EmiError, FormulaWarning, keyword, warn
from emistats.inputs.messages import as_typed, first_few
from emistats.inputs.numbers import BOOLEANS, marked_values

# Set while a saved model learns its formula again, since it may have a level for each spelling.
SPELLINGS_DIFFER: ContextVar[bool] = ContextVar("spellings_differ", default=False)

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff")) | {0x2010: "-", 0x2011: "-", 0x2019: "'"}
_WITH_UNIT = re.compile(
    r"(?P<before>(?:[<>~≤≥≈]=?|[$€£¥₹]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|SEK|NOK|DKK|Rs\.?|kr\.?)?) ?"
    r"(?P<number>[-+\u2212]?(?:\d[\d.,' ]*)?[.,]?\d) ?"
    r"(?P<after>(?:(?:[^\W\d_]|[°%‰*$€£/])+(?:\^?[23])?[. ]?){0,3})"
)
_BAND = re.compile(r"\d ?(?:[-\u2013]|to) ?\d")
_MAGNITUDES = {"k", "m", "b", "t", "mn", "mm", "bn", "tn", "thousand", "million", "billion"}
_ORDINALS = {"st", "nd", "rd", "th"}
_FEW_LEVELS, _MANY_NUMBERS, _MOST_CLASSES = 4, 20, 50


@lru_cache(maxsize=4096)
def as_seen(label: str) -> str:
    """One spelling for all that print alike: accents composed, spaces single, and nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", label.translate(_INVISIBLE)).split())


def merged(labels: list[Any]) -> list[Any]:
    """Labels that look the same all get one of their spellings. A label without a twin stays as written."""
    if SPELLINGS_DIFFER.get():
        return labels
    texts = sorted(label for label in labels if isinstance(label, str))
    chosen = {as_seen(text): text for text in texts} | {text: text for text in texts if as_seen(text) == text}
    return [chosen[as_seen(label)] if isinstance(label, str) else label for label in labels]


def matched(labels: list[Any], levels: Sequence[Any], name: str) -> list[Any]:
    """New labels in the spelling of a fit's levels. A number or a boolean finds the one level that spells it."""
    texts = {level for level in levels if isinstance(level, str)}
    are_numbers = not any(isinstance(label, str | bool) for label in labels)
    if not texts or (not are_numbers and texts.issuperset(map(str, labels))):
        return labels
    twins: dict[Any, list[str]] = {}
    for text in sorted(texts):
        for key in [as_seen(text), *marked_values([text]), *([text.title()] if text.lower() in BOOLEANS else [])]:
            twins.setdefault(key, []).append(text)

    def level_of(label: Any) -> Any:
        found = set(twins.get(as_seen(str(label)) if isinstance(label, str | bool) else label, ()))
        if are_numbers and len(found) > 1:
            raise EmiError(
                f"column {name!r} holds numbers, and {label} could be any of the levels {first_few(sorted(found))}: "
                f"give it as text, which {keyword('text', name)} does for a file"
            )
        return found.pop() if len(found) == 1 and str(label) not in texts else label

    return list(map(level_of, labels))


def refuse_units(distinct: Sequence[Any], name: str) -> None:
    """Amounts such as 5 mm or 12.4K are no categories. Classes such as 1A, 2nd, 9-11years or 3M beside 10Y are."""
    found = [each for value in distinct if len(str(value)) < 60 and (each := _WITH_UNIT.fullmatch(as_seen(str(value))))]
    dressed = [each for each in found if each["after"] or each["before"]]
    units = sorted({each["after"] or each["before"] for each in dressed})
    if len(distinct) < 3 or 2 * len(found) <= len(distinct) or not units or _ORDINALS.issuperset(units):
        return
    if len(distinct) <= _MANY_NUMBERS and any(_BAND.search(str(value)) for value in distinct):
        return
    numbers = {each["number"] for each in found}
    has_fraction = any("." in number or "," in number for number in numbers)
    is_one_scale = len(units) == 1 or (_MAGNITUDES.issuperset(map(str.lower, units)) and len(numbers) > _FEW_LEVELS)
    if not (is_one_scale or (len(units) <= _FEW_LEVELS and (has_fraction or len(numbers) > _MANY_NUMBERS))):
        return
    cause = f"column {name!r} has values that are not numbers, such as {dressed[0].string!r}, for the unit or suffix"
    remedy = f"make them plain numbers in one unit; if the column holds categories, write factor({as_typed(name)})"
    # Classes are numbered in a row, and have a letter or an open end: 1A to 24A, or 1 years to 30+ years.
    whole = {int(number) for number in numbers if number.isdecimal()}
    are_numbered = len(whole) == len(numbers) <= _MOST_CLASSES and max(whole) <= len(whole) + 1
    are_numbered &= all(len(unit) == 1 and unit.isupper() for unit in units) or any(
        "+" in str(each) for each in distinct
    )
    if (len(distinct) > _MANY_NUMBERS and not are_numbered) or 2 * len(dressed) <= len(found):
        raise EmiError(f"{cause} {first_few(units)}: {remedy}")
    warn(f"{cause} {first_few(units)}, so each is a category. For a slope, {remedy}", FormulaWarning)
