"""A fit to a Dask DataFrame, from a bounded number of its rows. Each is weighted by the rows that it stands for.

Three passes count the rows, draw an even sample for a pilot fit, and keep each row with the probability

    p = min(1, max(SAMPLE, RAREST / s) / N),    s = the share of rows whose excess under the pilot is rarer.

The last also counts every row into narrow strata of s, and the weights are scaled to those counts. So the excesses
are distributed as in the whole table, and only their relation to the covariates is sampled.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import CalibrationWarning, EmiError, counted, keyword, warn
from emistats.exceedances.rule import Rule
from emistats.filters.base import NO_FILTER
from emistats.inputs.columns import as_numbers, column_of
from emistats.inputs.frame import Gathered, Terms, parse_formulas
from emistats.inputs.record.marks import STANDS_FOR, STRATUM
from emistats.model.arguments import DEFAULTS, make_settings, read_arguments, read_options
from emistats.model.checks.faults import dropped_rows, in_words
from emistats.model.combinations import FROM_DASK
from emistats.model.estimator import Model, estimate
from emistats.model.fitted import Fitted
from emistats.model.fitting import fit_frame, naming_columns
from emistats.model.new_rows import new_rows
from emistats.model.samples import sample_of
from emistats.numerics.weighted import weighted_quantile
from emistats.support.arrays import FloatArray
from emistats.support.limits import MAX_CATEGORY_LEVELS
from emistats.support.parallel import gathered_warnings
from emistats.support.progress import progress

SAMPLE = 200_000  # rows for the body. A table of up to twice as many is fitted whole
RAREST = 60_000  # excesses that are all kept
_SHARES = {True: (0.75, 0.75), False: (1.0, 2.0)}  # of those two, by whether the tail refits itself, which takes memory
_PILOT_SHARE = 0.25  # of `SAMPLE`
_OF_A_LEVEL = 200  # rows that are kept of each level, and of each of a number's outermost values
_OUTERMOST = 25  # distinct values at each end. Codes and dummies have no others
_STRATUM_SHARE, _FEWEST_BEYOND = 0.85, 10  # of the rows beyond one stratum's edge, and of the pilot's beyond the last
_PILOT_LEVEL = 0.9  # at most, so that it has excesses enough
_FEWEST_EXCESSES = 500  # over a given threshold. With fewer there is no pilot, and the excess itself is the score
_BLOCK = 100_000  # rows that are scored at once


@dataclass(frozen=True)
class _Columns:
    """What is known of the columns before any row is read."""

    named: list[str]
    required: list[str]  # a gap in one costs the row
    is_category: dict[str, bool]  # for all that the model uses
    weights: str | None

    @classmethod
    def of(cls, formula: str, empty: pd.DataFrame, given: Mapping[str, Any]) -> "_Columns":
        settings, extra = read_options(given, FROM_DASK)
        _, response, sides = parse_formulas(formula, tuple(empty.columns), extra, settings.columns)
        factors = [response, *(factor for side in sides.values() for factor in side.factors)]
        options = [name for name in (given["weights"], given["censored"]) if name is not None]
        declared = {factor.declared_category for factor in factors}
        is_category = {
            name: column_of(empty, name).dtype.kind not in "iufMm" or name in declared
            for name in [*(name for factor in factors for name in factor.variables), *options]
        }
        named = {*is_category, *(name for side in sides.values() for name in side.named)}
        required = {name for factor in factors if not factor.sees_gaps for name in factor.variables} | {*options}
        return cls([name for name in empty.columns if name in named], list(required), is_category, given["weights"])

    def weights_in(self, part: pd.DataFrame) -> FloatArray:
        """NaN in a row that is plainly incomplete."""
        weights = as_numbers(part[self.weights], self.weights) if self.weights else 1.0
        return np.where(part[self.required].notna().all(axis=1), weights, np.nan)

    def telling(self, name: str, counts: pd.Series) -> pd.Series:
        """The counts of the values that no sample may lack."""
        if self.is_category[name] or len(counts) <= 2 * _OUTERMOST:
            return counts.iloc[: MAX_CATEGORY_LEVELS + 1]
        ends = np.argpartition(counts.index.to_numpy(), [_OUTERMOST, -_OUTERMOST])
        return counts.iloc[ends[np.r_[:_OUTERMOST, -_OUTERMOST:0]]]

    def floors(self, name: str, counts: list[pd.Series], usable: int) -> pd.Series:
        """The least chance of being kept, for each value that needs one. `counts` are those of the partitions."""
        whole = self.telling(name, pd.concat(counts).groupby(level=0, sort=False).sum())
        if len(whole) > MAX_CATEGORY_LEVELS:
            raise EmiError(
                f"{name!r} has over {MAX_CATEGORY_LEVELS:,} levels, too many to gather rows of each from a Dask table: "
                "leave it out, merge its levels, or convert it to numbers"
            )
        return _OF_A_LEVEL / whole[whole * SAMPLE * _PILOT_SHARE < _OF_A_LEVEL * usable]


def fit_partitions(formula: str, table: Any, keywords: Mapping[str, Any]) -> Fitted:
    import dask  # whoever made the table has loaded it
    from dask.dataframe.dispatch import concat
    from dask.dataframe.utils import make_meta
    from joblib import parallel_config

    def each(work: Callable[..., Any], *shared: Any) -> Any:
        """Tasks hold all that they need and draw nothing at random, so Dask may rerun those of a lost worker."""
        once = dask.delayed(shared, traverse=False)
        return zip(*dask.compute(*map(dask.delayed(work), parts, starts, [once] * len(parts))), strict=True)

    given = {**DEFAULTS, **keywords}
    columns = _Columns.of(formula, make_meta(table), given)
    table = table[columns.named]
    parts, starts = table.to_delayed(), [0] * table.npartitions
    with progress("passes over the table", 3) as count:
        sizes, usable, found = each(_survey, columns)
        if sum(sizes) <= 2 * SAMPLE:
            return fit_frame(*read_arguments(formula, table.compute(), keywords))
        starts, size, few = np.cumsum([0, *sizes[:-1]]).tolist(), max(sum(usable), 1), SAMPLE * _PILOT_SHARE
        floors = {name: columns.floors(name, [own[name] for own in found], size) for name in columns.is_category}
        count(1)
        some, even = (concat(list(rows)) for rows in each(_sample, columns, floors, few / size, few / sum(sizes)))
        try:
            with gathered_warnings():  # the fit itself repeats those that matter
                pilot, edges = _pilot(formula, some if len(some) else even, keywords)
            count(1)
            sample, rarest = np.multiply([SAMPLE, RAREST], _SHARES[make_settings(given).tail.checks_itself])
            chances = np.append(np.maximum(sample, rarest / _STRATUM_SHARE ** np.arange(len(edges))) / size, 1.0)
            kept, totals, dropped = each(_gather, columns, floors, pilot, edges, chances)
        except EmiError as error:
            raise EmiError(
                f"in a sample of the table, {error}. If the sample only lacks a rare level of an interaction or of "
                "cut(), make that term a column, whose levels are all gathered"
            ) from None

    n_missing, n_zero_weight = np.sum(dropped, axis=0).tolist()
    if n_missing and given["missing"] == "raise":
        raise EmiError(
            f"values are missing in {counted(n_missing, 'row')}: fill them in, or pass {keyword('missing', 'drop')}"
        )
    rows = concat(list(kept))
    del kept, some
    rows[STANDS_FOR] = _post_stratified(rows, columns.weights_in(rows), np.sum(totals, axis=0))
    frame, settings = read_arguments(formula, rows, keywords)
    del rows
    whole = Gathered(sum(sizes) - n_missing - n_zero_weight, n_missing, n_zero_weight)
    with parallel_config("sequential"):  # folds side by side would multiply the memory
        fitted, faults = fit_frame(replace(frame, gathered=whole), settings), []
    with gathered_warnings(), suppress(EmiError):  # it may hold no complete row
        faults = [*dropped_rows(read_arguments(formula, even, keywords)[0], fitted.settings)]
    if faults:
        warn(f"in an even sample of the table, {in_words(faults)}", CalibrationWarning)
    return fitted


def _survey(part: pd.DataFrame, _: int, shared: tuple[_Columns]) -> tuple[int, int, dict[str, pd.Series]]:
    """The numbers of rows and of usable rows, and the counts of each column's telling values."""
    (columns,), found = shared, {}
    usable = np.abs(columns.weights_in(part)) > 0  # a negative weight must reach the fit, which refuses it
    for name in columns.is_category:
        counts = part[name][usable].value_counts(sort=False)
        counts = columns.telling(name, counts[counts > 0])
        found[name] = counts.set_axis(counts.index.astype(object))
    return len(part), int(usable.sum()), found


