"""The emistats command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from emistats import EmiError, datasets, emi, studies


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise EmiError(f"{message}: see {self.prog} --help")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="emistats", description="Extreme conditional quantiles.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    commands.add_parser("demo", help="fit the bundled weekly market losses").set_defaults(run=_demo)
    _define_study(commands.add_parser("study", help="rerun a study of the paper by Li, Wang and Hou"))
    try:
        options = vars(parser.parse_args(arguments))
        options.pop("run")(**options)
    except EmiError as error:
        print("emistats:", *str(error).split(), file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader, such as head, has left
        sys.stdout = None
        return 1
    except KeyboardInterrupt:
        print("emistats: interrupted", file=sys.stderr)
        return 130
    return 0


def _demo() -> None:
    data = datasets.load_market().set_index("date")
    fit = emi("loss ~ marketret + mktsd", data, tau0=0.8)
    print(fit.summary())
    print("\nLoss quantiles (%) for the last five weeks:")
    print(fit.predict(data.tail(), tau=[0.99, 0.995, 0.999]).round(2))


def _define_study(parser: argparse.ArgumentParser) -> None:
    parser.description = "Rerun a study of the paper. Finished tasks are kept: repeat a command to resume it."
    add = parser.add_argument
    add("name", metavar="NAME", help=f"{', '.join(studies.NAMES)} or all")
    add("--quick", action="store_true", help="a trial of a few seconds")
    add("--out", metavar="DIR", type=Path, default="emistats-studies", help="output folder (default: %(default)s)")
    add("--jobs", metavar="N", type=int, help="processes; -1 for one on each core (default: 1, or a whole cluster)")
    add("--seed", metavar="S", type=int, default=0, help="seed of the simulations (default: %(default)s)")
    add("--data", metavar="FILE", type=Path, help="weekly CSV file for the application (default: the bundled data)")
    add("--until", metavar="DATE", help="the application's last date, as 2002-12-31, or its last year")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster whose scheduler has this address")
    parser.set_defaults(run=_study)


def _study(**options: Any) -> None:
    from emistats.studies.run import run_study

    run_study(**options)
