"""One replication of the simulations of Li, Wang and Hou: draw, fit each method, score it against the truth."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emistats.api import emi
from emistats.errors import CalibrationWarning
from emistats.exceedances.sample import Rows, Sample
from emistats.fit import EmiFit, fitted_of
from emistats.model.checks.faults import faults
from emistats.model.estimator import find_exceedances
from emistats.numerics.gpd_path import OrderStatistics
from emistats.numerics.quantile_regression import quantile_regression
from emistats.studies.designs import arse, generator, paper_model
from emistats.studies.store import Records
from emistats.support.arrays import FloatArray
from emistats.support.parallel import gathered_warnings
from emistats.tails.kinds import TailName
from emistats.tails.params import TailParams
from emistats.tails.pooled.estimate import ExcessRule, offline_estimates

LEVELS = (0.99, 0.995, 0.999)
LINEAR, EMI, EXACT, AUTOMATIC = METHODS = ("Linear", "EMI", "EMI exact", "Conditional")
SHOWN = {AUTOMATIC: "Automatic"}  # the CSV files keep the names that programs read
ONLINE_SIZES = (1000, 2000)
_DRAWN = 2000  # offline and online rows alike; smaller sizes take the first of them, so that cells are paired


@dataclass(frozen=True)
class Replication:
    seed: int
    number: int
    model: int
    p: int
    n_off: int = 1000
    tau0: float = 0.8

    def draw(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The offline and the online rows."""
        rng = generator(f"model {self.model}, p {self.p}, seed {self.seed}", self.number)
        offline, online = paper_model(self.model, self.p).draw(rng, _DRAWN, _DRAWN)
        return offline.iloc[: self.n_off], online

    def truth(self, rows: pd.DataFrame) -> FloatArray:
        return np.column_stack([paper_model(self.model, self.p).truth(rows, tau) for tau in LEVELS])

    def fit(self, offline: pd.DataFrame, tail: TailName) -> EmiFit:
        formula = "y ~ " + " + ".join(offline.columns[:-1])
        with gathered_warnings() as caught:
            fit = emi(formula, offline, self.tau0, tail=tail, solver="newton")
        for category, text in caught:
            if category is not CalibrationWarning:  # the tables count those
                warnings.warn(text, category, stacklevel=1)
        return fit


@dataclass(frozen=True)
class Stream:
    """The first `length` online rows of a replication, predicted at every `every`-th."""

    replication: Replication
    length: int
    every: int


def score_batch(task: Replication) -> Records:
    """The ARSE of each method, level and online size. Linear is fitted to the online rows that it is scored on."""
    offline, online = task.draw()
    pooled, automatic = task.fit(offline, "pooled"), task.fit(offline, "automatic")
    truth, (x, y) = task.truth(online), _arrays(online)
    estimates = {
        EMI: pooled.predict(online, LEVELS).to_numpy(),
        EXACT: pooled.predict(online, LEVELS, exact=True).to_numpy(),
        AUTOMATIC: automatic.predict(online, LEVELS).to_numpy(),
    }
    cell = vars(task) | {"warned": bool(faults(fitted_of(pooled)))}
    records = []
    for n in ONLINE_SIZES:
        for j, tau in enumerate(LEVELS):
            at = {LINEAR: x[:n] @ quantile_regression(x[:n], y[:n], tau, np.ones(n)).beta}
            at |= {method: values[:n, j] for method, values in estimates.items()}
            scores = {method: arse(values, truth[:n, j]) for method, values in at.items()}
            records.append(cell | {"n_on": n, "tau": tau, "gap": arse(at[EMI], at[EXACT])} | scores)
    return records


def trace_stream(task: Stream) -> Records:
    """The true quantile and each method's estimate at each predicted step and level.

    Linear and EMI exact are refitted on the offline rows and the online ones so far, the current one included,
    as the paper has it. EMI and the automatic tail see the offline rows only.
    """
    replication = task.replication
    offline, online = replication.draw()
    steps = np.arange(task.every, task.length + 1, task.every)
    rows = online.iloc[steps - 1]
    pooled = replication.fit(offline, "pooled")
    x, y = _arrays(pd.concat([offline, online]))
    samples = [Sample(Rows(x[:n]), y[:n], np.ones(n)) for n in len(offline) + steps]
    columns = {
        "truth": replication.truth(rows),
        LINEAR: np.column_stack([_refitted_linear(samples, tau) for tau in LEVELS]),
        EMI: pooled.predict(rows, LEVELS).to_numpy(),
        EXACT: _refitted_exact(samples, pooled),
        AUTOMATIC: replication.fit(offline, "automatic").predict(rows, LEVELS).to_numpy(),
    }
    return [
        {"p": replication.p, "tau": tau, "step": int(step)} | {name: float(v[i, j]) for name, v in columns.items()}
        for j, tau in enumerate(LEVELS)
        for i, step in enumerate(steps)
    ]


def score_stream(task: Stream) -> Records:
    """The ARSE of each method and level, all on the same steps."""
    trace = pd.DataFrame(trace_stream(task))
    return [
        vars(task.replication) | {"tau": tau} | {method: arse(part[method], part["truth"]) for method in METHODS}
        for tau, part in trace.groupby("tau")
    ]


def _arrays(rows: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    values = rows.to_numpy()
    return np.column_stack([np.ones(len(rows)), values[:, :-1]]), np.ascontiguousarray(values[:, -1])


def _refitted_linear(samples: list[Sample], tau: float) -> FloatArray:
    """The linear quantile regression of each sample, at its last row."""
    beta, estimates = None, []
    for sample in samples:
        beta = quantile_regression(sample.rows.x, sample.y, tau, sample.weights, beta).beta
        estimates.append(sample.rows.x[-1] @ beta)
    return np.array(estimates)


def _refitted_exact(samples: list[Sample], fit: EmiFit) -> FloatArray:
    """predict(exact=True) of a fit to each sample, at its last row, without the cost of the other rows' tails."""
    settings, beta, tails = fitted_of(fit).settings, fitted_of(fit).model.threshold.coefficients, []
    for sample in samples:
        found = find_exceedances(sample, settings, beta)
        beta, thresholds = found.threshold.coefficients, found.u
        ordered = OrderStatistics.of(sample.y, sample.weights, found.tolerance)
        rule = ExcessRule.of(ordered, thresholds, found.tolerance, settings)
        tails.append([thresholds[-1], *offline_estimates(ordered, thresholds[-1:], rule)[0]])
    tail = TailParams(*np.array(tails).T)
    return np.column_stack([tail.quantile(settings.log_ratio(tau)) for tau in LEVELS])
