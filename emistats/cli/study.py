"""emistats study."""

from pathlib import Path
from typing import Any

from emistats import studies
from emistats.cli import flags


def define(commands: Any) -> None:
    parser = flags.command(
        commands,
        "study NAME",
        _study,
        "Rerun a study of the paper by Li, Wang and Hou. Finished tasks are kept: repeat a command to resume it.",
        "\nemistats study model1 --quick\n",
    )
    parser.set_defaults(jobs=None, data=None, until=None, scheduler=None)
    add = parser.add_argument
    add("name", metavar="NAME", help=f"{', '.join(studies.NAMES)} or all")
    add("--quick", action="store_true", default=False, help="a trial of a few seconds")
    add("--out", metavar="DIR", type=Path, default="emistats-studies", help="output folder (default: %(default)s)")
    add("--jobs", metavar="N", type=int, help="processes; -1 for one on each core (default: 1, or a whole cluster)")
    add("--seed", metavar="S", type=int, default=0, help="seed of the simulations (default: %(default)s)")
    add("--data", metavar="FILE", type=Path, help="weekly CSV file for the application (default: the bundled data)")
    add("--until", metavar="DATE", help="the application's last date, as 2002-12-31, or its last year")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster whose scheduler has this address")


def _study(**options: Any) -> None:
    from emistats.studies.run import run_study

    run_study(**options)
