"""Run studies and print their tables. A run at full size also replaces the study's block of docs/evidence.md."""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

from benchmarks import (
    accuracy,
    backtest_size,
    calibration,
    census,
    coverage,
    diagnostics,
    drift,
    fields,
    formulas,
    groups,
    page,
    partitions,
    structure,
)
from benchmarks.harness import speed
from benchmarks.page import TIMINGS, Run
from emistats import EmiWarning

STUDIES: dict[str, Callable[[Run], str]] = {
    "census": census.given,
    "more-tables": census.more,
    "drift": drift.real,
    "no-drift": drift.stationary,
    "smooth": accuracy.smooth,
    "hard": structure.hard,
    "developed": structure.developed,
    "afterwards": structure.afterwards,
    "growth": structure.growth,
    "real": accuracy.real,
    "real-large": structure.real,
    "threshold": diagnostics.threshold,
    "coverage": coverage.of_quantiles,
    "coverage-large": coverage.of_quick_draws,
    "return-level": coverage.of_return_levels,
    "anova": coverage.size_of_anova,
    "calibration": calibration.warning_rates,
    "goodness": diagnostics.goodness,
    "backtest-size": backtest_size.sizes,
    "floods": fields.floods,
    "markets": fields.markets,
    "claims": fields.claims,
    "sites": groups.at_sites,
    "panels": groups.on_panels,
    "stations": groups.stations,
    "formulas": formulas.agreement,
    "dask": partitions.large_tables,
    "speed": speed,
}
NEED_DATA = ("drift", "census", "more-tables", "real", "real-large", "stations")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; default: speed")
    parser.add_argument("--share", type=float, default=Run.share, help="of the replications, for a quick look")
    parser.add_argument("--timings", nargs="+", choices=TIMINGS, default=TIMINGS, help="only these parts of speed")
    parser.add_argument("--jobs", type=int, default=Run.jobs, help="processes; default: one on each core")
    parser.add_argument("--data", type=Path, default=Run.data, help="folder of the real data sets")
    options = vars(parser.parse_args(arguments))
    names, run = options.pop("studies") or ["speed"], Run(**options)
    if unknown := [name for name in names if name not in STUDIES]:
        parser.error(f"unknown study {', '.join(unknown)}: choose from {', '.join(STUDIES)}")

    for name in names:
        if name in NEED_DATA and not run.data.is_dir():
            print(f"{name}: not run, because there is no folder {run.data}: give one with --data", file=sys.stderr)
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmiWarning)
            text = STUDIES[name](run)
        print(text, end="\n\n", flush=True)
        if run.is_full:
            page.write_block(name, text)
        print(f"{name}: {'written to' if run.is_full else 'a reduced run, so not in'} {page.PAGE}", file=sys.stderr)


if __name__ == "__main__":
    main()
