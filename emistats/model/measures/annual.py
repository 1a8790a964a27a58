"""The level that is exceeded once in so many years, on average over rows whose tails differ.

It is the z at which rows_per_year * mean(P(Y > z | row)) = 1 / period.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc

from emistats.errors import CalibrationWarning, EmiError, OutsideTailWarning, argument, keyword, nan, shown, warn
from emistats.exceedances.sample import Rows
from emistats.inputs.frame import ModelFrame
from emistats.inputs.record.marks import GROUP
from emistats.inputs.record.structure import rows_by_group, rows_per_year_of
from emistats.model.fitted import Fitted
from emistats.model.new_rows import NewRows
from emistats.model.years import warn_of_blanks, warn_of_doubtful_year
from emistats.support.arrays import FloatArray, IntArray
from emistats.support.validators import is_number, one_or_many
from emistats.tails.params import TailParams

_MOST_ROWS = 1000
_SHORT_SHARE = 0.05
_COUNTS_CHECKED, _RARE = (15, 50), 0.005


@dataclass(frozen=True)
class AnnualLevel:
    """A measure of the tails at all its rows together."""

    weights: FloatArray  # they sum to 1
    chance: float  # 1 - tau0
    target: float  # the mean chance of exceeding the level

    def __call__(self, tail: TailParams) -> FloatArray:
        own = tail.quantile(np.log(self.chance / self.target))
        low, high, unit = own.min(), own.max(), float(self.weights @ tail.scale)
        while self._excess_rate(low, tail) < 0 and high - low < 1e6 * unit:  # a quantile stopped at its threshold
            low -= high - low + unit
        if self._excess_rate(low, tail) <= 0 or self._excess_rate(high, tail) >= 0:
            return np.array([low if self._excess_rate(high, tail) < 0 else high])
        return np.array([brentq(self._excess_rate, low, high, (tail,), 1e-11 * tail.scale.min(), 1e-14, 500)])

    def chances(self, level: float, tail: TailParams) -> FloatArray:
        """Short of a row's threshold, its chance is carried on at the slope that it has there."""
        start = tail.start
        short = np.minimum(np.maximum(start - level, 0) / tail.scale, 50)
        return np.minimum(self.chance * np.exp(short - tail.hazard(np.maximum(level, start))), 1.0)

    def _excess_rate(self, level: float, tail: TailParams) -> float:
        return float(np.log(self.weights @ self.chances(level, tail) / self.target + 1e-300))


