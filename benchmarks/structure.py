"""The automatic tail against the boosted peer, run live, and the stored R peers, where the structure is hard."""

import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import hard_designs
from benchmarks.boosted import boosted_quantiles
from benchmarks.designs import DESIGNS
from benchmarks.invented_designs import AFTERWARDS, DEVELOPED
from emistats import EmiWarning, emi
from emistats.numerics.quantile_regression import check_loss
from emistats.studies.designs import arse, generator
from emistats.support.arrays import FloatArray
from emistats.support.parallel import run_tasks

LEVELS = [0.99, 0.999]
REPLICATIONS = 6
REAL = {"bank_calls": "calls", "hotel_rates": "avg_price_per_room", "diamond_prices": "price", "net_wealth": "nettfa"}
_OURS = DESIGNS | DEVELOPED | AFTERWARDS


def header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def _joined(values: FloatArray, form: str) -> str:
    return " / ".join(format(value, form) for value in values)


def _automatic(train: pd.DataFrame, new: pd.DataFrame, levels: list[float]) -> FloatArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmiWarning)
        return emi("y ~ .", train, tail="automatic").predict(new, tau=levels).to_numpy().T


def _both(train: pd.DataFrame, new: pd.DataFrame, levels: list[float]) -> tuple[FloatArray, FloatArray]:
    """The quantiles of the automatic tail and of the boosted peer, and the seconds that each took."""
    x = pd.get_dummies(pd.concat([train.drop(columns="y"), new])).to_numpy(float)
    clock = [time.process_time()]
    ours = _automatic(train, new, levels)
    clock.append(time.process_time())
    theirs = boosted_quantiles(x[: len(train)], train["y"].to_numpy(float), x[len(train) :], levels)
    return np.array([ours, theirs]), np.diff([*clock, time.process_time()])


def _draw(name: str, replication: int, n: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame, list[FloatArray]]:
    if name in hard_designs.NAMES:
        train, new, truth = hard_designs.draw(name, replication, n)
        return train, new, [truth(tau) for tau in LEVELS]
    train, new = _OURS[name].draw(generator(name, replication), 200, n)
    return train, new, [_OURS[name].truth(new, tau) for tau in LEVELS]


def _simulated(task: tuple[str, int]) -> list[FloatArray]:
    train, new, truths = _draw(*task)
    quantiles, seconds = _both(train, new, LEVELS)
    return [*(np.array(list(map(arse, each, truths))) for each in quantiles), seconds]


def report_designs(title: str, names: Iterable[str], stored: pd.DataFrame | None = None) -> None:
    """`stored` has the least error among the R peers' settings, by design."""
    peers = ["boosted"] if stored is None else ["boosted", "best R peer"]
    header(f"{title}: median ARSE at 0.99 / 0.999", "automatic", *peers, "over the best", "seconds, ours / boosted")
    ratios = []
    for name in names:
        tasks = [(name, replication) for replication in range(REPLICATIONS)]
        ours, boosted, seconds = np.median(list(run_tasks(_simulated, tasks, -1, name)), axis=0)
        theirs = [boosted] if stored is None else [boosted, stored.loc[name].to_numpy()]
        ratios.append(ours / np.min(theirs, axis=0))
        errors = (_joined(each, ".2g") for each in (ours, *theirs))
        row(name, *errors, _joined(ratios[-1], ".2f"), _joined(seconds, ".2f"))
    print(f"\nOver the best peer: geometric mean {gmean(ratios, axis=None):.2f}, worst cell {np.max(ratios):.2f}.")


def _far_error(task: tuple[str, int, int]) -> float:
    train, new, truths = _draw(*task)
    return arse(_automatic(train, new, LEVELS)[-1], truths[-1])


def report_growth(names: Iterable[str]) -> None:
    falls = {}
    for name in names:
        tasks = [(name, replication, n) for n in (3000, 30_000) for replication in range(2 * REPLICATIONS)]
        small, large = np.median(np.reshape(list(run_tasks(_far_error, tasks, -1, name)), (2, -1)), axis=1)
        falls[name] = small / large
    listed = ", ".join(f"{name} {fall:.1f}" for name, fall in sorted(falls.items(), key=lambda each: each[1]))
    print(f"\nFrom 3,000 to 30,000 rows the error at 0.999 falls so many times: {listed}.")


def _held_out(task: tuple[pd.DataFrame, int]) -> list[FloatArray]:
    data, split = task
    order = np.random.default_rng(split).permutation(len(data))
    train, test = data.iloc[order[:5000]], data.iloc[order[5000:]]
    quantiles, seconds = _both(train, test.drop(columns="y"), [0.995])
    residuals = test["y"].to_numpy() - quantiles[:, 0]
    return [check_loss(residuals, 0.995).mean(axis=1), (residuals > 0).mean(axis=1) / 0.005, seconds]


def report_real(folder: Path) -> None:
    header("ours / boosted", "check loss at 0.995", "ratio", "exceedances over due", "seconds")
    ratios = []
    for name, response in REAL.items():
        data = pd.read_csv(folder / f"{name}.csv").rename(columns={response: "y"})
        tasks = [(data, split) for split in range(REPLICATIONS)]
        loss, rate, seconds = np.mean(list(run_tasks(_held_out, tasks, -1, name)), axis=0)
        ratios.append(loss[0] / loss[1])
        row(name, _joined(loss, ".4g"), f"{ratios[-1]:.3f}", _joined(rate, ".1f"), _joined(seconds, ".2f"))
    print(f"\nOver the boosted peer: geometric mean {gmean(ratios):.3f}.")


def report_hard() -> None:
    stored = pd.read_csv(Path(__file__).with_name("r_peers.csv")).drop(columns="method").groupby("design").min()
    report_designs("hard", hard_designs.NAMES, stored)
