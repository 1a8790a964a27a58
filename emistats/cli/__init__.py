"""The emistats command: it picks a subcommand, and turns whatever ends it into a message and an exit code."""

import sys
from collections.abc import Sequence

from emistats import EmiError, __version__
from emistats.cli import backtest, demo, models, predict, study
from emistats.cli.flags import Parser, UsageError, as_flag
from emistats.cli.messages import Exit, plain_warnings, say
from emistats.cli.output import prepare_stdout
from emistats.errors import spelt_by

__all__ = ["main"]

_EXAMPLES = """
emistats demo --write-data market.csv
emistats fit "loss ~ marketret + mktsd" market.csv -o model.emi
emistats summary model.emi --n-boot 199
emistats predict model.emi market.csv --tau 0.99 0.999 --keep date
"""


def main(arguments: Sequence[str] | None = None) -> int:
    # After Ctrl-C, joblib's helper process may remark on the locks that it tidies away.
    sys.warnoptions.append("ignore:resource_tracker:UserWarning")
    try:
        with plain_warnings(), spelt_by(as_flag):
            code = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except UsageError as error:
        say(error)
        return Exit.USAGE
    except BrokenPipeError:  # the reader, such as head, has left
        sys.stdout = None  # or Python would flush it again on exit, and complain
        return Exit.CLOSED_PIPE
    except (KeyboardInterrupt, Exception) as error:
        return _report(error)
    return code


def _run(arguments: list[str]) -> int:
    parser = Parser(
        prog="emistats",
        description="Extreme conditional quantiles from a formula. `emistats COMMAND --help` describes a command.",
        examples=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=f"emistats {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for module in (demo, models, predict, backtest, study):
        module.define(commands)
    prepare_stdout("text")
    try:
        if arguments and arguments[0] in commands.choices:  # so that flags may stand between the positionals
            options = vars(commands.choices[arguments[0]].parse_intermixed_args(arguments[1:]))
        else:
            options = vars(parser.parse_args(arguments))
    except SystemExit:  # after --help or --version
        return Exit.OK
    prepare_stdout(options.get("format", "text"))
    return options.pop("run")(**options) or Exit.OK


def _report(error: BaseException) -> Exit:
    # Compiled code passes an interrupt on as the cause of a SystemError.
    if isinstance(error, KeyboardInterrupt) or isinstance(error.__cause__, KeyboardInterrupt):
        say("interrupted")
        return Exit.INTERRUPTED
    if isinstance(error, EmiError):
        say(f"error: {error}")
    elif isinstance(error, MemoryError):
        say("error: out of memory: use fewer rows, terms or --jobs")
    elif isinstance(error, OSError):
        say(f"error: reading or writing failed: {error}")
        try:
            sys.stdout.flush()
        except OSError:
            sys.stdout = None
    elif sys.flags.dev_mode:
        raise error
    else:
        say(f"internal error ({type(error).__name__}: {error}): `python -X dev -m emistats ...` shows where it arose")
        return Exit.INTERNAL
    return Exit.BAD_INPUT
