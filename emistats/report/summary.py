"""The summary of a fit."""

import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd
from statsmodels.iolib.table import SimpleTable

from emistats.calibration import ALL_ROWS
from emistats.fit import EmiFit
from emistats.inference.bootstrap import Bootstrap
from emistats.settings import probability
from emistats.tails.conditional import ConditionalTail
from emistats.tails.pooled import PooledTail
from emistats.tails.regression import RegressionTail


@dataclass(frozen=True, repr=False)
class Summary:
    """Estimates with bootstrap intervals, made by `fit.summary`."""

    _facts: list[tuple[str, str]]
    _table: pd.DataFrame
    _level: float
    _notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The estimates at full precision."""
        return self._table.copy()

    def __repr__(self) -> str:
        miss = (1 - self._level) / 2
        table = SimpleTable(
            [[f"{value:#.4g}" for value in row] for row in self._table.to_numpy()],
            headers=["Estimate", "Std. error", f"{100 * miss:g}%", f"{100 * (1 - miss):g}%"],
            stubs=list(self._table.index),
            txt_fmt={"data_aligns": "r", "header_align": "r", "colsep": "   "},
        )
        facts = [f"{name + ':':<12}{value}" for name, value in self._facts]
        return "\n".join([*facts, table.as_text(), *(textwrap.fill(note, 78) for note in self._notes)])


def summarise(fit: EmiFit, n_boot: int = 999, *, level: float = 0.95, **resampling: Any) -> Summary:
    level = probability("level", level)
    boot = fit.bootstrap(n_boot, **resampling)
    table = boot.conf_int(level)
    if isinstance(fit._model.tail, ConditionalTail):
        drivers = boot.drivers(level)
        table = pd.concat([table, drivers.set_axis([f"{what}: {name} {value}" for what, name, value in drivers.index])])
    return Summary(_facts(fit, boot), table, level, _notes(fit))


def _facts(fit: EmiFit, boot: Bootstrap) -> list[tuple[str, str]]:
    settings, solver = fit._settings, fit._model.solver
    status = f": {solver.iterations} iterations, KKT residual {solver.kkt_residual:.1e}" if solver else ": converged"
    formulas = "".join(f", {role} {text}" for role, text in fit._frame.extra.items())
    detail = f", {settings.spline} spline" if settings.tail == "pooled" else formulas
    return [
        ("Call", f"emi({fit.formula!r}, tau0={fit.tau0:g})"),
        ("Rows", f"{fit.nobs} used, {fit._frame.n_missing} dropped as incomplete"),
        ("Tail", f"{settings.tail}, {settings.side} side{detail}"),
        ("Solver", "Fisher scoring" if isinstance(fit._model.tail, ConditionalTail) else settings.solver + status),
        ("Bootstrap", f"{boot.n_boot} {boot.scheme} draws, {boot.n_failed} failed, seed {boot.seed}"),
    ]


def _notes(fit: EmiFit) -> list[str]:
    tail = fit._model.tail
    how = ", fitted there without the spline" if isinstance(tail, PooledTail) else ""
    notes = [f"The tail and its quantiles are at the covariate means{how}."]
    if isinstance(tail, PooledTail):
        notes.append(
            f"Flagged rows: {tail.rows_on_bound} with the shape on a bound; {tail.rows_borrowing} whose threshold "
            f"leaves fewer than {tail.rule.min_exceed} excesses take the tail of the highest one that leaves enough."
        )
    if isinstance(tail, RegressionTail):
        rows = fit._sample.rows
        notes.append(
            f"Flagged rows: {tail.on_bound(rows).sum()} with the shape on a bound; {tail.clipped(rows).sum()} whose "
            "shape formula leaves the bounds take the nearer one."
        )
    table = fit._calibration_table()
    overall = table[table["group"] == ALL_ROWS]
    counts = "; ".join(f"{row.seen:,.0f} / {row.due:,.1f} at {row.tau:.10g}" for row in overall.itertuples())
    notes.append(f"Exceedances seen / due: {counts}.")
    if fault := fit._calibration_fault():
        notes.append(f"Warning: {fault}.")
    return notes
