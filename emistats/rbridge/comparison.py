"""What the stages of a cross-check write down."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emistats.arrays import FloatArray
from emistats.fit import EmiFit
from emistats.rbridge.session import call_r

TOLERANCE = 1e-5


class Line(NamedTuple):
    quantity: str
    emistats: float
    R: float
    gap: float
    tolerance: float


def compare(quantity: str, ours: float, theirs: float, unit: float, tolerance: float = TOLERANCE) -> Line:
    """`unit` is the quantity's natural size, which frees the gap of the data's units."""
    return Line(quantity, float(ours), float(theirs), float(abs(ours - theirs) / unit), tolerance)


@dataclass
class Findings:
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def ask_r(self, script: str, **arguments: ArrayLike) -> dict[str, FloatArray]:
        """Run one stage in R, and keep its warnings as notes."""
        values, messages = call_r(script, **arguments)
        self.notes += [f"R warned: {message}" for message in messages]
        return values


def worst(ours: FloatArray, theirs: FloatArray, unit: FloatArray) -> int:
    """The position of the largest gap, or of the first NaN."""
    return int(np.argmax(np.abs(ours - theirs) / unit))


def compared_level(fit: EmiFit) -> float:
    """The quantile level to compare: one in a thousand, or further out if the threshold is near that."""
    settings = fit._settings
    return settings.level_beyond(min(0.001, settings.chance_beyond(fit.tau0) / 10))


def rarity(fit: EmiFit) -> float:
    return fit._settings.chance_beyond(fit.tau0) / fit._settings.chance_beyond(compared_level(fit))
