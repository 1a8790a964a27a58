"""The automatic tail's stages, in order. Together they estimate

    P(Y > y | x) = zeta(x) (1 + shape(x) (y - v(x)) / scale(x))^(-1 / shape(x))    (1)

Excesses alone are too few to show how a tail varies. So all rows give a centre and a spread, and each later stage
corrects those only as far as its own rows demand.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from emistats.exceedances.folds import group_ranks
from emistats.exceedances.rule import Exceedances
from emistats.exceedances.sample import Rows, Sample
from emistats.numerics.quantile_regression import quantile_regression
from emistats.numerics.weighted import weighted_median
from emistats.numerics.whitening import DependentColumnsError
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.effects import Additive
from emistats.tails.automatic.additive.learner import Learner, Search, rows_for_a_fold
from emistats.tails.automatic.exceedance_rate import fit_rate
from emistats.tails.automatic.extrapolation import Extrapolation, fit_growth
from emistats.tails.automatic.features import Features
from emistats.tails.automatic.gpd import Gpd, GpdLikelihood, GpdResiduals, fit_gpd
from emistats.tails.automatic.hyperparameters import GROUPS, REFITS, THRESHOLD
from emistats.tails.automatic.location_scale import fit_location_scale
from emistats.tails.automatic.model import Stages
from emistats.tails.automatic.recorded import Recorded, as_recorded, atom_of
from emistats.tails.automatic.standardised import Standardised, Training, Units
from emistats.tails.automatic.threshold.base import WorkingExceedances
from emistats.tails.automatic.threshold.given import GivenThreshold, given_exceedances
from emistats.tails.automatic.threshold.own import OwnExceedances, OwnThreshold
from emistats.tails.automatic.threshold.stability import share_to_keep
from emistats.tails.base import Options
from emistats.tails.params import TailParams


class _LinearMedian(NamedTuple):
    coefficients: FloatArray
    values: FloatArray
    units: Units


def fit_stages(
    sample: Sample, exceedances: Exceedances, options: Options, parent: Stages | None, group_effects: bool
) -> Stages:
    """`parent` is the fit whose rows were resampled, or whose own check this refit serves."""
    complete, sample = _complete_level(sample), sample.as_evidence()
    x, groups, lumps = sample.rows.x, sample.rows.group, sample.lumps
    median = _linear_median(sample, exceedances, groups if group_effects else None)
    units = median.units
    features = Features.fit(
        x, sample.weights, median.coefficients / units.unit, (sample.y - median.values) / units.unit
    )
    columns = features(x)
    recorded = as_recorded(
        sample.y, sample.weights, columns[:, :-1], groups, units.unit, options.repeats_rows, not exceedances.vertex
    )
    of_sample, of_recorded = places_of(sample, recorded, group_effects)
    rows = Training(
        features=columns[recorded.source],
        y=units.of(recorded.y),
        weights=recorded.weights,
        places=of_recorded,
        groups=None if groups is None else groups[recorded.source],
        lumps=None if lumps is None else lumps[recorded.source],
    )

    count = 0 if groups is None else int(groups.max()) + 1
    tied = () if rows.groups is None else tuple(np.unique(rows.groups[rows.weights >= GROUPS.most_ties]))
    search = replace(_search(options, parent, len(rows.y), count), group_effects=group_effects, tied_groups=tied)
    some, weighted = rows.thinned(np.ones(len(rows.y), dtype=bool), search.most_rows)
    start = units.of(median.values[recorded.source])
    learner = Learner.of(*weighted.take(some), search)
    location_scale, learner = fit_location_scale(learner, recorded.outside_atom[some], rows.y[some], start[some])

    working: WorkingExceedances
    if exceedances.vertex:
        working = OwnExceedances.of(Standardised.of(rows, location_scale, learner), recorded, units, exceedances.level)
        if complete > max(exceedances.level, 1 - np.average(working.exceeds, weights=rows.weights)) and not (
            options.like or options.keep_threshold
        ):
            working = working.raised(complete)
    else:  # the rule counted the rows as they were recorded
        rows = Training(
            features=columns, y=units.of(sample.y), weights=sample.weights, places=of_sample, groups=groups, lumps=lumps
        )
        working = given_exceedances(Standardised.of(rows, location_scale, learner), exceedances, units)
    working, gpd = _fit_stable_gpd(
        working, options, parent if options.like else None, expects_trees=bool(location_scale.forest)
    )
    threshold = working.completed()
    assert isinstance(threshold, OwnThreshold | GivenThreshold)

    stages = Stages(
        level=exceedances.level,
        units=units,
        features=features,
        grid=learner.dictionary.grid,
        location_scale=location_scale,
        named_terms=working.named,
        threshold=threshold,
        gpd=gpd,
        log_odds=_fit_rate(working),
        extrapolation=Extrapolation(slopes=exceedances.threshold.coefficients),
        rounding=working.rounding,
        dependence=learner.dependence,
    )
    growth = fit_growth(lambda x: _at_made_up_rows(stages, exceedances, x), x, recorded, features, stages.grid)
    return replace(stages, extrapolation=replace(stages.extrapolation, growth=growth))


def _complete_level(sample: Sample) -> float:
    """That beyond which all of a larger table's rows were gathered. They are enough for a GPD to start there."""
    if sample.strata is None or sample.stands_for is None:
        return 0.0
    sampled = sample.strata <= sample.strata[sample.stands_for > 1].max(initial=-1)
    return float(np.average(sampled, weights=sample.weights)) * bool(np.sum(~sampled) >= THRESHOLD.fewest_complete)


