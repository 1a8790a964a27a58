"""The parser, and the flags that several commands share.

A flag that is not given is absent from the result, so the library's own default applies.
"""

import argparse
import shlex
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, get_args

from emistats.filters.garch import VolatilityName
from emistats.inference.schemes import SchemeName
from emistats.inputs.frame import Missing
from emistats.model.arguments import DEFAULTS, Solver, Spline
from emistats.support.side import SIDES
from emistats.tails.kinds import TailName, tail_names

FORMATS = ("text", "csv", "json")
REPORT_FORMATS = (*FORMATS, "latex", "markdown", "html")


class UsageError(Exception):
    """The command line itself is wrong."""


class Parser(argparse.ArgumentParser):
    def __init__(self, *, description: str, examples: str, **more: Any) -> None:
        super().__init__(
            description=textwrap.fill(description, 78),
            epilog="examples:" + textwrap.indent(examples, "  "),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
            **more,
        )

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}: see {self.prog} --help")


def command(commands: Any, usage: str, run: Callable[..., int | None], about: str, examples: str) -> Parser:
    """`usage` starts with the command's name, and the first sentence of `about` goes in the list of commands."""
    parser: Parser = commands.add_parser(
        usage.split()[0],
        usage=f"emistats {usage} [options]",
        help=about[0].lower() + about.split(". ")[0][1:].rstrip("."),
        description=about,
        examples=examples,
    )
    parser.set_defaults(run=run)
    return parser


def words(argument: str) -> str:
    """Text as it was typed, where an ASCII locale has left its UTF-8 bytes undecoded."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def typed(value: object) -> str:
    """A value as it is typed after its flag."""
    if value is ...:
        return "..."
    return " ".join(map(typed, value)) if isinstance(value, tuple) else shlex.quote(str(value))


def as_flag(name: str, value: object) -> str:
    """How the library's messages name an argument here: tail="automatic" becomes --tail automatic."""
    name = "incomplete" if name == "missing" and value in get_args(Missing) else name.replace("n_jobs", "jobs")
    flag = f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
    return flag if value is None or isinstance(value, bool) else f"{flag} {typed(value)}"


def add_format(parser: Parser, formats: Sequence[str] = FORMATS) -> None:
    parser.add_argument("--format", choices=formats, default="text", help="of the result (default: text)")


def add_model(parser: Parser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a file written by `emistats fit`")
    parser.add_argument("--trusted", action="store_true", default=False, help="lift the limit on the model's size")


def add_keep(parser: Parser, where: str) -> None:
    text = f"columns to copy to {where}, such as a date"
    parser.add_argument("--keep", metavar="COLUMN", type=words, nargs="+", action="extend", default=[], help=text)


def add_jobs(group: Any) -> None:
    text = "processes; -1 for one on each core (default: more than one for long work)"
    group.add_argument("--jobs", dest="n_jobs", metavar="N", type=int, help=text)


def add_fitting(parser: Parser, solver: str) -> None:
    parser.add_argument("formula", metavar="FORMULA", type=words, help='as in R, and in quotes: "y ~ x + log(z)"')
    parser.add_argument("data", metavar="DATA", help="a table's file, such as CSV, xlsx or Parquet; - for stdin")
    group = parser.add_argument_group("the model")

    def add(name: str, about: str, **more: Any) -> None:
        default = (DEFAULTS | {"solver": solver, "incomplete": DEFAULTS["missing"]})[name.replace("-", "_")]
        group.add_argument(
            f"--{name}", help=about if default is None else f"{about} (default: {typed(default)})", **more
        )

    add("tau0", "the threshold's level, or auto", metavar="LEVEL", type=_number_or(float))
    add(
        "tail",
        "the paper's, one estimated from the data, or one by formulas",
        choices=get_args(TailName),
        metavar="{" + ",".join(tail_names()) + "}",
    )
    add("scale", 'for the log scale of the regression tail, as "~ x"', metavar="FORMULA", type=words)
    add("shape", 'for the shape of the regression tail, as "~ 1"', metavar="FORMULA", type=words)
    add("threshold", "in place of --tau0: a number or a column", metavar="VALUE", type=_number_or(float))
    add("decluster", "rows short of the threshold that end a cluster, or auto", metavar="N", type=_number_or(int))
    add("time", "the column of dates, or a counter", metavar="COLUMN", type=words)
    add("group", "the column that labels each station or firm", metavar="COLUMN", type=words)
    add("censored", "the column that marks responses as lower bounds", metavar="COLUMN", type=words)
    add("volatility", "a filter for the response", choices=get_args(VolatilityName))
    text = "skip the automatic tail's check on held-out rows, and so its blend"
    group.add_argument("--no-validate", dest="validate", action="store_false", help=text)
    group.add_argument("--adapt", action="store_true", help="let the threshold and the scale follow a drift")
    add("side", "which tail (default: lower if --tau0 is below 0.5)", choices=tuple(SIDES))
    add("weights", "the column of the rows' weights", metavar="COLUMN", type=words)
    add("incomplete", "leave out rows with a missing value, or stop", choices=get_args(Missing))
    add("spline", "the pooled tail's interpolation", choices=get_args(Spline))
    add("degree", "of that spline", metavar="N", type=int)
    add("knots", "of that spline", metavar="N", type=int)
    add("solver", " or ".join(get_args(Solver)), metavar="NAME")
    add("shape-bounds", "of the tail's shape", metavar=("LOW", "HIGH"), type=float, nargs=2)
    add("min-exceed", "the fewest excesses to fit a tail to", metavar="N", type=int)
    add_reading(parser)


def add_resampling(parser: Parser) -> Any:
    group = parser.add_argument_group("the bootstrap")
    add = group.add_argument
    add("--n-boot", metavar="N", type=int, help="draws (default: 19 to 399, by the tail and the rows)")
    add("--level", metavar="P", type=float, help="confidence (default: 0.95)")
    add("--scheme", choices=get_args(SchemeName), help="(default: auto, which follows --group and --time)")
    add("--block-length", metavar="N", type=float, help="mean rows or dates in a block (default: automatic)")
    add("--cluster", metavar="COLUMN", type=words, help="the clusters' labels (default: the model's --group)")
    add("--data", metavar="FILE", help="the file that was fitted, if the model lacks the --cluster column")
    add("--seed", metavar="S", type=int, help="of the draws (default: 0)")
    add_jobs(group)
    return group


def add_reading(parser: Parser) -> None:
    add = parser.add_argument_group("reading the data (needed only where a message asks)").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--encoding", metavar="NAME", help="of a text file, such as cp1252")
    add("--sep", metavar="MARK", help="between cells, such as ';' or tab")
    add("--decimal", metavar="MARK", help="before a fraction: . or ,")
    add("--thousands", metavar="MARK", help="between groups of digits")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04/2020 is in April")
    add("--header", metavar="LINE", type=int, help="the line of the names, from 1; 0 if there is none")
    add("--skip", metavar="LINE", type=int, help="lines to leave out", **several)
    add("--sheet", metavar="NAME", type=_number_or(int), help="of a workbook, by name or by number from 1")
    add(
        "--missing",
        metavar="MARKER",
        type=words,
        help="codes for missing values: -999, or rain=-999 for one column",
        **several,
    )
    add("--text", metavar="COLUMN", type=words, help="columns to keep as written, as categories", **several)


def _number_or(kind: Callable[[str], float]) -> Callable[[str], float | str]:
    def read(argument: str) -> float | str:
        try:
            return kind(argument)
        except ValueError:
            return words(argument)

    return read
