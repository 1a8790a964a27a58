"""The application of Li, Wang and Hou: their Table 1, and rolling forecasts of weekly losses."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from emistats.api import emi
from emistats.backtesting import backtest, forecast_tests
from emistats.backtesting.result import record_of
from emistats.errors import EmiError
from emistats.numerics.quantile_regression import check_loss
from emistats.studies import figures
from emistats.studies.replications import AUTOMATIC, EMI, EXACT, LINEAR, METHODS
from emistats.studies.store import Findings, Plan, Records
from emistats.studies.weeks import COVARIATES, SERIES, STATISTICS
from emistats.support.parallel import gathered_warnings
from emistats.tails.kinds import TailName

_WINDOW, _STEP = 520, 4
_QUICK_FORECASTS = 12
_MOST_MISSING = 0.1  # a covariate with more missing values is left out; with fewer, its weeks are


@dataclass(frozen=True, repr=False, eq=False)
class Rolling:
    """One method on one series. `rows` holds the response, then the covariates, with no missing value."""

    series: str
    tau: float
    method: str
    rows: pd.DataFrame

    @property
    def formula(self) -> str:
        return f"{self.rows.columns[0]} ~ {' + '.join(self.rows.columns[1:])}"

    def __repr__(self) -> str:
        content = hashlib.sha256(self.rows.to_csv().encode()).hexdigest()
        return f"Rolling({self.series!r}, {self.tau}, {self.method!r}, {content})"


def prepare_application(weeks: pd.DataFrame, quick: bool) -> Callable[[Plan], Findings]:
    """The study of these weeks. Data that cannot serve is refused here, before any work."""
    return partial(_application, weeks, *_tasks(weeks, quick))


def _application(weeks: pd.DataFrame, tasks: list[Rolling], notes: list[str], plan: Plan) -> Findings:
    records = plan.store.results(_forecast, tasks, "application")
    troubles = [] if "trouble" not in records else records["trouble"].dropna().tolist()
    wide = records.dropna(subset="date").groupby(["series", "tau", "date"], sort=False)[["observed", *METHODS]].first()
    forecasts = wide.dropna().reset_index()
    if lost := len(wide) - len(forecasts):
        troubles.append(f"{lost:,} forecast weeks are not scored, because some method has no forecast for them.")
    record = _record(forecasts)
    tables = {
        "application-table1": ("Table 1: the covariates here and in the paper.", _table_one(weeks)),
        "application": (
            f"Forecasts from the last {_WINDOW} weeks, refitted every {_STEP}. observed: losses above the "
            "forecast. mean: of the forecasts (%).\np-values: Kupiec's coverage test, Christoffersen's conditional "
            "coverage test, and Diebold and Mariano's of equal check loss with Linear.",
            record,
        ),
    }
    drawn = {
        "application": figures.exceedances(record),
        "application-forecasts": figures.forecasts(forecasts, (LINEAR, EMI, AUTOMATIC)),
    }
    return Findings(tables, drawn, {"application-forecasts": forecasts}, notes + troubles)


def _tasks(weeks: pd.DataFrame, quick: bool) -> tuple[list[Rolling], list[str]]:
    """The tasks that the weeks allow, and notes on all that differs from the paper's data."""
    absent = [SERIES[name][0] if name in SERIES else name for name in (*SERIES, *COVARIATES) if name not in weeks]
    notes = [f"The data runs from {weeks.index[0]:%Y-%m-%d} to {weeks.index[-1]:%Y-%m-%d}; the paper's, 1971 to 2002."]
    if absent:
        notes.append(f"The paper's series and covariates that are absent: {', '.join(absent)}.")
    tasks = []
    for column, (series, tau, first_year) in SERIES.items():
        if column not in weeks:
            continue
        known = weeks.loc[weeks[column].first_valid_index() : weeks[column].last_valid_index()]
        known = known[known.index.year >= first_year]
        missing = known[[name for name in COVARIATES if name in known]].isna().sum()
        used = missing.index[missing <= _MOST_MISSING * len(known)]
        rows = known[[column, *used]].dropna()
        if len(rows) <= _WINDOW or used.empty:
            notes.append(
                f"{series} is left out: it has {len(rows):,} complete weeks from {first_year} and {len(used)} "
                f"of the covariates, and needs {_WINDOW + 1} and one."
            )
            continue
        note = f"{series}: {len(rows):,} weeks from {rows.index[0]:%Y-%m-%d}, on {', '.join(used)}"
        note += "".join(f"; without {name}, which lacks {count:,} weeks" for name, count in missing.drop(used).items())
        notes.append(
            note + (f"; {len(known) - len(rows):,} incomplete are dropped." if len(rows) < len(known) else ".")
        )
        rows = rows.tail(_WINDOW + _QUICK_FORECASTS) if quick else rows
        tasks += [Rolling(series, tau, method, rows) for method in (EMI, EXACT, AUTOMATIC)]
    if not tasks:
        raise EmiError(f"no series can be forecast: give more data, or a later --until. {' '.join(notes)}")
    return tasks, notes


