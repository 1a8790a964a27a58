"""A fit reduced to one function from covariates to one quantile."""

from collections.abc import Iterable, Iterator, Mapping
from struct import error as StructError
from struct import pack_into
from typing import Any

import numpy as np
import pandas as pd

from emistats.arrays import FloatArray
from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.inputs.columns import as_numbers
from emistats.inputs.frame import as_frame
from emistats.online.packing import Packed, pack


class Predictor:
    """The tau quantile as a function, made by `fit.predictor`. It gives what `fit.predict` gives.

    Call it with a dict for one row (a float), a 2-D array with the variables in the order of `columns`
    (an array), or a DataFrame (a Series). `n_rows` counts the rows seen so far, and `n_outside` the
    complete ones among them in which a number lay outside its training range.
    """

    def __init__(self, fit: EmiFit, tau: float) -> None:
        log_ratio, designs = fit._settings.log_ratio(tau), fit._frame.designs
        self.tau = float(tau)
        self.columns = list(dict.fromkeys(name for design in designs.values() for name in design.variables))
        self.n_rows = 0
        self.n_outside = 0
        self._fit, self._names, self._layout = fit, tuple(self.columns), f"{len(self.columns)}d"
        categories = {name for design in designs.values() for name in design.levels}
        numbers = fit._frame.data.loc[fit._frame.used, [name for name in self.columns if name not in categories]]
        self._ranges = {name: (float(values.min()), float(values.max())) for name, values in numbers.items()}
        self._packed: Packed | None = None
        if all(design.plain for design in designs.values()) and all(low < high for low, high in self._ranges.values()):
            ranges = np.array(list(self._ranges.values())).reshape(-1, 2)
            self._packed = pack(fit._model, designs, self.columns, ranges, fit._settings.sign, log_ratio)

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._packed:
            # Each microsecond shows here. Whatever is unusual goes on to the general path and its messages.
            x = np.empty((1, len(self._names)))
            try:
                pack_into(self._layout, x, 0, *map(rows.__getitem__, self._names))  # type: ignore[arg-type]
            except (KeyError, StructError):
                pass
            else:
                if (out := self._compiled(x)) is not None:
                    return out.item()
        if isinstance(rows, np.ndarray | list) and not getattr(getattr(rows, "dtype", None), "names", None):
            return self._array(rows)
        one_row = isinstance(rows, pd.Series) or (
            isinstance(rows, Mapping) and not any(map(pd.api.types.is_list_like, rows.values()))
        )
        result = self._frame(as_frame(rows, "rows"))
        return float(result.iloc[0]) if one_row else result

    def stream(self, chunks: Iterable[Any]) -> Iterator[Any]:
        """A result for each row or chunk, as it arrives. Nothing is kept, so the stream may be endless."""
        if isinstance(chunks, pd.DataFrame | Mapping | str) or not isinstance(chunks, Iterable):
            raise EmiError("stream takes an iterable of rows or tables: for a single one, call the predictor itself")
        return map(self, chunks)

    def __repr__(self) -> str:
        seen = f"{self.n_rows:,} rows seen, {self.n_outside:,} outside the training range"
        return f"<Predictor of the {self.tau:g} quantile from {self.columns}: {seen}>"

    def _compiled(self, x: FloatArray) -> FloatArray | None:
        """None where the general path has something to say."""
        assert self._packed
        function, arguments = self._packed
        out = np.empty(len(x))
        outside = function(x, out, *arguments)
        if outside < 0:
            return None
        self.n_rows += len(x)
        self.n_outside += outside
        return out

    def _array(self, rows: np.ndarray | list[Any]) -> FloatArray:
        x = np.asarray(rows, dtype=object) if isinstance(rows, list) else rows
        if x.ndim != 2 or x.shape[1] != len(self._names):
            raise EmiError(
                f"an array must have a row for each prediction and the {len(self._names)} columns {self.columns}, "
                f"but its shape is {x.shape}: for one row, pass a dict"
            )
        if self._packed and type(x) is np.ndarray and x.dtype.kind in "fiu":
            out = self._compiled(x.astype(float, copy=False))
            if out is not None:
                return out
        return self._frame(pd.DataFrame(x, columns=list(self._names))).to_numpy()

    def _frame(self, frame: pd.DataFrame) -> pd.Series:
        result = self._fit.predict(frame, self.tau)
        outside = np.zeros(len(frame), dtype=bool)
        for name, (low, high) in self._ranges.items():
            values = as_numbers(frame[name], name)
            outside |= (values < low) | (values > high)
        self.n_rows += len(frame)
        self.n_outside += int(np.count_nonzero(outside & result.notna().to_numpy()))
        return result
