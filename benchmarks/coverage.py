"""Coverage of 95% intervals, and the size of anova's tests.

The four studies take about 30 minutes on two cores. Finished replications are kept in build/coverage, so a run can be
resumed as long as the code stays the same.
"""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr, stdtrit

from benchmarks import hard_designs, structure
from benchmarks.designs import DESIGNS
from benchmarks.page import ROOT, Run, table
from emistats import anova, emi
from emistats.studies.designs import generator, gpd_quantile
from emistats.support.arrays import FloatArray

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
# Their 0.8 quantile is exactly linear, so the threshold's coefficients have true values.
WITH_COEFFICIENTS = [("locscale", "automatic", "halves"), ("autocorrelated", "automatic", "block")]
RETURN_LEVELS = [("pooled", "halves", 600, 39), ("automatic", "halves", 400, 14), ("pooled", "profile", 1000, 0)]
TESTS = [  # what is added, tail, scheme, samples
    ("scale", "regression", "halves", 600),
    ("trend", "pooled", "halves", 400),
    ("trend", "pooled", "block", 400),
    ("trend", "regression", "halves", 1000),
    ("trend", "regression", "block", 400),
    ("trend", "automatic", "halves", 700),
]
TEST_DRAWS, MANY_ROWS = 49, 12_000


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


def scored(found: pd.DataFrame, truth: FloatArray | float) -> FloatArray:
    """Whether the truth is below, whether it is above, and the width over it."""
    return np.array([truth < found["lower"], truth > found["upper"], (found["upper"] - found["lower"]) / truth])


def quantiles(design: str, tail: str, scheme: str, draws: int, replication: int) -> list[FloatArray]:
    train, new, truth = draw(design, replication)
    boot = emi("y ~ .", train, tail=tail, solver="newton").bootstrap(draws, scheme, seed=replication, n_jobs=1)
    found = np.split(scored(boot.predict(new, LEVELS), truth), len(LEVELS), axis=1)
    if (design, tail, scheme) in WITH_COEFFICIENTS:
        found.append(scored(boot.conf_int().iloc[:3], np.array([5, 1, 1]) + stdtrit(4, 0.8) * np.array([1, 0.9, 0])))
    return found


def return_level(tail: str, scheme: str, draws: int, replication: int) -> FloatArray:
    """48 years that leave 152 exact GPD excesses of shape 0.18."""
    data, rows_a_year = pd.DataFrame({"y": gpd_quantile(generator("level", replication).random(760), 0.18)}), 760 / 48
    fit = emi("y ~ 1", data, tail=tail, solver="newton")
    source = fit.profile() if scheme == "profile" else fit.bootstrap(draws, seed=replication, n_jobs=1)
    truth = gpd_quantile(np.array(1 - 1 / (100 * rows_a_year)), 0.18)
    return scored(source.return_level(data.head(1), 100, rows_per_period=rows_a_year), truth)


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
        path.with_suffix(".part").write_bytes(pickle.dumps(work(replication)))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def replicated(run: Run, work: Callable[..., object], case: tuple, samples: int) -> list:
    sources = sorted([*ROOT.glob("emistats/**/*.py"), *ROOT.glob("benchmarks/*.py")])
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    folder = ROOT / "build" / "coverage" / code / "-".join(map(str, (work.__name__, *case))).replace("/", "-")
    folder.mkdir(parents=True, exist_ok=True)
    return run.each(partial(cached, partial(work, *case), folder), range(run.count(samples)), folder.name, 5)


def coverage(results: Sequence[FloatArray]) -> list[str]:
    """With the simulation's standard error; then the misses below and above, and the median width."""
    below, above, width = np.transpose(results, (1, 0, 2))
    covered = 1 - (below + above).mean(axis=1)
    error = covered.std(ddof=1) / np.sqrt(len(covered))
    return [
        f"{covered.mean():.3f} ± {error:.3f}",
        f"{below.mean():.3f} / {above.mean():.3f}",
        f"{np.median(width):.2f}",
    ]


def of_quantiles(run: Run) -> str:
    rows, notes = [], []
    for design, tail, scheme, samples, draws in QUANTILES:
        results = replicated(run, quantiles, (design, tail, scheme, draws), samples)
        near, far, *coefficients = map(coverage, zip(*results, strict=True))
        rows.append([design, tail, scheme, f"{len(results)} ({draws})", near[0], *far])
        notes += [f"{found[0]} on {design} ({scheme})" for found in coefficients]
    header = ["design", "tail", "scheme", "samples (draws)", "at 0.995", "at 0.999", "misses below / above", "width"]
    return table(header, rows) + f"\n\nThe coverage of the threshold's coefficients is {' and '.join(notes)}."


def on_many_rows(design: str, replication: int) -> list[FloatArray]:
    train, new, truths = structure.drawn(design, 100 + replication, MANY_ROWS)
    boot = emi("y ~ .", train, tail="automatic").bootstrap(12, seed=replication, n_jobs=1)
    return np.split(scored(boot.predict(new, structure.LEVELS), np.concatenate(truths)), len(truths), axis=1)


def of_quick_draws(run: Run) -> str:
    rows = []
    for design in ("friedman", "hills", "box", "cycles"):
        near, far = map(coverage, zip(*replicated(run, on_many_rows, (design,), 14), strict=True))
        rows.append([design, near[0], *far])
    return table(["design", "at 0.99", "at 0.999", "misses below / above", "width"], rows)


def of_return_levels(run: Run) -> str:
    rows = []
    for tail, scheme, samples, draws in RETURN_LEVELS:
        results = replicated(run, return_level, (tail, scheme, draws), samples)
        rows.append([tail, scheme, f"{len(results):,}" + f" ({draws})" * bool(draws), *coverage(results)])
    return table(["tail", "interval", "samples (draws)", "coverage", "misses below / above", "width"], rows)


def size_of_anova(run: Run) -> str:
    rows = []
    for added, tail, scheme, samples in TESTS:
        results = replicated(run, p_value, (added, tail, scheme), samples)
        rate = np.mean(np.array(results) < 0.05)
        where = "the scale" if added == "scale" else "the threshold" if tail == "pooled" else "both"
        test = "likelihood ratio" if added == "scale" else f"Wald, {scheme}"
        error = np.sqrt(rate * (1 - rate) / len(results))
        rows.append([where, tail, test, f"{len(results):,}", f"{rate:.3f} ± {error:.3f}"])
    return table(["trend in", "tail", "test", "samples", "rejected"], rows)
