"""A fit reduced to one function from covariates to one quantile."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from hashlib import sha256
from operator import itemgetter
from struct import Struct
from struct import error as StructError
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, argument
from emistats.exceedances.sample import Rows
from emistats.inputs.columns import as_frame
from emistats.inputs.formula.one_row import UNUSUAL, row_builder
from emistats.inputs.ranges import warn_of_far_rows
from emistats.model.arguments import keywords_of
from emistats.model.fitted import Fitted
from emistats.model.new_rows import NewRows
from emistats.online.survey import any_outside, survey
from emistats.support.arrays import FloatArray
from emistats.tails.kernels import Layout, Packed
from emistats.tails.params import SidedTail

_ROWS_AT_ONCE = 2048  # few enough to stay in cache between the survey and the kernel
_COUNTS = ("n_rows", "n_outside", "n_exceeded", "n_expected")
_MOST_LABELS = 100_000


class Predictor:
    """The tau quantile as a compiled function, made by `EmiFit.predictor`. It gives what `EmiFit.predict` gives.

    Call it with a dict for one row, which gives a float; a 2-D array, which gives an array; or a DataFrame, which
    gives a Series. With `volatility` or `adapt`, each row that holds its response then moves the filter on.

    Attributes
    ----------
    tau : float
        The quantile level.
    columns : list of str
        The variables, in the order of an array's columns. The group comes after them, if it matters.
    n_rows : int
        The rows predicted so far.
    n_outside : int
        The complete rows among them in which a number lay outside its training range. Only rows that are far
        outside give an `ExtrapolationWarning`.
    n_exceeded : int
        With `volatility` or `adapt`, the responses so far that lay beyond their forecast.
    n_expected : float
        The number that the level implies. Where forecasts lie on a point mass, such as 0, fewer are due.

    Examples
    --------
    >>> from emistats import datasets, emi
    >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
    >>> quantile = fit.predictor(tau=0.99)
    >>> quantile([[0.5], [2.0]]).round(1).tolist()
    [3.8, 9.6]
    >>> quantile
    <Predictor of the 0.99 quantile from ['mktsd']: 2 rows predicted, 0 outside the training range>
    """

    def __init__(self, fitted: Fitted, tau: float | None) -> None:
        self._log_ratio, self.tau = fitted.settings.log_ratio(tau), float(fitted.settings.tau_or_default(tau))
        self._group = fitted.terms.group if fitted.model.tail.has_groups else None
        self.columns = list(dict.fromkeys([*fitted.terms.covariates, *filter(None, [self._group])]))
        self.n_rows = 0
        self.n_outside = 0
        self.n_exceeded = 0
        self.n_expected = 0.0
        self._fitted, self._names, (self._low, self._high, _) = fitted, tuple(self.columns), fitted.plausible
        self._ranges = np.reshape([*fitted.ranges.values()], (-1, 4))
        designs, numbers = fitted.terms.designs, list(fitted.ranges)
        # For plain formulas the kernel reads the variables themselves, so that an array needs no copy.
        self._plain = all(design.plain for design in designs.values())
        layout, has_offset = self._layout(), any(design.offsets for design in designs.values())
        self._kernel = fitted.model.tail.compiled(layout) if fitted.settings.rule.is_joint and not has_offset else None
        self._of_group = fitted.model.tail.compiled_for_groups(layout) if self._kernel else None
        self._kernel_of = lru_cache(_MOST_LABELS)(self._kernel_for)
        far_dates = {name: seen.is_far for name, seen in fitted.date_ranges.items()}
        self._build = None if self._plain else row_builder(designs.values(), numbers, far_dates)
        self._takes_dicts = self._kernel is not None and (self._plain or self._build is not None)
        self._numbers_of = _getter(numbers)
        self._pack_numbers: Callable[..., None] = Struct(f"{len(numbers)}d").pack_into
        self._pack_x: Callable[..., None] = Struct(f"{len(layout.slopes)}d").pack_into
        self._numbers_shape, self._x_shape = (1, len(numbers)), (1, len(layout.slopes))

    def __call__(self, rows: Any) -> Any:
        if type(rows) is dict and self._takes_dicts and (quick := self._quick(rows, np.empty(1))) is not None:
            return quick
        if isinstance(rows, np.ndarray | list) and not getattr(getattr(rows, "dtype", None), "names", None):
            return self._array(rows)
        result = self._frame(as_frame(rows, "rows"))
        return float(result.iloc[0]) if is_one_row(rows) else result

    def _quick(self, row: dict[str, Any], out: FloatArray) -> float | None:
        """Each microsecond shows here. Whatever is unusual gets None, for the general path and its messages."""
        x = numbers = np.empty(self._numbers_shape)
        try:
            kernel = self._kernel if self._group is None else self._kernel_of(row[self._group])
            self._pack_numbers(numbers, 0, *self._numbers_of(row))
            if self._build:
                x = np.empty(self._x_shape)
                self._pack_x(x, 0, *self._build(numbers.tolist()[0], row))
        except (*UNUSUAL, StructError):
            return None
        outside, far = survey(numbers, self._ranges)
        function, arguments = kernel  # type: ignore[misc]
        if outside < 0 or function(x, out, *arguments) < 0:
            return None
        result = out.item(0)
        if far or result < self._low or result > self._high:
            self._warn(numbers, out[:1], far)
        self.n_rows += 1
        self.n_outside += outside
        return result

    @property
    def state(self) -> dict[str, Any]:
        """Its counts and its filter's state, as plain values that JSON can hold. `EmiFit.predictor` takes them back."""
        return {"model": _fingerprint(self._fitted), "tau": self.tau, **{name: getattr(self, name) for name in _COUNTS}}

    def _restore(self, state: Mapping[str, Any]) -> None:
        if state["model"] != _fingerprint(self._fitted):
            raise ValueError("it is of another fit")
        # A filter's state serves every level, but exceedances are those of one.
        vars(self).update({name: state[name] for name in (_COUNTS if state["tau"] == self.tau else _COUNTS[:2])})

    def _now(self) -> Fitted:
        """The fit, with its filter as far as this stream has moved it."""
        return self._fitted

    def stream(self, chunks: Iterable[Any]) -> Iterator[Any]:
        """Predict for each row or chunk as it arrives. Nothing is kept, so the stream may be endless.

        Parameters
        ----------
        chunks : iterable
            Of dicts, arrays or DataFrames.

        Returns
        -------
        iterator
            The result of calling the predictor on each.

        Examples
        --------
        >>> from emistats import datasets, emi
        >>> fit = emi("loss ~ mktsd", datasets.load_market(), tail="regression", scale="~ log(mktsd)")
        >>> rows = ({"mktsd": value} for value in (0.5, 2.0))
        >>> [round(each, 1) for each in fit.predictor(tau=0.99).stream(rows)]
        [3.8, 9.6]
        """
        if isinstance(chunks, pd.DataFrame | Mapping | str) or not isinstance(chunks, Iterable):
            raise EmiError("stream takes an iterable of rows or tables: for a single one, call the predictor itself")
        return map(self, chunks)

    def __repr__(self) -> str:
        counts = f"{self.n_rows:,} rows predicted, {self.n_outside:,} outside the training range"
        counts += f", {self.n_exceeded:,} exceeded with {self.n_expected:,.1f} expected" * bool(self.n_expected)
        return f"<Predictor of the {self.tau:g} quantile from {self.columns}: {counts}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Nested functions cannot be pickled, so they are made again."""
        return resumed, (type(self), self._fitted, self.tau, self.state)

    def _kernel_for(self, label: Any) -> Packed | None:
        """A label may be spelt in another way than the fit's, so each is read as a table's would be, but only once."""
        code = self._fitted.terms.groups_of(pd.DataFrame({self._group: [label]}))[1][0]
        return self._of_group(code) if code >= 0 and self._of_group else self._kernel

    def _layout(self) -> Layout:
        designs, model = self._fitted.terms.designs, self._fitted.model
        keys = {
            role: [name if self._plain else (role, name) for name in design.columns[design.has_intercept :]]
            for role, design in designs.items()
        }
        distinct = dict.fromkeys(key for each in keys.values() for key in each)
        position = {key: j for j, key in enumerate(distinct)}

        def by_column(role: str, coefficients: FloatArray) -> tuple[float, FloatArray]:
            first, slopes = designs[role].has_intercept, np.zeros(len(position))
            slopes[[position[key] for key in keys[role]]] = coefficients[first:]
            return coefficients[0] if first else 0.0, slopes

        intercept, slopes = by_column("threshold", model.threshold.coefficients)
        return Layout(slopes, [self._fitted.settings.side.sign, self._log_ratio, intercept], by_column)

    def _warn(self, numbers: FloatArray, out: FloatArray, far: bool) -> None:
        """What `fit.predict` would say of rows that the kernel has answered."""
        if far:
            by_name = dict(zip(self._fitted.ranges, numbers.T, strict=True))
            warn_of_far_rows(self._fitted.ranges, by_name, ~np.isnan(out), pd.RangeIndex(len(out)))
        if not self._fitted.filter.is_sequential:  # or else these are not yet in the response's units
            self._fitted.range_checked("quantile", out)

    def _array(self, rows: np.ndarray | list[Any]) -> FloatArray:
        x = np.asarray(rows, dtype=object) if isinstance(rows, list) else rows
        if x.ndim != 2 or x.shape[1] != len(self._names):
            raise EmiError(
                f"an array must have a row for each prediction and the {len(self._names)} columns {self.columns}, "
                f"but its shape is {x.shape}: for one row, pass a dict"
            )
        if self._plain and not self._group and type(x) is np.ndarray and x.dtype.kind in "fiu":
            out = self._plain_array(x.astype(float, copy=False))
            if out is not None:
                return out
        return self._frame(pd.DataFrame(x, columns=list(self._names))).to_numpy()

    def _plain_array(self, x: FloatArray) -> FloatArray | None:
        """None where the general path has something to say."""
        if not self._kernel:
            return None
        (function, arguments), out, n_outside, any_far = self._kernel, np.empty(len(x)), 0, False
        for part, results in _in_parts(x, out) if len(x) > _ROWS_AT_ONCE else [(x, out)]:
            outside, far = survey(part, self._ranges)
            if outside < 0 or function(part, results, *arguments) < 0:
                return None
            n_outside, any_far = n_outside + outside, any_far or far
        if any_far or any_outside(out, self._low, self._high):
            self._warn(x, out, any_far)
        self.n_rows += len(x)
        self.n_outside += n_outside
        return out

    def _frame(self, frame: pd.DataFrame) -> pd.Series:
        return self._answered(frame, self._fitted.rows(frame))

    def _answered(self, frame: pd.DataFrame, rows: NewRows) -> pd.Series:
        numbers = [rows.numbers[name][rows.complete] for name in self._fitted.ranges]
        result = self._fitted.measured("quantile", rows, [self._quantiles(rows.rows, numbers)], [self.tau], many=False)
        outside = [seen.is_outside(values) for seen, values in zip(self._fitted.ranges.values(), numbers, strict=True)]
        self.n_rows += len(frame)
        self.n_outside += int(np.count_nonzero(np.any(outside, axis=0)))
        return result

    def _quantiles(self, rows: Rows, numbers: list[FloatArray]) -> FloatArray:
        fitted = self._fitted
        if self._kernel and not (self._group and rows.group is not None and (rows.group >= 0).any()):
            (function, arguments), out = self._kernel, np.empty(len(rows))
            matrices = {"threshold": rows.x, "scale": rows.scale, "shape": rows.shape}
            designs = [matrices[role][:, each.has_intercept :] for role, each in fitted.terms.designs.items()]  # type: ignore[index]
            x = np.column_stack(numbers if self._plain and numbers else designs)
            if function(np.ascontiguousarray(x), out, *arguments) >= 0:
                return (
                    out
                    if rows.filtered is None
                    else fitted.settings.side.turned(rows.filtered[:, 0]) + rows.filtered[:, 1] * out
                )
        return SidedTail(fitted.model.params(rows), fitted.settings.side).quantile(self._log_ratio)


