"""Each field's standard analysis, against a known truth or a peer. The three take about 10 minutes on two cores."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500
from scipy import optimize, stats

from benchmarks.coverage import coverage, scored
from benchmarks.page import Run, table
from emistats import backtest, emi
from emistats.studies.designs import generator

DAYS, MEMORY, SHAPE = pd.date_range("1961", "2020-12-31"), 0.5, 0.1
FLOODS = [  # keywords, samples, draws
    ({"tau0": 0.95, "tail": "regression", "scale": "~ s + c"}, 200, 19),
    ({"threshold": 45, "tail": "regression", "scale": "~ s + c"}, 100, 19),
    ({"tau0": 0.95, "tail": "automatic"}, 80, 12),
]
CLAIMS = [{"tail": "regression", "scale": "~ x"}, {"tail": "automatic"}]
LIMITS = [(8, 15, 40), (2, 10, 40)]  # the threshold lies between 2.4 and 4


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
    level = fit.bootstrap(draws, seed=replication, n_jobs=1).annual_return_level(period=100)
    return level["estimate"].item() / truth - 1, scored(level, truth)


def capped(keywords: dict, limits: tuple, replication: int) -> list[float]:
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


def floods(run: Run) -> str:
    rows = []
    for keywords, samples, draws in FLOODS:
        results = run.each(partial(flood, keywords, draws), range(run.count(samples)), "floods", 2)
        errors, scores = zip(*results, strict=True)
        threshold = next(f"`{name}={keywords[name]}`" for name in ("tau0", "threshold") if name in keywords)
        bias = f"{np.mean(errors):+.1%} ± {100 * np.std(errors) / np.sqrt(len(errors)):.1f}"
        rows.append([keywords["tail"], threshold, f"{len(errors)} ({draws})", bias, coverage(scores)[0]])
    return table(["tail", "threshold", "samples (draws)", "bias", "coverage"], rows)


def markets(run: Run) -> str:
    rows = []
    for name, index in {"S&P 500": sp500, "NASDAQ": nasdaq}.items():
        loss = -100 * np.log(index.load()["Adj Close"]).diff().dropna()
        for window in (1000, 2000):
            error = loss.iloc[window:] - by_hand(loss, window, 100)
            theirs = (error * (0.99 - (error < 0))).mean()
            record = partial(backtest, "loss ~ 1", {"loss": loss}, 0.99, window, 100, volatility="gjr", n_jobs=run.jobs)
            fits = [("pooled", False), ("automatic", False), ("automatic", True)]
            ratios = (record(tail=tail, adapt=adapt).check_loss / theirs for tail, adapt in fits)
            rows.append([name, f"{window:,}", *(f"{ratio:.3f}" for ratio in ratios)])
    return table(["index", "window", "pooled", "automatic", "automatic, with `adapt=True`"], rows)


def claims(run: Run) -> str:
    rows = []
    for keywords, limits in product(CLAIMS, LIMITS):
        censored, naive = np.transpose(run.each(partial(capped, keywords, limits), range(run.count(100)), "claims", 5))
        allowed_for = f"{censored.mean():.2f} ± {censored.std() / np.sqrt(len(censored)):.2f}"
        rows.append([keywords["tail"], ", ".join(map(str, limits)), allowed_for, f"{naive.mean():.2f}"])
    return table(["tail", "limits", "with `censored=`", "without"], rows)
