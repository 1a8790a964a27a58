"""Coverage of 95% intervals for the 0.995 quantile and for the threshold's coefficients.

It takes about 20 minutes on one core. Finished replications are kept in --cache, so a run can be resumed.
"""

import argparse
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri, stdtrit

from benchmarks.designs import DESIGNS
from emistats import EmiFit, EmiWarning, emi
from emistats.fit import fitted_of
from emistats.inference.bootstrap import excess_draws
from emistats.inference.draws import draw_generator
from emistats.inference.intervals import METHODS, Draws
from emistats.inference.resampling import Pairs
from emistats.model.uncertainty import DEFAULT_METHOD
from emistats.numerics import gpd
from emistats.numerics.quantile_regression import quantile_regression
from emistats.studies.designs import generator
from emistats.support.arrays import FloatArray
from emistats.support.parallel import run_tasks
from emistats.tails.params import SIDES, Rows, Sample, SidedTail, TailParams

LOG_RATIO = np.log(0.2 / 0.005)
NEW_ROWS = 20
AUTOCORRELATION = 0.8


@dataclass(frozen=True)
class Case:
    design: str
    tail: str
    scheme: str
    replications: int
    n_boot: int

    @property
    def label(self) -> str:
        return f"| {self.design} | {self.tail} | {self.scheme} | {self.replications} × {self.n_boot}"  # noqa: RUF001


THRESHOLD_ONLY = Case("locscale", "any", "pairs", 1000, 79)  # its 0.8 quantile is exactly linear
MAIN = [Case(design, "automatic", "pairs", 200, 39) for design in ("locscale", "paper1-p10")]
CASES = [
    *MAIN,
    *(Case(design, "pooled", "pairs", 100, 39) for design in ("locscale", "paper1-p10")),
    *(Case("autocorrelated", "automatic", scheme, 60, 39) for scheme in ("pairs", "block")),
    *(Case(case.design, "automatic", "semiparametric", 40, 19) for case in MAIN),
    *(
        Case(design, "automatic", "pairs", 20, 19)
        for design in ("paper1-p30", "paper2-p10", "paper2-p30", "step", "tanh")
    ),
]


