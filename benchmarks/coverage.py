"""Coverage of 95% intervals, and the size of anova's tests.

All parts take about 25 minutes on two cores. Finished replications are kept in --cache, so a run can be resumed.
"""

import argparse
import pickle
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr, stdtrit

from benchmarks import hard_designs
from benchmarks.designs import DESIGNS
from emistats import EmiWarning, anova, emi
from emistats.studies.designs import generator, gpd_quantile
from emistats.support.arrays import FloatArray
from emistats.support.parallel import run_tasks

LEVELS, NEW_ROWS, AUTOCORRELATION = [0.995, 0.999], 30, 0.8
# design, tail, scheme, samples, draws. Fewer draws than the default keep the study short; t intervals allow for that.
QUANTILES = [
    *(
        (design, "automatic", "halves", 160, 19)
        for design in (
            *("paper1-p10", "paper1-p30", "paper2-p10", "locscale", "locscale/150", "constant/150", "interaction"),
            *("step/rounded", "locscale/rounded", "heavy", "normal", "zeros", "shape"),
        )
    ),
    ("autocorrelated", "automatic", "block", 160, 19),
    ("autocorrelated", "automatic", "halves", 40, 19),
    ("locscale", "pooled", "halves", 40, 39),
    *((design, "automatic", "halves", 30, 12) for design in ("friedman", "storms")),
]
RETURN_LEVELS = [("pooled", "halves", 600, 39), ("automatic", "halves", 400, 14), ("pooled", "profile", 1000, 0)]
TESTS = [  # what is added, tail, scheme, samples
    ("scale", "regression", "halves", 600),
    ("trend", "pooled", "halves", 400),
    ("trend", "pooled", "block", 400),
    ("trend", "regression", "halves", 1000),
    ("trend", "regression", "block", 400),
    ("trend", "automatic", "halves", 700),
]
TEST_DRAWS = 49


def autocorrelated(rng: np.random.Generator) -> pd.DataFrame:
    """locscale with a Gaussian AR(1) copula through its errors and each covariate."""
    shocks = rng.normal(size=(3, 1200))
    *levels, error_levels = ndtr(lfilter([np.sqrt(1 - AUTOCORRELATION**2)], [1, -AUTOCORRELATION], shocks))[:, 200:]
    x = 2 * np.column_stack(levels) - 1
    return pd.DataFrame(x, columns=["x1", "x2"]).assign(y=DESIGNS["locscale"].quantile(x, error_levels))


def draw(name: str, replication: int) -> tuple[pd.DataFrame, pd.DataFrame, FloatArray]:
    """Training rows, new rows and their true quantiles. After a / stands a number of rows, or "rounded"."""
    if name in hard_designs.NAMES:
        train, new, truth = hard_designs.draw(name, 100 + replication)
        return train, new, np.concatenate([*map(truth, LEVELS)])
    rng, (base, _, variant) = generator(f"coverage {name}", replication), name.partition("/")
    design = DESIGNS.get(base, DESIGNS["locscale"])
    train, new = design.draw(rng, NEW_ROWS, int(variant) if variant.isdigit() else None)
    train = autocorrelated(rng) if name == "autocorrelated" else train
    train = train.assign(y=train["y"].round()) if variant == "rounded" else train
    return train, new, np.concatenate([design.truth(new, tau) for tau in LEVELS])


def scored(table: pd.DataFrame, truth: FloatArray | float) -> FloatArray:
    """Whether the truth is below, whether it is above, and the width over it."""
    return np.array([truth < table["lower"], truth > table["upper"], (table["upper"] - table["lower"]) / truth])


def quantiles(design: str, tail: str, scheme: str, draws: int, replication: int) -> list[FloatArray]:
    train, new, truth = draw(design, replication)
    boot = emi("y ~ .", train, tail=tail, solver="newton").bootstrap(draws, scheme, seed=replication, n_jobs=1)
    found = np.split(scored(boot.predict(new, LEVELS), truth), len(LEVELS), axis=1)
    if design in ("locscale", "autocorrelated"):  # whose 0.8 quantile is exactly linear
        found.append(scored(boot.conf_int().iloc[:3], np.array([5, 1, 1]) + stdtrit(4, 0.8) * np.array([1, 0.9, 0])))
    return found


