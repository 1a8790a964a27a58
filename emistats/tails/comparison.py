"""What the stages of a cross-check against R are given, and what they write down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emistats.exceedances.sample import Sample
from emistats.support.arrays import FloatArray
from emistats.support.side import Side
from emistats.tails.params import SidedTail, TailParams

TOLERANCE = 1e-5
GPD_SCRIPT = Path(__file__).with_name("gpd.R")
Answers = dict[str, FloatArray]


class Line(NamedTuple):
    quantity: str
    emistats: float
    R: float
    gap: float
    tolerance: float


def line(quantity: str, ours: float, theirs: float, unit: float, tolerance: float = TOLERANCE) -> Line:
    """`unit` is the quantity's natural size, which frees the gap of the data's units."""
    return Line(quantity, float(ours), float(theirs), float(abs(ours - theirs) / unit), tolerance)


def worst(ours: FloatArray, theirs: FloatArray, unit: FloatArray) -> int:
    """The position of the largest gap, or of the first NaN."""
    return int(np.argmax(np.abs(ours - theirs) / unit))


@dataclass
class Comparison:
    call_r: Callable[..., tuple[Answers, list[str]]]
    sample: Sample
    side: Side
    beta: FloatArray  # ours, for the turned response
    tolerance: float
    tau: float  # the level of the quantiles compared
    log_ratio: float
    columns: dict[str, list[str]]  # of each formula
    labels: Sequence[Any]  # of the rows
    r_beta: FloatArray | None = None  # R's threshold, in the response's own sign
    log_rate_ratio: FloatArray | float = 0.0  # see TailParams
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def ask(self, *scripts: Path, **arguments: ArrayLike) -> Answers:
        """Run one stage in R, and keep its warnings as notes. R gets the response as the user gave it."""
        sample = self.sample
        data = {"x": sample.rows.x, "y": self.side.turned(sample.y), "weights": sample.weights}
        values, messages = self.call_r(*scripts, **data, tolerance=self.tolerance, **arguments)
        self.notes += [f"R warned: {message}" for message in messages]
        return values

    def ask_of_tail(self, *scripts: Path, **arguments: ArrayLike) -> Answers:
        assert self.r_beta is not None
        rarity = np.exp(self.log_ratio + self.log_rate_ratio)
        return self.ask(*scripts, beta=self.r_beta, sign=self.side.sign, rarity=rarity, **arguments)

    def measures(self, ours: TailParams, r: Answers) -> dict[str, tuple[FloatArray, FloatArray, FloatArray]]:
        """Our values, R's, and their natural size, for the shape, the scale and the quantile."""
        quantile = SidedTail(ours, self.side).quantile(self.log_ratio)
        return {
            "shape": (ours.shape, r["shape"], np.ones(len(quantile))),
            "scale": (ours.scale, r["scale"], r["scale"]),
            f"{self.tau:.10g} quantile": (quantile, r["quantile"], r["height"]),
        }

    def add_worst(self, prefix: str, ours: TailParams, r: Answers, place: Callable[[int], str]) -> None:
        for name, columns in self.measures(ours, r).items():
            i = worst(*columns)
            self.lines.append(line(f"{prefix}{name} at {place(i)}", *(values[i] for values in columns)))
