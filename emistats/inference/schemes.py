"""Which resampling scheme a fit gets: the one that is named, or the one that the structure of its rows calls for."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from emistats.errors import BootstrapWarning, EmiError, argument, keyword, literal, shown, typed, warn
from emistats.inference.dependence import automatic_block_length
from emistats.inference.resampling import Blocks, Clusters, Halves, Pairs, RandomWeights, Scheme, TwoWay, Units, Way
from emistats.inputs.messages import first_few
from emistats.model.checks.shocks import move_together, scores_of
from emistats.model.checks.thin import groupings, rarest_levels
from emistats.model.combinations import refuse_conflicts
from emistats.model.fitted import Fitted
from emistats.model.samples import warn_of_order
from emistats.support.arrays import IntArray, constant_within
from emistats.support.validators import choice, is_number

SchemeName = Literal["auto", "halves", "pairs", "weights", "cluster", "block", "two-way"]
DEFAULT_SCHEME: SchemeName = "auto"
FEWEST_UNITS = 8  # groups or dates, for which resampling them says anything
_FEWEST_GROUPS = 4  # will do, if they plainly differ
_FEW_CLUSTERS = 20
_OFTEN = 0.1  # of the draws may lack a level
_LEFT_OUT: dict[Way, float] = {"halves": 0.5, "replacement": float(np.exp(-1))}  # a unit's chance of it


def make_scheme(fitted: Fitted, name: str, cluster: object, block_length: float | None) -> Scheme:
    is_named = choice("scheme", name, get_args(SchemeName)) != "auto"
    name = name if is_named else usual_scheme(fitted)
    refuse_conflicts(fitted.options, *["blocks or clusters"] * (name in ("block", "cluster", "two-way")))
    for option, value, owner in [("cluster", cluster, "cluster"), ("block_length", block_length, "block")]:
        if value is not None and name not in (owner, "two-way"):
            raise EmiError(
                f"{keyword(option)} has no effect with {keyword('scheme', name)}: pass {keyword('scheme', owner)}"
            )
    if name == "block":
        return _blocks(fitted, block_length)
    if name not in ("cluster", "two-way"):
        return {"halves": _halves(fitted), "pairs": Pairs(), "weights": RandomWeights()}[name]
    clusters = _clusters(fitted, cluster, is_named)
    if name == "cluster":
        return clusters
    return TwoWay(clusters, _blocks(fitted, block_length), within=clusters.within)


def usual_scheme(fitted: Fitted) -> SchemeName:
    """Groups if there are enough, blocks for dates, and both if each has shocks of its own."""
    record = fitted.frame.record
    has_groups, has_dates = record.count >= FEWEST_UNITS, _has_dates(fitted)
    if _FEWEST_GROUPS <= record.count < FEWEST_UNITS:  # a rough interval is then better than a far too narrow one
        has_groups = move_together(scores_of(fitted), record.groups[record.used])
    if not (has_dates and record.shares_dates):
        return "cluster" if has_groups else "block" if has_dates and fitted.settings.time else "halves"
    scores = scores_of(fitted)
    assert record.dates is not None
    if not move_together(scores, record.dates):
        return "cluster" if has_groups else "block" if fitted.settings.time else "halves"
    return "two-way" if has_groups and move_together(scores, record.groups[record.used]) else "block"


def _has_dates(fitted: Fitted) -> bool:
    return (dates := fitted.frame.record.dates) is not None and dates.max() + 1 >= FEWEST_UNITS


def _halves(fitted: Fitted) -> Halves:
    strata, groups = rarest_levels(fitted.frame), fitted.sample.rows.group
    if groups is not None and fitted.model.tail.has_groups:  # each group must stay in every draw
        sizes = np.minimum(by_level := np.bincount(strata)[strata], np.bincount(groups)[groups])
        strata = np.unique(np.where(sizes == by_level, strata, -1 - groups), return_inverse=True)[1]
    return Halves(strata)


def _blocks(fitted: Fitted, length: float | None) -> Blocks:
    units = _places_in_time(fitted)
    if units.count < FEWEST_UNITS:
        raise EmiError(
            f"the rows have {units.count} dates, which are too few for blocks: use {keyword('scheme', 'halves')}"
        )
    kind = "dates" if units.count < fitted.nobs else "rows"
    if length is None:
        length = automatic_block_length(fitted, units.codes)
    elif not is_number(length) or not 1 <= length <= units.count / 4:
        raise EmiError(
            f"{argument('block_length')} must be from 1 to {units.count // 4}, a quarter of the {kind}, "
            f"not {shown(length)}"
        )
    spans = [
        _units_of_levels(codes, (units.codes // length).astype(np.int64)) for _, codes, _ in groupings(fitted.frame)
    ]
    return Blocks(units, float(length), kind, keeps_rows=_often_lacks_a_level(spans, "replacement"))


def _places_in_time(fitted: Fitted) -> Units:
    """Rows of one date are one unit. Groups without dates are laid end to end."""
    record, index = fitted.frame.record, fitted.frame.index
    if record.shares_dates:
        assert record.dates is not None
        return Units.of(record.dates)
    is_dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not fitted.settings.time
    if is_dated and not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
        raise EmiError(
            f"blocks are runs of consecutive rows, but the dates are not in order: "
            f"{typed('fit on data.sort_index()', 'sort them')}"
        )
    if (undeclared := fitted.terms.undeclared) and undeclared.fault != "backwards":  # blocks have no direction
        warn_of_order(fitted.frame, keyword("scheme", "block"))
    return Units.of(np.argsort(record.timeline.rows))


def _clusters(fitted: Fitted, cluster: object, is_named: bool) -> Clusters:
    groups, sample = fitted.sample.rows.group, fitted.sample
    codes = groups if cluster is None and groups is not None else _cluster_codes(fitted, cluster)
    are_own = groups is not None and np.array_equal(pd.factorize(codes)[0], pd.factorize(groups)[0])
    codes = groups if groups is not None and are_own else codes
    units = Units.of(codes)
    if units.count < 2:
        raise EmiError("cluster has one value, so every resample would be the data: give two or more clusters")
    if is_named and units.count < _FEW_CLUSTERS:
        warn(
            f"with only {units.count} clusters, intervals tend to be too narrow: use finer ones if you can",
            BootstrapWarning,
        )
    # A group that is drawn twice would still be one group to the tail, so a fit's own groups are halved instead.
    way: Way = "halves" if are_own else "replacement"
    levels = [(name, labels, _units_of_levels(each, codes)) for name, each, labels in groupings(fitted.frame)]
    is_crowded = way == "halves" and units.count // 2 <= constant_within(sample.rows.x, codes).sum() + 1
    if is_crowded or _often_lacks_a_level([spans for _, _, spans in levels], way):
        way = "weights"
    has_fixed_effects = any((spans == 1).all() for _, _, spans in levels)
    alone = [f"{name} = {labels[at]}" for name, labels, spans in levels for at in np.flatnonzero(spans == 1)]
    if alone and not has_fixed_effects:
        warn(
            f"{first_few(alone).replace(chr(39), '')} lies in one cluster, so resampling clusters cannot show its "
            "error, and understates it: do not rely on its intervals",
            BootstrapWarning,
        )
    sizes = np.bincount(codes, sample.weights if sample.has_counts else None)
    found = Clusters(units, way, float(sizes.sum() ** 2 / (sizes @ sizes)), has_fixed_effects=has_fixed_effects)
    if not (has_fixed_effects or fitted.model.tail.has_groups):
        return found
    is_dated = _has_dates(fitted) and (fitted.settings.time or fitted.frame.record.shares_dates)
    return replace(found, within=_blocks(fitted, None) if is_dated else _halves(fitted))


def _units_of_levels(levels: IntArray, units: IntArray) -> IntArray:
    """The number of units in which each level occurs."""
    return np.bincount(np.unique(levels * (units.max() + 1) + units) // (units.max() + 1))


def _often_lacks_a_level(spans: list[IntArray], way: Way) -> bool:
    return sum(float((_LEFT_OUT[way] ** each).sum()) for each in spans) > _OFTEN


def _cluster_codes(fitted: Fitted, cluster: object) -> IntArray:
    codes = pd.factorize(_cluster_labels(fitted, cluster), sort=False)[0]
    if (codes < 0).any():
        raise EmiError(
            f"cluster is missing in {np.count_nonzero(codes < 0):,} of the rows used: give each row a cluster"
        )
    return codes.astype(np.int64)


def _cluster_labels(fitted: Fitted, cluster: object) -> pd.Series:
    """A label for each row used."""
    data, used = fitted.frame.data, fitted.frame.used
    if cluster is None:
        example = typed('cluster=data["name"]', "cluster = data$name")
        raise EmiError(
            f"{keyword('scheme', 'cluster')} needs the clusters: pass {example}, or fit with {keyword('group')}"
        )
    if isinstance(cluster, str):
        if cluster == fitted.terms.group:
            return pd.Series(fitted.sample.rows.group)
        if cluster not in data.columns:
            example = typed(f"cluster=data[{cluster!r}]", f"cluster = data[[{literal(cluster)}]]")
            raise EmiError(f"a fit keeps only its own columns, and {cluster!r} is not one: pass {example}")
        cluster = data[cluster]
    if not isinstance(cluster, pd.Series):
        return fitted.frame.record.in_fit_order(cluster, "cluster")
    if cluster.index.equals(data.index):
        return cluster[used]
    if not cluster.index.is_unique:
        example = typed("cluster.to_numpy()", "unname(cluster)")
        raise EmiError(f"cluster has another index than the data, with repeated labels: pass {example}")
    return cluster.reindex(data.index[used])
