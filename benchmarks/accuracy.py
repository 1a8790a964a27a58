"""Accuracy of the three tails and of plain quantile regression, on simulated designs and on real data."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.designs import DESIGNS, SMOOTH
from benchmarks.page import Run, joined, table
from benchmarks.structure import described, over_the_best
from emistats import EmiError, emi
from emistats.inputs.frame import model_frame
from emistats.numerics.quantile_regression import check_loss, quantile_regression
from emistats.studies.designs import arse, generator
from emistats.support.arrays import FloatArray

LEVELS = (0.99, 0.999)
METHODS = {
    "plain": None,
    "pooled": {},
    "regression, `~ 1`": {"tail": "regression", "scale": "~ 1"},
    "automatic": {"tail": "automatic"},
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
    try:
        return emi(formula, train, solver="newton", **options).predict(new, tau=levels).to_numpy().T
    except EmiError as error:
        if method == "automatic" or "ties" not in str(error):
            raise
        return np.full((len(levels), len(new)), np.nan)


def simulated(task: tuple[str, int]) -> list[list[float]]:
    name, replication = task
    design = DESIGNS[name]
    train, new = design.draw(generator(name, replication), 200)
    truths = [design.truth(new, tau) for tau in LEVELS]
    return [list(map(arse, predictions(method, "y ~ .", train, new, list(LEVELS)), truths)) for method in METHODS]


def held_out(task: tuple[str, pd.DataFrame, int]) -> list[list[float]]:
    """Check loss and exceedances over those expected for each method, then for plain regression on all rows."""
    formula, data, split = task
    order = np.random.default_rng(split).permutation(len(data))
    train, test = data.iloc[order[:1000]], data.iloc[order[1000:]]
    fits = [*((method, train) for method in METHODS), ("plain", data)]
    y = model_frame(formula, test).y
    residuals = [y - predictions(method, formula, rows, test, [0.995])[0] for method, rows in fits]
    return [[check_loss(r, 0.995).mean(), np.mean(r > 0) / 0.005] for r in residuals]


def pair(values: FloatArray) -> str:
    return "refused (ties)" if np.isnan(values).any() else joined(values, ".2g")


def smooth(run: Run) -> str:
    rows, ratios = [], []
    for name, design in DESIGNS.items():
        tasks = [(name, replication) for replication in range(run.count(8))]
        errors, peer = np.median(run.each(simulated, tasks, name), axis=0), ["", ""]
        if name in BEST_PEER:
            ratios.append(errors[-1] / BEST_PEER[name])
            peer = [pair(np.array(BEST_PEER[name])), joined(ratios[-1], ".2f")]
        rows.append([name, described(SMOOTH[name], design.n, design.p), *map(pair, errors), *peer])
    return table(["design", "response", *METHODS, "best R peer", "ratio"], rows) + over_the_best(ratios)


def real(run: Run) -> str:
    rows, ratios = [], []
    for name, formula in REAL.items():
        data = pd.read_csv(run.data / f"{name}.csv")
        data = data[model_frame(formula, data).used]
        tasks = [(formula, data, split) for split in range(run.count(30))]
        loss, exceedances = np.mean(run.each(held_out, tasks, name), axis=0).T
        ratios.append(loss / loss[0])
        rows.append([name, *(f"{ratio:.2f} ({rate:.1f})" for ratio, rate in zip(ratios[-1], exceedances, strict=True))])
    rows.append(["geometric mean", *(f"{value:.3f}" for value in gmean(ratios))])
    return table(["data", *METHODS, "plain, on all rows"], rows)