def resumed(kind: type[Predictor], fitted: Fitted, tau: float | None, state: Mapping[str, Any] | None) -> Predictor:
    predictor = kind(fitted, tau)
    try:
        if state is not None:
            predictor._restore(state)
    except (ValueError, TypeError, LookupError) as error:
        raise EmiError(
            f"{argument('state')} cannot be used ({error}): give the state of a predictor of this same fit, unchanged"
        ) from None
    return predictor


def fitted_now(predictor: Predictor) -> Fitted:
    return predictor._now()


def is_one_row(rows: object) -> bool:
    return isinstance(rows, pd.Series) or (
        isinstance(rows, Mapping) and not any(map(pd.api.types.is_list_like, rows.values()))
    )


def _fingerprint(fitted: Fitted) -> str:
    """It tells fits apart by their formulas, options and estimates."""
    numbers = [f"{each:.6g}" for each in (fitted.nobs, *fitted.model.threshold.coefficients)]
    options = keywords_of(fitted.settings)
    chosen = [options[name] for name in ("tail", "volatility", "adapt", "validate", "group", "time")]
    return sha256(repr([fitted.terms.formula, fitted.terms.extra, chosen, numbers]).encode()).hexdigest()[:16]


def _in_parts(x: FloatArray, out: FloatArray) -> Iterator[tuple[FloatArray, FloatArray]]:
    for first in range(0, len(x), _ROWS_AT_ONCE):
        yield np.ascontiguousarray(x[first : first + _ROWS_AT_ONCE]), out[first : first + _ROWS_AT_ONCE]


def _getter(names: Sequence[str]) -> Callable[[dict[str, Any]], Sequence[Any]]:
    """`itemgetter` is the quickest, but gives a tuple only for several names."""
    if len(names) == 1:
        (name,) = names
        return lambda row: (row[name],)
    return itemgetter(*names) if names else lambda _: ()
