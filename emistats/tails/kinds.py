"""The kinds of tail, by name."""

from collections.abc import Sequence
from typing import Literal

from emistats.errors import EmiError, keyword
from emistats.support.validators import choice
from emistats.tails.automatic.tail import AutomaticTail
from emistats.tails.base import Tail
from emistats.tails.pooled.tail import PooledTail
from emistats.tails.regression.tail import RegressionTail

KINDS: dict[str, type[Tail]] = {kind.kind: kind for kind in (PooledTail, AutomaticTail, RegressionTail)}
WITH_COEFFICIENTS: type[Tail] = RegressionTail  # in which terms are tested
TailName = Literal["pooled", "conditional", "automatic", "regression"]


def tail_names() -> tuple[str, ...]:
    return tuple(KINDS)


def kind_named(name: object, formulas: Sequence[str]) -> type[Tail]:
    """`formulas` are the roles given."""
    if isinstance(name, str) and name == "conditional":  # an older name for both, which programs may still use
        return RegressionTail if formulas else AutomaticTail
    name = choice("tail", name, tail_names())
    if refused := [role for role in formulas if role not in KINDS[name].formulas]:
        remedy = f"leave it out, or use {keyword('tail', RegressionTail.kind)}"
        raise EmiError(f"the {name} tail takes no {keyword(refused[0])} formula: {remedy}")
    return KINDS[name]


def without_pooling(name: object) -> object:
    """The name itself if its tail models each row's own excess, or else that of a plain GPD for those."""
    return RegressionTail.kind if isinstance(name, str) and name in KINDS and not KINDS[name].own_excess else name


def with_own_excess(kind: type[Tail]) -> type[Tail]:
    """The kind itself if it models each row's own excess, or else one that does."""
    return kind if kind.own_excess else AutomaticTail
