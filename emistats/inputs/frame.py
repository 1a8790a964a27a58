"""A formula and a table, turned into a response and design matrices on the rows that can be used."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from emistats.errors import EmiError, FormulaWarning, counted, keyword, warn
from emistats.exceedances.sample import are_counts
from emistats.inputs.columns import Column, Kind, Use, as_frame, clean, clean_as, column_of, gaps, kind_of
from emistats.inputs.formula.design import Design
from emistats.inputs.formula.expressions import Expression, Rows, evaluate, only_in_as_numeric, syntax_tree, uses_in
from emistats.inputs.formula.factors import Factor, needed_gaps, read_new_rows, select_rows
from emistats.inputs.formula.terms import RightSide, parse_model, parse_one_sided
from emistats.inputs.messages import first_few, rows_affected
from emistats.inputs.record.calendar import Calendar, own_days
from emistats.inputs.record.marks import (
    COUNTER,
    GROUP,
    MARKS,
    POSITION,
    TIME,
    codes_among,
    has_named,
    named,
    times_in,
    with_marks,
)
from emistats.inputs.record.structure import Record, calendars_of, rows_by_group
from emistats.inputs.record.undeclared import Undeclared, find_undeclared
from emistats.inputs.weights import read_weights
from emistats.support.arrays import BoolArray, FloatArray, IntArray
from emistats.support.validators import choice

Missing = Literal["drop", "raise"]
CUTOFF = "threshold column"  # the role of the one-column design of a threshold that is given as a column


@dataclass(frozen=True)
class Gathered:
    """The counts of a whole Dask table, of whose rows a fit holds only some."""

    nobs: int
    n_missing: int
    n_zero_weight: int


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    """What the formulas learnt from the training rows. It holds none of them."""

    formula: str
    extra: dict[str, str]  # the one-sided formulas, by role
    response: str  # as typed
    response_factor: Factor
    response_kinds: dict[str, Kind]
    designs: dict[str, Design]  # "threshold", then the extra roles
    named: list[str]  # the columns that the formulas and weights name, removed ones too, in the data's order
    weights_name: str | None  # set when the weights are a column
    missing: str  # what was asked for incomplete rows
    least_sign: int = field(default=-1, kw_only=True)  # of the least response; the value itself would be a row's
    reach: tuple[float, float] | None = field(default=None, kw_only=True)  # the responses' range, rounded outwards
    calendar: Calendar | None = field(default=None, kw_only=True)  # from time= or a dated index; a typical group's
    is_dated: bool = field(default=False, kw_only=True)  # some column has several dates a year
    is_reordered: bool = field(default=False, kw_only=True)  # time= put the rows in another order
    group: str | None = field(default=None, kw_only=True)  # the column that group= names
    groups: list[Any] | None = field(default=None, kw_only=True)  # its labels among the rows used
    calendars: list[Calendar | None] | None = field(default=None, kw_only=True)  # of each of those groups
    undeclared: Undeclared | None = field(default=None, kw_only=True)  # where there is no time= and no dated index
    blank_share: float = field(default=0.0, kw_only=True)  # of the rows given, which lack a response
    gathered: Gathered | None = field(default=None, kw_only=True)

    @property
    def group_count(self) -> int:
        return len(self.groups) if self.groups else 1

    @property
    def group_index(self) -> pd.Index:
        return pd.Index(self.groups, name=self.group)

    @property
    def group_calendars(self) -> list[Calendar | None]:
        return self.calendars or [self.calendar]

    def groups_of(self, table: pd.DataFrame) -> tuple[pd.Categorical, IntArray]:
        """The labels of a table that has the groups' column, and their codes, which are -1 for a new group."""
        assert self.group and self.groups
        labels = clean_as("label", named(table, self.group), self.group, self.groups)
        return labels, codes_among(labels, self.groups)

    def times_of(self, table: pd.DataFrame, time: str | None) -> FloatArray | None:
        """Those of other rows, if they have any, on the scale of the training rows'."""
        if not has_named(table, time):
            return None if COUNTER in self.marks else own_days(table)
        return times_in(with_marks(table, time=time, group=None, censored=None, like=self.marks))

    @property
    def rows_per_year(self) -> float | None:
        return self.calendar.rows_per_year if self.calendar else None

    @property
    def marks(self) -> list[str]:
        return [name for name in MARKS if name in self.named]

    @property
    def columns(self) -> dict[str, list[str]]:
        """Those that have a coefficient."""
        return {
            role: [name for at, name in enumerate(design.columns) if at not in design.offsets]
            for role, design in self.designs.items()
        }

    @property
    def covariates(self) -> dict[str, list[Any] | None]:
        """Each variable on a right-hand side, with its levels if it is a category."""
        levels = {name: values for design in self.designs.values() for name, values in design.levels.items()}
        return {name: levels.get(name) for design in self.designs.values() for name in design.variables}

    @property
    def needed(self) -> list[str]:
        """The columns that the model uses."""
        used = {*self.response_kinds, *self.covariates, *self.marks, self.weights_name}
        return [name for name in self.named if name in used]

    def gaps_in(self, data: pd.DataFrame) -> dict[str, BoolArray]:
        """The incomplete rows of the training table, by their cause."""
        names = {*self.response_kinds, *self.covariates, *self.marks}
        columns = {name: clean(data[name], name, takes_dates=data[name].dtype.kind == "M") for name in names}
        factors = [self.response_factor, *(factor for design in self.designs.values() for factor in design.factors)]
        lacking = needed_gaps((factor.expression for factor in factors), Rows(columns, data.index), warns=False)
        return lacking | {name: gaps(columns[name]) for name in self.marks}

    def response_of(self, new: object) -> FloatArray:
        """The response on each row of `new`; NaN where it is missing."""
        rows, complete = read_new_rows(new, self.response_kinds, [self.response_factor])
        y = np.full(len(complete), np.nan)
        if complete.any():
            y[complete] = self.response_factor.values(rows).ravel()
        return y