def return_level(tail: str, scheme: str, draws: int, replication: int) -> list[FloatArray]:
    """48 years that leave 152 exact GPD excesses of shape 0.18."""
    data, rows_a_year = pd.DataFrame({"y": gpd_quantile(generator("level", replication).random(760), 0.18)}), 760 / 48
    fit = emi("y ~ 1", data, tail=tail, solver="newton")
    source = fit.profile() if scheme == "profile" else fit.bootstrap(draws, seed=replication, n_jobs=1)
    truth = gpd_quantile(np.array(1 - 1 / (100 * rows_a_year)), 0.18)
    return [scored(source.return_level(data.head(1), 100, rows_per_period=rows_a_year), truth)]


def p_value(added: str, tail: str, scheme: str, replication: int) -> float:
    """locscale with a trend that has no effect, in the scale alone or in the threshold too."""
    rng = generator(f"size {added} {scheme}", replication)
    data = autocorrelated(rng) if scheme == "block" else DESIGNS["locscale"].draw(rng, 0)[0]
    data = data.assign(t=np.arange(len(data)))
    scale = "~ log(1 + 0.9 * x1)"
    small, large = (
        emi(
            "y ~ x1 + x2" + extra * (added == "trend"),
            data,
            tail=tail,
            scale=scale + extra if tail == "regression" else None,
            solver="newton",
        )
        for extra in ("", " + t")
    )
    return anova(small, large, n_boot=TEST_DRAWS, scheme=scheme, seed=replication, n_jobs=1)["p_value"].iloc[-1]


def cached(work: Callable[[int], object], folder: Path, replication: int) -> object:
    if not (path := folder / f"{replication}.pickle").exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EmiWarning)
            path.with_suffix(".part").write_bytes(pickle.dumps(work(replication)))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def replicated(work: Callable[..., object], case: tuple, samples: int) -> list:
    folder = arguments.cache / "-".join(map(str, (work.__name__, *case))).replace("/", "-")
    folder.mkdir(parents=True, exist_ok=True)
    each = partial(cached, partial(work, *case), folder)
    return list(run_tasks(each, range(round(samples * arguments.share)), arguments.jobs, folder.name, 5))


def coverage(results: list[FloatArray]) -> str:
    """With the simulation's standard error, the misses below and above, and the median width."""
    below, above, width = np.transpose(results, (1, 0, 2))
    covered = 1 - (below + above).mean(axis=1)
    error = covered.std(ddof=1) / np.sqrt(len(covered))
    return f"{covered.mean():.3f} ± {error:.3f} | {below.mean():.3f} | {above.mean():.3f} | {np.median(width):.2f}"


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.coverage", description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["quantiles", "levels", "tests"], help="default: %(default)s")
    parser.add_argument("--cache", type=Path, default=Path("build/coverage"), help="empty it after changing the code")
    parser.add_argument("--share", type=float, default=1.0, help="of the samples, for a quick look")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for design, tail, scheme, samples, draws in QUANTILES * ("quantiles" in arguments.parts):
        results = replicated(quantiles, (design, tail, scheme, draws), samples)
        for of, found in zip([*LEVELS, "coefficients"], zip(*results, strict=True), strict=False):
            line(design, tail, scheme, len(results), draws, of, coverage(list(found)))
    for tail, scheme, samples, draws in RETURN_LEVELS * ("levels" in arguments.parts):
        results = replicated(return_level, (tail, scheme, draws), samples)
        line("100-year level", tail, scheme, len(results), draws, coverage([each for (each,) in results]))
    for *case, samples in TESTS * ("tests" in arguments.parts):
        rate = np.mean(np.array(results := replicated(p_value, tuple(case), samples)) < 0.05)
        line(*case, len(results), f"{rate:.3f} ± {np.sqrt(rate * (1 - rate) / len(results)):.3f}")
