"""The level that is exceeded once in so many years, on average over rows whose tails differ.

It is the z at which rows_per_year * mean(P(Y > z | row)) = 1 / period.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc

from emistats.errors import CalibrationWarning, EmiError, OutsideTailWarning, argument, keyword, nan, shown, warn
from emistats.exceedances.sample import Rows
from emistats.inputs.frame import ModelFrame
from emistats.model.fitted import Fitted
from emistats.support.arrays import FloatArray
from emistats.support.validators import is_number, one_or_many
from emistats.tails.params import TailParams

_MOST_ROWS = 1000
_SHORT_SHARE, _FULL = 0.05, 0.9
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
    periods: list[Any]
    is_list: bool
    measures: list[AnnualLevel]
    levels: FloatArray  # turned
    shares: FloatArray  # of each row in the exceedances of those levels

    @classmethod
    def of(cls, fitted: Fitted, new: object, period: object, rows_per_year: object) -> "Year":
        count, (periods, is_list) = checked_rows_per_year(fitted, rows_per_year), one_or_many("period", period)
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
        if rows_per_year is None:
            _warn_of_doubtful_year(fitted, None if new is None else len(rows))
        _check_against_record(fitted)
        weights = fitted.sample.weights if new is None else np.ones(len(rows))
        measures = [
            AnnualLevel(weights / weights.sum(), fitted.settings.chance, 1 / (count * each)) for each in periods
        ]
        tail = fitted.model.params(rows)
        levels = np.concatenate([each(tail) for each in measures])
        shares = np.array(
            [each.weights * each.chances(z, tail) / each.target for each, z in zip(measures, levels, strict=True)]
        )
        short = (shares * (tail.start > levels[:, None] + fitted.model.tolerance)).sum(axis=1)
        if short.max() > _SHORT_SHARE:
            warn(
                f"the {periods[short.argmax()]:g}-year level falls short of {fitted.settings.rule.name} in rows "
                f"that give {short.max():.0%} of its exceedances, where the tail says little. Where that is over half, "
                f"the level is {nan()}: ask for a longer period, or fit with a less extreme threshold",
                OutsideTailWarning,
            )
        return cls(rows, periods, is_list, measures, np.where(short > 0.5, np.nan, levels), shares.mean(axis=0))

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
        return Year(
            self.rows.take(kept), self.periods, self.is_list, measures, self.levels, own * (self.shares / weights)[kept]
        )


def checked_rows_per_year(fitted: Fitted, given: Any) -> float:
    count = fitted.terms.rows_per_year if given is None else given
    if count is None:
        raise EmiError(
            f"the fit does not know how many rows make a year: pass {keyword('rows_per_year', 365.25)} for daily rows, "
            f"or fit with {keyword('time')}"
        )
    if not is_number(count) or count <= 0:
        raise EmiError(f"{argument('rows_per_year')} must be a positive number, not {shown(count)}")
    return float(count)


def _warn_of_doubtful_year(fitted: Fitted, given: int | None) -> None:
    """The fit's own number of rows in a year may not be the one that is meant."""
    calendar, count = fitted.terms.calendar, fitted.terms.rows_per_year
    assert calendar and count
    years = given / count if given and fitted.terms.covariates else 1
    if years < 10 and abs(years - max(round(years), 1)) > 0.05:
        warn(
            f"the {given:,} rows given are taken as typical of a whole year of {count:.5g} rows. If they are a "
            f"season or a site whose own level is wanted, pass its {argument('rows_per_year')}"
        )
    rows = len(fitted.terms.data) if isinstance(fitted.terms, ModelFrame) else fitted.nobs
    if rows < _FULL * count * (calendar.years - 1):
        warn(
            f"the dates span {calendar.years:.3g} years and the rows fill {rows / count:.3g}, at {count:.5g} a year. "
            "Dates without a row are taken as unobserved. If they had no event, as in a record of wet days, pass "
            f"{keyword('rows_per_year', round(rows / calendar.years, 1))}; "
            f"if not, {keyword('rows_per_year', round(count, 2))}"
        )


def _check_against_record(fitted: Fitted) -> None:
    """These levels rest on the few rows with the highest tails, whose faults a check of all rows may miss."""
    if not isinstance(fitted.terms, ModelFrame) or fitted.settings.options & {"censored", "volatility"}:
        return
    (sample, tail), weights = fitted.in_sample, fitted.sample.weights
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
