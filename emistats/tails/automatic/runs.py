"""Runs of dependent rows, which would pass for effects. They are found from the columns, not from the rows' order."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from emistats.numerics.dictionary import LEVELS, Located
from emistats.support.arrays import FloatArray, IntArray

_FEWEST_RUNS, _MOST_RUNS, _SHORTEST_RUN = 20, 128, 20
_GROUP_SHARE = 0.04  # of the variance
_LEAST_EFFECT = 2.5
_FEWEST_SITES = 50
_MARGIN = 2.5  # runs that are short beside the dependence show under half of it


@dataclass(frozen=True)
class Dependence:
    """Rows that are close in the column `time` move together. `effects` are each column's design effect."""

    time: int
    effects: FloatArray

    def among_excesses(self) -> "Dependence":
        """Few rows of a run are excesses, so those depend on each other less."""
        return Dependence(self.time, self.effects**0.7)


def find_dependence(rows: Located, weights: FloatArray, scores: list[FloatArray], noise: float) -> Dependence | None:
    """Look along each covariate for runs in any of these residual scores.

    The means of short runs then differ from their neighbours' by more than chance, which no smooth effect or
    regular cycle can cause. But where each value of such a column has its own rows and they differ widely, they are
    real groups.
    """
    count = int(min(weights.sum() // _SHORTEST_RUN, _MOST_RUNS))
    pulls = [_pull(each, weights) / np.sqrt(noise) for each in scores]
    if sites := _among_sites(rows.columns, weights, pulls, noise):
        return sites
    found = []
    for j in range(rows.ranks.shape[1] if count >= _FEWEST_RUNS else 0):
        rank = np.interp(rows.positions[:, j], np.arange(len(LEVELS)), LEVELS)
        run = np.minimum(rank * count, count - 1).astype(np.int64)
        if np.count_nonzero(sizes := np.bincount(run, weights)) < _FEWEST_RUNS:
            continue
        effect = max(_roughness(np.bincount(run, pull)[sizes > 0], sizes[sizes > 0]) for pull in pulls)
        if effect > max(np.exp(7 / np.sqrt(np.count_nonzero(sizes))), _LEAST_EFFECT):
            found.append((effect, j, run))
    size = 5 if rows.ranks.shape[1] > 1 else 50  # a sole covariate is often a time
    if not found or any(_are_groups(rows.columns[:, j], weights, pulls, size) for _, j, _ in found):
        return None
    effect, time, run = max(found, key=lambda each: each[0])
    ranks = np.array([_pull(each, weights) / weights for each in rows.positions.T])
    shared = (ranks @ (weights * ranks[time]) / weights.sum()) ** 2
    clustered = np.max([[_cluster_effect(rank * pull, weights, run) for rank in ranks] for pull in pulls], axis=0)
    clustered /= noise
    return Dependence(
        time, np.maximum(np.where(clustered > 1.5, np.minimum(clustered, effect), 1.0), _MARGIN * effect * shared)
    )


def _among_sites(columns: FloatArray, weights: FloatArray, pulls: list[FloatArray], noise: float) -> Dependence | None:
    """Sites have several rows each, all with the same covariates, two of which nearly name the site.

    A site's own level says nothing about the next site, so where its rows move together it is one piece of evidence.
    """
    counts = []
    for column in columns.T[:-1]:
        counts.append(len(np.unique(column)))
        if 2 * counts[-1] > len(weights):
            return None
    if len(counts) < 2 or sorted(counts)[-2] < _FEWEST_SITES:
        return None
    site = np.unique(columns[:, :-1], axis=0, return_inverse=True)[1].ravel()
    if sorted(counts)[-2] < 0.5 * (size := site.max() + 1):
        return None
    effect = max(_cluster_effect(pull, weights, site) for pull in pulls) - (noise - 1)
    if effect < 1 + 5 * np.sqrt(2 / size):
        return None
    return Dependence(int(np.argmax(counts)), np.full(columns.shape[1], 1.5 * effect))  # the fit has taken some


def _are_groups(column: FloatArray, weights: FloatArray, pulls: list[FloatArray], size: int) -> bool:
    values, group = np.unique(column, return_inverse=True)
    between = max(np.sum(np.bincount(group, pull) ** 2 / np.bincount(group, weights)) for pull in pulls)
    return bool(weights.sum() >= size * len(values) and between - len(values) > _GROUP_SHARE * weights.sum())


def _pull(values: FloatArray, weights: FloatArray) -> FloatArray:
    centred = values - np.average(values, weights=weights)
    return weights * centred / np.sqrt(np.average(centred**2, weights=weights) + 1e-300)


def _roughness(sums: np.ndarray, sizes: np.ndarray) -> float:
    """The power of the runs' quickest changes over what independent rows give. The strongest may be true cycles."""
    powers = np.sort(dct(sums / np.sqrt(sizes), norm="ortho")[len(sums) // 3 :] ** 2)
    return float(powers[: 4 * len(powers) // 5].mean()) / 0.438  # the mean of that part of a chi-square


def _cluster_effect(pull: FloatArray, weights: FloatArray, run: IntArray) -> float:
    """The variance of a score with each run as a cluster, over that with independent rows."""
    pull = pull - weights * pull.sum() / weights.sum()
    return float(np.sum(np.bincount(run, pull) ** 2) / (pull @ (pull / weights) + 1e-300))
