"""What the R package asks of Python. It must never import rpy2, which would abort the R that hosts it."""

import dataclasses
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from emistats import datasets
from emistats.api import emi, load
from emistats.errors import EmiError
from emistats.fit import EmiFit, fitted_of
from emistats.online.backtest import backtest
from emistats.online.backtest.run import record_of
from emistats.rbridge.wire import Packed, pack, unpack
from emistats.report import table
from emistats.report.formats import Report, table_of
from emistats.report.latex import as_latex
from emistats.support.parallel import gathered_warnings, watched

# R/R/python.R holds the same number. Raise both when either side would misread the other.
PROTOCOL = 2

_TABLE_PARTS = {part.__name__: part for part in (table.Table, table.Section, table.Row, table.Figure)}


def answer(operation: str, arguments: dict[str, Any], progress: bool = False) -> Packed:
    """The value or the error, and the warnings. Nothing is raised, so R shows no traceback."""
    watched.set(progress)
    with gathered_warnings() as caught:
        try:
            # An empty R list has no names, and arrives as a list.
            reply = {"value": _OPERATIONS[operation](**{name: unpack(each) for name, each in dict(arguments).items()})}
        except EmiError as error:
            reply = {"error": str(error)}
        except Exception as error:
            reply = {"error": f"{type(error).__name__} in Python: {error}"}
    warned = pd.DataFrame([(kind.__name__, text) for kind, text in dict.fromkeys(caught)], columns=["kind", "text"])
    return pack(reply | {"warnings": warned})


def shut_down() -> None:
    """R quits without shutting Python down, which would leave behind the workers of `n_jobs` and their folders."""
    if "joblib" in sys.modules:
        from joblib.externals.loky import get_reusable_executor

        executor = get_reusable_executor(reuse=True)
        getattr(executor, "terminate", executor.shutdown)()  # only one that joblib made has folders


def _fit(**arguments: Any) -> dict[str, Any]:
    fit = emi(**arguments)
    frame = (fitted := fitted_of(fit)).frame
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.emi")
        fit.save(path)
        saved = path.read_bytes()
    return {
        "live": fit,
        "saved": saved,
        "coefficients": fit.params,
        "tail_coefficients": fitted.tail_coefficients,
        "tau0": fit.tau0,
        "tail": fitted.model.tail.kind,
        "side": fitted.settings.side.name,
        "used": pd.Series(frame.used, frame.data.index)[arguments["data"].index].to_numpy()
        if frame.is_reordered
        else frame.used,
        "columns": [
            name for name in arguments["data"].columns if name in (*frame.data.columns, *fitted.settings.columns)
        ],
    }


def _restore(saved: bytearray) -> EmiFit:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.emi")
        path.write_bytes(saved)
        return load(path)


def _method(target: object, name: str, **arguments: Any) -> Any:
    result = getattr(target, name)(**arguments)
    return _report(result) if isinstance(result, Report) else result


def _backtest(**arguments: Any) -> dict[str, Any]:
    def level(result: Any) -> dict[str, Any]:
        forecasts, record = result.forecasts, record_of(result)
        if record.dates is not None:
            forecasts.insert(0, "date", record.dates)
        shared = ["tests", "nobs", "exceedance_rate", "check_loss", "traffic_light", "traffic_lights", "joint_score"]
        return {name: getattr(result, name) for name in shared} | {
            "forecasts": forecasts,
            "tau": record.plan.tau,
            "response": record.plan.response,
            "due": record.chance * result.nobs,
            "baseline_label": record.baseline_label,
            "summary": _report(result.summary()),
        }

    for name in ("baseline", "baseline_shortfall"):
        if isinstance(given := arguments.get(name), pd.DataFrame):  # R matches rows by position
            arguments[name] = {key: column.array for key, column in given.items()}
    result: Any = backtest(**arguments)
    if not isinstance(arguments.get("tau"), list):
        return level(result)
    return {
        "levels": {f"{tau:.15g}": level(each) for tau, each in result.items()},
        "summary": _report(result.summary()),
    }


def _report(report: Report) -> dict[str, Any]:
    """All of it as data, so that it outlives the process. LaTeX is made later, when the caption is known."""
    return {
        "text": repr(report),
        "markdown": report.to_markdown(),
        "html": report.to_html(),
        "frame": _numbered(report.to_frame().rename_axis("term").reset_index()),
        "layout": json.dumps(_plain(table_of(report))),
    }


def _plain(part: Any) -> Any:
    if type(part) in _TABLE_PARTS.values():
        values = part if isinstance(part, tuple) else [getattr(part, each.name) for each in dataclasses.fields(part)]
        return {"part": type(part).__name__, "values": [_plain(value) for value in values]}
    return [_plain(each) for each in part] if isinstance(part, list | tuple) else part


def _latex(layout: str, caption: str | None, label: str | None) -> str:
    parts = json.loads(layout, object_hook=lambda item: _TABLE_PARTS[item["part"]](*item["values"]))
    return as_latex(parts, caption, label)


def _plot(
    target: EmiFit, dpi: float, inches: list[float] | None = None, file: str | None = None, **options: Any
) -> Any:
    """Write the figure to `file`, or return its RGBA pixels, row by row from the top."""
    import matplotlib

    if "matplotlib.pyplot" not in sys.modules:
        matplotlib.use("agg")  # a window toolkit's event loop would fight R's
    from matplotlib import pyplot
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = target.plot(**options)
    try:
        if file is not None:
            return figure.savefig(file, dpi=dpi)
        figure.set(size_inches=inches, dpi=dpi)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pixels = np.asarray(canvas.buffer_rgba())
        return {"pixels": pixels.tobytes(), "size": list(pixels.shape[:2])}
    finally:
        pyplot.close(figure)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fit": _fit,
    "restore": _restore,
    "method": _method,
    "backtest": _backtest,
    "latex": _latex,
    "plot": _plot,
    "market": lambda ted: _numbered(datasets.load_market(ted)),
    "river": lambda: _numbered(datasets.load_river()),
}