@dataclass(frozen=True, eq=False, repr=False)
class ModelFrame(Terms):
    """`data`, `used` and `all_weights` cover every row given; the other arrays cover the used rows."""

    y: FloatArray
    matrices: dict[str, FloatArray]
    all_weights: FloatArray | None
    data: pd.DataFrame  # a cleaned copy of the columns named
    used: BoolArray
    n_missing: int
    n_zero_weight: int
    undeclared_days: FloatArray | None = field(default=None, kw_only=True)  # they are never saved

    @property
    def index(self) -> pd.Index:
        return self.data.index[self.used]

    @property
    def weights(self) -> FloatArray | None:
        return None if self.all_weights is None else self.all_weights[self.used]

    @cached_property
    def record(self) -> Record:
        positions = np.full(len(self.data), np.nan) if self.is_reordered else None  # older files lack them
        return Record(
            groups=_codes(self.data, self.groups),
            count=self.group_count,
            times=times_in(self.data),
            used=self.used,
            # A dated index gives the length of a year, but only time= gives the dates that have no row.
            calendars=self.group_calendars if TIME in self.marks else [None] * self.group_count,
            positions=self.data[POSITION].to_numpy() if POSITION in self.marks else positions,
        )

    @classmethod
    def of(cls, terms: Terms, data: pd.DataFrame, weights: FloatArray | None) -> "ModelFrame":
        """The training rows again, under what was learnt from them."""
        used, n_missing, n_zero = _usable_rows(terms.gaps_in(data), weights, data.index, terms.missing)
        matrices = {role: design.matrix(data[used]) for role, design in terms.designs.items()}
        y = terms.response_of(data[used])
        rows = {
            "y": y,
            "least_sign": _least_sign(y),
            "reach": _reach(y),
            "matrices": matrices,
            "all_weights": weights,
            "data": data,
        }
        return cls(**vars(terms) | rows, used=used, n_missing=n_missing, n_zero_weight=n_zero)


