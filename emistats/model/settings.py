"""The options of a fit, and the quantile levels that they allow."""

from dataclasses import dataclass, replace
from typing import Any

from emistats.errors import EmiError, argument, keyword, shown
from emistats.exceedances.rule import Rule
from emistats.support.side import Side
from emistats.support.validators import is_number, probability
from emistats.tails.base import Options, Tail

DEFAULT_CHANCE = 0.01  # of exceeding the quantile that is given when no level is asked for


@dataclass(frozen=True)
class Settings(Options):
    rule: Rule
    tail: type[Tail]
    automatic_tau0: bool  # tau0 was chosen from the data, and refits keep it fixed
    time: str | None = None
    group: str | None = None
    volatility: str | None = None
    validate: bool = True
    adapt: bool = False
    horizon: int = 1  # the steps before a response is known, in a backtest

    @property
    def tau0(self) -> float:
        return self.rule.tau0

    @property
    def side(self) -> Side:
        return self.rule.side

    @property
    def level(self) -> float:
        return self.rule.level

    @property
    def chance(self) -> float:
        return self.rule.chance

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of `emi` that give these settings, with a chosen tau0 as its number, and some that it lacks."""
        return vars(self) | self.rule.keywords | {"tail": self.tail.kind}

    @property
    def options(self) -> set[str]:
        """The names of those in use that do not go with everything."""
        given = self.keywords
        named = {name for name in ("threshold", "decluster", "censored", "volatility") if given[name] is not None}
        return named | {"adapt"} if self.adapt else named

    @property
    def columns(self) -> list[str]:
        """Those that the options name."""
        return [
            name for name in map(self.keywords.get, ("threshold", "time", "group", "censored")) if isinstance(name, str)
        ]

    def at_level(self, tau0: float) -> "Settings":
        return replace(self, rule=replace(self.rule, tau0=tau0))

    def for_refits(self, **changes: Any) -> "Settings":
        """Refits come in hundreds, and Newton's method reaches trust-constr's answer sooner."""
        return replace(self, solver="newton", **changes)

    def tau_or_default(self, tau: Any) -> Any:
        if tau is not None:
            return tau
        if not self.rule.reaches(level := self.side.level_beyond(DEFAULT_CHANCE)):
            raise EmiError(
                f"no level was given, and the default of {level:g} falls short of tau0={self.tau0:g}: ask for a level "
                f"beyond tau0, such as {keyword('tau', self.side.level_beyond(self.chance / 10))}"
            )
        return level

    def log_ratio(self, tau: object) -> float:
        """log r: how many times rarer than the threshold the tau quantile is."""
        return self.rule.log_ratio(probability("tau", self.tau_or_default(tau)))

    def return_log_ratio(self, period: Any, rows_per_period: Any) -> float:
        """log r of the level that is exceeded once in `period` periods, on average."""
        for name, value in (("period", period), ("rows_per_period", rows_per_period)):
            if not is_number(value) or value <= 0:
                raise EmiError(f"{argument(name)} must be a positive number, not {shown(value)}")
        return self.rule.period_ratio(period, rows_per_period)
