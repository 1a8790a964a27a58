"""The two tails of a response. A lower tail is fitted to -y, and only `Side` turns numbers round."""

from dataclasses import dataclass
from typing import Any, Literal

SideName = Literal["upper", "lower"]


@dataclass(frozen=True)
class Side:
    name: SideName
    direction: str  # in which the tail lies
    sign: float  # for compiled code and for R

    @property
    def other(self) -> "Side":
        return SIDES["lower" if self.sign > 0 else "upper"]

    def turned(self, values: Any) -> Any:
        """From the user's sign to that in which the tail is at the top, or back."""
        return self.sign * values + 0.0  # no negative zero

    def ordered(self, items: Any) -> Any:
        """What runs from low to high, in the order that it has once turned."""
        return items[:: int(self.sign)]

    def beyond(self, values: Any, marks: Any, tolerance: float = 0.0) -> Any:
        return self.sign * (values - marks) > tolerance

    def chance_beyond(self, tau: float) -> float:
        """The probability of falling beyond the tau quantile."""
        return 1 - tau if self.sign > 0 else tau

    def level_beyond(self, chance: float) -> float:
        """The quantile level that is exceeded with this probability."""
        return round(self.chance_beyond(chance), 15)

    def turned_level(self, tau: float) -> float:
        """The level of the same quantile, once the response is turned."""
        return self.other.chance_beyond(tau)


SIDES: dict[str, Side] = {"upper": Side("upper", "above", 1.0), "lower": Side("lower", "below", -1.0)}
