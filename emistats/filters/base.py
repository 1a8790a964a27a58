"""What a filter offers. This class is itself the filter that does nothing, so no caller asks whether there is one."""

from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from emistats.exceedances.sample import Rows
from emistats.support.arrays import BoolArray, FloatArray


class Filter:
    """It turns y into (y - mean) / unit, where each row's mean and unit depend on earlier responses alone."""

    is_sequential: ClassVar[bool] = False  # a row's result depends on the rows before it
    interval_notes: tuple[str, ...] = ()  # what intervals leave out
    table_notes: tuple[str, ...] = ()  # what the reader of a table of estimates must know
    unchecked: Mapping[str, str] = {}  # the parts that R does not repeat, each with a note
    at_next_row: ClassVar[str] = ""  # ends the label of a quantile that is drawn for no particular row

    def standardised(self, y: FloatArray) -> FloatArray:
        """The turned responses of the training rows used, as the tail sees them."""
        return y

    def at_training_rows(self, rows: Rows) -> Rows:
        """The training rows used, with the mean and unit of each."""
        return rows

    def at_new_rows(self, rows: Rows, new: object, complete: BoolArray, as_next: bool) -> Rows:
        """The same for the complete rows of a user's table. `as_next` makes each the row after the last."""
        return rows

    def copy(self, moves: bool, knows_training: bool = True) -> "Filter":
        """One with a state of its own, which new rows move on if it `moves`."""
        return self

    def saved_states(self) -> dict[str, list[Any]]:
        """By the filter's name, the label and the numbers of each group that has moved on."""
        return {}

    def restore(self, saved: dict[str, list[Any]]) -> None:
        """Take up saved states."""

    def faults(self) -> list[str]:
        """What is wrong with it at the training rows, each with its remedy."""
        return []

    def coefficients(self) -> pd.Series | pd.DataFrame | None:
        return None

    def forecast_columns(self, table: pd.DataFrame) -> dict[str, FloatArray]:
        """What a forecast for these rows shows of it."""
        return {}

    def describe(self) -> list[tuple[str, str]]:
        """Its lines in a summary."""
        return []

    def response_name(self, response: str) -> str:
        return response


NO_FILTER = Filter()
