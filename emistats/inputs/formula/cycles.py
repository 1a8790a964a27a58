"""The cycle of cc(): where it closes, and whether the training values go all the way round."""

import math

import numpy as np

from emistats.support.arrays import FloatArray

_FULL_TURNS = (1, 2 * math.pi, 24, 360)
_DAYS_IN_A_YEAR = (360, 366)
_USUAL_PERIODS = {  # by the column's name
    "month": (12,),
    "week": (52,),
    "hour": (24, 168),
    "day": (5, 6, 7, 30, *_DAYS_IN_A_YEAR),
    **dict.fromkeys(["doy", "yday", "dayofyear", "day_of_year"], _DAYS_IN_A_YEAR),
}
_SLACK = 0.05
_WIDEST_GAP = 1 / 3  # of the period


def closing_step(x: FloatArray) -> float:
    """The way from the greatest value round to the least: one step for values such as months, else nothing."""
    low, width = float(x.min()), float(np.ptp(x))
    if low in (0, -width / 2) and np.isclose(width, _FULL_TURNS).any():
        return 0.0  # 0 and 360 degrees are one point already
    return _step(x)


def _step(x: FloatArray) -> float:
    """The least gap between values that are whole or lie on a grid; 0 for others."""
    distinct = np.unique(x)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-9 * np.ptp(distinct)]  # the others are rounding error
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.min()) if (distinct % 1 == 0).all() or np.abs(steps - steps.round()).max() < _SLACK else 0.0


def coverage_doubt(x: FloatArray, ends: tuple[float, float], bounded: bool, name: str) -> str | None:
    """What shows that the values miss part of their cycle. `bounded` says that the formula gave its ends."""
    period, step, low, high = ends[1] - ends[0], _step(x), x.min(), x.max()
    if not bounded:
        usual = _USUAL_PERIODS.get(name.lower())
        starts_late = (x % 1 == 0).all() and low - step > _SLACK * high  # a cycle is counted from 0 or 1
        if starts_late or (usual and step and not np.isclose(period, usual, rtol=_SLACK).any()):
            return (
                f"takes {low:g} to {high:g} for a whole cycle, of period {period:g}, and joins its ends. If that is "
                "only part of one, use ns(); otherwise state the cycle with lower_bound and upper_bound"
            )
    seen = np.unique((x - ends[0]) % period)
    widest = np.diff(seen, append=seen[0] + period).max()
    if (bounded or step) and widest - step > _WIDEST_GAP * period:
        return (
            f"has no rows in a stretch of {widest:g} within its period of {period:g}, so the curve is a guess there: "
            "add rows from the rest of the cycle, or use ns()"
        )
    return None
