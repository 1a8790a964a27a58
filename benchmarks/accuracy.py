"""Accuracy of both tails and of plain quantile regression, on simulated designs and on real data."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks import hard_designs, structure
from benchmarks.designs import DESIGNS
from benchmarks.invented_designs import AFTERWARDS, DEVELOPED
from benchmarks.structure import header
from emistats import EmiError, EmiWarning, emi
from emistats.inputs.frame import model_frame
from emistats.numerics.quantile_regression import check_loss, quantile_regression
from emistats.studies.designs import arse, generator
from emistats.support.arrays import FloatArray
from emistats.support.parallel import run_tasks

LEVELS = (0.99, 0.999)
METHODS = {
    "plain": None,
    "pooled": {},
    "constant": {"tail": "conditional", "scale": "~ 1"},
    "automatic": {"tail": "conditional"},
}
# The least median ARSE among rq, rq + fpot, evgam, gbex and erf, untuned, on replications 0 to 7.
# Those three packages are not installed by this project, so the figures are recorded, not recomputed.
BEST_PEER = {
    "paper1-p10": (0.011, 0.061),
    "paper1-p30": (0.0005, 0.0011),
    "paper2-p10": (0.0053, 0.037),
    "paper2-p30": (0.00015, 0.0015),
    "locscale": (0.0019, 0.0081),
    "step": (0.015, 0.018),
    "tanh": (0.02, 0.039),
}
REAL = {  # birth weight is negated, so that its 0.005 quantile is a 0.995 quantile
    "covar_weekly_1986_2020": "loss ~ marketret + ted",
    "covar_stata_weeks_1971_2013": "loss ~ marketret + yield3m + mktsd + term + ted",
    "market_weekly": "loss ~ marketret + mktsd",
    "river_fulda": "flow ~ flow_lag1 + rain_prev3",
    "wind_nyc": "wind_speed ~ pressure + temp + origin",
    "rain_innsbruck": "rain ~ fc_mean + fc_sd",
    "birthweight_nc": "-weight ~ mom_age + gained + smoke",
    "liability_claims": "alae ~ loss",
}


def predictions(method: str, formula: str, train: pd.DataFrame, new: pd.DataFrame, levels: list[float]) -> FloatArray:
    """A row of quantiles for each level."""
    if (options := METHODS[method]) is None:
        frame = model_frame(formula, train)
        x, weights = frame.matrices["threshold"], np.ones(len(frame.y))
        betas = np.array([quantile_regression(x, frame.y, tau, weights).beta for tau in levels])
        return betas @ frame.designs["threshold"].matrix(new).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmiWarning)
        try:
            return emi(formula, train, solver="newton", **options).predict(new, tau=levels).to_numpy().T
        except EmiError as error:
            if method == "automatic" or "ties" not in str(error):
                raise
            return np.full((len(levels), len(new)), np.nan)


def simulated(task: tuple[str, int, int | None]) -> list[list[float]]:
    name, replication, n = task
    design = DESIGNS[name]
    train, new = design.draw(generator(name, replication), 200, n)
    truths = [design.truth(new, tau) for tau in LEVELS]
    return [list(map(arse, predictions(method, "y ~ .", train, new, list(LEVELS)), truths)) for method in METHODS]


def median_arse(name: str, replications: int, n: int | None = None) -> FloatArray:
    tasks = [(name, replication, n) for replication in range(replications)]
    return np.median(list(run_tasks(simulated, tasks, -1, name)), axis=0)


def held_out(task: tuple[str, pd.DataFrame, int]) -> list[list[float]]:
    """Check loss and exceedances over those due for each method, then for plain regression on all rows."""
    formula, data, split = task
    order = np.random.default_rng(split).permutation(len(data))
    train, test = data.iloc[order[:1000]], data.iloc[order[1000:]]
    fits = [*((method, train) for method in METHODS), ("plain", data)]
    y = model_frame(formula, test).y
    residuals = [y - predictions(method, formula, rows, test, [0.995])[0] for method, rows in fits]
    return [[check_loss(r, 0.995).mean(), np.mean(r > 0) / 0.005] for r in residuals]


def pair(values: FloatArray) -> str:
    return "refused (ties)" if np.isnan(values).any() else " / ".join(f"{value:.2g}" for value in values)


def report_designs() -> None:
    header("median ARSE at 0.99 / 0.999", *METHODS, "best R peer", "automatic over peer")
    ratios = []
    for name in DESIGNS:
        errors, peer = median_arse(name, 8), ["", ""]
        if name in BEST_PEER:
            ratios.append(errors[-1] / BEST_PEER[name])
            peer = [pair(np.array(BEST_PEER[name])), " / ".join(f"{ratio:.2f}" for ratio in ratios[-1])]
        print(f"| {' | '.join([name, *map(pair, errors), *peer])} |", flush=True)
    print(f"\nOver the best peer: geometric mean {gmean(ratios, axis=None):.2f}, worst cell {np.max(ratios):.2f}.")
    small, large = (median_arse("locscale", 40, n)[-1] for n in (1000, 10_000))
    print(f"locscale from N = 1,000 to 10,000 (40 replications): the error falls {pair(small / large)} times.")


def report_real(folder: Path, splits: int) -> None:
    header("check loss over plain's (exceedances over due)", *METHODS, "plain, fitted to all rows")
    ratios = []
    for name, formula in REAL.items():
        data = pd.read_csv(folder / f"{name}.csv")
        data = data[model_frame(formula, data).used]
        tasks = [(formula, data, split) for split in range(splits)]
        loss, exceedances = np.mean(list(run_tasks(held_out, tasks, -1, name)), axis=0).T
        ratios.append(loss / loss[0])
        cells = [f"{ratio:.2f} ({rate:.1f})" for ratio, rate in zip(ratios[-1], exceedances, strict=True)]
        print(f"| {' | '.join([name, *cells])} |", flush=True)
    print(f"| geometric mean | {' | '.join(f'{value:.3f}' for value in gmean(ratios))} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="folder of the real data sets")
    parser.add_argument("--splits", type=int, default=30, help="random splits of each real data set")
    parts = ("smooth", "hard", "developed", "afterwards", "growth", "real")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="default: all")
    arguments = parser.parse_args()
    if "smooth" in arguments.parts:
        report_designs()
    if "hard" in arguments.parts:
        structure.report_hard()
    for part, designs in {"developed": DEVELOPED, "afterwards": AFTERWARDS}.items():
        if part in arguments.parts:
            structure.report_designs(part, designs)
    if "growth" in arguments.parts:
        structure.report_growth([*hard_designs.NAMES, *DESIGNS])
    if "real" in arguments.parts and arguments.data.is_dir():
        report_real(arguments.data, arguments.splits)
        structure.report_real(arguments.data)
    elif "real" in arguments.parts:
        print(f"\nThe real data sets were left out, because there is no folder {arguments.data}.")
