"""What a backtest was asked and what it found. Rows with a missing value enter no statistic."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from emistats.backtesting import forecast_tests
from emistats.backtesting.battery import Battery, is_exact
from emistats.backtesting.lights import Lights, periods
from emistats.model.checks.shocks import move_together
from emistats.model.settings import Settings
from emistats.numerics.quantile_regression import check_loss
from emistats.support.arrays import BoolArray, FloatArray, IntArray

SHORTFALLS = {"forecast": "expected_shortfall", "baseline": "baseline_shortfall"}  # the column of each method's


@dataclass(frozen=True)
class Plan:
    formula: str
    response: str
    tau: float
    window: int
    step: int
    expanding: bool
    horizon: int
    p_values: str
    settings: Settings
    keywords: dict[str, Any]  # those that the user gave


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Record:
    plan: Plan
    forecasts: pd.DataFrame
    depth: FloatArray
    dates: pd.Index | None  # of the forecast rows; text in a 360-day calendar
    shared_dates: bool
    groups: pd.Categorical | None  # of the forecast rows
    given_at: IntArray  # their positions in the user's table
    n_windows: int
    troubles: dict[str, str]  # what went wrong in the refits, by kind
    far: pd.DataFrame  # for each forecast row and numeric variable, whether it lay far outside its window's range
    baseline: str | None  # the name of the user's own forecasts, which may be empty; None for quantile regression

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

    @property
    def baseline_label(self) -> str:
        if self.baseline is None:
            return "Quantile regression"
        return f"Baseline: {self.baseline}" if self.baseline else "Baseline"

    @property
    def scored(self) -> list[str]:
        """The methods that forecast a shortfall."""
        return [name for name, column in SHORTFALLS.items() if column in self.forecasts]

    def joint_losses(self, name: str) -> FloatArray:
        columns = (self.plan.settings.side.turned(self.column(each)) for each in ("observed", name, SHORTFALLS[name]))
        observed, quantile, shortfall = columns
        return forecast_tests.fz0(observed, quantile, shortfall, self.chance)

    @cached_property
    def steps(self) -> IntArray:
        """The time of each tested row: its number, or with groups that of its date."""
        return np.flatnonzero(self.tested) if self.groups is None else pd.factorize(self.dates)[0][self.tested]

    @cached_property
    def hits_share_dates(self) -> bool:
        """Whether rows of one date may exceed their forecasts together, which the tests of counts do not allow for."""
        if self.groups is None:
            return self.shared_dates
        return move_together((self.hits("forecast") - self.hits("forecast").mean())[None], self.steps)

    def by_group(self) -> pd.DataFrame:
        assert self.groups is not None
        counts = pd.Series(self.hits("forecast")).groupby(self.groups[self.tested], observed=True).agg(["sum", "size"])
        return pd.DataFrame({"exceeded": counts["sum"], "rows": counts["size"]})

    def lights(self, name: str) -> Lights:
        return Lights(self.hits(name), self.steps, self.chance, self.plan.horizon)

    def zone(self, name: str) -> str:
        return self.lights(name).zone()

    @property
    def labels(self) -> pd.Index:
        """Of the tested rows: their dates, or else their index."""
        return (self.forecasts.index if self.dates is None else self.dates)[self.tested]

    def periods(self) -> pd.DataFrame:
        labels, model, baseline = self.labels, self.lights("forecast"), self.lights("baseline")
        table = [
            (
                labels[rows.start],
                labels[rows.stop - 1],
                len(labels[rows]),
                *model.of_period(rows),
                *baseline.of_period(rows),
            )
            for rows in periods(self.nobs)
        ]
        columns = ["first", "last", "rows", "exceedances", "zone", "baseline_exceedances", "baseline_zone"]
        return pd.DataFrame(table, pd.RangeIndex(1, len(table) + 1, name="period"), columns)

    @property
    def is_exact(self) -> bool:
        return is_exact(self.plan.p_values, self.chance * self.nobs, self.plan.horizon)

    @cached_property
    def outcomes(self) -> dict[str, forecast_tests.Outcome]:
        horizon, dates = self.plan.horizon, np.unique(self.steps, return_inverse=True)[1]

        def compare(ours: FloatArray, theirs: FloatArray) -> forecast_tests.Outcome:
            """Each date is one observation, however its rows hang together."""
            by_date = np.bincount(dates, ours).astype(float), np.bincount(dates, theirs).astype(float)
            return forecast_tests.diebold_mariano(*by_date, horizon)

        # Groups are laid end to end, so that a lag is a group's own earlier row.
        order = slice(None) if self.groups is None else np.argsort(self.groups.codes[self.tested], kind="stable")
        battery = Battery(self.column("forecast")[order], self.steps[order], self.chance, horizon, self.is_exact)
        outcomes = battery.run(self.hits("forecast")[order], self.depth[self.tested][order])
        outcomes["diebold_mariano"] = compare(self.losses("forecast"), self.losses("baseline"))
        if "baseline" in self.scored:
            ours, theirs = map(self.joint_losses, self.scored)
            undefined = forecast_tests.Outcome(undefined="a joint score is undefined")
            outcomes["diebold_mariano_joint"] = undefined if np.isnan(ours + theirs).any() else compare(ours, theirs)
        return outcomes

    def tests(self) -> pd.DataFrame:
        outcomes = self.outcomes
        return pd.DataFrame([each[:2] for each in outcomes.values()], list(outcomes), ["statistic", "p_value"])