def places_of(sample: Sample, recorded: Recorded, group_effects: bool) -> tuple[IntArray, IntArray]:
    """What decides the folds of the sample's rows, and of the recorded ones. For a new group, that is whole groups."""
    if sample.rows.group is None or group_effects:
        return recorded.place, np.arange(len(recorded.y))
    ranks = group_ranks(sample.y, sample.weights, sample.rows.group)
    return ranks, ranks[recorded.source]


def _linear_median(sample: Sample, exceedances: Exceedances, groups: IntArray | None) -> _LinearMedian:
    """The start of the centre, and the units of equation (2). An atom would make those zero, and is left out."""
    x, y, weights = sample.rows.x, sample.y, sample.weights
    outside_atom = y != atom_of(y, weights)
    rows = slice(None) if outside_atom.all() else outside_atom
    try:
        beta = quantile_regression(x[rows], y[rows], 0.5, weights[rows]).beta
    except DependentColumnsError:  # a category lies wholly in the atom; this is only a start
        beta = exceedances.vertex.beta if exceedances.vertex else np.zeros(x.shape[1])
    values = x @ beta
    values += weighted_median((y - values)[rows], weights[rows])
    if groups is not None:
        values += _group_medians((y - values)[rows], groups[rows], groups.max() + 1)[groups]
    apart = np.abs(y - values) > exceedances.tolerance
    apart &= outside_atom if (apart & outside_atom).any() else True
    unit = weighted_median(np.abs(y - values)[apart], weights[apart])
    return _LinearMedian(coefficients=beta, values=values, units=Units(origin=weighted_median(y, weights), unit=unit))


def _group_medians(residual: FloatArray, groups: IntArray, count: int) -> FloatArray:
    sizes, ordered = np.bincount(groups, minlength=count), np.append(residual[np.lexsort((residual, groups))], 0.0)
    firsts = np.cumsum(sizes) - sizes
    medians = (ordered[firsts + (sizes - 1) // 2] + ordered[firsts + sizes // 2]) / 2
    return np.where(sizes >= GROUPS.fewest_for_start, medians, 0.0)


def _search(options: Options, parent: Stages | None, rows: int, groups: int) -> Search:
    search = Search(noise=1 + options.repeats_rows, group_count=groups, is_quick=rows >= REFITS.quick_from)
    if parent is None:
        return replace(search, is_quick=False)
    if options.like is None:
        search = replace(search, most_rows=rows_for_a_fold(rows, groups))
    trees = parent.has_trees
    # Older files do not say which curves are smooths.
    smooths = trees or any(each.smoothed is not False for each in parent.functions)
    return replace(
        search,
        runs=False,
        dependence=parent.dependence,
        smooths=smooths,
        trees=trees,
        trees_expected=trees,
    )


def _fit_stable_gpd(
    working: WorkingExceedances, options: Options, parent: Stages | None, expects_trees: bool
) -> tuple[WorkingExceedances, Gpd]:
    """The GPD, over a threshold that rises while higher levels contradict it. A draw keeps its parent's level."""
    if parent and (level := parent.threshold.raised_to):
        working = working.raised(level)
    gpd, residuals = _fit_gpd(working, options, expects_trees)
    for _ in range(0 if parent or options.keep_threshold or not working.may_rise else THRESHOLD.most_rises):
        if (kept := share_to_keep(residuals)) == 1:
            break
        working = working.raised(1 - kept * float(np.average(working.exceeds, weights=working.rows.weights)))
        gpd, residuals = _fit_gpd(working, options, expects_trees)
    return working, gpd


def _fit_gpd(working: WorkingExceedances, options: Options, expects_trees: bool) -> tuple[Gpd, GpdResiduals]:
    kept, learner, named = working.rows.among(working.exceeds, working.named)
    censored = working.censored[kept] if working.censored is not None and working.censored[kept].any() else None
    likelihood = GpdLikelihood(
        excess=working.excess[kept], weights=learner.weights, censored=censored, bounds=options.shape_bounds
    )
    _, terms = working.threshold.terms(named, working.distance[kept])
    return fit_gpd(learner, terms, likelihood, expects_trees)


def _fit_rate(working: WorkingExceedances) -> Additive:
    kept, learner, named = working.rows.among(working.at_risk, working.named, working.passes)
    terms, _ = working.threshold.terms(named, working.distance[kept])
    return fit_rate(learner, terms, working.passes[kept], working.rate_kind)


def _at_made_up_rows(stages: Stages, exceedances: Exceedances, x: FloatArray) -> TailParams:
    """A threshold that is a column takes its median there."""
    cutoff = exceedances.threshold.rule.side.turned(np.full(len(x), np.median(exceedances.u)))
    return stages.at(x, exceedances.threshold(Rows(x, cutoff=cutoff)))
