"""Rows as a series in time: their order, and the volatility that each one gets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emistats.errors import EmiError, keyword, warn
from emistats.inputs.calendar import own_days
from emistats.inputs.frame import ModelFrame, Terms
from emistats.inputs.marks import TIME, with_marks
from emistats.model.settings import Settings
from emistats.model.volatility import Volatility
from emistats.support.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Filtered:
    """A fit's filter, with the training rows if it has them."""

    volatility: Volatility
    terms: Terms
    settings: Settings

    @cached_property
    def own_variances(self) -> FloatArray:
        """Of all the rows that were given, dropped ones too."""
        return self.volatility.variances(self._responses, self.volatility.first)[:-1]

    def variances(self, table: pd.DataFrame, as_next: bool) -> FloatArray:
        """A training row keeps its own. The others follow the training rows, in their order."""
        variances = np.full(len(table), self.volatility.next)
        if as_next or not all(name in table.columns for name in self.terms.response_kinds):
            if not as_next:
                self.check_dates(table.iloc[:1])
            if len(table) > 1 and not as_next:
                warn(
                    f"these {len(table):,} rows lack {self.terms.response}, from which the volatility moves on, so "
                    "each is taken as the row after the last: add that column if they follow one another"
                )
            return variances
        y = self.settings.side.turned(self.terms.response_of(table))
        at = self.training_positions(table.index, y)
        self.check_dates(table[at < 0])
        variances[at < 0] = self.volatility.variances(y[at < 0], self.volatility.next)[:-1]
        if (at >= 0).any():
            variances[at >= 0] = self.own_variances[at[at >= 0]]
        return variances

    def check_dates(self, table: pd.DataFrame, is_first: bool = True) -> None:
        """Of rows that are taken to follow the training rows; at once, if they are the first to."""
        require_oldest_first(table, self.settings)
        days, calendar = _days(table, self.settings), self.terms.calendar
        if calendar is None or days is None or not len(days):
            return
        if days[0] <= calendar.last:
            raise EmiError(
                "some rows are dated no later than the last training row, yet are not known as training rows, so "
                "their volatility would come from their future: pass later rows, or training rows with their own "
                "labels and responses to a fit that has its data"
            )
        if (gap := np.diff(days, prepend=calendar.last if is_first else days[0]).max()) > 2 * calendar.longest_gap:
            warn(
                f"the volatility is carried over {gap:,.0f} days without a row, as if no time had elapsed: pass "
                "the rows in between too, or fit again"
            )

    def training_positions(self, index: pd.Index, y: FloatArray) -> IntArray:
        """Of the training rows with the same label and turned response; -1 for other rows."""
        nowhere = np.full(len(y), -1)
        if not isinstance(self.terms, ModelFrame):
            return nowhere
        own = self.terms.data.index
        at = np.arange(len(own)) if own.equals(index) else own.get_indexer(index) if own.is_unique else nowhere
        same = np.isclose(self._responses[at], y, rtol=1e-12, atol=0, equal_nan=True)
        # Labels may recur by chance, as when both tables count from 0, so all that do must have their response too.
        return at if same[at >= 0].all() else nowhere

    @cached_property
    def _responses(self) -> FloatArray:
        assert isinstance(self.terms, ModelFrame)
        return all_responses(self.terms, self.settings)


def filter_of(frame: ModelFrame, settings: Settings) -> Volatility | None:
    """Also refuses rows that are in no order, where the options need one."""
    if settings.volatility or settings.decluster:
        require_oldest_first(frame.data, settings)
    return Volatility.fit(all_responses(frame, settings), settings.volatility) if settings.volatility else None


def all_responses(frame: ModelFrame, settings: Settings) -> FloatArray:
    """Turned. A row that lacks only a covariate still moves the volatility."""
    return settings.side.turned(frame.y if frame.used.all() else frame.response_of(frame.data))


def require_oldest_first(table: pd.DataFrame, settings: Settings) -> None:
    if (days := _days(table, settings)) is None or len(steps := np.diff(days)) == 0:
        return
    option = keyword("volatility" if settings.volatility else "decluster")
    if (steps < 0).any():
        raise EmiError(f"{option} needs the rows oldest first, and their dates are not in that order: sort them")
    if np.mean(steps == 0) > 0.01:
        raise EmiError(
            f"{option} needs one series, and {np.count_nonzero(steps == 0):,} rows repeat a time: "
            "fit each site or asset on its own, or give finer times"
        )


def _days(table: pd.DataFrame, settings: Settings) -> FloatArray | None:
    if TIME not in table.columns and settings.time is not None and settings.time in table.columns:
        table = with_marks(table, settings.time, None)
    days = table[TIME].to_numpy() if TIME in table.columns else own_days(table)
    return None if days is None else days[~np.isnan(days)]
