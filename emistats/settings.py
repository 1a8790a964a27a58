"""The options of a fit, and the checks on single arguments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from emistats.errors import EmiError


@dataclass(frozen=True)
class Settings:
    tau0: float
    side: str
    tail: str
    spline: str
    degree: int
    knots: int
    solver: str
    shape_bounds: tuple[float, float]
    min_exceed: int
    automatic_tau0: bool = False  # tau0 was chosen from the data, and refits keep it fixed

    @property
    def sign(self) -> float:
        """The response times this has its tail of interest at the top."""
        return 1.0 if self.side == "upper" else -1.0

    @property
    def level(self) -> float:
        """The threshold's quantile level for the signed response."""
        return self.tau0 if self.side == "upper" else 1 - self.tau0

    def chance_beyond(self, tau: float) -> float:
        """The probability of falling beyond the tau quantile, on this side."""
        return 1 - tau if self.side == "upper" else tau

    def level_beyond(self, chance: float) -> float:
        """The quantile level that is passed with this probability."""
        return round(self.chance_beyond(chance), 15)

    def log_ratio(self, tau: object) -> float:
        """log r: how many times rarer than the threshold the tau quantile is."""
        level = probability("tau", tau)
        if self.sign * (level - self.tau0) < 0:
            relation, other = ("below", "lower") if self.side == "upper" else ("above", "upper")
            raise EmiError(
                f"tau={level:g} lies {relation} tau0={self.tau0:g}, outside the {self.side} tail that was "
                f"fitted: ask for a level beyond tau0, or fit the {other} tail with tau0={1 - self.tau0:g}"
            )
        return math.log(self.chance_beyond(self.tau0) / self.chance_beyond(level))

    def return_log_ratio(self, period: Any, rows_per_period: Any) -> float:
        """log r of the level that is passed once in `period` periods, on average."""
        for name, value in (("period", period), ("rows_per_period", rows_per_period)):
            if not is_number(value) or value <= 0:
                raise EmiError(f"{name} must be a positive number, not {value!r}")
        shortest = 1 / (self.chance_beyond(self.tau0) * rows_per_period)
        if period < shortest * (1 - 1e-12):
            raise EmiError(
                f"the level for period={period:g} falls short of the tau0={self.tau0:g} threshold, which is passed "
                f"once in {shortest:.4g} periods: ask for a longer period, or check rows_per_period"
            )
        return max(math.log(period) - math.log(shortest), 0.0)


def make_settings(
    tau0: object,
    side: object,
    tail: object,
    spline: object,
    degree: object,
    knots: object,
    solver: object,
    shape_bounds: object,
    min_exceed: object,
) -> Settings:
    level = probability("tau0", tau0)
    return Settings(
        tau0=level,
        side=choice("side", ("lower" if level < 0.5 else "upper") if side is None else side, ("upper", "lower")),
        tail=choice("tail", tail, ("pooled", "conditional")),
        spline=choice("spline", spline, ("shared", "additive", "threshold")),
        degree=whole_number("degree", degree, 0, 5),
        knots=whole_number("knots", knots, 2, 100),
        solver=choice("solver", solver, ("trust-constr", "newton")),
        shape_bounds=_shape_bounds(shape_bounds),
        min_exceed=whole_number("min_exceed", min_exceed, 1),
    )


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def probability(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        hint = f": for {value:g}% write {value / 100:g}" if is_number(value) and 1 < value < 100 else ""
        raise EmiError(f"{name} must be a number strictly between 0 and 1, not {value!r}{hint}")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """Whole floats pass, because R sends 200 as 200.0."""
    if not is_number(value) or value != int(value) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise EmiError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        raise EmiError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise EmiError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_or_many(name: str, value: Any) -> tuple[list[Any], bool]:
    """The values as a list, and whether they came as one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return [value], False
    values = list(value)
    if not values:
        raise EmiError(f"{name} is empty: give at least one value")
    return values, True


def _shape_bounds(value: object) -> tuple[float, float]:
    bounds, _ = one_or_many("shape_bounds", value)
    if len(bounds) != 2 or not all(map(is_number, bounds)) or not -1 < bounds[0] <= bounds[1]:
        raise EmiError(
            f"shape_bounds must be two finite numbers (low, high) with -1 < low <= high, not {value!r}; "
            "from -1 down, the GPD likelihood has no maximum"
        )
    return float(bounds[0]), float(bounds[1])