def _forecast(task: Rolling) -> Records:
    """A record for each forecast week, then one for each trouble of the refits. EMI's run gives Linear too."""
    troubles: dict[str, str] = {}
    with gathered_warnings():  # they become notes, which a resumed run prints too
        if task.method == EXACT:
            starts = range(_WINDOW, len(task.rows), _STEP)
            table = pd.concat([_exact(task, start) for start in starts]).to_frame(EXACT)
        else:
            tail: TailName = "pooled" if task.method == EMI else "automatic"
            run = backtest(task.formula, task.rows, task.tau, _WINDOW, _STEP, n_jobs=1, tail=tail)
            table = run.forecasts[["observed", "forecast", "baseline"]]
            table, troubles = table.set_axis(["observed", task.method, LINEAR], axis="columns"), record_of(run).troubles
    table = table.assign(series=task.series, tau=task.tau, date=table.index.strftime("%Y-%m-%d"))
    notes = [{"trouble": f"{task.series}, {task.method}: {text}"} for text in troubles.values()]
    return table.to_dict("records") + notes


def _exact(task: Rolling, start: int) -> pd.Series:
    new = task.rows.iloc[start : start + _STEP]
    try:
        fit = emi(task.formula, task.rows.iloc[start - _WINDOW : start], solver="newton")
    except EmiError:  # EMI's backtest fits the same window, and gives the cause
        return pd.Series(np.nan, new.index)
    return fit.predict(new, task.tau, exact=True)


def _record(forecasts: pd.DataFrame) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for (series, tau), part in forecasts.groupby(["series", "tau"], sort=False):
        errors = {method: (part["observed"] - part[method]).to_numpy() for method in METHODS}
        losses = {method: check_loss(errors[method], tau) for method in METHODS}
        for method in METHODS:
            hits = errors[method] > 0
            against = np.nan if method == LINEAR else forecast_tests.diebold_mariano(losses[method], losses[LINEAR])[1]
            rows.append(
                {"series": series, "tau": tau, "method": method, "weeks": len(part), "due": len(part) * (1 - tau)}
                | {"passed": hits.sum(), "mean": part[method].mean(), "check loss": losses[method].mean()}
                | {"p Kupiec": forecast_tests.kupiec(hits, 1 - tau)[1]}
                | {"p Christoffersen": forecast_tests.conditional_coverage(hits, 1 - tau)[1], "p DM": against}
            )
    return pd.DataFrame(rows)


def _table_one(weeks: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, published in COVARIATES.items():
        if name in weeks:
            column = weeks[name].dropna()
            rows.append([name, "here", str(len(column)), *column.agg(["mean", "std", "skew", "min", "max"])])
        rows.append([name, "paper", "", *published])
    return pd.DataFrame(rows, columns=["covariate", "source", "weeks", *STATISTICS])
