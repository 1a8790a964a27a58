"""The automatic tail on real tables, beside one LightGBM quantile model, and on Colorado's rain beside evgam."""

import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.harness import Row, beside, seconds
from benchmarks.structure import REAL
from emistats import emi
from emistats.tails.automatic.additive.trees import Binned, Grower, Growth

TAU, TREES = 0.99, 100
_EVGAM = """
rain <- transform(read.csv(commandArgs(TRUE)), excess = prcp - 11.4)
models <- list(
  list(excess ~ s(lon, lat, k = 12) + s(elev, k = 5, bs = "cr"), ~1),
  list(excess ~ s(lon, lat, k = 20) + s(elev, bs = "cr"), ~ s(lon, lat, k = 15))
)
fit <- function(model) system.time(evgam::evgam(model, rain[rain$excess > 0, ], family = "gpd"))[["elapsed"]]
cat(sapply(models, function(model) median(replicate(3, fit(model)))))
"""


def boosted(x: object, y: object, **options: object) -> lightgbm.Booster:
    options = {"objective": "quantile", "alpha": TAU, "verbose": -1} | options
    return lightgbm.train(options, lightgbm.Dataset(x, y), TREES)


def in_turn(ours: partial, theirs: partial, repeats: int) -> list[float]:
    """The median seconds of each. They alternate, since the machine's speed drifts."""
    return np.median([(seconds(ours, 1), seconds(theirs, 3)) for _ in range(repeats)], axis=0).tolist()


def measure(folder: Path) -> Iterator[Row]:
    if not folder.is_dir():
        raise SystemExit(f"there is no folder {folder}: give one with --data, or leave out tables from --timings")
    for name, response in REAL.items():
        data = pd.read_csv(folder / f"{name}.csv")
        x = data.drop(columns=response)
        x = x.astype(dict.fromkeys(x.select_dtypes(exclude="number"), "category"))
        fitting, training = partial(emi, f"{response} ~ .", data, tail="automatic"), partial(boosted, x, data[response])
        fit, peer = fitting(), training()
        ours, theirs = in_turn(fitting, training, 3)
        yield beside(f"{name}, {len(data):,} rows: fit", ours, "LightGBM's fit", theirs)
        yield beside("its default summary", seconds(fit.summary, 1), "the same", theirs, is_above=True)
        ours, theirs = in_turn(partial(fit.predict, data, TAU), partial(peer.predict, x), 5)
        yield beside("its `predict`, for each row", ours / len(x), "LightGBM's", theirs / len(x))

    path = folder / "rain_colorado.csv.gz"
    rain = pd.read_csv(path)
    ours = seconds(partial(emi, "prcp ~ lon + lat + elev", rain, tail="automatic", threshold=11.4, group="station"), 3)
    done = subprocess.run(["Rscript", "-", str(path)], input=_EVGAM, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"evgam could not be run: {done.stderr}")
    small, large = map(float, done.stdout.split())
    yield beside(f"rain_colorado, {len(rain):,} rows: fit", ours, "evgam's small model", small)
    _, _, *of_large = beside("", ours, "evgam's large model", large)
    yield "the same fit", "", of_large[0], of_large[1]

    data = pd.get_dummies(pd.read_csv(folder / "diamond_prices.csv")).astype(float)
    y, x = np.log(data.pop("price").to_numpy()), data.to_numpy()
    peer_trees = partial(boosted, x, y, objective="l2", num_leaves=20, num_threads=1)
    ours, theirs = in_turn(partial(own_trees, x, y), peer_trees, 5)
    yield beside(f"diamond_prices: {TREES} trees of 20 leaves, on one core", ours, "LightGBM's", theirs)


def own_trees(x: np.ndarray, y: np.ndarray) -> None:
    weights = np.ones(len(y))
    binned = Binned(x, np.ones(x.shape[1], dtype=bool), weights, y)
    grower = Grower(binned, weights, Growth(leaves=20, least_leaf=20, column_share=1.0))
    for _ in range(TREES):
        grower.grow(y - grower.values, 0.1)
