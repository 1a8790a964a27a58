"""The commands that make a model and examine it: fit, summary, plot and cross-check."""

from typing import Any, get_args

import pandas as pd

from emistats import emi, load
from emistats.cli import flags
from emistats.cli.messages import Exit, say
from emistats.cli.output import check_figure_name, print_json, print_report, records, save_figure
from emistats.cli.sources import check_output, data_and_keywords, take_new, with_clusters
from emistats.fit import PlotKind, fitted_of
from emistats.model.arguments import DEFAULTS
from emistats.rbridge.crosscheck import agreement, verdict
from emistats.report import facts
from emistats.report.spreadsheet import as_csv

_KINDS = get_args(PlotKind)
WRITE_DATA = "\nemistats demo --write-data market.csv\n"
WRITE_MODEL = WRITE_DATA + 'emistats fit "loss ~ marketret + mktsd" market.csv -o model.emi\n'


def define(commands: Any) -> None:
    for each in (
        _define_fit,
        _define_summary,
        _define_return_level,
        _define_forecast,
        _define_plot,
        _define_cross_check,
    ):
        each(commands)


def _define_fit(commands: Any) -> None:
    parser = flags.command(
        commands,
        "fit FORMULA DATA -o MODEL",
        _fit,
        "Fit a model, save it and print its coefficients. The saved file holds the columns that the model uses. "
        "DATA may be a folder of Parquet files that is too large for memory, with the automatic or regression tail.",
        WRITE_MODEL + 'emistats fit "loss ~ vix" market.csv --tail regression --scale "~ log(vix)" -o vix.emi\n',
    )
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="the model file to write")
    text = "save no training row: the model can then only predict"
    parser.add_argument("--no-data", action="store_true", default=False, help=text)
    flags.add_format(parser)
    flags.add_fitting(parser, solver=DEFAULTS["solver"])


def _fit(formula: str, data: str, output: str, no_data: bool, format: str, **options: Any) -> None:
    check_output(output, [data])
    table, keywords = data_and_keywords(data, options, takes_folder=True)
    fit = emi(formula, table, **keywords)
    fit.save(output, data=not no_data)
    fitted = fitted_of(fit)
    say(f"wrote {output} (rows: {facts.rows(fitted)})")
    terms = [*fit.params.items(), *fitted.tail_coefficients.items()]
    estimates = pd.DataFrame(terms, columns=["term", "estimate"])
    if format == "json":
        print_json({"fit": records(fit.glance())[0], "table": records(estimates)})
    elif format == "csv":
        print(as_csv(estimates, index=False), end="")
    else:
        print(f"Threshold: {facts.threshold(fitted)}\nTail:      {facts.tail(fitted)}\n")
        print(estimates.set_index("term").rename_axis(None).to_string(float_format="{:.6g}".format))


def _define_summary(commands: Any) -> None:
    parser = flags.command(
        commands,
        "summary MODEL",
        _summary,
        "Print a model's estimates with bootstrap intervals. Every draw refits the threshold and the tail.",
        WRITE_MODEL + "emistats summary model.emi --n-boot 199 --scheme block --format latex\n",
    )
    flags.add_model(parser)
    flags.add_format(parser, flags.REPORT_FORMATS)
    parser.add_argument("--digits", metavar="N", type=int, help="significant digits of standard errors (default: 2)")
    group = flags.add_resampling(parser)
    group.add_argument("--method", metavar="NAME", help="log, normal, percentile or basic intervals (default: log)")
    flags.add_reading(parser)


def _summary(model: str, trusted: bool, format: str, **options: Any) -> None:
    fit = load(model, trusted=trusted)
    print_report(fit.summary(**with_clusters(fit, options)), format)


def _define_return_level(commands: Any) -> None:
    parser = flags.command(
        commands,
        "annual-return-level MODEL --period YEARS",
        _return_level,
        "Print the level that is exceeded once in so many years, with its interval. It is for the training rows, "
        "unless --new gives a typical year's. With --group, each group has its own.",
        WRITE_MODEL + "emistats annual-return-level model.emi --period 10 100 --rows-per-year 52.18\n",
    )
    flags.add_model(parser)
    add = parser.add_argument
    add("--period", metavar="YEARS", type=float, nargs="+", required=True, help="one or more return periods")
    add("--rows-per-year", metavar="N", type=float, help="needed unless the model was fitted with --time")
    add("--new", metavar="FILE", help="the rows of a typical year")
    flags.add_format(parser)
    flags.add_resampling(parser)
    flags.add_reading(parser)


