"""emistats predict, for a file or for a pipe."""

import os
import re
from collections import Counter
from typing import Any, BinaryIO

import pandas as pd

from emistats import EmiError, EmiFit, load
from emistats.cli import flags
from emistats.cli.messages import say
from emistats.cli.models import WRITE_MODEL
from emistats.cli.output import RowWriter
from emistats.cli.sources import STDIN, for_each_arrival, kept_columns, read_data, standard_input
from emistats.fit import fitted_of
from emistats.inputs.columns import column_of
from emistats.inputs.messages import counted
from emistats.inputs.numbers import GAPS
from emistats.model.settings import DEFAULT_CHANCE
from emistats.support.files import as_path
from emistats.support.parallel import gathered_warnings

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,30})(\.\d+(?:[eE][-+]?\d\d?)?|[eE]-\d\d?)?", re.ASCII)


def define(commands: Any) -> None:
    parser = flags.command(
        commands,
        "predict MODEL [DATA]",
        _predict,
        "Print a model's quantiles for each row of a file or a pipe. A pipe's first line holds the column names, and "
        "each row is answered as soon as it arrives. A row with a gap gets NaN. JSON has one object a line.",
        WRITE_MODEL + "emistats predict model.emi market.csv --tau 0.99 0.999 --keep date\n"
        "emistats predict model.emi --format json < market.csv\n",
    )
    flags.add_model(parser)
    add = parser.add_argument
    add("data", metavar="DATA", nargs="?", default=STDIN, help="a table's file, or - for stdin (the default)")
    levels = f"one or more levels (default: {1 - DEFAULT_CHANCE}, or {DEFAULT_CHANCE} for a lower tail)"
    add("--tau", metavar="LEVEL", type=float, nargs="+", action="extend", default=[], help=levels)
    flags.add_keep(parser, "the output")
    flags.add_format(parser)
    flags.add_reading(parser)


def _predict(
    model: str, trusted: bool, data: str, tau: list[float], keep: list[str], format: str, **reading: Any
) -> None:
    answers = _Answers(load(model, trusted=trusted), tau, list(dict.fromkeys(keep)), format)
    if data == STDIN:
        answers.to_pipe(standard_input(), reading)
    elif os.path.exists(path := as_path(data)) and path.is_fifo():
        with path.open("rb") as pipe:
            answers.to_pipe(pipe, reading)
    else:
        answers.to_table(read_data(data, reading))
    answers.close()


class _Answers:
    """Prints the quantiles of rows, and keeps only counts."""

    def __init__(self, fit: EmiFit, levels: list[float], keep: list[str], format: str) -> None:
        self._predictors = [fit.predictor(tau) for tau in dict.fromkeys(levels)] or [fit.predictor()]
        self._variables, self._keep = self._predictors[0].columns, keep
        self._names = [f"q{each.tau!r}" for each in self._predictors]
        self._labels = {
            name: design.levels[name]
            for design in fitted_of(fit).terms.designs.values()
            for name, kind in design.kinds.items()
            if kind == "label"
        }
        self._writer = RowWriter(keep, self._names, format)
        self._incomplete = 0
        self._warned: Counter[type[Warning]] = Counter()

    def to_table(self, table: pd.DataFrame) -> None:
        self._check_columns(table)
        self._answer(table)

    def to_pipe(self, pipe: BinaryIO, reading: dict[str, Any]) -> None:
        as_written = [*reading.get("text", []), *self._labels]
        copied = [name for name in self._keep if name not in (*self._variables, *as_written)]

        def answer(rows: pd.DataFrame) -> None:
            self._check_columns(rows)
            for name in copied:
                rows[name] = pd.Series(list(map(_copied_cell, rows[name])), rows.index, dtype=object)
            self._answer_lines(rows)

        for_each_arrival(pipe, reading | {"text": as_written + copied}, answer)

    def close(self) -> None:
        self._writer.write([])  # the header, if no row came
        if any(count > 1 for count in self._warned.values()):
            say("warning: later rows gave warnings of the same kind, which were not repeated")
        seen = self._predictors[0]
        say(
            f"{counted(seen.n_rows, 'row')}: {self._incomplete:,} incomplete, "
            f"{seen.n_outside:,} outside the training range"
        )

    def _check_columns(self, rows: pd.DataFrame) -> None:
        for name in (*self._variables, *self._keep):
            column_of(rows, name)

    def _answer_lines(self, rows: pd.DataFrame) -> None:
        first, last = rows.index[[0, -1]]
        try:
            with gathered_warnings() as caught:
                self._answer(rows)
        except EmiError as error:
            if len(rows) == 1:
                raise EmiError(f"line {first:,}: {error}") from None
            # Halving finds the first bad row, and answers all before it.
            self._answer_lines(rows.iloc[: len(rows) // 2])
            self._answer_lines(rows.iloc[len(rows) // 2 :])
            return
        for kind, message in dict(caught).items():
            if not self._warned[kind]:
                say(f"warning: {f'line {first:,}' if first == last else f'lines {first:,} to {last:,}'}: {message}")
            self._warned[kind] += 1

    def _answer(self, rows: pd.DataFrame) -> None:
        kept = kept_columns(rows, self._keep, self._names)
        covariates = rows[self._variables].copy()
        for name, levels in self._labels.items():  # NA is a label only if the model knows it as one
            covariates[name] = covariates[name].mask(covariates[name].isin(GAPS.difference(levels)))
        quantiles = [predictor(covariates) for predictor in self._predictors]
        self._incomplete += int(quantiles[0].isna().sum())
        columns = [*(kept[name] for name in self._keep), *quantiles]
        self._writer.write(zip(*columns, strict=True))


def _copied_cell(cell: Any) -> Any:
    """A plain number becomes one, as in a file. Long identifiers stay exact, and codes such as 007 stay text."""
    if isinstance(cell, str) and (found := _PLAIN_NUMBER.fullmatch(cell)):
        return float(cell) if found[1] else int(cell)
    return cell
