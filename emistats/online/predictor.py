"""A fit reduced to one function from covariates to one quantile."""

from collections.abc import Iterable, Iterator, Mapping
from struct import error as StructError
from struct import pack_into
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError
from emistats.inputs.columns import as_frame, as_numbers
from emistats.model.fitted import Fitted
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import Layout, Packed


class Predictor:
    """The tau quantile as a function, made by `fit.predictor`. It gives what `fit.predict` gives.

    Call it with a dict for one row (a float), a 2-D array with the variables in the order of `columns`
    (an array), or a DataFrame (a Series). `n_rows` counts the rows seen so far, and `n_outside` the
    complete ones among them in which a number lay outside its training range.
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        self._log_ratio, self.tau = fitted.settings.log_ratio(tau), float(fitted.settings.tau_or_default(tau))
        covariates, designs = fitted.terms.covariates, fitted.terms.designs.values()
        self.columns = list(covariates)
        self.n_rows = 0
        self.n_outside = 0
        self._fitted, self._names, self._layout = fitted, tuple(self.columns), f"{len(self.columns)}d"
        self._ranges = {name: ends for each in designs for name, ends in each.ranges.items() if not covariates[name]}
        plain = all(design.plain for design in designs) and all(low < high for low, high in self._ranges.values())
        self._packed = self._pack() if plain else None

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

    def _pack(self) -> Packed | None:
        def by_variable(role: str, coefficients: FloatArray) -> tuple[float, list[float]]:
            design = self._fitted.terms.designs[role]
            slopes = dict(zip(design.variables, coefficients[design.has_intercept :], strict=True))
            return coefficients[0] if design.has_intercept else 0.0, [slopes.get(name, 0.0) for name in self._names]

        model, sign = self._fitted.model, self._fitted.settings.side.sign
        intercept, slopes = by_variable("threshold", model.beta)
        columns = np.column_stack([np.reshape([*self._ranges.values()], (-1, 2)), slopes])
        return model.tail.compiled(Layout(columns, [sign, self._log_ratio, intercept], by_variable))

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
        rows, tail = self._fitted.tail_at(frame)
        result = rows.labelled([tail.quantile(self._log_ratio)], [self.tau], many=False)
        outside = np.zeros(len(frame), dtype=bool)
        for name, (low, high) in self._ranges.items():
            values = as_numbers(frame[name], name)
            outside |= (values < low) | (values > high)
        self.n_rows += len(frame)
        self.n_outside += int(np.count_nonzero(outside & result.notna().to_numpy()))
        return result
