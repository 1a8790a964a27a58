"""The user's own forecasts, in any of their forms, put on the forecast rows."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emistats.errors import EmiError, argument, counted, keyword, typed
from emistats.inputs.columns import as_numbers, column_of
from emistats.inputs.messages import rows_affected
from emistats.support.arrays import BoolArray, IntArray, ranks
from emistats.support.side import Side


class Baseline(NamedTuple):
    """At one level. Each Series has the name that the user gave it, if any."""

    forecast: pd.Series
    shortfall: pd.Series | None

    @property
    def label(self) -> str:
        return self.forecast.name if isinstance(self.forecast.name, str) else ""

    def check(self, needed: BoolArray, side: Side) -> None:
        """Both methods must be judged on the same rows, so a missing baseline may take no row from the model."""
        for name, values in [("baseline", self.forecast), ("baseline_shortfall", self.shortfall)]:
            if values is not None and (bad := needed & ~np.isfinite(values.to_numpy())).any():
                raise EmiError(
                    f"{argument(name)} is missing or infinite in {rows_affected(values.index, bad)} of those to test "
                    f"{typed('(a Series is matched by label)', '(rows are matched by position)')}: give a number for "
                    "each, or leave these rows out, by a longer window or by making their response missing"
                )
        if self.shortfall is None:
            return
        if (bad := needed & side.beyond(self.forecast.to_numpy(), self.shortfall.to_numpy())).any():
            raise EmiError(
                f"{argument('baseline_shortfall')} lies {side.other.direction} {argument('baseline')} in "
                f"{rows_affected(self.forecast.index, bad)}: give the mean of the responses {side.direction} the "
                "quantile, in the response's own sign"
            )


def read_baselines(
    forecasts: object, shortfalls: object, taus: list[float], table: pd.DataFrame, rows: IntArray
) -> list[Baseline | None]:
    """For each level, the baseline at these rows of the user's table, or None if it is to be quantile regression."""
    if forecasts is None:
        if shortfalls is not None:
            raise EmiError(f"{keyword('baseline_shortfall')} needs its quantiles: give {keyword('baseline')} too")
        return [None] * len(taus)

    def read(name: str, given: object) -> list[pd.Series]:
        return [_on_forecast_rows(name, each, table, rows) for each in _by_level(name, given, taus)]

    means = [None] * len(taus) if shortfalls is None else read("baseline_shortfall", shortfalls)
    return [Baseline(*pair) for pair in zip(read("baseline", forecasts), means, strict=True)]


def find_level(keys: Any, tau: object) -> Any:
    """The key that is or spells this level, to within rounding, or None."""
    for key in keys:
        with suppress(TypeError, ValueError):
            if math.isclose(float(key), tau, rel_tol=1e-12):  # type: ignore[arg-type]
                return key
    return None


def _by_level(name: str, given: Any, taus: list[float]) -> list[Any]:
    if isinstance(given, Mapping | pd.DataFrame):
        keys = [find_level(given, tau) for tau in taus]
        if None in keys:
            raise EmiError(
                f"{argument(name)} has nothing for the level {taus[keys.index(None)]:.10g}: its keys or column names "
                f"must be the levels, and they are {list(given)}"
            )
        return [given[key].rename(None) if isinstance(given, pd.DataFrame) else given[key] for key in keys]
    if isinstance(given, np.ndarray) and given.ndim == 2:
        parts = list(given.T)
    else:
        is_list = isinstance(given, list | tuple) and all(isinstance(each, str) or np.ndim(each) for each in given)
        parts = list(given) if is_list else [given]
    if len(parts) != len(taus):
        raise EmiError(
            f"{argument(name)} gives {counted(len(parts), 'column')} for {counted(len(taus), 'level')}: "
            f"give one column for each level, in the order of {argument('tau')}"
        )
    return parts


def _on_forecast_rows(name: str, given: Any, table: pd.DataFrame, rows: IntArray) -> pd.Series:
    index = table.index[rows]
    if isinstance(given, str):
        given = column_of(table, given)
    if not isinstance(given, pd.Series):
        if (shape := np.shape(np.asarray(given, dtype=object))) not in [(len(table),), (len(index),)]:
            raise EmiError(
                f"{argument(name)} has shape {shape}: give a column's name, or one number for each of the "
                f"{len(table):,} rows of data or of the {len(index):,} that are forecast"
            )
        given = pd.Series(given)
        given = given.iloc[rows if len(given) == len(table) else ranks(rows)]
    elif given.index.equals(table.index):
        given = given.iloc[rows]
    elif not given.index.equals(index):
        if not (given.index.is_unique and index.is_unique and given.index.nlevels == index.nlevels):
            raise EmiError(
                f"the index of {name} does not match that of data, or has repeated labels: give it the same index, "
                f"or pass {name}.to_numpy() to match rows by position"
            )
        given = given.reindex(index)
    values = as_numbers(given.set_axis(index), str(given.name or name))
    return pd.Series(values.copy(), index, name=given.name)
