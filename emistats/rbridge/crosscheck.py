"""fit.cross_check(): R fits the same data, and each stage of the fit is compared with R's."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from emistats.fit import EmiFit
from emistats.rbridge.comparison import Findings
from emistats.rbridge.pooled import check_pooled_tail
from emistats.rbridge.regression import check_regression_tail
from emistats.rbridge.threshold import check_threshold
from emistats.report.markup import as_html
from emistats.report.table import Figure, Row, Section, Table
from emistats.tails.pooled import PooledTail
from emistats.tails.regression import RegressionTail

_NOTE_WIDTH = 100


@dataclass(frozen=True, repr=False, eq=False)
class CrossCheck:
    """A fit next to R's.

    `table` has a row for each comparison: quantity, emistats, R, gap and tolerance. Gaps are free of the
    data's units. That of a shape is the plain difference; those of the check loss and a scale are relative.
    A threshold's is in units of the scale, and a quantile's in units of its distance from the threshold. A
    coefficient's is in units of the most that it can change while the fitted values move by one typical
    residual. `notes` say where a special rule applied, and repeat R's warnings.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    _with_tail: bool = True

    @property
    def passed(self) -> bool:
        """Whether every gap is within its tolerance."""
        return bool(self._agrees.all())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        agrees = self._agrees
        width = max(map(len, self.table["quantity"]))
        text = [
            self._verdict,
            "",
            f"{'quantity':<{width}} {'emistats':>16} {'R':>16} {'gap':>8} {'tolerance':>9}",
        ]
        for line, ok in zip(self.table.itertuples(), agrees, strict=True):
            numbers = f"{line.emistats:16.9g} {line.R:16.9g} {line.gap:8.1e} {line.tolerance:9.0e}"
            text.append(f"{line.quantity:<{width}} {numbers}{'' if ok else '  FAILED'}")
        if self.notes:
            text += ["", "Notes:"]
            text += [textwrap.fill(f"- {note}", _NOTE_WIDTH, subsequent_indent="  ") for note in self.notes]
        return "\n".join(text)

    def _repr_html_(self) -> str:
        rows = []
        for line, ok in zip(self.table.itertuples(), self._agrees, strict=True):
            numbers = f"{line.emistats:.9g} {line.R:.9g} {line.gap:.1e} {line.tolerance:.1e}".split()
            rows.append(Row(line.quantity, [*map(Figure, numbers), "yes" if ok else "FAILED"]))
        section = Section("quantity", ("emistats", "R", "gap", "tolerance", "agrees"), rows)
        return as_html(Table(self._verdict, (), [section], notes=self.notes))

    @property
    def _verdict(self) -> str:
        agrees = self._agrees
        verdict = (
            f"Cross-check against R {'passed' if self.passed else 'FAILED'}: {agrees.sum()} of {len(agrees)} agree"
        )
        return verdict + ("" if self._with_tail else " (the linear threshold only; the tail is unchecked)")

    @property
    def _agrees(self) -> pd.Series:
        return self.table["gap"] <= self.table["tolerance"]  # a NaN never agrees


def cross_check(fit: EmiFit) -> CrossCheck:
    """Have R repeat the fit from the design matrix and the response, and compare every stage."""
    tail = fit._model.tail
    findings = Findings()
    beta = check_threshold(fit, findings)
    if isinstance(tail, PooledTail):
        check_pooled_tail(fit, tail, beta, findings)
    elif isinstance(tail, RegressionTail):
        check_regression_tail(fit, beta, findings)
    else:
        findings.notes.append(
            "Only the linear threshold was checked. R has no counterpart of the automatic conditional tail, so its "
            "refined threshold, scale, shape and quantiles are unchecked. "
            "R can check a tail given by scale= and shape=."
        )
    return CrossCheck(
        pd.DataFrame(findings.lines), tuple(findings.notes), isinstance(tail, PooledTail | RegressionTail)
    )
