"""Measure tau0="auto" against tau0=0.8, and the size and power of the goodness-of-fit test, on known truths."""

import numpy as np
import pandas as pd

from benchmarks.designs import DESIGNS
from benchmarks.page import Run, table
from emistats import emi
from emistats.studies.designs import arse, generator

REGRESSION = {"tail": "regression", "scale": "~ x"}


def with_excess(rng, excess, n=500):
    """A uniform body under the line 1 + x, which is the 0.8 quantile, and excess(x, level) above it."""
    x, u = rng.uniform(-1, 1, n), rng.random(n)
    level = np.maximum(u - 0.8, 1e-12) / 0.2
    return pd.DataFrame({"x": x, "y": 1 + x + np.where(u > 0.8, excess(x, level), 5 * (u - 0.8))})


def gpd_excess(x, level):
    return np.exp(x / 2) * ((1 - level) ** -0.2 - 1) / 0.2


def weibull_excess(x, level):
    return np.exp(x / 2) * (-np.log1p(-level)) ** (1 / 0.6)


def late_tail(rng, n=2000):
    """A uniform body up to the 0.9 quantile and a GPD beyond it, so that 0.8 is too low."""
    x, u = rng.uniform(-1, 1, n + 200), rng.random(n + 200)

    def quantile(x, u):
        return 5 + x + (1 + x / 2) * (np.minimum(u, 0.9) + 5 * ((np.minimum(1 - u, 0.1) / 0.1) ** -0.2 - 1))

    data = pd.DataFrame({"x1": x, "y": quantile(x, u)})
    return data[:n], data[n:], quantile(x[n:], 0.999)


def draw(name, replication):
    rng = generator(name, replication)
    if name == "late-tail":
        return late_tail(rng)
    data, new = DESIGNS[name].draw(rng, 200)
    return data, new, DESIGNS[name].truth(new, 0.999)


def threshold(run: Run) -> str:
    rows = []
    for name in ("constant", "locscale", "paper1-p10", "normal", "heavy", "late-tail"):
        results = []
        for replication in range(run.count(20)):
            data, new, truth = draw(name, replication)
            chosen = emi("y ~ .", data, "auto", solver="newton").tau0
            fits = [
                emi("y ~ .", data, tau0, tail=tail, solver="newton")
                for tail in ("automatic", "pooled")
                for tau0 in (0.8, chosen)
            ]
            results.append([chosen, *(arse(fit.predict(new, 0.999).to_numpy(), truth) for fit in fits)])
        errors = (f"{error:.3f}" for error in np.sqrt(np.mean(results, axis=0)[1:]))
        rows.append([name, f"{np.median(results, axis=0)[0]:g}", *errors])
    return table(["design", "median choice", "automatic, 0.8", "automatic, auto", "pooled, 0.8", "pooled, auto"], rows)


def goodness(run: Run) -> str:
    rows = []
    cases = [
        ("regression", "GPD", REGRESSION, gpd_excess),
        ("regression", "Weibull", REGRESSION, weibull_excess),
        ("pooled", "GPD", {}, lambda x, level: gpd_excess(0, level)),
        ("automatic", "GPD", {"tail": "automatic"}, gpd_excess),
        ("automatic", "Weibull", {"tail": "automatic"}, weibull_excess),
    ]
    for tail, truth, options, excess in cases:
        rejected = 0
        count = run.count(100 if truth == "GPD" else 25)
        for replication in range(count):
            data = with_excess(generator(truth, replication), excess)
            if tail == "pooled":  # it is right only if the covariate has no effect
                data["y"] -= data["x"]
            fit = emi("y ~ x", data, solver="newton", **options)
            rejected += fit.goodness_of_fit(19, seed=replication, n_jobs=1)["p_value"] <= 0.05
        rows.append([tail, truth, f"{rejected} of {count}"])
    return table(["tail", "excesses", "rejected"], rows)
