"""The predictor of a fit with a volatility filter, which moves on with each response."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.columns import as_frame
from emistats.model.fitted import Fitted
from emistats.model.series import require_oldest_first
from emistats.online.predictor import Predictor


class FilteringPredictor(Predictor):
    """A row is answered from the rows before it. If it holds its response, the volatility then moves on.

    So a row without its response asks for the next forecast, and changes nothing. An array has the response's
    columns last.
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        assert fitted.volatility
        super().__init__(replace(fitted, volatility=None), tau)
        self._floor, self._whole, self._filter = -np.inf, fitted, fitted.volatility
        self._responses, self._side = list(fitted.terms.response_kinds), fitted.settings.side
        self._is_bare = fitted.terms.response_factor.expression.bare
        self._mean, self._variance = self._side.turned(self._filter.mean), self._filter.next
        self.columns = [*self.columns, *(name for name in self._responses if name not in self.columns)]

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._is_bare and isinstance(y := rows.get(self._responses[0], math.nan), float):
            result = self._mean + math.sqrt(self._variance) * super().__call__({"": 0} | rows)
            if math.isinf(y):
                raise EmiError(f"{self._responses[0]} is infinite: give a number, or NaN if it is missing")
            if y == y:
                self._variance = self._filter.after(self._variance, self._side.sign * y)
            return result
        if isinstance(rows, np.ndarray | list):
            if np.ndim(rows) != 2 or np.shape(rows)[1] != len(self.columns):
                raise EmiError(f"an array must have the columns {self.columns}, but its shape is {np.shape(rows)}")
            return self(pd.DataFrame(rows, columns=self.columns).set_axis(-1 - np.arange(len(rows)))).to_numpy()
        table = as_frame(rows, "rows")
        has_response = all(name in table.columns for name in self._responses)
        y = self._side.turned(self._whole.terms.response_of(table)) if has_response else np.full(len(table), np.nan)
        if isinstance(rows, pd.DataFrame):
            require_oldest_first(table, self._whole.settings)
            if has_response and (self._whole.filtered.training_positions(table.index, y) >= 0).any():
                raise EmiError("a stream goes on after the training rows, and these are among them: use fit.predict")
        standard, variances = super().__call__(rows), self._filter.variances(y, self._variance)
        self._variance = float(variances[-1])
        return self._mean + (np.sqrt(variances[:-1]) if np.ndim(standard) else math.sqrt(variances[0])) * standard

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"n_rows": self.n_rows, "n_outside": self.n_outside, "_variance": self._variance}
        return FilteringPredictor, (self._whole, self.tau), state
