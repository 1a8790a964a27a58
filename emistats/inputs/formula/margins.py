"""Which columns R gives a term that has categories in it.

R codes a category by contrasts if the rest of its term lies within an earlier term, and otherwise by a dummy for each
level. Dummies span the constant and the contrasts, so every term is a sum of pieces: products of its numbers and of the
contrasts of some of its categories.
"""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations
from typing import TypeVar

F = TypeVar("F", bound=Hashable)


def with_dummies(intercept: bool, terms: Sequence[Sequence[F]], categories: Sequence[F]) -> dict[int, list[F]]:
    """For each term's position, from the lowest order up, the categories that get a dummy for each level.

    `categories` are in the order in which the formula first names them.
    """
    found: dict[int, list[F]] = {}
    earlier: list[set[F]] = [set()]
    for at in sorted(range(len(terms)), key=lambda at: len(terms[at])):
        term = set(terms[at])
        own = [each for each in categories if each in term]
        found[at] = [each for each in own if not any(map((term - {each}).issubset, earlier))]
        if own and not intercept:  # the first category stands in for it
            found[at], intercept = list(dict.fromkeys([own[0], *found[at]])), True
        earlier.append(term)
    return found


def pieces(term: Iterable[F], dummies: Sequence[F]) -> list[frozenset[F]]:
    """From the smallest to the whole term."""
    whole = frozenset(term)
    return [whole - set(out) for count in range(len(dummies), -1, -1) for out in combinations(dummies, count)]