def _return_level(model: str, trusted: bool, format: str, period: list[float], **options: Any) -> None:
    fit = load(model, trusted=trusted)
    new = take_new(fit, options)
    asked = {name: options.pop(name) for name in ("level", "rows_per_year") if name in options}
    fit.annual_return_level(new, period, rows_per_year=asked.get("rows_per_year"))  # refuses before any draw
    _print_table(fit.bootstrap(**with_clusters(fit, options)).annual_return_level(new, period, **asked), format)


def _define_forecast(commands: Any) -> None:
    parser = flags.command(
        commands,
        "forecast MODEL",
        _forecast,
        "Print the quantile and the expected shortfall of the row after the last. It is for a model with "
        "--volatility or --adapt. With --group, each group has its own.",
        WRITE_DATA + 'emistats fit "loss ~ 1" market.csv --volatility gjr -o gjr.emi\n'
        "emistats forecast gjr.emi --tau 0.975 0.99\n",
    )
    flags.add_model(parser)
    parser.add_argument("--tau", metavar="LEVEL", type=float, nargs="+", help="one or more levels (default: 0.99)")
    parser.add_argument("--new", metavar="FILE", help="the covariates, if the model has any: one row, or one a group")
    flags.add_format(parser)
    flags.add_reading(parser)


def _forecast(model: str, trusted: bool, format: str, **options: Any) -> None:
    fit = load(model, trusted=trusted)
    new = take_new(fit, options)
    _print_table(fit.forecast(options.get("tau", [fitted_of(fit).settings.tau_or_default(None)]), new), format)


def _print_table(table: pd.DataFrame, format: str) -> None:
    table = table.reset_index()
    if format == "json":
        print_json({"table": records(table)})
    elif format == "csv":
        print(as_csv(table, index=False), end="")
    else:
        print(table.to_string(index=False, float_format="{:.6g}".format))


def _define_plot(commands: Any) -> None:
    parser = flags.command(
        commands,
        "plot MODEL -o FIGURE",
        _plot,
        "Draw a model's diagnostics or estimates. Quantiles and return levels have a bootstrap band.",
        WRITE_MODEL + "emistats plot model.emi -o checks.pdf\n"
        "emistats plot model.emi -o quantile.png --kind quantile --x mktsd --n-boot 99\n",
    )
    flags.add_model(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FIGURE", required=True, help="a .pdf, .svg, .eps, .png or .tiff file")
    add("--kind", metavar="KIND", choices=_KINDS, default=_KINDS[0], help="%(choices)s (default: %(default)s)")
    add("--x", metavar="COLUMN", type=flags.words, help="the covariate that varies, for quantile")
    add("--tau", metavar="LEVEL", type=float, help="the level, for quantile, spline and adaptation")
    add("--group", metavar="LABEL", type=flags.words, help="the group to draw, for adaptation")
    add("--of", choices=("quantile", "shape", "scale"), help="what to draw, for spline")
    add("--period", metavar="N", type=float, nargs="+", help="the periods, for both kinds of return level")
    add("--rows-per-year", metavar="N", type=float, help="for annual_return_level, unless the model has --time")
    add("--new", metavar="FILE", help="the rows of either kind of return level, or the later rows of adaptation")
    add("--rows-per-period", metavar="N", type=float, help="for return_level: 52.18 for years of weekly rows")
    flags.add_resampling(parser)
    flags.add_reading(parser)


def _plot(model: str, trusted: bool, output: str, **options: Any) -> None:
    check_figure_name(output)
    check_output(output, [model, options.get("data"), options.get("new")])
    fit = load(model, trusted=trusted)
    if "new" in options:
        options["new"] = take_new(fit, options)
    keywords = with_clusters(fit, options)
    save_figure(lambda: fit.plot(**keywords), output)


def _define_cross_check(commands: Any) -> None:
    parser = flags.command(
        commands,
        "cross-check MODEL",
        _cross_check,
        "Have R fit the same data, and compare. It needs R with quantreg, evd and VGAM, and the extra [r]. "
        f"The exit code is {Exit.DISAGREES:d} if R disagrees, and {Exit.BAD_INPUT:d} if the check could not be made.",
        WRITE_MODEL + "emistats cross-check model.emi\n",
    )
    flags.add_model(parser)
    flags.add_format(parser)


def _cross_check(model: str, trusted: bool, format: str) -> Exit:
    check = load(model, trusted=trusted).cross_check()
    table = check.table.assign(agrees=agreement(check))
    if format == "json":
        scope = {"checked": list(check.checked), "unchecked": list(check.unchecked)}
        print_json({"passed": check.passed, **scope, "table": records(table), "notes": list(check.notes)})
    elif format == "csv":
        print(as_csv(table, index=False), end="")
        for note in (*check.notes, *(f"R did not check {part}" for part in check.unchecked)):
            say(f"note: {note}")
    else:
        print(check)
    if check.passed:
        return Exit.OK
    say(verdict(check))
    return Exit.DISAGREES
