"""emistats backtest."""

import os
from argparse import ArgumentTypeError
from typing import Any, get_args

import pandas as pd

from emistats import backtest
from emistats.backtesting.battery import PValues
from emistats.backtesting.result import record_of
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
        "Forecast each row from earlier rows alone, and test the forecasts. Rows must run oldest first, unless "
        "--group and --time name a panel's series and dates. A --tau below 0.5 means the lower tail, "
        "for which --tau0 is 0.2 by default.",
        WRITE_DATA + 'emistats backtest "loss ~ mktsd" market.csv --step 52 --forecasts forecasts.csv --keep date\n',
    )
    add = parser.add_argument
    add(
        "--tau",
        metavar="LEVEL",
        type=_levels,
        help=f"the level to forecast (default: {1 - DEFAULT_CHANCE}), or several, as 0.975,0.99",
    )
    add("--window", metavar="ROWS", type=int, help="rows in each fit, of all groups (default: 520)")
    add("--step", metavar="ROWS", type=int, help="rows between refits (default: 4)")
    add("--expanding", action="store_true", help="keep all earlier rows in each fit")
    add("--horizon", metavar="ROWS", type=int, help="rows that each response spans, from its own on (default: 1)")
    columns: dict[str, Any] = {"metavar": "COLUMN", "type": flags.words, "action": "append"}
    add("--baseline", help="your own forecasts, to compare with; repeat it for each level", **columns)
    add("--baseline-shortfall", help="their expected shortfalls; repeat it for each level", **columns)
    add("--p-values", choices=get_args(PValues), help="auto is exact if few exceedances are expected (default: auto)")
    add("--traffic-lights", metavar="FILE", default=None, help="write the zone of each 250 rows to this CSV file")
    add("--forecasts", metavar="FILE", default=None, help="write every forecast to this CSV file")
    flags.add_keep(parser, "--forecasts")
    add("--plot", metavar="FIGURE", default=None, help="draw the forecasts in this file, such as backtest.pdf")
    flags.add_jobs(parser)
    flags.add_format(parser, flags.REPORT_FORMATS)
    flags.add_fitting(parser, solver="newton")


def _levels(text: str) -> list[float]:
    """Commas part them, because a list of words would swallow a formula that follows the flag."""
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a level such as 0.99, or levels such as 0.975,0.99") from None


def _backtest(
    formula: str,
    data: str,
    format: str,
    forecasts: str | None,
    traffic_lights: str | None,
    plot: str | None,
    keep: list[str],
    **options: Any,
) -> None:
    if keep and forecasts is None:
        raise flags.UsageError("--keep copies columns to the file of --forecasts: name that file too")
    if plot is not None:
        check_figure_name(plot)
    files = {"--forecasts": forecasts, "--plot": plot, "--traffic-lights": traffic_lights}
    targets: dict[str, str] = {}
    for flag, path in files.items():
        if (
            path is not None
            and (other := targets.setdefault(os.path.realpath(check_output(path, [data])), flag)) != flag
        ):
            raise flags.UsageError(f"{other} and {flag} name the same file: give each its own")
    for name in ("tau", "baseline", "baseline_shortfall"):
        if len(options.get(name, ())) == 1:
            (options[name],) = options[name]
    by_level = ["tau"] if isinstance(options.get("tau"), list) else []
    table, keywords = data_and_keywords(data, options)
    kept = kept_columns(table, keep, [*_FORECAST_COLUMNS, *by_level, *keywords.keys() & {"baseline_shortfall"}])
    result = backtest(formula, table, **keywords)
    if forecasts is not None:
        rows, copies = result.forecasts.reset_index(by_level), len(keywords["tau"]) if by_level else 1
        given_at = record_of(next(iter(result.values())) if by_level else result).given_at
        kept = pd.concat([kept.iloc[given_at]] * copies, ignore_index=True)
        _write(pd.concat([kept, rows.set_axis(kept.index)], axis=1), forecasts)
    if traffic_lights is not None:
        _write(result.traffic_lights.reset_index(), traffic_lights)
    if plot is not None:
        save_figure(result.plot, plot)
    print_report(result.summary(), format)


def _write(rows: pd.DataFrame, path: str) -> None:
    with replacing(path) as file:
        file.write(as_csv(rows, index=False).encode())
    say(f"wrote {path}")