def model_frame(
    formula: str,
    data: object,
    *,
    extra: Mapping[str, str] | None = None,
    weights: object = None,
    missing: str = "drop",
    hidden: Sequence[str] = (),
    group: str | None = None,
) -> ModelFrame:
    """Read `formula`, and the one-sided formulas in `extra` by role, on the same rows of `data`.

    A row is left out if it lacks a value that any formula or the weights need, or has weight zero.
    Levels and transforms are learnt from the rows that remain. The dot of `y ~ .` leaves out the `hidden` columns.
    With a column of times among the marks, the rows are put in its order.
    """
    choice("missing", missing, get_args(Missing))
    frame = as_frame(data)
    if len(frame) == 0:
        raise EmiError("data has no rows: check the filter or the file that it came from")

    all_weights = None if weights is None else read_weights(weights, frame)
    frame, all_weights = _in_time_order(frame, all_weights)
    labels, marks = tuple(frame.columns.tolist()), [name for name in MARKS if name in frame.columns]
    typed_response, response, sides = parse_formulas(formula, labels, extra or {}, hidden)
    for side in sides.values():
        for message in side.warnings:
            warn(message, FormulaWarning)

    needed, unused = _read_columns(frame, response, list(sides.values()))
    needed |= {
        name: frame[name].array.copy() if name == GROUP else frame[name].to_numpy(dtype=float, copy=True)
        for name in marks
    }
    weights_name = weights if isinstance(weights, str) else None
    expressions = dict.fromkeys([response, *(factor for side in sides.values() for factor in side.factors)])
    lacking = needed_gaps(expressions, Rows(needed, frame.index)) | {name: gaps(needed[name]) for name in marks}
    used, n_missing, n_zero_weight = _usable_rows(lacking, all_weights, frame.index, missing)
    if weights_name is not None and weights_name not in needed:
        unused[weights_name] = np.copy(all_weights)  # type: ignore[arg-type]

    index = frame.index.copy(deep=True)
    rows = select_rows(needed, index, used)
    response_factor = Factor(response)
    y = _response_values(response_factor, rows, typed_response)
    learnt = {role: Design.learn(side, rows) for role, side in sides.items()}
    kept = needed | unused
    blank = np.any([gaps(needed[name]) for name in response.variables], axis=0)
    names = [name for name in labels if name in kept]  # the user's order is that of the terms of `y ~ .`
    return ModelFrame(
        formula=formula,
        extra=dict(extra or {}),
        response=typed_response,
        response_factor=response_factor,
        response_kinds={name: kind_of(needed[name]) for name in response.variables},
        designs={role: design for role, (design, _) in learnt.items()},
        named=names,
        weights_name=weights_name,
        missing=missing,
        least_sign=_least_sign(y),
        reach=_reach(y),
        group=group,
        blank_share=float(blank.mean()),
        **_structure(frame, used, all_weights),
        y=y,
        matrices={role: matrix for role, (_, matrix) in learnt.items()},
        all_weights=all_weights,
        data=pd.DataFrame({name: kept[name] for name in names}, index=index, copy=False),
        used=used,
        n_missing=n_missing,
        n_zero_weight=n_zero_weight,
    )


def parse_formulas(
    formula: str, labels: tuple[Any, ...], extra: Mapping[str, str], hidden: Sequence[str]
) -> tuple[str, Expression, dict[str, RightSide]]:
    """The response as typed, the response, and the right sides by role, for a table whose columns are `labels`."""
    for role, text in {"formula": formula, **extra}.items():
        if not isinstance(text, str):
            example = "y ~ x" if role == "formula" else "~ x"
            raise EmiError(f"{role} must be text such as {example!r}, not {type(text).__name__}")

    def offered(text: str) -> tuple[object, ...]:
        return tuple(name for name in labels if name not in MARKS and (name not in hidden or _is_in(name, text)))

    typed_response, response, threshold = parse_model(formula, offered(formula))
    sides = {role: parse_one_sided(role, text, offered(text), response) for role, text in extra.items()}
    return typed_response, response, {"threshold": threshold} | sides


def _in_time_order(frame: pd.DataFrame, weights: FloatArray | None) -> tuple[pd.DataFrame, FloatArray | None]:
    mark = next((name for name in (TIME, COUNTER) if name in frame.columns), None)
    if mark is None or frame[mark].dropna().is_monotonic_increasing:
        return frame, weights
    if POSITION not in frame.columns:
        frame = frame.assign(**{POSITION: np.arange(len(frame), dtype=float)})
    order = np.argsort(frame[mark].to_numpy(), kind="stable")
    return frame.iloc[order], None if weights is None else weights[order]


def _structure(frame: pd.DataFrame, used: BoolArray, weights: FloatArray | None) -> dict[str, Any]:
    """The fields of a `ModelFrame` that say how its rows hang together."""
    groups = frame[GROUP][used].cat.remove_unused_categories().cat.categories.tolist() if GROUP in frame else None
    codes, times, counts = _codes(frame, groups), times_in(frame), np.ones(len(frame))
    if weights is not None:
        counts = np.nan_to_num(weights if are_counts(weights[used]) else np.sign(weights), nan=1.0)
    days = None if COUNTER in frame.columns else times
    calendars, typical = calendars_of(days, counts, rows_by_group(codes, len(groups or [None])))
    undeclared, found = (times is None and find_undeclared(frame, codes)) or (None, None)
    return {
        "groups": groups,
        "calendar": typical,
        "calendars": calendars if groups else None,
        "is_reordered": POSITION in frame.columns,
        "is_dated": (typical.rows_per_year if typical else undeclared.dates_per_year if undeclared else 0) > 1.5,
        "undeclared": undeclared,
        "undeclared_days": found,
    }


