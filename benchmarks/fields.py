"""Each field's standard analysis, against a known truth or a peer. It takes about 10 minutes on two cores."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500
from scipy import optimize, stats

from benchmarks.coverage import coverage, line, scored
from emistats import EmiWarning, backtest, emi
from emistats.studies.designs import generator
from emistats.support.parallel import run_tasks

DAYS, MEMORY, SHAPE = pd.date_range("1961", "2020-12-31"), 0.5, 0.1
FLOODS = [  # keywords, samples, draws
    ({"tau0": 0.95, "tail": "conditional", "scale": "~ s + c"}, 200, 19),
    ({"threshold": 45, "tail": "conditional", "scale": "~ s + c"}, 100, 19),
    ({"tau0": 0.95, "tail": "conditional"}, 80, 12),
]
CLAIMS = [{"tail": "conditional", "scale": "~ x"}, {"tail": "conditional"}]
LIMITS = {"high": (8, 15, 40), "low": (2, 10, 40)}  # the threshold lies between 2.4 and 4


def flood(keywords: dict, draws: int, replication: int) -> tuple[float, np.ndarray]:
    """A max-autoregression, whose extremal index is 1 - MEMORY, with seasonal GPD margins that rise with time."""
    angle, years = 2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25, np.arange(len(DAYS)) / 365.25
    floor, scale = 10 + 4 * np.sin(angle) + 0.05 * years, 8 * np.exp(0.3 * np.cos(angle))
    logs = np.log((1 - MEMORY) / generator("flood", replication).exponential(size=len(DAYS)))
    decay = np.arange(len(DAYS)) * np.log(MEMORY)
    frechet = np.exp(np.maximum.accumulate(logs - decay) + decay)
    y = floor + scale * stats.genpareto.isf(-np.expm1(-1 / frechet), SHAPE)
    data = pd.DataFrame({"y": y, "s": np.sin(angle), "c": np.cos(angle), "year": years, "date": DAYS})

    def storms_a_century(level: float) -> float:
        return 36525 * (1 - MEMORY) * stats.genpareto.sf(level, SHAPE, floor, scale).mean()

    truth = optimize.brentq(lambda level: storms_a_century(level) - 1, 30, 1000)
    fit = emi("y ~ s + c + year", data, time="date", decluster="auto", **keywords)
    table = fit.bootstrap(draws, seed=replication, n_jobs=1).annual_return_level(period=100)
    return table["estimate"].item() / truth - 1, scored(table, truth)


def claims(keywords: dict, limits: tuple, replication: int) -> list[float]:
    """5,000 GPD claims of shape 0.4, each capped at one of three limits. The 0.999 quantile over the truth."""
    rng, new = generator("claims", replication), pd.DataFrame({"x": np.linspace(0.05, 0.95, 10)})
    x, limit = rng.random(5000), rng.choice(limits, 5000)
    loss = np.exp(x / 2) * stats.genpareto.rvs(0.4, size=5000, random_state=rng)
    data = pd.DataFrame({"x": x, "paid": np.minimum(loss, limit), "capped": loss >= limit})
    truth = np.exp(new["x"] / 2) * stats.genpareto.ppf(0.999, 0.4)
    fits = (emi("paid ~ x", data, censored=censored, **keywords) for censored in ("capped", None))
    return [(fit.predict(new, 0.999) / truth).mean() for fit in fits]


def by_hand(loss: pd.Series, window: int, step: int) -> np.ndarray:
    """McNeil and Frey's 0.99 quantiles: arch's GJR-GARCH, and SciPy's GPD over the residuals' 0.9 quantile."""
    forecasts, returns = [], -loss.to_numpy()
    for origin in range(window, len(returns), step):
        fit = arch_model(returns[origin - window : origin], o=1).fit(disp="off")
        ahead = arch_model(returns[origin - window : origin + step], o=1).fix(fit.params).conditional_volatility
        threshold = np.quantile(residuals := -fit.std_resid, 0.9)
        shape, _, scale = stats.genpareto.fit(residuals[residuals > threshold] - threshold, floc=0)
        forecasts.append(ahead[window:] * stats.genpareto.ppf(0.9, shape, threshold, scale) - fit.params["mu"])
    return np.concatenate(forecasts)


def markets() -> None:
    for name, index in {"S&P 500": sp500, "NASDAQ": nasdaq}.items():
        loss = -100 * np.log(index.load()["Adj Close"]).diff().dropna()
        for window in (1000, 2000):
            theirs = by_hand(loss, window, 100)
            error = loss.iloc[window:] - theirs
            ours = (
                backtest("loss ~ 1", {"loss": loss}, 0.99, window, 100, tail=tail, volatility="gjr").check_loss
                for tail in ("pooled", "conditional")
            )
            line(
                name,
                window,
                *(f"{each / (error * (0.99 - (error < 0))).mean():.3f}" for each in ours),
            )


def quietly(work: partial, replication: int) -> object:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmiWarning)
        return work(replication)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fields", description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["markets", "claims", "floods"], help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EmiWarning)
    if "markets" in arguments.parts:
        markets()
    for keywords in CLAIMS * ("claims" in arguments.parts):
        for name, limits in LIMITS.items():
            work = partial(quietly, partial(claims, keywords, limits))
            ratios = np.array(list(run_tasks(work, range(100), arguments.jobs, "claims", 5)))
            line(keywords, name, *(f"{each.mean():.3f} ± {each.std() / 10:.3f}" for each in ratios.T))
    for keywords, samples, draws in FLOODS * ("floods" in arguments.parts):
        work = partial(quietly, partial(flood, keywords, draws))
        errors, scores = zip(*run_tasks(work, range(samples), arguments.jobs, "floods", 2), strict=True)
        bias = f"{np.mean(errors):+.3f} ± {np.std(errors) / np.sqrt(samples):.3f}"
        line(keywords, samples, draws, bias, coverage(list(scores)))
