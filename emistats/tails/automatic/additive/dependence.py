"""Runs of dependent rows, which would pass for effects. They are found from the columns, not from the rows' order.

    design effect = variance of a score summed by runs or sites / its variance with independent rows    (10)

The evidence for an effect of a column is divided by that column's design effect.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from emistats.numerics.distinct import distinct_rows
from emistats.support.arrays import FloatArray, IntArray
from emistats.tails.automatic.additive.dictionary import LEVELS, Located
from emistats.tails.automatic.hyperparameters import DEPENDENCE


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """Rows that are close in the column `time` move together. `effects` are each column's design effect."""

    time: int
    effects: FloatArray

    def among_excesses(self) -> "Dependence":
        return Dependence(time=self.time, effects=self.effects**DEPENDENCE.excess_power)


def find_dependence(rows: Located, weights: FloatArray, steps: list[FloatArray]) -> Dependence | None:
    """Look along each covariate for runs in any of these scoring steps.

    The means of short runs then differ from their neighbours' by more than chance, which no smooth effect or
    regular cycle can cause. But where each value of such a column has its own rows and they differ widely, they are
    real groups.
    """
    count = int(min(weights.sum() // DEPENDENCE.shortest_run, DEPENDENCE.most_runs))
    scores = [_weighted_score(each, weights) for each in steps]
    if sites := _among_sites(rows.columns, weights, scores):
        return sites
    found = []
    for j in range(rows.ranks.shape[1] if count >= DEPENDENCE.fewest_runs else 0):
        if len(np.unique(rows.positions[:, j])) < DEPENDENCE.fewest_runs:
            continue
        rank = np.interp(rows.positions[:, j], np.arange(len(LEVELS)), LEVELS)
        run = np.minimum(rank * count, count - 1).astype(np.int64)
        if np.count_nonzero(sizes := np.bincount(run, weights)) < DEPENDENCE.fewest_runs:
            continue
        effect = max(_roughness(np.bincount(run, score)[sizes > 0], sizes[sizes > 0]) for score in scores)
        if effect > max(np.exp(DEPENDENCE.chance_effect / np.sqrt(np.count_nonzero(sizes))), DEPENDENCE.least_effect):
            found.append((effect, j, run))
    size = DEPENDENCE.group_rows[rows.ranks.shape[1] <= 1]
    if not found or any(_are_groups(rows.columns[:, j], weights, scores, size) for _, j, _ in found):
        return None
    effect, time, run = max(found, key=lambda each: each[0])
    ranks = np.array([_weighted_score(each, weights) / weights for each in rows.positions.T])
    shared = (ranks @ (weights * ranks[time]) / weights.sum()) ** 2
    clustered = np.max([[_cluster_effect(rank * score, weights, run) for rank in ranks] for score in scores], axis=0)
    own = np.where(clustered > DEPENDENCE.least_cluster_effect, np.minimum(clustered, effect), 1.0)
    return Dependence(time=time, effects=np.maximum(own, DEPENDENCE.margin * effect * shared))


def _among_sites(columns: FloatArray, weights: FloatArray, scores: list[FloatArray]) -> Dependence | None:
    """Sites have several rows each, all with the same covariates, two of which nearly name the site.

    A site's own level says nothing about the next site, so where its rows move together it is one piece of evidence.
    """
    counts = []
    for column in columns.T[:-1]:
        counts.append(len(np.unique(column)))
        if 2 * counts[-1] > len(weights):
            return None
    if len(counts) < 2 or sorted(counts)[-2] < DEPENDENCE.fewest_sites:
        return None
    site = distinct_rows(columns[:, :-1])[1]
    if sorted(counts)[-2] < DEPENDENCE.site_share * (site.max() + 1):
        return None
    effect = max(_cluster_effect(score, weights, site) for score in scores)
    if effect < 1 + DEPENDENCE.site_evidence * np.sqrt(2 / (site.max() + 1)):
        return None
    return Dependence(time=int(np.argmax(counts)), effects=np.full(columns.shape[1], DEPENDENCE.site_margin * effect))


def _are_groups(column: FloatArray, weights: FloatArray, scores: list[FloatArray], size: int) -> bool:
    values, group = np.unique(column, return_inverse=True)
    between = max(np.sum(np.bincount(group, score) ** 2 / np.bincount(group, weights)) for score in scores)
    return bool(weights.sum() >= size * len(values) and between - len(values) > DEPENDENCE.group_share * weights.sum())


def _weighted_score(values: FloatArray, weights: FloatArray) -> FloatArray:
    centred = values - np.average(values, weights=weights)
    return weights * centred / np.sqrt(np.average(centred**2, weights=weights) + 1e-300)


def _roughness(sums: np.ndarray, sizes: np.ndarray) -> float:
    """The power of the runs' quickest changes over what independent rows give."""
    powers = np.sort(dct(sums / np.sqrt(sizes), norm="ortho")[len(sums) // DEPENDENCE.slow_part :] ** 2)
    kept, among = DEPENDENCE.kept_powers
    return float(powers[: kept * len(powers) // among].mean()) / DEPENDENCE.trimmed_mean


def _cluster_effect(score: FloatArray, weights: FloatArray, run: IntArray) -> float:
    """The variance of a score with each run as a cluster, over that with independent rows."""
    score = score - weights * score.sum() / weights.sum()
    return float(np.sum(np.bincount(run, score) ** 2) / (score @ (score / weights) + 1e-300))
