"""emistats predict, for a file or for a pipe."""

import json
import os
import re
from collections import Counter
from typing import Any, BinaryIO

import pandas as pd

from emistats import EmiError, EmiFit, load
from emistats.cli import flags
from emistats.cli.cells import GroupLabels, copied_cell
from emistats.cli.flags import UsageError
from emistats.cli.messages import say
from emistats.cli.models import WRITE_MODEL
from emistats.cli.output import RowWriter
from emistats.cli.sources import STDIN, for_each_arrival, kept_columns, standard_input, take_reading
from emistats.errors import counted
from emistats.fit import fitted_of
from emistats.inputs.columns import column_of
from emistats.inputs.numbers import GAPS
from emistats.inputs.reader.options import Options
from emistats.inputs.reader.reading import table_at
from emistats.inputs.reader.stream import DateReader
from emistats.inputs.record.marks import TIME
from emistats.model.settings import DEFAULT_CHANCE
from emistats.online.predictor import fitted_now
from emistats.support.files import as_path, replacing
from emistats.support.parallel import gathered_warnings

_MOMENT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d.*")  # how factor(date) names a level


def define(commands: Any) -> None:
    parser = flags.command(
        commands,
        "predict MODEL [DATA]",
        _predict,
        "Print a model's quantiles for each row of a file or a pipe. A pipe's rows are answered as soon as they "
        "arrive. A row with a missing value gets NaN. JSON has one object a line.",
        WRITE_MODEL + "emistats predict model.emi market.csv --tau 0.99 0.999 --keep date\n"
        "emistats predict model.emi market.csv --shortfall --period 10 --rows-per-period 52.18\n"
        "emistats predict model.emi --format json < market.csv\n",
    )
    flags.add_model(parser)
    add = parser.add_argument
    add("data", metavar="DATA", nargs="?", default=STDIN, help="a table's file, or - for stdin (the default)")
    levels = f"one or more levels (default: {1 - DEFAULT_CHANCE}, or {DEFAULT_CHANCE} for a lower tail)"
    add("--tau", metavar="LEVEL", type=float, nargs="+", action="extend", default=[], help=levels)
    add("--shortfall", action="store_true", default=False, help="add the expected shortfall at each level")
    add("--period", metavar="N", type=float, nargs="+", action="extend", default=[], help="add these return levels")
    add("--rows-per-period", metavar="N", type=float, default=None, help="52.18 for years of weekly rows (default: 1)")
    add("--state", metavar="FILE", default=None, help="go on from the filter's state in this file, and keep it there")
    flags.add_keep(parser, "the output")
    flags.add_format(parser)
    flags.add_reading(parser)


def _predict(
    model: str,
    trusted: bool,
    data: str,
    tau: list[float],
    keep: list[str],
    format: str,
    state: str | None,
    **options: Any,
) -> None:
    fit, reading = load(model, trusted=trusted), take_reading(options)
    answers = _Answers(
        fit, tau, _RiskMeasures(fit, **options), list(dict.fromkeys(keep)), reading.get("text", []), format, state
    )
    if data == STDIN:
        answers.to_pipe(standard_input(), reading)
    elif os.path.exists(path := as_path(data)) and path.is_fifo():
        with path.open("rb") as pipe:
            answers.to_pipe(pipe, reading)
    else:
        answers.to_table(table_at(data, Options(**reading), keeps_empty=True))
    answers.close()


class _RiskMeasures:
    """The shortfalls and return levels that were asked for."""

    def __init__(self, fit: EmiFit, shortfall: bool, period: list[float], rows_per_period: float | None) -> None:
        if rows_per_period is not None and not period:
            raise UsageError("--rows-per-period is for return levels: add --period")
        self._shortfall, self._periods = shortfall, list(dict.fromkeys(period))
        for each in self._periods:  # refuses or warns once, before any row
            fitted_of(fit).period_ratio(each, rows_per_period)
        self._rows_per_period = rows_per_period or 1

    def names(self, levels: list[float]) -> list[str]:
        return [f"es{tau!r}" for tau in levels if self._shortfall] + [f"rl{each:.15g}" for each in self._periods]

    def columns(self, fit: EmiFit, rows: pd.DataFrame, levels: list[float]) -> list[pd.Series]:
        tables = [fit.expected_shortfall(rows, levels)] if self._shortfall else []
        if self._periods:
            tables.append(fit.return_level(rows, self._periods, rows_per_period=self._rows_per_period))
        return [column for table in tables for _, column in table.items()]


