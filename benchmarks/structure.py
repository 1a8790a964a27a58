"""The automatic tail against the boosted peer, run live, and the stored R peers, where the structure is hard."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import hard_designs
from benchmarks.boosted import boosted_quantiles
from benchmarks.designs import DESIGNS
from benchmarks.invented_designs import AFTERWARDS, DEVELOPED, INVENTED
from benchmarks.page import Run, joined, table
from emistats import emi
from emistats.numerics.quantile_regression import check_loss
from emistats.studies.designs import arse, generator
from emistats.support.arrays import FloatArray

LEVELS = [0.99, 0.999]
REPLICATIONS = 6
REAL = {"bank_calls": "calls", "hotel_rates": "avg_price_per_room", "diamond_prices": "price", "net_wealth": "nettfa"}
_OURS = DESIGNS | DEVELOPED | AFTERWARDS


def described(response: str, rows: int, covariates: int) -> str:
    return f"{response} ({rows:,}; {covariates})"


def over_the_best(ratios: list[FloatArray]) -> str:
    mean, lost = gmean(ratios, axis=None), np.sum(np.greater(ratios, 1))
    return f"\n\nThe ratio's geometric mean is {mean:.2f}. It is above 1 in {lost} of {np.size(ratios)} cells."


def _automatic(train: pd.DataFrame, new: pd.DataFrame, levels: list[float]) -> FloatArray:
    return emi("y ~ .", train, tail="automatic").predict(new, tau=levels).to_numpy().T


def _both(train: pd.DataFrame, new: pd.DataFrame, levels: list[float]) -> FloatArray:
    """The quantiles of the automatic tail and of the boosted peer."""
    x = pd.get_dummies(pd.concat([train.drop(columns="y"), new])).to_numpy(float)
    theirs = boosted_quantiles(x[: len(train)], train["y"].to_numpy(float), x[len(train) :], levels)
    return np.array([_automatic(train, new, levels), theirs])


def drawn(name: str, replication: int, n: int | None = None) -> tuple[pd.DataFrame, pd.DataFrame, list[FloatArray]]:
    if name in hard_designs.NAMES:
        train, new, truth = hard_designs.draw(name, replication, n)
        return train, new, [truth(tau) for tau in LEVELS]
    train, new = _OURS[name].draw(generator(name, replication), 200, n)
    return train, new, [_OURS[name].truth(new, tau) for tau in LEVELS]


def _simulated(task: tuple[str, int]) -> list[FloatArray]:
    train, new, truths = drawn(*task)
    return [np.array(list(map(arse, each, truths))) for each in _both(train, new, LEVELS)]


def _against_peers(run: Run, designs: dict[str, str], stored: pd.DataFrame | None = None) -> str:
    """`designs` describes each by its name. `stored` has the least error among the R peers' settings, by design."""
    rows, ratios = [], []
    for name, response in designs.items():
        tasks = [(name, replication) for replication in range(run.count(REPLICATIONS))]
        ours, boosted = np.median(run.each(_simulated, tasks, name), axis=0)
        theirs = [boosted] if stored is None else [boosted, stored.loc[name].to_numpy()]
        ratios.append(ours / np.min(theirs, axis=0))
        errors = (joined(each, ".2g") for each in (ours, *theirs))
        rows.append([name, response, *errors, joined(ratios[-1], ".2f")])
    peers = ["boosted"] if stored is None else ["boosted", "best R peer"]
    header = ["design", "response", "automatic", *peers, "ratio"]
    return table(header, rows) + over_the_best(ratios)


def hard(run: Run) -> str:
    stored = pd.read_csv(Path(__file__).with_name("r_peers.csv")).drop(columns="method").groupby("design").min()
    designs = {name: described(response, *hard_designs.size(name)) for name, response in hard_designs.HARD.items()}
    return _against_peers(run, designs, stored)


def developed(run: Run) -> str:
    return _against_peers(run, {name: described(INVENTED[name], each.n, each.p) for name, each in DEVELOPED.items()})


def afterwards(run: Run) -> str:
    return _against_peers(run, {name: described(INVENTED[name], each.n, each.p) for name, each in AFTERWARDS.items()})


def _far_error(task: tuple[str, int, int]) -> float:
    train, new, truths = drawn(*task)
    return arse(_automatic(train, new, LEVELS)[-1], truths[-1])


def growth(run: Run) -> str:
    falls = pd.Series(dtype=float)
    for name in [*hard_designs.NAMES, *DESIGNS]:
        tasks = [(name, replication, n) for n in (3000, 30_000) for replication in range(run.count(12))]
        small, large = np.median(np.reshape(run.each(_far_error, tasks, name), (2, -1)), axis=1)
        falls[name] = small / large
    least = ", ".join(f"{name} {fall:.1f}" for name, fall in falls.nsmallest(2).items())
    cells = [f"{(falls >= 2).sum()} of {len(falls)}", f"{falls.median():.0f}", least]
    return table(["designs where it at least halves", "median factor", "least factors"], [cells])


def _held_out(task: tuple[pd.DataFrame, int]) -> list[FloatArray]:
    data, split = task
    order = np.random.default_rng(split).permutation(len(data))
    train, test = data.iloc[order[:5000]], data.iloc[order[5000:]]
    quantiles = _both(train, test.drop(columns="y"), [0.995])
    residuals = test["y"].to_numpy() - quantiles[:, 0]
    return [check_loss(residuals, 0.995).mean(axis=1), (residuals > 0).mean(axis=1) / 0.005]


def real(run: Run) -> str:
    rows, ratios = [], []
    for name, response in REAL.items():
        data = pd.read_csv(run.data / f"{name}.csv").rename(columns={response: "y"})
        tasks = [(data, split) for split in range(run.count(REPLICATIONS))]
        loss, rate = np.mean(run.each(_held_out, tasks, name), axis=0)
        ratios.append(loss[0] / loss[1])
        rows.append([name, joined(loss, ".4g"), f"{ratios[-1]:.3f}", joined(rate, ".1f")])
    rows.append(["geometric mean", "", f"{gmean(ratios):.3f}", ""])
    return table(["data", "check loss", "ratio", "observed over expected exceedances"], rows)
