"""The simulation studies of Li, Wang and Hou. Studies that need the same replications share them."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from emistats.studies import figures
from emistats.studies.designs import arse
from emistats.studies.replications import (
    EMI,
    EXACT,
    LINEAR,
    METHODS,
    Replication,
    Stream,
    score_batch,
    score_stream,
    trace_stream,
)
from emistats.studies.store import Findings, Plan

_OFFLINE_SIZES = (500, 1000, 1500, 2000)
_THRESHOLDS = (0.7, 0.8, 0.9, 0.95)  # the paper's text does not list its own
_SCORED_EVERY = 50


def grid(plan: Plan, model: int) -> Findings:
    scores = _grid_scores(plan, model)
    scores = scores[(scores["n_on"] == 2000) | (scores["p"] == 10)]
    name, cell = f"model{model}", ["tau", "n_on", "p"]
    figure = figures.boxes(scores, ["p", "n_on"], "covariates p, online rows")
    return Findings({name: _summary(f"Model {model}", scores, cell)}, {name: figure}, {f"{name}-replications": scores})


def sweep(plan: Plan, name: str, option: str, values: Sequence[float], tau: float, label: str) -> Findings:
    cells = [{"model": 1, "p": 30, option: value} for value in (values[:2] if plan.quick else values)]
    scores = plan.store.results(score_batch, _replications(plan, cells), name)
    scores = scores[(scores["n_on"] == 1000) & (scores["tau"] == tau)]
    table = _summary(f"Model 1, p = 30, 1,000 online rows, tau = {tau}", scores, [option])
    return Findings({name: table}, {name: figures.boxes(scores, [option], label)}, {f"{name}-replications": scores})


def bias(plan: Plan) -> Findings:
    scores = _grid_scores(plan, 1)
    scores = scores[scores["n_on"] == 2000]
    scores = scores.assign(ratio=scores[EMI] / scores[EXACT], distance=scores["gap"] ** 0.5)
    cells = scores.groupby(["tau", "p"])
    table = cells[[EMI, EXACT, "ratio", "distance"]].median()
    table["EMI worse"] = cells["ratio"].agg(lambda ratio: (ratio > 1).mean())
    caption = (
        f"Model 1, 2,000 online rows: medians of {scores['number'].nunique()} replications. ratio: the ARSE of EMI "
        "over that of EMI exact.\ndistance: the root mean square of their quantiles' relative difference. "
        "EMI worse: a share of replications."
    )
    figure = figures.boxes(scores, ["p"], "covariates p", (EMI, EXACT))
    return Findings({"bias": (caption, table.reset_index())}, {"bias": figure}, {"bias-replications": scores})


def stream(plan: Plan) -> Findings:
    scored, traced = (200, 30) if plan.quick else (2000, 1000)
    replications = _replications(plan, [{"model": 1, "p": p} for p in _dimensions(plan)])
    scores = plan.store.results(score_stream, [Stream(each, scored, _SCORED_EVERY) for each in replications], "stream")
    first = [Stream(each, traced, 1) for each in replications if each.number == 0 and each.p <= 20]
    trace = plan.store.results(trace_stream, first, "trace")
    tracking = [
        {"p": p, "tau": tau, "method": method}
        | {"ARSE": arse(part[method], part["truth"]), "correlation": part[method].corr(part["truth"])}
        for (p, tau), part in trace.groupby(["p", "tau"])
        for method in METHODS
    ]
    title = f"Model 1, a stream of {scored:,} rows scored at every {_SCORED_EVERY}th"
    tables = {
        "stream": _summary(title, scores, ["tau", "p"]),
        "stream-tracking": (f"One stream, all {traced:,} steps, against the true quantile.", pd.DataFrame(tracking)),
    }
    drawn = {f"stream-trace-p{p}": figures.traces(part) for p, part in trace.groupby("p")}
    drawn["stream"] = figures.boxes(scores, ["p"], "covariates p")
    return Findings(tables, drawn, {"stream-replications": scores, "stream-trace": trace})


SIMULATIONS: dict[str, Callable[[Plan], Findings]] = {
    "model1": partial(grid, model=1),
    "model2": partial(grid, model=2),
    "offline": partial(sweep, name="offline", option="n_off", values=_OFFLINE_SIZES, tau=0.999, label="offline rows"),
    "tau0": partial(sweep, name="tau0", option="tau0", values=_THRESHOLDS, tau=0.99, label="threshold level τ₀"),
    "bias": bias,
    "stream": stream,
}


def _dimensions(plan: Plan) -> tuple[int, ...]:
    return (10,) if plan.quick else (10, 20, 30)


def _replications(plan: Plan, cells: list[dict]) -> list[Replication]:
    return [Replication(plan.seed, number, **cell) for cell in cells for number in range(2 if plan.quick else 100)]


def _grid_scores(plan: Plan, model: int) -> pd.DataFrame:
    cells = [{"model": model, "p": p} for p in _dimensions(plan)]
    return plan.store.results(score_batch, _replications(plan, cells), f"model{model}")


def _summary(title: str, scores: pd.DataFrame, cell: list[str]) -> tuple[str, pd.DataFrame]:
    cells = scores.assign(wins=scores[EMI] < scores[LINEAR]).groupby(cell)
    table = cells[list(METHODS)].median()
    table["EMI wins"] = cells["wins"].mean()
    caption = f"{title}: median ARSE of {scores['number'].nunique()} replications.\n"
    caption += "EMI wins: the share of them in which EMI beats Linear."
    if "warned" in scores:
        table["warned"] = cells["warned"].mean()
        caption += " warned: the share in which its fit gives a CalibrationWarning."
    return caption, table.reset_index()