class _Answers:
    """Prints the quantiles of rows, and keeps only counts."""

    def __init__(
        self,
        fit: EmiFit,
        levels: list[float],
        measures: _RiskMeasures,
        keep: list[str],
        text: list[str],
        format: str,
        state: str | None,
    ) -> None:
        self._state, saved = state, _saved_state(state)
        self._predictors = [fit.predictor(tau, state=saved) for tau in dict.fromkeys(levels) or [None]]
        terms = fitted_of(fit).terms
        # A row needs no group, as it may be of a new one.
        self._group = [
            name for name in self._predictors[0].columns if name == terms.group and name not in terms.covariates
        ]
        self._variables, self._keep = [name for name in self._predictors[0].columns if name not in self._group], keep
        self._levels, self._measures = [each.tau for each in self._predictors], measures
        self._names = [*(f"q{tau!r}" for tau in self._levels), *measures.names(self._levels)]
        self._is_filtered = fitted_of(fit).filter.is_sequential
        designs = fitted_of(fit).terms.designs.values()
        kinds = [(name, kind, design) for design in designs for name, kind in design.kinds.items()]
        self._labels = {name: design.levels[name] for name, kind, design in kinds if kind == "label"}
        self._dates = {name for name, kind, _ in kinds if kind == "date"}
        self._dates |= {name for name, levels in self._labels.items() if all(map(_MOMENT.fullmatch, map(str, levels)))}
        self._dates |= {name for name in self._group if all(map(_MOMENT.fullmatch, map(str, terms.groups or ())))}
        # Rows need no time either, but a filter checks their order by it, and knows its training rows.
        time = fitted_of(fit).settings.time
        self._time = [time] if self._is_filtered and time and time not in (*self._variables, *self._group) else []
        self._dates.update(self._time if TIME in terms.marks else [])
        self._with_groups = GroupLabels(fit, text)
        self._writer = RowWriter(keep, self._names, format)
        self._incomplete = 0
        self._warned: Counter[type[Warning]] = Counter()

    def to_table(self, table: pd.DataFrame) -> None:
        self._check_columns(table)
        self._answer(table)

    def to_pipe(self, pipe: BinaryIO, reading: dict[str, Any]) -> None:
        declared = reading.get("text", [])
        as_written = [*declared, *self._labels, *self._group]
        copied = [name for name in self._keep if name not in (*self._variables, *as_written)]
        dates = [DateReader(name, reading.get("dayfirst")) for name in sorted(self._dates.difference(declared))]

        # A label that is no level may be a number, which finds its level as it does from a file.
        literal = {name: set(self._labels.get(name, ())) for name in (*copied, *self._labels) if name not in declared}

        def answer(rows: pd.DataFrame) -> None:
            self._check_columns(rows)
            for name, levels in literal.items():
                cells = [cell if cell in levels else copied_cell(cell) for cell in rows[name]]
                rows[name] = pd.Series(cells, rows.index, dtype=object)
            present = [each for each in dates if each.name in rows]
            for each in present:
                each.settle(rows[each.name])
            self._answer_lines(rows, present)

        for_each_arrival(pipe, reading | {"needed": self._variables, "text": as_written + copied}, answer)

    def close(self) -> None:
        self._writer.write([])  # the header, if no row came
        if any(count > 1 for count in self._warned.values()):
            say("warning: later rows gave warnings of the same kind, which were not repeated")
        seen = self._predictors[0]
        say(
            f"{counted(seen.n_rows, 'row')}: {self._incomplete:,} incomplete, "
            f"{seen.n_outside:,} outside the training range"
            + f"; {seen.n_exceeded:,} beyond q{seen.tau!r}, with {seen.n_expected:,.1f} expected"
            * bool(seen.n_expected)
        )

    def _check_columns(self, rows: pd.DataFrame) -> None:
        for name in (*self._variables, *self._keep):
            column_of(rows, name)

    def _answer_lines(self, rows: pd.DataFrame, dates: list[DateReader]) -> None:
        first, last = rows.index[[0, -1]]
        try:
            with gathered_warnings() as caught:
                read = rows.copy(deep=False)
                for each in dates:
                    read[each.name] = each.read(rows[each.name])
                # A line's number may also label a training row, which a filter would take it for.
                self._answer(read.rename(index="line {:,}".format) if self._is_filtered else read)
        except EmiError as error:
            if len(rows) == 1:
                raise EmiError(f"line {first:,}: {error}") from None
            # Halving finds the first bad row, and answers all before it.
            self._answer_lines(rows.iloc[: len(rows) // 2], dates)
            self._answer_lines(rows.iloc[len(rows) // 2 :], dates)
            return
        for kind, message in dict(caught).items():
            if not self._warned[kind]:
                say(f"warning: {f'line {first:,}' if first == last else f'lines {first:,} to {last:,}'}: {message}")
            self._warned[kind] += 1

    def _answer(self, rows: pd.DataFrame) -> None:
        rows = self._with_groups(rows) if self._group else rows
        kept = kept_columns(rows, self._keep, self._names)
        covariates = rows[[*self._variables, *(name for name in (*self._group, *self._time) if name in rows)]].copy()
        for name, levels in self._labels.items():  # NA is a label only if the model knows it as one
            covariates[name] = covariates[name].mask(covariates[name].isin(GAPS.difference(levels)))
        # These come first, since the predictors move their filter on.
        measures = self._measures.columns(EmiFit(fitted_now(self._predictors[0])), covariates, self._levels)
        quantiles = [predictor(covariates) for predictor in self._predictors]
        self._incomplete += int(quantiles[0].isna().sum())
        columns = [*(kept[name] for name in self._keep), *quantiles, *measures]
        self._writer.write(zip(*columns, strict=True))
        if self._state:  # at once, since a pipe may be killed at any time
            with replacing(as_path(self._state)) as file:
                file.write(json.dumps(self._predictors[0].state).encode())


def _saved_state(path: str | None) -> Any:
    if path is None or not as_path(path).exists():
        return None
    try:
        return json.loads(as_path(path).read_bytes())
    except (ValueError, OSError) as error:
        raise EmiError(f"{path} is not a stream's state ({error}): name another file, which will be made") from None
