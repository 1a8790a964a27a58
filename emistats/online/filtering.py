"""The predictor of a fit with a volatility filter, which moves on with each response."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, warn
from emistats.filters.base import NO_FILTER
from emistats.filters.volatility import States, VolatilityFilter
from emistats.inputs.columns import as_frame
from emistats.inputs.messages import near_names
from emistats.model.fitted import Fitted
from emistats.online.predictor import Predictor


class FilteringPredictor(Predictor):
    """A row is answered from the rows before it in its group. If it holds its response, the volatility then moves on.

    So a row without its response asks for the next forecast, and changes nothing, and nor does a training
    row in a DataFrame. An array has the response's columns last.
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        assert isinstance(fitted.filter, VolatilityFilter)
        super().__init__(replace(fitted, filter=NO_FILTER), tau)
        self._low, self._high = -np.inf, np.inf  # its results are of the standardised response
        self._whole, self._filter, self._side = fitted, fitted.filter, fitted.settings.side
        self._responses, self._is_bare = list(fitted.terms.response_kinds), fitted.terms.response_factor.expression.bare
        self._states: States = {}
        self._known = {label: code for code, label in enumerate(fitted.terms.groups or [None])}
        self._group_name: Any = fitted.terms.group
        self.columns = list(dict.fromkeys([*self.columns, *filter(None, [self._group_name]), *self._responses]))

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._is_bare and isinstance(y := rows.get(self._responses[0], math.nan), float):
            label = rows.get(self._group_name)
            if isinstance(label, str | int | None) and label in self._known:
                return self._one_row(rows, y, label)
        if isinstance(rows, np.ndarray | list):
            if np.ndim(rows) != 2 or np.shape(rows)[1] != len(self.columns):
                raise EmiError(f"an array must have the columns {self.columns}, but its shape is {np.shape(rows)}")
            return self._table(pd.DataFrame(rows, columns=self.columns), may_be_training=False).to_numpy()
        return self._table(rows, may_be_training=isinstance(rows, pd.DataFrame))

    def _one_row(self, row: dict[str, Any], y: float, label: Any) -> float:
        code = self._known[label]
        garch, state = self._filter.garches[code], self._filter.state(label, code, self._states)
        result = self._side.sign * garch.mean + math.sqrt(state.variance) * super().__call__({"": 0} | row)
        if math.isinf(y):
            raise EmiError(f"{self._responses[0]} is infinite: give a number, or NaN if it is missing")
        if y == y:
            self._states[label] = state = garch.step(state, self._side.sign * y)
            if state.collapse:
                warn(state.describe_collapse(), CalibrationWarning)
        elif near := near_names(self._responses[0], [str(name) for name in row if name not in self.columns]):
            raise EmiError(f"the row has {near[0]!r} and no {self._responses[0]!r}: rename it, or leave it out")
        return result

    def _table(self, rows: Any, may_be_training: bool) -> Any:
        table, states = as_frame(rows, "rows"), dict(self._states)
        if not may_be_training:  # a dict's or an array's dates are not read
            table = table.drop(columns=[self._filter.time] * (self._filter.time not in self.columns), errors="ignore")
        mean, variance = self._filter.follow(table, states, may_be_training).T
        standard, self._states = super().__call__(rows), states
        at = slice(None) if np.ndim(standard) else 0
        return self._side.turned(mean[at]) + np.sqrt(variance[at]) * standard

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"n_rows": self.n_rows, "n_outside": self.n_outside, "_states": dict(self._states)}
        return FilteringPredictor, (self._whole, self.tau), state
