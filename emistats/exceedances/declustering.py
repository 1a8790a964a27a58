"""Which exceedances count: all of them, or with decluster= only the peak of each cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from emistats.errors import counted
from emistats.exceedances.sample import Rows, Sample, Series
from emistats.numerics import runs
from emistats.support.arrays import BoolArray, FloatArray, IntArray

ThresholdAt = Callable[[Rows], FloatArray]
RatesOf = Callable[[Series, BoolArray], FloatArray | None]  # each row's rate of exceedance, unless all are equal


@dataclass(frozen=True)
class Declustering:
    """No declustering: every exceedance counts."""

    counted_as: ClassVar[str] = ""
    notes: ClassVar[tuple[str, ...]] = ()
    lump: ClassVar[float] = 2.0  # exceedances that were not reduced to peaks may come in pairs

    run: int | tuple[int, ...] | str | None = None  # "auto" is settled as one for each group

    def settled(self, sample: Sample, u: ThresholdAt, tolerance: float, rates: RatesOf) -> "Declustering":
        """With "auto" replaced by a number."""
        return self

    def counted(self, sample: Sample, u: ThresholdAt, tolerance: float) -> BoolArray:
        return sample.y - u(sample.rows) > tolerance

    def for_checks(self, y: FloatArray, sample: Sample, u: ThresholdAt, tolerance: float) -> FloatArray:
        """These responses, with each exceedance that does not count put on its threshold."""
        return y

    def log_rate_ratio(self, rows: Rows, peak_share: float) -> FloatArray | None:
        """By how much the rate of what counts falls short of the rate of exceedances."""
        return None

    def by_group(self, line: runs.Timeline) -> IntArray:
        return np.broadcast_to(np.array(self.run or 0), line.groups[-1] + 1)

    def describe(self, count: int, step: str) -> str:
        return ""


@dataclass(frozen=True)
class Runs(Declustering):
    """A cluster ends after `run` steps without an exceedance."""

    counted_as = " as peaks of clusters"
    notes = ("Only each cluster's peak counts, so quantiles, probabilities and return levels are those of peaks.",)
    lump = 1.0

    def settled(self, sample: Sample, u: ThresholdAt, tolerance: float, rates: RatesOf) -> Declustering:
        if not isinstance(self.run, str):
            return self
        series = sample.series
        assert series
        exceeds = series.y - u(series.rows) > tolerance
        line, by_row = series.timeline, rates(series, exceeds)
        found = [runs.automatic_run(line.of_group(each), exceeds, by_row) for each in range(line.groups[-1] + 1)]
        return replace(self, run=found[0] if len(found) == 1 else tuple(found))

    def counted(self, sample: Sample, u: ThresholdAt, tolerance: float) -> BoolArray:
        series = sample.series
        assert series
        excess, line = series.y - u(series.rows), series.timeline
        return runs.peaks(line, excess > tolerance, excess, self.by_group(line))[sample.places]

    def for_checks(self, y: FloatArray, sample: Sample, u: ThresholdAt, tolerance: float) -> FloatArray:
        return np.where(self.counted(sample, u, tolerance), y, np.minimum(y, u(sample.rows)))

    def log_rate_ratio(self, rows: Rows, peak_share: float) -> FloatArray:
        return np.full(len(rows), np.log(peak_share))

    def describe(self, count: int, step: str) -> str:
        runs = np.unique(np.array(self.run))
        least = f"{runs[0]:,} to " * (len(runs) > 1)
        return f", in {counted(count, 'cluster')} that end after {least}{counted(int(runs[-1]), step)} short of it"


def declustering(run: int | tuple[int, ...] | str | None) -> Declustering:
    return Declustering() if run is None else Runs(run)
