"""From the times of one series to its step, and to the number of rows in a year.

A series is regular, as daily readings are, or a list of events, as claims or wet days are. In a regular one a date
without a row was not observed. In a list it had no event, unless it lies in a gap too long for that.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emistats.inputs.columns import clean_as
from emistats.inputs.date_columns import from_days, in_days
from emistats.support.arrays import FloatArray, IntArray

YEAR = 365.25
YEARS = (1000, 3000)  # other numbers are a counter
SLIPS = 0.01  # of the rows may repeat a time by mistake
_CROWDED = 10  # with so many rows a date, a date with none is no chance
_UNLIKELY = 7.0  # among n events, a gap of log n + this many mean gaps has a chance of 0.001
_UNITS = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0, "month": YEAR / 12, "year": YEAR}


@dataclass(frozen=True)
class Calendar:
    """What the training rows' times say. Times are in days since 1970."""

    rows_per_year: float  # in a year that was observed throughout
    years: float  # from the first row to the last
    last: float
    longest_gap: float
    event_step: float | None = None  # the unit in which a list of events is dated; None for a regular series
    rows_per_date: float = 1.0
    filled: float | None = None  # the years that were observed

    @classmethod
    def of(cls, days: FloatArray | None, counts: FloatArray | None = None) -> "Calendar | None":
        """`counts` are the number of observations that each row stands for."""
        if days is None:
            return None
        counts = np.ones(len(days)) if counts is None else counts
        known = ~np.isnan(days) & (counts > 0)
        dates, rows = np.unique(days[known], return_counts=True)
        if len(dates) < 2:
            return None
        gaps, step = np.diff(dates), _regular_step(dates, rows)
        dates_per_year = _steps_per_year(dates, step) if step else YEAR / float((gaps - outages(gaps)).mean())
        # A few repeated times are slips, and add nothing to a year.
        per_date = counts[known].sum() / (known.sum() if step and _is_one_series(rows) else len(dates))
        return cls(
            rows_per_year=float(dates_per_year * per_date),
            years=float(np.ptp(dates) + np.median(gaps)) / YEAR,
            last=float(dates[-1]),
            longest_gap=float(gaps.max()),
            event_step=None if step else _resolution(dates),
            rows_per_date=float(rows.mean()),
            filled=float(counts[known].sum() / (dates_per_year * per_date)),
        )

    @property
    def step_name(self) -> str:
        """What decluster= counts."""
        if self.event_step is None:
            return "row"
        return next((name for name, days in _UNITS.items() if np.isclose(self.event_step, days)), "time step")


def are_counter(values: pd.Series) -> bool:
    """Whether these are numbers that are neither years nor dates such as 20200131."""
    if values.dtype.kind not in "iuf":
        return False
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return bool(((numbers < YEARS[0]) | (numbers > YEARS[1])).any()) and packed_days(numbers) is None


def days_of(values: pd.Series, name: str) -> FloatArray:
    """Days since 1970; NaN where missing. Numbers are years, unless they are dates such as 20200131."""
    if values.dtype.kind not in "iuf":
        return in_days(clean_as("date", values, name))
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    return (numbers - 1970) * YEAR if (days := packed_days(numbers)) is None else days


def packed_days(numbers: FloatArray) -> FloatArray | None:
    """The days of numbers that all spell dates, as 20200131 or 202001."""
    if not len(numbers) or numbers[0] < 1e5:  # as in nearly every column
        return None
    least, most = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
    for size, form in [(1e4, "%Y%m%d"), (1e2, "%Y%m")]:
        if 1678 * size <= least <= most < 2200 * size and not np.nansum(numbers % 1):
            codes, distinct = pd.factorize(numbers)
            dates = pd.to_datetime(distinct.astype(np.int64).astype(str), format=form, errors="coerce")
            return None if dates.hasnans else np.append(in_days(dates.to_numpy()), np.nan)[codes]
    return None


def own_days(table: pd.DataFrame) -> FloatArray | None:
    """Those of the index, if it holds dates."""
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    return days_of(pd.Series(table.index), "index") if is_dated else None


def steps_of(days: FloatArray, event_step: float | None) -> tuple[IntArray, FloatArray]:
    """Sorted times counted in steps, and before each the number of steps that had no row because they had no event."""
    gaps = np.diff(days)
    if event_step:
        steps = np.round(np.floor(days / event_step + 1e-6) if event_step == 1 else (days - days[0]) / event_step)
        calm = np.maximum(np.diff(steps) - 1 - outages(gaps) / event_step, 0)
        return (steps - steps[0]).astype(np.int64), np.append(0.0, calm)
    step = _usual_step(gaps[gaps > 0])
    lengths = np.maximum(np.round(gaps / step), 1) if step else np.ones(len(gaps))
    return np.append(0, np.cumsum(lengths)).astype(np.int64), np.zeros(len(days))


def outages(gaps: FloatArray) -> FloatArray:
    """The whole years within each gap between events that is far too long to be chance. A shorter may be a season."""
    usual = gaps[gaps <= 4 * YEAR / 3]
    if 2 * len(usual) <= len(gaps):
        return np.zeros(len(gaps))
    return np.where(gaps > (np.log(len(gaps)) + _UNLIKELY) * usual.mean(), np.floor(gaps / YEAR) * YEAR, 0.0)


def _is_one_series(rows: IntArray) -> bool:
    return bool(rows.sum() - len(rows) <= SLIPS * rows.sum())


def _regular_step(dates: FloatArray, rows: IntArray) -> float | None:
    """None for a list of events. A panel has the same number of rows at most dates, and events have not."""
    is_panel = rows.mean() >= _CROWDED or 2 * np.bincount(rows)[2:].max(initial=0) > len(rows)
    return _usual_step(np.diff(dates)) if is_panel or _is_one_series(rows) else None


def _usual_step(gaps: FloatArray) -> float | None:
    if not len(gaps):
        return None
    usual = gaps[np.abs(gaps - np.median(gaps)) <= 0.15 * np.median(gaps)]  # months differ by that much
    return float(usual.mean()) if 2 * len(usual) > len(gaps) else None


def _resolution(dates: FloatArray) -> float:
    """The longest step of which every gap is a multiple. Times to the second are counted in days."""
    moments = pd.DatetimeIndex(from_days(dates))
    if moments.is_month_start.all() or moments.is_month_end.all():
        return float(np.gcd.reduce(np.diff(12 * moments.year + moments.month))) * _UNITS["month"]
    seconds = np.gcd.reduce(np.round(np.diff(dates) * 86_400).astype(np.int64))
    return float(seconds / 86_400) if seconds >= 3600 or seconds * 100 >= 86_400 * np.median(np.diff(dates)) else 1.0


def _steps_per_year(dates: FloatArray, step: float) -> float:
    """In a year with no gap. A season, weekday or hour that is never recorded is no gap, and has no rows."""
    count = YEAR / step
    for cycle, least in [(YEAR, max(2.5 * step, 10.0)), (7.0, 1.5 * step), (1.0, 1.5 * step)]:
        if 2.5 * step < cycle < np.ptp(dates) / 1.5:
            holes = np.diff(phases := np.sort(dates % cycle), append=phases[0] + cycle)
            # Leap years shift a season's ends by a day in all.
            own = min(step, 1.0) / 4 if cycle == YEAR and step <= 1 else step
            count *= 1 - (holes[holes > least] - own).sum() / cycle
    return float(count)
