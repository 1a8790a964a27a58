"""What the two kinds of working threshold share, so that one path fits the later stages and one predicts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray
from emistats.tails.automatic.additive.dictionary import Located
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.exceedance_rate import NearlyConstantRate
from emistats.tails.automatic.standardised import NamedTerms, Standardised, Units
from emistats.tails.params import TailParams


class AtRows(NamedTuple):
    """Every fitted function at some rows, each moved to the nearest point of the training range."""

    centre: FloatArray
    log_spread: FloatArray
    shape: FloatArray
    scale: FloatArray
    log_odds: FloatArray  # of exceeding the working threshold, once in the bulk
    bulk_log_odds: FloatArray  # of reaching the bulk; infinite if there is none
    slide: FloatArray  # how far the rule's linear fit goes on from that point to the row itself
    growth: FloatArray  # and by what factor the excess grows


class WorkingThreshold(ABC):
    """A fitted working threshold v(x)."""

    notes: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def tail(self, at: AtRows, u: FloatArray, units: Units, level: float) -> TailParams:
        """`u` is the rule's threshold, and `level` its tau0."""

    @abstractmethod
    def responses(self, recorded: FloatArray, unrounded: FloatArray) -> FloatArray:
        """Those of the two to which it was fitted."""

    def u_inside(self, u: FloatArray, slide: FloatArray) -> FloatArray:
        """The rule's threshold at the nearest point of the training range."""
        return u

    def terms(self, named: FloatArray, distance: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Those of the rate and of the GPD. `distance` is that of `u_inside` above the centre, in spreads."""
        return named, named

    def bulk_log_odds(self, named: FloatArray, rows: Located) -> FloatArray:
        return np.full(len(named), np.inf)

    @property
    def functions(self) -> list[Additive]:
        return []

    def describe(self) -> list[str]:
        return []


@dataclass(frozen=True, kw_only=True)
class WorkingExceedances(ABC):
    """A working threshold at the training rows."""

    may_rise: ClassVar[bool] = False

    rows: Standardised
    named: NamedTerms
    threshold: WorkingThreshold
    distance: FloatArray  # of the threshold above the centre, in spreads
    excess: FloatArray  # in spreads
    exceeds: BoolArray
    passes: BoolArray | FloatArray  # the probability that a row counts, given what was recorded of it
    at_risk: BoolArray  # the rows among which the rate is fitted
    rate_kind: NearlyConstantRate
    censored: BoolArray | None = None
    rounding: tuple[float, float] | None = None  # if the rows' responses are those before rounding

    def raised(self, level: float) -> "WorkingExceedances":
        """The same at a higher quantile level, if it may rise."""
        return self

    def completed(self) -> WorkingThreshold:
        """The threshold, with whatever lies short of it fitted too."""
        return self.threshold
