"""Rerun the R peers on the hard designs, and store their median errors in r_peers.csv.

A peer that is not installed is skipped, and its stored rows stay. R_LIBS can name a library that holds the packages.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.hard_designs import NAMES, draw
from emistats.studies.designs import arse

SCRIPT = Path(__file__).with_suffix(".R")
TABLE = Path(__file__).with_suffix(".csv")
PEERS = ("evgam", "gbex", "erf")
LEVELS = (0.99, 0.999)
REPLICATIONS = range(6)

_ERRORS = [f"arse_{level}" for level in LEVELS]
# evgam cannot search for interactions, so it is told of the one that matters most.
_PAIRS = {"friedman": "x1,x2", "hills": "x1,x2"}


def lacking(peer: str) -> str:
    """What must be installed before the peer can run, or an empty string."""
    return _rscript(peer).strip() if shutil.which("Rscript") else "R"


def errors(peer: str, design: str, replication: int) -> pd.DataFrame:
    """The ARSE on one draw: a row for each of the peer's settings, a column for each level."""
    train, new, truth = draw(design, replication)
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        new.to_csv(Path(folder, "new.csv"), index=False)
        _rscript(peer, folder, str(replication), ",".join(map(str, LEVELS)), _PAIRS.get(design, ""))
        quantiles = pd.read_csv(Path(folder, "quantiles.csv"))
    scores = {
        method: [arse(rows[str(level)].to_numpy(), truth(level)) for level in LEVELS]
        for method, rows in quantiles.groupby("method")
    }
    # A median would skip a missing value, and so reward a fit that broke down.
    return pd.DataFrame.from_dict(scores, orient="index", columns=_ERRORS).fillna(np.inf)


def median_errors(peer: str, design: str) -> pd.DataFrame:
    """The table's rows for one peer on one design."""
    medians = pd.concat(errors(peer, design, replication) for replication in REPLICATIONS).groupby(level=0).median()
    return medians.reset_index(names="method").assign(design=design)[["design", "method", *_ERRORS]]


def store(rows: pd.DataFrame) -> None:
    """Put these rows in the table, and keep the others."""
    table = pd.concat([pd.read_csv(TABLE), rows]) if TABLE.exists() else rows
    table = table.drop_duplicates(["design", "method"], keep="last").sort_values(["design", "method"])
    table.to_csv(TABLE, index=False, float_format="%.3g", lineterminator="\n")


def _rscript(*arguments: str) -> str:
    done = subprocess.run(["Rscript", str(SCRIPT), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{arguments[0]} failed in R:\n{done.stderr}")
    return done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.r_peers", description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=PEERS, default=PEERS, help="default: all")
    parser.add_argument("--designs", nargs="+", choices=NAMES, default=NAMES, help="default: all")
    options = parser.parse_args()
    for peer in options.methods:
        if missing := lacking(peer):
            print(f"Skipping {peer} and keeping its stored rows: install {missing} to rerun it.", file=sys.stderr)
            continue
        for design in options.designs:
            rows = median_errors(peer, design)
            store(rows)  # at once, so that an interrupted run keeps what it has done
            print(rows.to_string(index=False, float_format="{:.3g}".format), flush=True)


if __name__ == "__main__":
    main()
