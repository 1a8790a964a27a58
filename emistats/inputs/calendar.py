"""From the times of a record to its steps, and to the number of rows in a year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword
from emistats.inputs.columns import clean_as
from emistats.inputs.date_columns import in_days
from emistats.inputs.dates import first_time
from emistats.support.arrays import FloatArray, IntArray

YEAR = 365.25
_SAMPLED = 500


@dataclass(frozen=True)
class Calendar:
    """What the training rows' times say. Times are in days since 1970."""

    rows_per_year: float
    years: float  # from the first row to the last
    last: float
    longest_gap: float

    @classmethod
    def of(cls, days: FloatArray | None) -> "Calendar | None":
        if days is None or (count := rows_per_year(days)) is None:
            return None
        distinct = np.unique(days[~np.isnan(days)])
        years = (np.ptp(distinct) + np.median(np.diff(distinct))) / YEAR
        return cls(count, float(years), float(distinct[-1]), float(np.diff(distinct).max()))


def days_of(values: pd.Series, name: str) -> FloatArray:
    """Days since 1970; NaN where missing. Numbers are taken as years."""
    if values.dtype.kind in "iuf":
        years = values.to_numpy(dtype=float, na_value=np.nan)
        if ((years < 1000) | (years > 3000)).any():
            raise EmiError(
                f"the numbers in {name!r} are no years, so {keyword('time')} cannot tell how long the record is: give "
                f"dates, or leave it out and give {keyword('rows_per_year')} where it is needed"
            )
        return (years - 1970) * YEAR
    return in_days(clean_as("date", values, name))


def own_days(table: pd.DataFrame) -> FloatArray | None:
    """Those of the index, if it holds dates."""
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    return days_of(pd.Series(table.index), "index") if is_dated else None


def has_dates_within_years(table: pd.DataFrame) -> bool:
    """Whether the index or any column dates the rows, and more finely than by the year."""
    head = table.iloc[:_SAMPLED]
    levels = (pd.Series(head.index.get_level_values(level)) for level in range(head.index.nlevels))
    for values in [*levels, *(column for _, column in head.items())]:
        if values.dtype.kind not in "biufc" and first_time(values.iloc[:3].tolist()) is not None:
            try:
                if (rows_per_year(days_of(values, "")) or 0) > 1.5:
                    return True
            except (EmiError, ValueError, TypeError):  # a time of day, or a calendar that is not ours
                return values.dtype.kind != "m"
    return False


def step_of(days: FloatArray) -> float | None:
    """The usual distance of sorted times, or None if they are irregular or shared, as those of claims are."""
    distances = np.diff(days)
    if not len(distances) or np.mean(distances == 0) > 0.01:
        return None
    usual = distances[np.abs(distances - np.median(distances)) <= 0.15 * np.median(distances)]
    return float(usual.mean()) if 2 * len(usual) > len(distances) else None


def steps_of(days: FloatArray) -> IntArray:
    """Sorted times, counted in usual steps. Irregular ones are one step apart."""
    if (step := step_of(days)) is None:
        return np.arange(len(days))
    return np.append(0, np.cumsum(np.maximum(np.round(np.diff(days) / step), 1))).astype(np.int64)


def rows_per_year(days: FloatArray) -> float | None:
    """In a year with no gap. A season, weekday or hour that is never recorded is no gap, and has no rows."""
    days = np.sort(days[~np.isnan(days)])
    if len(distinct := np.unique(days)) < 2:
        return None
    if (step := step_of(days)) is None:
        # Where each time has many rows, as a year has, one with none is a gap. Otherwise it may just lack an event.
        distance = np.median(np.diff(distinct)) if len(days) >= 10 * len(distinct) else np.diff(distinct).mean()
        return len(days) * YEAR / float(distance * len(distinct))
    count = YEAR / step
    for cycle, least in [(YEAR, max(2.5 * step, 10.0)), (7.0, 1.5 * step), (1.0, 1.5 * step)]:
        if 2.5 * step < cycle < np.ptp(days) / 1.5:
            holes = np.diff(phases := np.sort(days % cycle), append=phases[0] + cycle)
            # Leap years shift a season's ends by a day in all.
            count *= (
                1 - (holes[holes > least] - (min(step, 1.0) / 4 if cycle == YEAR and step <= 1 else step)).sum() / cycle
            )
    return float(count)