def _chances(part: pd.DataFrame, usual: FloatArray | float, floors: dict[str, pd.Series]) -> FloatArray:
    chances = np.full(len(part), usual)
    for name, floor in floors.items():
        rare = part[name].isin(floor.index.tolist()).to_numpy(dtype=bool)
        chances[rare] = np.maximum(chances[rare], floor.reindex(part[name][rare].astype(object)))
    return np.minimum(chances, 1.0)


def _uniform(positions: pd.Index, draw: int) -> FloatArray:
    """From a row's place in the whole table alone, however that is partitioned."""
    return pd.util.hash_array(2 * positions.to_numpy() + draw) / 2.0**64


def _sample(part: pd.DataFrame, start: int, shared: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pilot's rows, and an even sample that includes incomplete ones."""
    (columns, floors, of_usable, of_all), part = shared, part.set_axis(pd.RangeIndex(start, start + len(part)))
    chances, draws = _chances(part, of_usable, floors), _uniform(part.index, 0)
    kept = (draws < chances) & (np.abs(columns.weights_in(part)) > 0)
    return part[kept].assign(**{STANDS_FOR: 1 / chances[kept]}), part[draws < of_all]


def _pilot(formula: str, rows: pd.DataFrame, keywords: Mapping[str, Any]) -> tuple[tuple[Any, ...], FloatArray]:
    """What scores a row, and the scores at the strata's edges."""
    frame, settings = read_arguments(formula, rows.assign(**{STRATUM: 0.0}), {**keywords, "missing": "drop"})
    settings = settings.at_level(settings.side.turned_level(min(settings.level, _PILOT_LEVEL)))
    sample, rule, model = sample_of(frame, settings, NO_FILTER), settings.rule, None
    if not rule.is_fixed or np.sum(sample.y > rule.threshold(sample.rows, sample.y[:0])) >= _FEWEST_EXCESSES:
        with naming_columns(frame):
            model = estimate(sample, settings.for_refits(keep_threshold=True))
    pilot = Terms(**{each.name: getattr(frame, each.name) for each in fields(Terms)}), rule, model
    steps = np.log(_FEWEST_BEYOND / len(frame.y)) / np.log(_STRATUM_SHARE)
    levels = 1 - _STRATUM_SHARE ** np.arange(1, max(steps, 2))
    return pilot, weighted_quantile(_scores(rows[frame.used], *pilot), rows[STANDS_FOR].to_numpy()[frame.used], levels)


def _scores(part: pd.DataFrame, terms: Terms, rule: Rule, model: Model | None) -> FloatArray:
    """They rise with the rarity of a row's excess, and are NaN if it is incomplete."""
    scores, y = np.full(len(part), np.nan), rule.side.turned(terms.response_of(part))
    new = new_rows(terms, part)
    y = y[new.complete]
    if model is None:
        scores[new.complete] = y - rule.threshold(new.rows, y[:0])
    else:
        tail = model.params(new.rows)
        short = (y - tail.start) / tail.scale
        scores[new.complete] = np.where(short > 0, tail.hazard(y) + np.log(tail.start_share), short)
    return scores


def _gather(part: pd.DataFrame, start: int, shared: Any) -> tuple[pd.DataFrame, Any, list[int]]:
    """The rows to keep, the weight in each stratum, and the numbers of incomplete and of weightless rows."""
    (columns, floors, pilot, edges, usual), part = shared, part.set_axis(pd.RangeIndex(start, start + len(part)))
    weights, scores = columns.weights_in(part), np.full(len(part), np.nan)
    usable = np.flatnonzero(weights > 0)
    with gathered_warnings(), np.errstate(all="ignore"):
        for first in range(0, len(usable), _BLOCK):
            scores[usable[first : first + _BLOCK]] = _scores(part.iloc[usable[first : first + _BLOCK]], *pilot)
    used, strata = ~np.isnan(scores), np.searchsorted(edges, scores)
    chances, weightless = _chances(part, usual[strata], floors), int(np.sum(weights == 0))
    kept = used & (_uniform(part.index, 1) < chances)
    rows = part[kept].assign(**{STANDS_FOR: 1 / chances[kept], STRATUM: 1.0 * strata[kept]})
    return rows, np.bincount(strata[used], weights[used], len(usual)), [int(np.sum(~used)) - weightless, weightless]


def _post_stratified(rows: pd.DataFrame, weights: FloatArray, totals: FloatArray) -> FloatArray:
    """A row that was sure to be kept still stands for itself alone."""
    others, strata = rows[STANDS_FOR].to_numpy() - 1, rows[STRATUM].to_numpy(dtype=np.int64)
    left, drawn = totals - np.bincount(strata, weights, len(totals)), np.bincount(strata, weights * others, len(totals))
    return 1 + others * (left / np.maximum(drawn, 1e-300))[strata]
