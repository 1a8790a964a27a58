"""The training rows with their centre and spread, and the named terms that those give the later stages.

    F = (1, l, l^2 / 2, 2 tanh(m* / 2)),    l = log s less its mean,    m* = m standardised    (17)

With these the tail can grow more slowly than the body, at the cost of few coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np

from emistats.numerics.even import GOLDEN
from emistats.numerics.weighted import weighted_median
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import Located, Membership
from emistats.tails.automatic.additive.learner import Learner
from emistats.tails.automatic.features import in_blocks
from emistats.tails.automatic.hyperparameters import LOCATION_SCALE, PREPARATION, TREES
from emistats.tails.automatic.location_scale import LocationScale

NAMED_TERMS = 4


@dataclass(frozen=True)
class Units:
    """The tail is fitted to (y - origin) / unit; equation (2)."""

    origin: float
    unit: float

    def of(self, y: FloatArray) -> FloatArray:
        return (y - self.origin) / self.unit

    def restored(self, values: FloatArray) -> FloatArray:
        return self.origin + self.unit * values


@dataclass(frozen=True, kw_only=True)
class Training:
    """Rows to fit to, before any centre is known."""

    features: FloatArray
    y: FloatArray  # in `Units`
    weights: FloatArray
    places: IntArray  # they decide the folds
    groups: IntArray | None
    lumps: FloatArray | None = None  # if they were gathered from a larger table, the usual weight in each one's stratum

    def thinned(
        self, which: BoolArray, most_rows: int, passes: BoolArray | FloatArray | None = None
    ) -> tuple[BoolArray, "Training"]:
        """Of these rows, those that a function is fitted to, and all rows with the weights that they then have.

        A row's chance of being kept follows its weight, since one that stands for thousands must not be lost.
        For gathered rows it follows weight times score, and they weigh as much as their effective size. The score
        is that of a rate if `passes` is given, and else alike in all. Their GPD keeps every excess.
        """
        count, even = np.count_nonzero(which), np.arange(len(which)) // TREES.folds * GOLDEN % 1
        if self.lumps is None:
            if (share := most_rows / count) >= 1:
                return which, self
            usual = np.minimum(self.weights[which], np.median(self.weights[which]) / share).mean()
            chances = np.minimum(share * self.weights / usual, 1)
            return which & (even < chances), replace(self, weights=self.weights * (share / chances))
        squares = which * (
            1.0 if passes is None else (passes - np.average(passes, weights=self.weights * which)) ** 2 + 1e-12
        )
        influence, chances = self.lumps * np.sqrt(squares), np.ones(len(which))
        if count > most_rows and (passes is not None or which.all()):
            chances = np.clip(most_rows * influence / influence.sum(), 1e-300, 1)
        lump = np.average(self.lumps[which] / chances[which], weights=(self.weights * squares)[which])
        return which & (even < chances), replace(self, weights=self.weights / chances / lump)

    def take(self, which: BoolArray) -> tuple[FloatArray, FloatArray, IntArray, IntArray | None]:
        """What a `Learner` takes."""
        return (
            self.features[which],
            self.weights[which],
            self.places[which],
            None if self.groups is None else self.groups[which],
        )


@dataclass(frozen=True, kw_only=True)
class Standardised(Training):
    """Their `features` are those that the later stages see. Centre and spread take trees and groups out of fold."""

    centre: FloatArray
    log_spread: FloatArray
    learner: Learner  # of the first stage, whose dictionary and design effects serve all

    @classmethod
    def of(cls, rows: Training, location_scale: LocationScale, learner: Learner) -> "Standardised":
        grid, features = learner.dictionary.grid, np.empty_like(rows.features)
        membership = Membership(learner.folds_of(rows.features, rows.places), rows.groups)
        centre, log_spread = np.empty((2, len(features)))
        for part in in_blocks(len(features)):
            centre[part], log_spread[part], located = location_scale(rows.features[part], grid, membership.take(part))
            features[part] = located.columns
        return cls(
            features=features,
            y=rows.y,
            weights=rows.weights,
            places=rows.places,
            groups=rows.groups,
            lumps=rows.lumps,
            centre=centre,
            log_spread=log_spread,
            learner=learner,
        )

    def in_spreads(self, values: FloatArray) -> FloatArray:
        """Their distance above the centre."""
        return (values - self.centre) / np.exp(self.log_spread)

    def among(
        self, which: BoolArray, named: "NamedTerms", passes: BoolArray | FloatArray | None = None
    ) -> tuple[BoolArray, Learner, FloatArray]:
        """What a function is fitted to, of these rows: the ones that are kept, their learner and their terms."""
        kept, rows = self.thinned(which, self.learner.search.most_rows, passes)
        learner = self.learner.moved_to(*rows.take(kept))
        return kept, learner, named(self.centre[kept], self.log_spread[kept], learner.rows)


@dataclass(frozen=True, kw_only=True)
class NamedTerms:
    spread_summary: FloatArray  # mean, least and greatest log spread among the exceedances
    centre_mean: float
    centre_unit: float

    @classmethod
    def fit(cls, rows: Standardised, residuals: FloatArray, exceeds: BoolArray) -> "NamedTerms":
        """`residuals` are in spreads."""
        weights, beyond = rows.weights, rows.log_spread[exceeds]
        mean = float(np.average(rows.centre, weights=weights))
        least = LOCATION_SCALE.least_centre_unit * weighted_median(np.exp(rows.log_spread), weights)
        least *= max(weighted_median(np.abs(residuals), weights), PREPARATION.least_distance)
        return cls(
            spread_summary=np.array([np.average(beyond, weights=weights[exceeds]), beyond.min(), beyond.max()]),
            centre_mean=mean,
            centre_unit=max(float(np.sqrt(np.average((rows.centre - mean) ** 2, weights=weights))), least),
        )

    def __call__(self, centre: FloatArray, log_spread: FloatArray, rows: Located) -> FloatArray:
        """F, followed by the ranks on which the ridge acts."""
        (mean, least, greatest), bound = self.spread_summary, LOCATION_SCALE.term_bound
        spread = np.clip(log_spread, least, greatest) - mean
        level = bound * np.tanh((centre - self.centre_mean) / self.centre_unit / bound)
        return np.column_stack([np.ones(len(centre)), spread, spread**2 / 2, level, rows.ranks])