@dataclass(frozen=True)
class Year:
    """The rows of a typical year, and the levels asked for."""

    rows: Rows
    rows_per_year: float
    measures: list[AnnualLevel]
    levels: FloatArray  # turned
    shares: FloatArray  # of each row in the exceedances of those levels
    short: FloatArray  # for each level, the share of those whose rows' thresholds lie beyond it

    @classmethod
    def of(
        cls, tail: TailParams, rows: Rows, weights: FloatArray, count: float, periods: list[Any], fitted: Fitted
    ) -> "Year":
        measures = [
            AnnualLevel(weights / weights.sum(), fitted.settings.chance, 1 / (count * each)) for each in periods
        ]
        levels = np.concatenate([each(tail) for each in measures])
        shares = np.array(
            [each.weights * each.chances(z, tail) / each.target for each, z in zip(measures, levels, strict=True)]
        )
        short = (shares * (tail.start > levels[:, None] + fitted.model.tolerance)).sum(axis=1)
        return cls(rows, count, measures, np.where(short > 0.5, np.nan, levels), shares.mean(axis=0), short)

    def thinned(self, fitted: Fitted) -> "Year":
        """A stand-in with few rows, for work that solves for the level hundreds of times.

        Rows are picked evenly along their far quantiles, more often where they matter, and weighted to make up for it.
        """
        far = fitted.model.params(self.rows).quantile(np.log(self.measures[0].chance / self.measures[-1].target))
        weights, order = self.measures[0].weights, np.argsort(far, kind="stable")
        if len(order) <= _MOST_ROWS:
            return self
        chances = 0.7 * self.shares / self.shares.sum() + 0.3 * weights
        picks = order[np.cumsum(chances[order]).searchsorted((np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS)]
        kept, times = np.unique(picks, return_counts=True)
        own = times * weights[kept] / chances[kept]
        measures = [AnnualLevel(own / own.sum(), each.chance, each.target) for each in self.measures]
        return replace(self, rows=self.rows.take(kept), measures=measures, shares=own * (self.shares / weights)[kept])


@dataclass(frozen=True)
class Years:
    """A year for each group among some rows, or one for all if they name no group."""

    years: list[Year]
    groups: pd.Index | None
    periods: list[Any]
    is_list: bool

    @classmethod
    def of(cls, fitted: Fitted, new: object, period: object, rows_per_year: object) -> "Years":
        terms, count = fitted.terms, checked_rows_per_year(fitted, rows_per_year)
        periods, is_list = one_or_many("period", period)
        for each in periods:
            if not is_number(each) or each * count <= 1:
                raise EmiError(
                    f"{argument('period')} must be a number of years, longer than one row, not {shown(each)}"
                )
        found = fitted.rows(new)
        if not len(rows := found.rows) or not found.complete.all():
            raise EmiError(
                f"the level for a year needs all of its rows, and {np.count_nonzero(~found.complete):,} of the "
                f"{len(found.complete):,} given are incomplete: fill them in, or drop them"
            )
        groups, members = _members(found, terms.group)
        warn_of_blanks(terms, count, "rows_per_year")
        if rows_per_year is None:
            warn_of_doubtful_year(terms, fitted.nobs)
            _warn_of_part_of_a_year(fitted, [] if new is None else members, count)
        _check_against_record(fitted)

        weights, years = fitted.sample.weights if new is None else np.ones(len(rows)), []
        if terms.groups:  # a site whose covariates never change needs only one row
            members = [own[:1] if rows.take(own).are_alike else own for own in members]
        tail, ends = fitted.model.params(rows.take(np.concatenate(members))), np.cumsum([*map(len, members)])
        for own, end in zip(members, ends, strict=True):
            code = -1 if rows.group is None else rows.group[own[0]]
            calendar = terms.group_calendars[code] if code >= 0 else None
            own_count = (rows_per_year is None and rows_per_year_of(calendar, terms.calendar)) or count
            years.append(
                Year.of(tail.take(slice(end - len(own), end)), rows.take(own), weights[own], own_count, periods, fitted)
            )
        _warn_of_short_levels(fitted, np.max([each.short for each in years], axis=0), periods)
        return cls(years, groups, periods, is_list)

    @property
    def index(self) -> pd.Index:
        """Of a table with a row for each group and period."""
        periods = pd.Index(self.periods, name="period")
        return periods if self.groups is None else pd.MultiIndex.from_product([self.groups, periods])


def _members(found: NewRows, name: str | None) -> tuple[pd.Index | None, list[IntArray]]:
    if found.groups is None:
        return None, [np.arange(len(found.rows))]
    codes, labels = pd.factorize(found.groups, sort=True, use_na_sentinel=False)
    return pd.Index(list(labels), name=name), rows_by_group(codes, len(labels))


def _warn_of_short_levels(fitted: Fitted, short: FloatArray, periods: list[Any]) -> None:
    if short.max() > _SHORT_SHARE:
        warn(
            f"the {periods[short.argmax()]:g}-year level falls short of {fitted.settings.rule.name} in rows "
            f"that give {short.max():.0%} of its exceedances{' in some group' * bool(fitted.terms.groups)}, where the "
            f"tail says little. Where that is over half, the level is {nan()}: ask for a longer period, or fit with a "
            "less extreme threshold",
            OutsideTailWarning,
        )


def checked_rows_per_year(fitted: Fitted, given: Any) -> float:
    count = fitted.terms.rows_per_year if given is None else given
    if count is None:
        raise EmiError(
            f"the fit does not know how many rows make a year: pass {keyword('rows_per_year', 365.25)} for daily rows, "
            f"or fit with {keyword('time')} naming a column of dates"
        )
    if not is_number(count) or count <= 0:
        raise EmiError(f"{argument('rows_per_year')} must be a positive number, not {shown(count)}")
    return float(count)


def _warn_of_part_of_a_year(fitted: Fitted, members: list[IntArray], count: float) -> None:
    """Of rows that were given, where the tail changes within a year."""
    odd = [
        len(each) for each in members if (years := len(each) / count) < 10 and abs(years - max(round(years), 1)) > 0.05
    ]
    if odd and _varies_within_groups(fitted):
        warn(
            f"the {odd[0]:,} rows given{' for a group' * bool(fitted.terms.groups)} are taken as typical of a whole "
            f"year of {count:.5g} rows. If they are a season or a site whose own level is wanted, pass its "
            f"{argument('rows_per_year')}"
        )


def _varies_within_groups(fitted: Fitted) -> bool:
    if not (fitted.terms.groups and isinstance(fitted.terms, ModelFrame)):
        return bool(fitted.terms.covariates)
    data = fitted.frame.data
    return bool((data.groupby(GROUP, observed=True)[list(fitted.terms.covariates)].nunique() > 1).any(axis=None))


def _check_against_record(fitted: Fitted) -> None:
    """These levels rest on the few rows with the highest tails, whose faults a check of all rows may miss."""
    if not isinstance(fitted.terms, ModelFrame) or fitted.settings.options & {"censored", "volatility", "adapt"}:
        return
    (sample, tail), weights = fitted.as_predicted, fitted.sample.weights
    lump = max(float(weights @ weights / weights.sum()), 1.0) * fitted.settings.rule.clusters.lump
    for expected in (each for each in _COUNTS_CHECKED if each < weights @ fitted.passes_linear_threshold / 2):
        level = AnnualLevel(weights / weights.sum(), fitted.settings.chance, expected / weights.sum())(tail)[0]
        observed = weights @ ((sample.y > level) & (sample.y > tail.start + fitted.model.tolerance))
        too_many = gammainc(observed / lump, expected / lump) if observed else 1
        if min(too_many, gammaincc(observed / lump + 1, expected / lump)) < _RARE:
            warn(
                f"the record exceeds {fitted.settings.side.turned(level):.4g} on {observed:,.0f} occasions where the "
                f"fit expects {expected}, so its levels for a year may be off: let the scale vary too, as with "
                f"{keyword('tail', 'automatic')}, or choose another threshold",
                CalibrationWarning,
            )
            return
