"""The predictor of a fit with a filter, which moves on with each response."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, warn
from emistats.filters import tracking
from emistats.filters.adaptation import AdaptiveFilter
from emistats.filters.tracking import COMMON, TIME
from emistats.filters.volatility import VolatilityFilter
from emistats.inputs.columns import as_frame
from emistats.inputs.messages import near_names
from emistats.inputs.record.marks import COUNTER
from emistats.model.fitted import Fitted
from emistats.online.predictor import Predictor, is_one_row
from emistats.support.arrays import FloatArray

_NUMBERS, _LABELS = (float, int), (str, int, type(None))  # a union would be built anew for each row


@dataclass(slots=True)
class _Track:
    """What moves one group's adaptation on from a dict."""

    state: FloatArray
    experts: FloatArray
    constants: FloatArray
    time: Any  # of the last dict
    is_settled: bool = True  # `state` holds that time too


class FilteringPredictor(Predictor):
    """A row is answered from the rows before it in its group. If it holds its response, the filter then moves on.

    So a row without its response asks for the next forecast, and changes nothing, and nor does a training
    row in a DataFrame. An array has the response's columns last.
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        super().__init__(fitted, tau)
        terms, self._sign, self._time = fitted.terms, fitted.settings.side.sign, fitted.settings.time
        self._low, self._high, self._chance = -np.inf, np.inf, fitted.settings.side.chance_beyond(self.tau)
        self._responses, self._group_name = list(terms.response_kinds), terms.group
        self._takes_dicts &= terms.response_factor.expression.bare
        self._known = {label: code for code, label in enumerate(terms.groups or [None])}
        self.columns = list(dict.fromkeys([*self.columns, *filter(None, [self._group_name]), *self._responses]))
        self._is_dated = COUNTER not in terms.marks
        self._tracks: dict[Hashable, _Track] = {}
        self._use(fitted.filter.copy(moves=True))
        self._frozen = np.empty(4 if self._adaptation else 1)

    def _use(self, filter: Any) -> None:
        self._filter, self._adaptation = filter, filter if isinstance(filter, AdaptiveFilter) else None
        inner = self._adaptation.inner if self._adaptation else filter
        self._volatility = inner if isinstance(inner, VolatilityFilter) else None

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._takes_dicts and (result := self._one_row(rows)) is not None:
            return result
        if isinstance(rows, np.ndarray | list):
            if np.ndim(rows) != 2 or np.shape(rows)[1] != len(self.columns):
                raise EmiError(f"an array must have the columns {self.columns}, but its shape is {np.shape(rows)}")
            return self._table(pd.DataFrame(rows, columns=self.columns), knows_training=False).to_numpy()
        table = as_frame(rows, "rows")
        if self._volatility and not isinstance(rows, pd.DataFrame):  # each row is a step, so its date is not read
            table = table.drop(columns=[self._time] * (self._time not in self.columns), errors="ignore")
        if is_one_row(rows) and self._responses[0] not in table:
            for near in near_names(self._responses[0], [str(name) for name in table if name not in self.columns])[:1]:
                raise EmiError(f"the row has {near!r} and no {self._responses[0]!r}: rename it, or leave it out")
        result = self._table(table, knows_training=isinstance(rows, pd.DataFrame))
        if type(rows) is dict and is_one_row(rows) and self._adaptation and not np.isnan(result.iloc[0]):
            self._note_time(rows, table, self._adaptation)
        return float(result.iloc[0]) if is_one_row(rows) else result

    def _one_row(self, row: dict[Any, Any]) -> float | None:
        """None where the general path has something to read or to say."""
        y, label, sign = row.get(self._responses[0]), row.get(self._group_name), self._sign
        if y is None and len(row) < len(self.columns) + (self._time in row):  # no key may be a misspelt response
            y = math.nan
        if not isinstance(y, _NUMBERS) or abs(y) == math.inf or not isinstance(label, _LABELS):
            return None
        mean, sd, volatility, track = 0.0, 1.0, self._volatility, self._tracks.get(label)
        if self._adaptation:
            try:
                time = None if volatility else row.get(self._time)
                time = self._comparable(time) if type(time) is str else time
                if track is None or type(time) is not type(track.time) or not (time is None or time >= track.time):
                    return None
            except (TypeError, ValueError):
                return None
        if volatility:
            if (code := self._known.get(label)) is None:
                return None
            garch, state = volatility.garches[code], volatility.state(label, code)
            mean, sd = sign * garch.mean, math.sqrt(state.variance)
        if (result := self._quick(row, self._frozen)) is None:
            return None
        if track and result == result:
            own, is_new = track.state if y == y else track.state.copy(), time is None or time != track.time
            result = tracking.one_row(own, track.experts, track.constants, (y - mean) / sd, self._frozen, is_new)
            if y == y:
                track.time, track.is_settled = time, False
        result = mean + sd * result
        if y == y and result == result:
            self.n_exceeded += bool(sign * (y - result) > 0)
            self.n_expected += self._chance
        if y == y and volatility:
            volatility.states[label] = state = garch.step(state, sign * y)
            if state.collapse:
                warn(state.describe_collapse(), CalibrationWarning)
        return result

    def _note_time(self, row: dict[Any, Any], table: pd.DataFrame, filter: AdaptiveFilter) -> None:
        """After the general path has read one dict's date, those of later dicts need only be compared with it."""
        label, code, _ = next(filter.series(table))
        try:
            time, state = (
                None if self._volatility else self._comparable(row.get(self._time)),
                filter.state(label, code).copy(),
            )
        except ValueError:
            return
        if label == row.get(self._group_name) and (time is None or self._days(time) == state[0, COMMON, TIME]):
            filter.states[label] = state
            self._tracks[label] = _Track(state, filter.tracks.experts, filter.tracks.constants[code], time)

    def _comparable(self, time: Any) -> Any:
        """Text in any other form than ISO's is left to the general path."""
        return datetime.fromisoformat(time if self._is_dated else "") if type(time) is str else time

    def _days(self, time: object) -> float:
        try:
            read = None if time is None else self._fitted.terms.times_of(pd.DataFrame({self._time: [time]}), self._time)
        except EmiError:  # such as a number that is no year, which was only compared with others
            read = None
        return np.nan if read is None else read[0]

    def _settle_times(self) -> None:
        """Put the dicts' times into the states, where the general path looks for them."""
        for track in self._tracks.values():
            if not track.is_settled:
                track.state[0, COMMON, TIME], track.is_settled = self._days(track.time), True

    def _table(self, table: pd.DataFrame, knows_training: bool) -> pd.Series:
        self._settle_times()
        fitted, filter = self._fitted, self._filter.copy(True, knows_training)
        result = self._answered(table, fitted.rows(table, filter=filter))
        self._use(filter)  # only now, so that a refusal moves nothing
        self._tracks = {label: each for label, each in self._tracks.items() if filter.states.get(label) is each.state}
        if all(name in table for name in self._responses):
            errors = self._sign * (fitted.terms.response_of(table) - result.to_numpy())[filter.is_later]
            self.n_exceeded += int(np.count_nonzero(errors > 0))
            self.n_expected += self._chance * int(np.count_nonzero(~np.isnan(errors)))
        return result

    def _now(self) -> Fitted:
        self._settle_times()
        return replace(self._fitted, filter=self._filter.copy(moves=False))

    @property
    def state(self) -> dict[str, Any]:
        states = {
            name: [[label.item() if isinstance(label, np.generic) else label, _plain(each)] for label, each in pairs]
            for name, pairs in self._now().filter.saved_states().items()
        }
        return super().state | states

    def _restore(self, state: Mapping[str, Any]) -> None:
        super()._restore(state)
        self._filter.restore(dict(state))


def _plain(values: Any) -> list[float | None]:
    """JSON has no NaN."""
    return [None if each != each else each for each in np.ravel(values).tolist()]
