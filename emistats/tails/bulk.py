"""The quantiles short of a GPD that holds only from beyond the tau0 threshold.

A share is a chance of being exceeded, over that of the threshold: the tau0 quantile has a share of 1.
"""

from typing import NamedTuple

import numpy as np

from emistats.support.arrays import BoolArray, FloatArray, IntArray


class EmpiricalBulk(NamedTuple):
    """At each row it rises from `low` to `high`, where the GPD starts, along one curve for all rows."""

    low: FloatArray
    high: FloatArray
    low_share: FloatArray
    high_share: FloatArray
    curve: FloatArray  # the part of the rise at evenly spaced parts of the chance between the ends, from 0 to 1
    point_mass: float  # a value that holds all the chance short of `low`, such as 0; -inf if there is none

    def take(self, rows: IntArray | BoolArray | slice) -> "EmpiricalBulk":
        return self._replace(
            low=self.low[rows], high=self.high[rows], low_share=self.low_share[rows], high_share=self.high_share[rows]
        )

    def quantile(self, share: FloatArray | float) -> FloatArray:
        risen = self.low + (self.high - self.low) * np.interp(self._part(share), self._parts, self.curve)
        short = (
            self.point_mass if self.point_mass > -np.inf else self.low - self._slope * np.log(share / self.low_share)
        )
        return np.where(share >= self.low_share, short, risen)

    def share_beyond(self, value: FloatArray) -> FloatArray:
        part = np.interp((value - self.low) / np.maximum(self.high - self.low, 1e-300), self.curve, self._parts)
        with np.errstate(all="ignore"):
            short = 1.0 if self.point_mass > -np.inf else np.exp((self.low - value) / self._slope)
        return np.where(value < self.low, short * self.low_share, self.low_share - part * self._between)

    def integral(self, share: FloatArray | float) -> FloatArray:
        """Of the quantiles, over the shares from `high_share` to `share`."""
        areas = np.append(0.0, np.cumsum(self.curve[1:] + self.curve[:-1])) / (2 * len(self.curve) - 2)
        part = np.clip(self._part(share), 0, 1)
        rise = (self.high - self.low) * (areas[-1] - np.interp(part, self._parts, areas))
        short = self.point_mass if self.point_mass > -np.inf else (self.low + self.quantile(share)) / 2
        return self._between * (self.low * (1 - part) + rise) + np.maximum(share - self.low_share, 0) * short

    @property
    def _parts(self) -> FloatArray:
        return np.linspace(0, 1, len(self.curve))

    @property
    def _between(self) -> FloatArray:
        return np.maximum(self.low_share - self.high_share, 1e-300)

    @property
    def _slope(self) -> FloatArray:
        """Short of `low` the quantile falls with the log of its share, at the slope of the curve's first quarter."""
        return (self.high - self.low) * 4 * self.curve[len(self.curve) // 4] * self.low_share / self._between

    def _part(self, share: FloatArray | float) -> FloatArray:
        return (self.low_share - share) / self._between
