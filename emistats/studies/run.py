"""Run studies by name, print their tables and save their files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emistats.errors import EmiError
from emistats.studies import NAMES
from emistats.studies.application import prepare_application
from emistats.studies.replications import SHOWN
from emistats.studies.simulations import SIMULATIONS
from emistats.studies.store import Findings, Plan, Store
from emistats.studies.weeks import read_weeks
from emistats.support.validators import whole_number

_CONNECT_SECONDS = 10
_HEADINGS = {"due": "expected", "passed": "observed"}  # the CSV files keep the names that programs read


def run_study(
    name: str,
    *,
    quick: bool,
    out: Path,
    jobs: int | None,
    seed: int,
    data: Path | None,
    until: str | None,
    scheduler: str | None,
) -> None:
    """The arguments are those of `emistats study`. All are checked before any long work starts."""
    if name not in (*NAMES, "all"):
        raise EmiError(f"there is no study {name!r}: choose from {', '.join(NAMES)} or all")
    if jobs is not None and whole_number("--jobs", jobs, -1, 100_000) == 0:
        raise EmiError("--jobs 0 means no worker: give the number of processes, or -1 for one on each core")
    chosen = NAMES if name == "all" else (name,)
    studies = dict(SIMULATIONS)
    if "application" in chosen:
        studies["application"] = prepare_application(read_weeks(data, until), quick)
    elif data is not None or until is not None:
        raise EmiError(f"{name} simulates its data, so it takes no --data or --until: they are for application")
    store = Store(out, -1 if jobs is None and scheduler is not None else jobs)
    plan = Plan(store, quick, whole_number("--seed", seed, 0))
    with _workers(scheduler):
        for each in chosen:
            # A trial must not overwrite the tables of a full run.
            _publish(studies[each](plan), store, "quick-" if quick else "")
    if quick:
        print("--quick runs a small part of each study: its numbers are no evidence.")


@contextmanager
def _workers(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    try:
        from dask.distributed import Client
    except ImportError as error:
        raise EmiError('--scheduler needs Dask: pip install "dask[dataframe,distributed]"') from error
    from joblib import parallel_config

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise EmiError(f"no Dask scheduler answers at {scheduler!r} ({error}): check the address") from error
    with client, parallel_config(backend="dask"):
        yield


def _publish(findings: Findings, store: Store, prefix: str) -> None:
    for note in findings.notes:
        print(f"Note: {note}")
    paths = []
    for name, (caption, table) in findings.tables.items():
        shown = table.rename(columns=_HEADINGS | SHOWN).replace(SHOWN)
        print(f"\n{caption}\n\n{shown.to_string(index=False, float_format=_short, na_rep='-')}")
        paths.append(store.write(f"{prefix}{name}.csv", table.to_csv(index=False).encode()))
    for name, table in findings.details.items():
        paths.append(store.write(f"{prefix}{name}.csv", table.to_csv(index=False).encode()))
    for name, figure in findings.figures.items():
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
        paths.append(store.write(f"{prefix}{name}.png", image.getvalue()))
    print(f"\nWritten to {store.folder}: {', '.join(path.name for path in paths)}", flush=True)


def _short(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"
