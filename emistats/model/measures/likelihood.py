"""The GPD likelihood of the excesses, with the threshold taken as known."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from emistats.errors import EmiError, IntervalWarning, keyword, typed, warn
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted
from emistats.numerics import gpd
from emistats.numerics.whitening import whiten
from emistats.support.arrays import BoolArray, FloatArray

_FLATTEST = 1e-8  # of the greatest curvature


class NoLikelihoodError(EmiError, AttributeError):
    """So that hasattr(fit, "aic") is an answer, and no failure."""


def has_likelihood(fitted: Fitted) -> bool:
    is_plain = fitted.model.tail.as_regression(fitted.reference_row, fitted.sample) is not None
    return is_plain and not _lacks_exceedances(fitted)


def _lacks_exceedances(fitted: Fitted) -> bool:
    stands_for = fitted.sample.stands_for
    return stands_for is not None and stands_for[fitted.passes_linear_threshold].max() > 1


class Likelihood:
    """A function of the coefficients: those of the log scale, and then those of the shape."""

    def __init__(self, fitted: Fitted) -> None:
        sample, self.exceeds = fitted.sample, fitted.passes_linear_threshold
        rows = sample.rows.take(self.exceeds)
        if (regression := fitted.model.tail.as_regression(rows, sample)) is None:
            raise NoLikelihoodError(
                f"the {fitted.model.tail.kind} tail of this fit is no plain GPD regression, so it has no likelihood: "
                f"fit with {keyword('tail', 'regression')} and a formula such as {keyword('scale', '~ 1')}. "
                f"For this fit, {typed('bootstrap()', 'confint()')} gives intervals, anova() tests terms, and "
                f"compare({keyword('folds', 5)}) ranks it"
            )
        if _lacks_exceedances(fitted):
            refuse_conflicts(fitted.options, "a likelihood", error=NoLikelihoodError)
        self.scale, self.shape, self.estimate = regression
        self.excess, self.weights = sample.y[self.exceeds] - fitted.model.threshold(rows), sample.weights[self.exceeds]
        self._offset = 0.0 if rows.offset is None else rows.offset
        self._censored = None if sample.censored is None else sample.censored[self.exceeds]
        self.bounds, columns = fitted.settings.shape_bounds, fitted.terms.columns
        self.names = [f"log scale: {name}" for name in columns.get("scale", ["Intercept"])]
        self.names += [f"shape: {name}" for name in columns.get("shape", ["Intercept"])]
        self.has_free_shape = self.bounds[0] < self.bounds[1]
        self.size = self.scale.shape[1] + self.has_free_shape * self.shape.shape[1]  # the free coefficients

    def __call__(self, coefficients: FloatArray) -> float:
        with np.errstate(all="ignore"):
            return float(self.weights @ gpd.log_density(*self._arguments(coefficients)))

    def derivatives(self, coefficients: FloatArray, root: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The gradient and Hessian in u, where the coefficients move by root u."""
        first, second = gpd.log_density_derivatives(*self._arguments(coefficients))
        shape, scale = self._shape_and_log_scale(root)
        mixed = (shape.T * self.weights * second[0, 1]) @ scale
        own = (shape.T * self.weights * second[0, 0]) @ shape + (scale.T * self.weights * second[1, 1]) @ scale
        return (self.weights * first[0]) @ shape + (self.weights * first[1]) @ scale, own + mixed + mixed.T

    @cached_property
    def maximum(self) -> float:
        return self(self.estimate)

    @property
    def aic(self) -> float:
        return 2 * self.size - 2 * self.maximum

    @property
    def bic(self) -> float:
        return float(np.log(self.weights.sum())) * self.size - 2 * self.maximum

    @cached_property
    def root(self) -> FloatArray:
        """R with R R' the inverse of the observed information. It is inverted on orthonormal columns, free of units."""
        transform = block_diag(*(whiten(each, self.weights).transform for each in (self.scale, self.shape)))
        free = transform[:, : self.size]
        sizes, axes = np.linalg.eigh(-self.derivatives(self.estimate, free)[1])
        # On a bound, the maximum need not be concave.
        sizes = np.maximum(np.abs(sizes), _FLATTEST * np.abs(sizes).max())
        return free @ (axes / np.sqrt(sizes))

    def covariance(self) -> pd.DataFrame:
        if doubt := self.doubt():
            warn(doubt, IntervalWarning)
        return pd.DataFrame(self.root @ self.root.T, self.names, self.names)

    def is_on_bound(self, coefficients: FloatArray) -> bool:
        shapes = self._shape_and_log_scale(coefficients)[0]
        return self.has_free_shape and bool(min(shapes.min() - self.bounds[0], self.bounds[1] - shapes.max()) < 1e-5)

    def doubt(self) -> str | None:
        if not self.is_on_bound(self.estimate):
            return None
        return (
            f"the shape lies on a bound of {keyword('shape_bounds', self.bounds)}, where the likelihood's usual "
            "standard errors and tests do not hold: widen the bounds, or simplify the tail's formulas"
        )

    def _arguments(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray, BoolArray | None]:
        shape, log_scale = self._shape_and_log_scale(coefficients)
        return self.excess, shape, log_scale + self._offset, self._censored

    def _shape_and_log_scale(self, coefficients: FloatArray) -> tuple[FloatArray, FloatArray]:
        split = self.scale.shape[1]
        return self.shape @ coefficients[split:], self.scale @ coefficients[:split]
