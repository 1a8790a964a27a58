"""The options of a fit, and the quantile levels that they allow."""

import math
from dataclasses import dataclass, replace
from typing import Any

from emistats.errors import EmiError, argument, keyword
from emistats.support.validators import is_number, probability
from emistats.tails.base import Options, Tail
from emistats.tails.params import Side

DEFAULT_CHANCE = 0.01  # of exceeding the quantile that is given when no level is asked for


@dataclass(frozen=True)
class Settings(Options):
    tau0: float
    side: Side
    tail: type[Tail]
    automatic_tau0: bool  # tau0 was chosen from the data, and refits keep it fixed
    threshold: float | str | None = None  # a number or a column. tau0 is then the share of rows short of it
    decluster: int | str | None = None
    censored: str | None = None
    time: str | None = None
    volatility: str | None = None

    @property
    def is_fixed(self) -> bool:
        return self.threshold is not None

    @property
    def columns(self) -> list[str]:
        """Those that the options name."""
        return [name for name in (self.threshold, self.time, self.censored) if isinstance(name, str)]

    @property
    def threshold_name(self) -> str:
        return keyword("threshold", self.threshold) if self.is_fixed else f"the tau0={self.tau0:g} threshold"

    @property
    def is_joint(self) -> bool:
        """Whether the tail lies over a plain quantile regression, as in the paper."""
        return not self.is_fixed and self.decluster is None and self.censored is None

    @property
    def level(self) -> float:
        """The threshold's quantile level for the turned response."""
        return self.side.turned_level(self.tau0)

    @property
    def chance(self) -> float:
        """The probability of exceeding the threshold."""
        return self.side.chance_beyond(self.tau0)

    def for_refits(self, **changes: Any) -> "Settings":
        """Refits come in hundreds, and Newton's method reaches trust-constr's answer sooner."""
        return replace(self, solver="newton", **changes)

    def tau_or_default(self, tau: Any) -> Any:
        if tau is not None:
            return tau
        level = self.side.level_beyond(DEFAULT_CHANCE)
        if self.side.beyond(self.tau0, level) and not self.is_fixed:
            raise EmiError(
                f"no level was given, and the default of {level:g} falls short of tau0={self.tau0:g}: ask for a level "
                f"beyond tau0, such as {keyword('tau', self.side.level_beyond(self.chance / 10))}"
            )
        return level

    def log_ratio(self, tau: object) -> float:
        """log r: how many times rarer than the threshold the tau quantile is."""
        side, level = self.side, probability("tau", self.tau_or_default(tau))
        if self.is_fixed and side.chance_beyond(level) > max(self.chance, 0.5):
            raise EmiError(
                f"{keyword('tau', level)} lies outside the {side.name} tail that was fitted: "
                f"ask for a level in it, or change {keyword('side')}"
            )
        if side.beyond(self.tau0, level) and not self.is_fixed:
            raise EmiError(
                f"{keyword('tau', level)} lies {side.other.direction} tau0={self.tau0:g}, outside the {side.name} "
                f"tail that was fitted: ask for a level beyond tau0, or fit the {side.other.name} tail with "
                f"{keyword('tau0', round(1 - self.tau0, 15))}"
            )
        return math.log(self.chance / side.chance_beyond(level))

    def return_log_ratio(self, period: Any, rows_per_period: Any) -> float:
        """log r of the level that is exceeded once in `period` periods, on average."""
        for name, value in (("period", period), ("rows_per_period", rows_per_period)):
            if not is_number(value) or value <= 0:
                raise EmiError(f"{argument(name)} must be a positive number, not {value!r}")
        shortest = 1 / (self.chance * rows_per_period)
        if self.is_fixed:
            return math.log(period) - math.log(shortest)
        if period < shortest * (1 - 1e-12):
            raise EmiError(
                f"the level for period={period:g} falls short of the tau0={self.tau0:g} threshold, which is exceeded "
                f"once in {shortest:.4g} periods: ask for a longer period, or check {argument('rows_per_period')}"
            )
        return max(math.log(period) - math.log(shortest), 0.0)
