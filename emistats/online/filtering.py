"""The predictor of a fit with a volatility filter, which moves on with each response."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.filters.base import NO_FILTER
from emistats.filters.volatility import VolatilityFilter
from emistats.inputs.columns import as_frame
from emistats.inputs.messages import near_names
from emistats.model.fitted import Fitted
from emistats.online.predictor import Predictor


class FilteringPredictor(Predictor):
    """A row is answered from the rows before it. If it holds its response, the volatility then moves on.

    So a row without its response asks for the next forecast, and changes nothing, and nor does a training
    row in a DataFrame. An array has the response's columns last.
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        assert isinstance(fitted.filter, VolatilityFilter)
        super().__init__(replace(fitted, filter=NO_FILTER), tau)
        self._floor, self._whole, self._filter, self._garch = -np.inf, fitted, fitted.filter, fitted.filter.garch
        self._responses, self._side = list(fitted.terms.response_kinds), fitted.settings.side
        self._is_bare = fitted.terms.response_factor.expression.bare
        self._mean, self._variance = self._side.turned(self._garch.mean), self._garch.next
        self.columns = [*self.columns, *(name for name in self._responses if name not in self.columns)]

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._is_bare and isinstance(y := rows.get(self._responses[0], math.nan), float):
            result = self._mean + math.sqrt(self._variance) * super().__call__({"": 0} | rows)
            if math.isinf(y):
                raise EmiError(f"{self._responses[0]} is infinite: give a number, or NaN if it is missing")
            if y == y:
                self._variance = self._garch.after(self._variance, self._side.sign * y)
            elif near := near_names(self._responses[0], [str(name) for name in rows if name not in self.columns]):
                raise EmiError(f"the row has {near[0]!r} and no {self._responses[0]!r}: rename it, or leave it out")
            return result
        if isinstance(rows, np.ndarray | list):
            if np.ndim(rows) != 2 or np.shape(rows)[1] != len(self.columns):
                raise EmiError(f"an array must have the columns {self.columns}, but its shape is {np.shape(rows)}")
            return self(pd.DataFrame(rows, columns=self.columns).set_axis(-1 - np.arange(len(rows)))).to_numpy()
        table = as_frame(rows, "rows")
        has_response = all(name in table.columns for name in self._responses)
        y = self._side.turned(self._whole.terms.response_of(table)) if has_response else np.full(len(table), np.nan)
        filtered, at, variances = self._filter, np.full(len(table), -1), np.empty(len(table))
        if isinstance(rows, pd.DataFrame):
            at = filtered.training_positions(table.index, y) if has_response else at
            filtered.check_dates(table[at < 0], is_first=self._variance == self._garch.next)
        if (at >= 0).any():
            variances[at >= 0] = filtered.own_variances[at[at >= 0]]
        standard, onward = super().__call__(rows), self._garch.variances(y[at < 0], self._variance)
        variances[at < 0], self._variance = onward[:-1], float(onward[-1])
        return self._mean + (np.sqrt(variances) if np.ndim(standard) else math.sqrt(variances[0])) * standard

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"n_rows": self.n_rows, "n_outside": self.n_outside, "_variance": self._variance}
        return FilteringPredictor, (self._whole, self.tau), state
