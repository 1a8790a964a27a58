"""Clusters of exceedances in time."""

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray


def intervals_estimator(times: IntArray, chances: FloatArray | None = None) -> float:
    """min(1, 2 mean(T - 1)^2 / mean((T - 1)(T - 2))) for the gaps T between exceedances (Ferro and Segers, 2003).

    Given each step's chance of an exceedance, a gap is measured in chance, or a season would pass for a cluster.
    """
    if np.diff(times).max(initial=0) <= 2:  # their form for this case, 2 mean(T)^2 / mean(T^2), is always above 1
        return 1.0
    if chances is None:
        times, chances = times - times[0], np.ones(times[-1] - times[0] + 1)
    sums, squares = (each[times[1:] - 1] - each[times[:-1]] for each in np.cumsum([chances, chances**2], axis=1))
    return min(1.0, float(2 * np.mean(sums) ** 2 / np.mean(sums**2 - squares)))


def automatic_run(times: IntArray, chances: FloatArray | None) -> int:
    """The run that leaves about as many clusters as the extremal index implies, as Ferro and Segers propose."""
    gaps = np.sort(np.diff(times))[::-1]
    clusters = int(intervals_estimator(times, chances) * len(times)) + 1
    return int(gaps[clusters - 1]) if clusters <= len(gaps) else 0


def peaks(times: IntArray, excess: FloatArray, run: int) -> BoolArray:
    """Of exceedances in time order, the first largest of each cluster. `run` steps without one end a cluster."""
    cluster = np.cumsum(np.diff(times, prepend=times[:1]) > run)
    order = np.lexsort((-excess, cluster))
    is_peak = np.zeros(len(times), dtype=bool)
    is_peak[order[np.flatnonzero(np.diff(cluster[order], prepend=-1))]] = True
    return is_peak
