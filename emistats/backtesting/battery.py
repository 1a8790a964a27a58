"""The tests of exceedances at any horizon.

Responses that span h rows overlap, but those of every h-th row do not. So each of these h strands is tested on its
own, and the least p-value is multiplied by h. That bound (Bonferroni's) holds however the strands depend on each other.
"""

from typing import Literal

import numpy as np

from emistats.backtesting import forecast_tests
from emistats.backtesting.exact import Null
from emistats.backtesting.forecast_tests import Outcome
from emistats.support.arrays import BoolArray, FloatArray, IntArray

PValues = Literal["auto", "exact", "asymptotic"]
_EXACT_BELOW = 20


def is_exact(p_values: str, expected: float, horizon: int) -> bool:
    """Strands are judged at 1 / horizon of the level, further out than the large-sample distributions are good."""
    return p_values == "exact" or (p_values == "auto" and (expected < _EXACT_BELOW or horizon > 1))


class Battery:
    """The tests for these forecasts. `positions` are their rows' numbers, which skip the untested rows."""

    def __init__(self, forecast: FloatArray, positions: IntArray, chance: float, horizon: int, exact: bool) -> None:
        self.forecast, self.chance = forecast, chance
        self.strands = [np.flatnonzero(positions % horizon == each) for each in np.unique(positions % horizon)]
        self.nulls = [Null(forecast[rows], chance) if exact else None for rows in self.strands]

    def run(self, hits: BoolArray, depth: FloatArray) -> dict[str, Outcome]:
        found = [
            self._strand(hits[rows], depth[rows], self.forecast[rows], null)
            for rows, null in zip(self.strands, self.nulls, strict=True)
        ]
        return {name: _least([each[name] for each in found]) for name in found[0]}

    def _strand(
        self, hits: BoolArray, depth: FloatArray, forecast: FloatArray, null: Null | None
    ) -> dict[str, Outcome]:
        outcomes = {
            "kupiec": forecast_tests.kupiec(hits, self.chance),
            "christoffersen": forecast_tests.conditional_coverage(hits, self.chance),
            "independence": forecast_tests.independence(hits),
            "dynamic_quantile": forecast_tests.dynamic_quantile(hits, forecast, self.chance),
            "expected_shortfall": forecast_tests.cumulative_violations(hits * depth, self.chance),
        }
        count = int(hits.sum())
        return {name: null.judge(name, each, count) if null else each for name, each in outcomes.items()}


def _least(outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    if not (defined := [each for each in outcomes if not each.undefined]):
        reasons = " or ".join(dict.fromkeys(each.undefined for each in outcomes))
        return Outcome(undefined=f"in each series of rows that do not overlap, {reasons}")
    least = min(defined, key=lambda each: each.p_value)
    return least._replace(p_value=min(len(outcomes) * least.p_value, 1.0))