def draw(name: str, replication: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """'autocorrelated' is locscale with a Gaussian AR(1) copula through its errors and each covariate."""
    rng = generator(f"intervals {name}", replication)
    if name != "autocorrelated":
        return DESIGNS[name].draw(rng, NEW_ROWS)
    train, new = DESIGNS["locscale"].draw(rng, NEW_ROWS)
    shocks = rng.normal(size=(3, 200 + len(train)))
    *levels, error_levels = ndtr(lfilter([np.sqrt(1 - AUTOCORRELATION**2)], [1, -AUTOCORRELATION], shocks))[:, 200:]
    x = 2 * np.column_stack(levels) - 1
    return pd.DataFrame(x, columns=["x1", "x2"]).assign(y=DESIGNS["locscale"].quantile(x, error_levels)), new


def semiparametric(fit: EmiFit, rows: Rows, n_boot: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Pairs, with each drawn excess replaced by a fresh one from the fitted GPD."""
    sample, models = fitted_of(fit).sample, [fitted_of(fit).model]
    for _ in range(n_boot):
        drawn = np.repeat(np.arange(fit.nobs), Pairs().weights(sample, rng).astype(int))
        tail = fitted_of(fit).model.params(sample.rows.take(drawn))
        y = np.where(sample.y[drawn] > tail.threshold, tail.quantile(rng.exponential(size=fit.nobs)), sample.y[drawn])
        models.append(fitted_of(fit).refitter(rough=True)(Sample(sample.rows.take(drawn), y, sample.weights)))
    return np.stack([model.params(rows)[:3] for model in models], axis=1), np.array([model.beta for model in models])


def replicate(case: Case, cache: Path, replication: int) -> dict[str, FloatArray]:
    """The tails at the new rows and the coefficients, of the fit and of each draw, and their true values."""
    path = cache / f"{case.design}-{case.tail}-{case.scheme}-{case.n_boot}-{replication}.npz"
    if not path.exists():
        train, new = draw(case.design, replication)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmiWarning)
            fit = emi("y ~ .", train, tail=case.tail, solver="newton")
            rows = fitted_of(fit).rows(new).rows
            if case.scheme == "semiparametric":
                tails, beta = semiparametric(fit, rows, case.n_boot, np.random.default_rng(replication))
            else:
                boot = fit.bootstrap(case.n_boot, scheme=case.scheme, seed=replication, n_jobs=1)
                tails, beta = (
                    np.stack([tail.upper[:3] for tail in boot._tails(rows)], axis=1),
                    np.vstack([fit.params, boot.draws[fit.params.index]]),
                )
        design = DESIGNS.get(case.design, DESIGNS["locscale"])
        true_beta = np.linalg.lstsq(rows.x, design.truth(new, 0.8), rcond=None)[0]
        np.savez(
            part := path.with_suffix(".part.npz"),
            tails=tails,
            beta=beta,
            truth=design.truth(new, 0.995),
            true_beta=true_beta,
        )
        part.replace(path)
    with np.load(path) as stored:
        return dict(stored)


def threshold_intervals(replication: int) -> list[list[FloatArray]]:
    """The coefficients' intervals by each method. They do not involve the tail, so many more samples are cheap."""
    train, _ = draw(THRESHOLD_ONLY.design, replication)
    sample = Sample(
        Rows(np.column_stack([np.ones(len(train)), train[["x1", "x2"]]])), train.y.to_numpy(), np.ones(len(train))
    )
    beta = quantile_regression(sample.rows.x, sample.y, 0.8, sample.weights).beta
    resamples = (
        sample.reweighted(Pairs().weights(sample, draw_generator(replication, k))) for k in range(THRESHOLD_ONLY.n_boot)
    )
    draws = Draws(beta, np.array([quantile_regression(s.rows.x, s.y, 0.8, s.weights, beta).beta for s in resamples]))
    return [draws.interval(0.95, method)[2:] for method in METHODS]


def report_threshold(jobs: int) -> None:
    intervals = np.array(
        list(run_tasks(threshold_intervals, range(THRESHOLD_ONLY.replications), jobs, "threshold", 20))
    )
    truth = np.array([5, 1, 1]) + stdtrit(4, 0.8) * np.array([1, 0.9, 0])
    for method, by_method in zip(METHODS, intervals.transpose(1, 0, 2, 3), strict=True):
        print(f"{THRESHOLD_ONLY.label} | coefficients | {method} | {score(by_method, truth)} |", flush=True)


def limits(tails: TailParams, method: str) -> list[FloatArray]:
    """The package's intervals, and two remedies that it does not offer."""
    draws = excess_draws(
        [SidedTail(tails.take(i), SIDES["upper"]) for i in range(len(tails.shape))],
        lambda tail: tail.quantile(LOG_RATIO),
    )
    if method == "bias-corrected":
        below = np.clip((draws.values < draws.estimate).mean(axis=0), 0.01, 0.99)
        levels = ndtr(2 * ndtri(below)[:, None] + ndtri([0.025, 0.975]))
        return list(
            np.transpose([np.quantile(v, at, method="weibull") for v, at in zip(draws.values.T, levels, strict=True)])
        )
    if method == "studentised":  # by the delta method, in the orthogonal parameters
        shape, excess = np.maximum(tails.shape, -0.45), gpd.excess_quantile(LOG_RATIO, tails.shape, tails.scale)
        moved = gpd.excess_quantile(LOG_RATIO, tails.shape + 1e-4, tails.scale * (1 + shape) / (1 + shape + 1e-4))
        error = np.hypot(excess * np.sqrt(1 + 2 * shape), (moved - excess) / 1e-4 * (1 + shape))
        pivots = np.quantile((draws.values - draws.estimate) / error[1:], [0.975, 0.025], axis=0, method="weibull")
        return list(draws.estimate - pivots * error[0])
    return draws.interval(0.95, method)[2:]


def score(intervals: FloatArray, truth: FloatArray) -> str:
    """Coverage with its standard error, misses on each side, and median width over the truth."""
    lower, upper = intervals[:, 0], intervals[:, 1]
    covered = ((lower <= truth) & (truth <= upper)).mean(axis=1)
    return (
        f"{covered.mean():.3f} ± {covered.std(ddof=1) / np.sqrt(len(covered)):.3f} | {np.mean(truth < lower):.3f} | "
        f"{np.mean(truth > upper):.3f} | {np.median((upper - lower) / truth):.2f}"
    )


def report(case: Case, results: list[dict[str, FloatArray]]) -> None:
    truth = np.array([result["truth"] for result in results])
    for method in [*METHODS, "bias-corrected", "studentised"] if case in MAIN else [DEFAULT_METHOD]:
        intervals = np.array([limits(TailParams(*result["tails"]), method) for result in results])
        print(f"{case.label} | quantile | {method} | {score(intervals, truth)} |", flush=True)
    if case.design == "autocorrelated":
        intervals = np.array([Draws(r["beta"][0], r["beta"][1:]).interval(0.95, DEFAULT_METHOD)[2:] for r in results])
        print(
            f"{case.label} | coefficients | {DEFAULT_METHOD} | {score(intervals, results[0]['true_beta'])} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("build/coverage"), help="empty it after changing the code")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    print("| design | tail | scheme | samples × draws | of | interval | coverage | truth below | truth above | width |")  # noqa: RUF001
    print("|---" * 10 + "|")
    for case in CASES:
        work = partial(replicate, case, arguments.cache)
        report(case, list(run_tasks(work, range(case.replications), arguments.jobs, case.design)))
    report_threshold(arguments.jobs)
