"""Which known names a mistyped one may stand for. A likeness is not enough: it must look like a slip of the hand."""

import re
from collections.abc import Iterable

_MOST_NAMED = 3


def near_names(name: str, candidates: Iterable[str]) -> list[str]:
    """Those that differ only in case or punctuation, or failing that by a slip."""
    typed, folded = _folded(name), {candidate: _folded(candidate) for candidate in candidates}
    same = [candidate for candidate, text in folded.items() if text == typed]
    return (same or [candidate for candidate, text in folded.items() if _is_slip(typed, text)])[:_MOST_NAMED]


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()) or name


def _is_slip(typed: str, known: str) -> bool:
    """One letter swapped, added, lost or changed. The shorter the word, the likelier that makes another word."""
    if re.sub(r"\D", "", typed) != re.sub(r"\D", "", known):  # lag1 is not lag2
        return False
    shorter, length = sorted([len(typed), len(known)])
    at = next((i for i, (a, b) in enumerate(zip(typed, known, strict=False)) if a != b), shorter)
    a, b = typed[at:], known[at:]
    if len(a) == len(b) and a[:2] == b[1::-1] and a[2:] == b[2:]:
        return length >= 3
    if at == 0:  # wage is not age
        return False
    if a[1:] == b or a == b[1:]:
        return length >= 4 or (a[1:] == b and a[0] == typed[at - 1])  # or a key was struck twice
    return length >= 6 and a[1:] == b[1:]