def _codes(frame: pd.DataFrame, groups: list[Any] | None) -> IntArray:
    return codes_among(frame[GROUP].array, groups) if groups else np.zeros(len(frame), dtype=np.int64)


def _is_in(name: str, formula: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", formula) is not None


def _reach(y: FloatArray) -> tuple[float, float] | None:
    if not len(y) or not 0 < np.ptp(y) < np.inf:
        return None
    step = 10 ** (np.floor(np.log10(np.ptp(y))) - 1)
    return float(step * np.floor(y.min() / step)), float(step * np.ceil(y.max() / step))


def _least_sign(y: FloatArray) -> int:
    return int(np.sign(y.min()))


def _read_columns(
    frame: pd.DataFrame, response: Expression, sides: list[RightSide]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Copies of the columns that the model needs, and of those named only to be removed (`. - date`)."""
    expressions = [response, *(factor for side in sides for factor in side.factors)]
    variables = dict.fromkeys(name for expression in expressions for name in expression.variables)
    inferred = {name for e in expressions for name in e.variables if name != e.declared_category}
    removed = dict.fromkeys(name for side in sides for name in side.named if name not in variables)
    dated = only_in_as_numeric(expressions)
    uses: dict[str, set[Use]] = {name: set() for name in variables}
    for each in expressions:
        for name, use in uses_in(syntax_tree(each.code), "arithmetic" if each is response else "term"):
            uses[name].add(use)
    needed = {
        name: clean(column_of(frame, name), name, use, text_is_label=name not in inferred, takes_dates=name in dated)
        for name, use in uses.items()
    }
    needed = {name: column.copy() for name, column in needed.items()}
    return needed, {name: _removed_column(frame, name) for name in removed}


def _removed_column(frame: pd.DataFrame, name: str) -> Column:
    """A column that must exist for the formula to be read again, but whose contents may be anything."""
    try:
        return clean(column_of(frame, name), name, text_is_label=True).copy()
    except EmiError:
        return np.full(len(frame), np.nan)


def _usable_rows(
    lacking: dict[str, BoolArray], weights: FloatArray | None, index: pd.Index, missing: str
) -> tuple[BoolArray, int, int]:
    """The rows to use, the number with a gap, and the number of other rows whose weight is zero."""
    gaps_in = list(lacking.items())
    if weights is not None:
        gaps_in.append(("weights", np.isnan(weights)))
    incomplete = np.zeros(len(index), dtype=bool)
    for _, gap in gaps_in:
        incomplete |= gap
    weightless = np.zeros_like(incomplete) if weights is None else (weights == 0) & ~incomplete
    used = ~(incomplete | weightless)
    if used.any() and (missing == "drop" or not incomplete.any()):
        return used, int(incomplete.sum()), int(weightless.sum())
    worst_first = sorted(((int(gap.sum()), name) for name, gap in gaps_in if gap.any()), reverse=True)
    counts = first_few([f"{name}: {count:,}" for count, name in worst_first]).replace("'", "")
    if missing == "raise":
        raise EmiError(
            f"values are missing in {rows_affected(index, incomplete)}; by column, {counts}: "
            f"fill them in, or pass {keyword('missing', 'drop')}"
        )
    wanted = "complete with a weight above 0" if weightless.any() else "complete"
    raise EmiError(
        f"none of the {counted(len(index), 'row')} is {wanted} (missing values by column, {counts}): "
        "fill them in, or remove the emptiest column from the formula"
    )


def _response_values(factor: Factor, rows: Rows, typed: str) -> FloatArray:
    value = evaluate(factor.expression, rows, factor.memory)
    if not isinstance(value, np.ndarray):
        raise EmiError(f"the response {typed} is categorical (text, levels or logical): give a numeric one")
    if value.size != len(value):
        raise EmiError(f"the response {typed} has {value.shape[1]} columns: fit each on its own")
    return value.flatten()
