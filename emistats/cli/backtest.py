"""emistats backtest."""

import os
from typing import Any

import pandas as pd

from emistats import backtest
from emistats.cli import flags
from emistats.cli.messages import say
from emistats.cli.models import WRITE_DATA
from emistats.cli.output import check_figure_name, print_report, save_figure
from emistats.cli.sources import check_output, data_and_keywords, kept_columns
from emistats.model.settings import DEFAULT_CHANCE
from emistats.report.spreadsheet import as_csv
from emistats.support.files import replacing

_FORECAST_COLUMNS = ("observed", "forecast", "exceeded", "expected_shortfall", "baseline")


def define(commands: Any) -> None:
    parser = flags.command(
        commands,
        "backtest FORMULA DATA",
        _backtest,
        "Forecast each row from earlier rows alone, and test the forecasts. Rows must run oldest first. "
        "A --tau below 0.5 means the lower tail, for which --tau0 is 0.2 by default.",
        WRITE_DATA + 'emistats backtest "loss ~ mktsd" market.csv --step 52 --forecasts forecasts.csv --keep date\n',
    )
    add = parser.add_argument
    add("--tau", metavar="LEVEL", type=float, help=f"the level to forecast (default: {1 - DEFAULT_CHANCE})")
    add("--window", metavar="ROWS", type=int, help="rows in each fit (default: 520)")
    add("--step", metavar="ROWS", type=int, help="rows between refits (default: 4)")
    add("--expanding", action="store_true", help="keep all earlier rows in each fit")
    add("--forecasts", metavar="FILE", default=None, help="write every forecast to this CSV file")
    flags.add_keep(parser, "--forecasts")
    add("--plot", metavar="FIGURE", default=None, help="draw the forecasts in this file, such as backtest.pdf")
    flags.add_jobs(parser)
    flags.add_format(parser, flags.REPORT_FORMATS)
    flags.add_fitting(parser, solver="newton")


def _backtest(
    formula: str, data: str, format: str, forecasts: str | None, plot: str | None, keep: list[str], **options: Any
) -> None:
    if keep and forecasts is None:
        raise flags.UsageError("--keep copies columns to the file of --forecasts: name that file too")
    if plot is not None:
        check_figure_name(plot)
    targets = [os.path.realpath(check_output(path, [data])) for path in (forecasts, plot) if path is not None]
    if len(set(targets)) < len(targets):
        raise flags.UsageError("--forecasts and --plot name the same file: give each its own")
    table, keywords = data_and_keywords(data, options)
    kept = kept_columns(table, keep, _FORECAST_COLUMNS)
    result = backtest(formula, table, **keywords)
    if forecasts is not None:
        rows = result.forecasts
        kept = kept.tail(len(rows))
        with replacing(forecasts) as file:
            file.write(as_csv(pd.concat([kept, rows.set_axis(kept.index)], axis=1), index=False).encode())
        say(f"wrote {forecasts}")
    if plot is not None:
        save_figure(result.plot, plot)
    print_report(result.summary(), format)
