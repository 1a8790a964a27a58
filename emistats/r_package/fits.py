"""Making a fit for R, and what R's methods need to know of it."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats.api import emi, load
from emistats.fit import EmiFit, fit_panels, fitted_of
from emistats.inference.bootstrap import Bootstrap, intervals_for, threshold_draws
from emistats.inputs.formula.factors import read_new_rows
from emistats.model.checks.residuals import Residuals
from emistats.model.measures.likelihood import Likelihood
from emistats.r_package.groups import by_group
from emistats.r_package.printing import term_parts
from emistats.report.estimates import checked_digits
from emistats.report.plots.panels import Panel
from emistats.report.summary import summarise


def fit(**arguments: Any) -> dict[str, Any]:
    made, data = emi(**arguments), arguments["data"]
    frame, volatility = (fitted := fitted_of(made)).frame, made.volatility
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.emi")
        made.save(path)
        saved = path.read_bytes()
    return {
        "live": made,
        "saved": saved,
        "coefficients": made.params,
        "tail_coefficients": fitted.tail_coefficients,
        "volatility": by_group(made, volatility) if isinstance(volatility, pd.DataFrame) else volatility,
        "group": fitted.terms.group,
        "n_groups": len(fitted.terms.groups) if fitted.terms.groups else None,
        "tau0": made.tau0,
        "threshold": fitted.settings.keywords["threshold"],
        "tail": "pooled" if fitted.model.tail.interpolates else "conditional",  # programs may read it
        "kind": fitted.model.tail.kind,
        "side": fitted.settings.side.name,
        "used": pd.Series(frame.used, frame.data.index)[data.index].to_numpy(),  # time= may have put them in order
        "columns": [name for name in data.columns if name in (*frame.data.columns, *fitted.settings.columns)],
        "term_parts": term_parts(fitted),
    }


def restore(saved: bytearray) -> EmiFit:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.emi")
        path.write_bytes(saved)
        return load(path)


def method(target: object, name: str, **arguments: Any) -> Any:
    found = getattr(target, name)
    return found(**arguments) if callable(found) else found


def with_clusters(options: dict[str, Any]) -> dict[str, Any]:
    """R sends them as a table, for its row names."""
    given = options.get("cluster")
    return options | {"cluster": given.iloc[:, 0]} if isinstance(given, pd.DataFrame) else options


def bootstrap(target: EmiFit, **options: Any) -> Bootstrap:
    return target.bootstrap(**with_clusters(options))


def summary(target: EmiFit, digits: int, **options: Any) -> dict[str, Any]:
    digits, intervals = checked_digits(digits), intervals_for(fitted_of(target), **options)
    return {"report": summarise(digits, intervals), "table": intervals.table}


def covariance(boot: Bootstrap) -> pd.DataFrame:
    return threshold_draws(boot).cov()


def likelihood(target: EmiFit) -> dict[str, Any]:
    found = Likelihood(fitted_of(target))
    return {"value": found.maximum, "df": found.size, "nobs": float(found.weights.sum()), "excesses": found.excess}


def thresholds(target: EmiFit) -> pd.Series:
    rows, tail = fitted_of(target).tail_at(None)
    return pd.Series(tail.start, rows.index)


def hazards(target: EmiFit) -> pd.Series:
    fitted = fitted_of(target)
    found, values = Residuals.of(*fitted.in_sample, fitted.model.tolerance), np.full(fitted.nobs, np.nan)
    values[found.rows] = found.hazards
    return pd.Series(values, fitted.frame.index)


def design(target: EmiFit, part: str, new: pd.DataFrame | None) -> pd.DataFrame:
    """The "response", or a formula's matrix by its role."""
    frame = fitted_of(target).frame
    if part == "response":
        return pd.DataFrame({part: frame.y}, frame.index)
    own = frame.designs[part]
    matrix, index = (frame.matrices[part], frame.index) if new is None else (own.matrix(new), new.index)
    return pd.DataFrame(matrix, index, own.columns)[frame.columns[part]]


def numeric_factors(target: EmiFit) -> dict[str, pd.DataFrame]:
    frame = fitted_of(target).frame
    own = frame.designs["threshold"]
    rows = read_new_rows(frame.data[frame.used], own.kinds, own.factors, own.levels)[0]
    values = {each.expression.label: each.values(rows) for each in own.factors if not each.levels}
    return {code: pd.DataFrame(each, frame.index) for code, each in (values | {frame.response: frame.y}).items()}


def plot(target: EmiFit, kind: str, **options: Any) -> tuple[dict[str, Any], ...]:
    return as_data(fit_panels(target, kind, with_clusters(options)))


def as_data(panels: list[Panel]) -> tuple[dict[str, Any], ...]:
    def plain(panel: Panel) -> dict[str, Any]:
        layers = [
            vars(layer) | {name: np.asarray(getattr(layer, name)) for name in ("x", "y", "end")}
            for layer in panel.layers
        ]
        ticks = pd.DataFrame(list(panel.ticks or enumerate(panel.names)), columns=["at", "label"])
        ylim = panel.ylim and [*map(float, panel.ylim)]
        return vars(panel) | {"layers": tuple(layers), "ticks": ticks, "names": bool(panel.names), "ylim": ylim}

    return tuple(map(plain, panels))
