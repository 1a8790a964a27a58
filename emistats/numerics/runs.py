"""Clusters of exceedances in time, within each of several series."""

from typing import NamedTuple

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray


class Timeline(NamedTuple):
    """Rows in the order of their series, and within each in the order of time."""

    rows: IntArray  # their positions in the sample
    groups: IntArray
    steps: IntArray  # the time that has elapsed, whether or not it was observed
    calm: FloatArray  # the steps before each row that have no row because nothing happened

    def of_group(self, group: int) -> "Timeline":
        first, end = np.searchsorted(self.groups, [group, group + 1])
        return Timeline(*(each[first:end] for each in self))  # type: ignore[arg-type]


def intervals_estimator(line: Timeline, exceeds: BoolArray, rates: FloatArray | None = None) -> float:
    """min(1, 2 mean(T - 1)^2 / mean((T - 1)(T - 2))) for the gaps T between exceedances (Ferro and Segers, 2003).

    A gap counts only time that was observed, and never runs from one series into the next. Given each row's rate of
    exceedance, it is measured in expected exceedances, or a season would pass for a cluster.
    """
    at = np.flatnonzero(exceeds[line.rows])
    within = np.diff(line.groups[at]) == 0

    def between(by_step: FloatArray) -> FloatArray:
        reached = np.cumsum(by_step * (1 + line.calm))
        return (np.diff(reached[at]) - by_step[at[1:]])[within]

    ones = np.ones(len(line.rows))
    if between(ones).max(initial=0) <= 1:  # their form for this case, 2 mean(T)^2 / mean(T^2), is always above 1
        return 1.0
    by_step = ones if rates is None else rates[line.rows]
    sums, squares = between(by_step), between(by_step**2)
    return min(1.0, float(2 * np.mean(sums) ** 2 / np.mean(sums**2 - squares)))


def automatic_run(line: Timeline, exceeds: BoolArray, rates: FloatArray | None) -> int:
    """For one series, the run that leaves about as many clusters as the extremal index implies (Ferro and Segers)."""
    steps = line.steps[exceeds[line.rows]]
    gaps = np.sort(np.diff(steps))[::-1]
    clusters = int(intervals_estimator(line, exceeds, rates) * len(steps)) + 1
    return int(gaps[clusters - 1]) if clusters <= len(gaps) else 0


def peaks(line: Timeline, exceeds: BoolArray, excess: FloatArray, runs: IntArray) -> BoolArray:
    """The first largest exceedance of each cluster. In series g, runs[g] steps without one end a cluster."""
    rows, groups, steps = (each[exceeds[line.rows]] for each in (line.rows, line.groups, line.steps))
    cluster = np.cumsum((np.diff(steps, prepend=steps[:1]) > runs[groups]) | (np.diff(groups, prepend=-1) != 0))
    order = np.lexsort((-excess[rows], cluster))
    is_peak = np.zeros(len(exceeds), dtype=bool)
    is_peak[rows[order[np.flatnonzero(np.diff(cluster[order], prepend=-1))]]] = True
    return is_peak
