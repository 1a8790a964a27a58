"""Results other than a fit, as data for R."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from emistats.api import anova, compare
from emistats.backtesting import backtest
from emistats.backtesting.plot import panels_of
from emistats.backtesting.result import record_of
from emistats.fit import EmiFit
from emistats.inference.threshold_choice import choice_panels, select_threshold
from emistats.r_package.fits import as_data, with_clusters
from emistats.r_package.printing import numbered
from emistats.rbridge.crosscheck import CrossCheck
from emistats.rbridge.session import hosted_by
from emistats.report.compare import Comparison


def anova_of(fits: list[EmiFit], **options: Any) -> pd.DataFrame:
    return numbered(anova(*fits, **with_clusters(options)))


def comparison(fits: list[EmiFit], names: str | list[str], **options: Any) -> Comparison:
    return compare(*fits, names=[names] if isinstance(names, str) else names, **with_clusters(options))


def threshold_choice(**arguments: Any) -> dict[str, Any]:
    found = select_threshold(**arguments)
    return {
        "tau0": found.tau0,
        "threshold": found.threshold,
        "tau": found.tau,
        "table": numbered(found.table.reset_index()),
        "text": repr(found),
        "panels": {kind: as_data(choice_panels(found, kind, by_value=True)) for kind in ("stability", "mean_excess")},
    }


def cross_check(target: EmiFit, host: Callable[..., Any]) -> CrossCheck:
    with hosted_by(host):
        return target.cross_check()


def backtest_of(**arguments: Any) -> dict[str, Any]:
    for name in ("baseline", "baseline_shortfall"):
        if isinstance(given := arguments.get(name), pd.DataFrame):  # R matches rows by position
            arguments[name] = {key: column.array for key, column in given.items()}
    result: Any = backtest(**arguments)
    if not isinstance(arguments.get("tau"), list):
        return _one_level(result)
    return {"levels": {f"{tau:.15g}": _one_level(each) for tau, each in result.items()}, "summary": result.summary()}


def _one_level(result: Any) -> dict[str, Any]:
    table, record = result.forecasts, record_of(result)
    if record.dates is not None:
        table.insert(0, "date", record.dates)
    shared = ["tests", "nobs", "exceedance_rate", "check_loss", "traffic_light", "traffic_lights", "joint_score"]
    return {name: getattr(result, name) for name in shared} | {
        "forecasts": table,
        "tau": record.plan.tau,
        "response": record.plan.response,
        "due": record.chance * result.nobs,
        "summary": result.summary(),
        "panels": as_data(panels_of(record)),
    }
