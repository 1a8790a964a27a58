"""What a backtest was asked and what it found. Rows with a gap enter no statistic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emistats.model.settings import Settings
from emistats.numerics.quantile_regression import check_loss
from emistats.online.backtest import forecast_tests
from emistats.support.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Plan:
    formula: str
    response: str
    tau: float
    window: int
    step: int
    expanding: bool
    settings: Settings
    keywords: dict[str, Any]  # those that the user gave


@dataclass(frozen=True, repr=False, eq=False)
class Record:
    plan: Plan
    forecasts: pd.DataFrame
    depth: FloatArray
    dates: pd.DatetimeIndex | None  # of the forecast rows
    shared_dates: bool
    n_windows: int
    troubles: dict[str, str]  # what went wrong in the refits, by kind
    far: pd.DataFrame  # for each forecast row and numeric variable, whether it lay far outside its window's range

    @property
    def nobs(self) -> int:
        return int(self.tested.sum())

    @property
    def n_outside(self) -> int:
        return int(self.far[self.tested].any(axis="columns").sum())

    @property
    def n_tied(self) -> int:
        """Rows whose forecast is nearest to a value so common that it alone could upset the count of exceedances."""
        values, counts = np.unique(self.column("observed"), return_counts=True)
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, self.column("forecast"))
        tied = np.count_nonzero(counts[nearest] > max(5, self.chance * self.nobs / 2))
        return int(tied) if 2 * tied > self.nobs else 0

    @property
    def chance(self) -> float:
        return self.plan.settings.side.chance_beyond(self.plan.tau)

    @property
    def due_text(self) -> str:
        due = self.chance * self.nobs
        return f"{due:,.1f}" if due >= 1 else f"{due:.2g}"

    @property
    def tested(self) -> BoolArray:
        return self.forecasts["exceeded"].notna().to_numpy()

    def column(self, name: str) -> FloatArray:
        return self.forecasts[name].to_numpy()[self.tested]

    def hits(self, name: str) -> BoolArray:
        return self.plan.settings.side.beyond(self.column("observed"), self.column(name))

    def losses(self, name: str) -> FloatArray:
        return check_loss(self.column("observed") - self.column(name), self.plan.tau)

    def zone(self, name: str) -> str:
        return forecast_tests.traffic_light(int(self.hits(name).sum()), self.nobs, self.chance)

    def outcomes(self) -> dict[str, forecast_tests.Outcome]:
        hits, chance = self.hits("forecast"), self.chance
        return {
            "kupiec": forecast_tests.kupiec(hits, chance),
            "christoffersen": forecast_tests.conditional_coverage(hits, chance),
            "independence": forecast_tests.independence(hits),
            "dynamic_quantile": forecast_tests.dynamic_quantile(hits, self.column("forecast"), chance),
            "expected_shortfall": forecast_tests.cumulative_violations(hits * self.depth[self.tested], chance),
            "diebold_mariano": forecast_tests.diebold_mariano(self.losses("forecast"), self.losses("baseline")),
        }

    def tests(self) -> pd.DataFrame:
        outcomes = self.outcomes()
        return pd.DataFrame([each[:2] for each in outcomes.values()], list(outcomes), ["statistic", "p_value"])
