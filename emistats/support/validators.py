"""Checks of single arguments."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from emistats.errors import EmiError, argument, keyword, shown, typed
from emistats.support.spelling import near_names


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def probability(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        hint = f": for {value:g}% write {value / 100:g}" if is_number(value) and 1 < value < 100 else ""
        raise EmiError(f"{argument(name)} must be a number strictly between 0 and 1, not {shown(value)}{hint}")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Whole floats pass, because R sends 200 as 200.0."""
    if not is_number(value) or value != int(value) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise EmiError(f"{argument(name)} must be a whole number {span}, not {shown(value)}")
    return int(value)


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise EmiError(f"{argument(name)} must be one of {', '.join(map(repr, options))}, not {shown(value)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise EmiError(f"{argument(name)} must be {typed('True or False', 'TRUE or FALSE')}, not {shown(value)}")
    return bool(value)


def one_or_many(name: str, value: Any) -> tuple[list[Any], bool]:
    """The values as a list, and whether they came as one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value], False
    values = list(value)
    if not values:
        raise EmiError(f"{argument(name)} is empty: give at least one value")
    return values, True


def known_keywords(taker: str, given: Iterable[str], known: Sequence[str]) -> None:
    if unknown := sorted(set(given) - set(known)):
        close = near_names(unknown[0], known)
        remedy = (
            f"did you mean {keyword(close[0])}?" if close else f"it takes {', '.join(map(argument, known)) or 'none'}"
        )
        raise EmiError(f"{taker} takes no {keyword(unknown[0])}: {remedy}")
