"""Rows in groups: quantiles at known and new sites, intervals on panels, and the Colorado stations beside evgam."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.page import Run, joined, table
from emistats import EmiFit, emi
from emistats.support.arrays import FloatArray

SITES, ROWS, LEVELS = 40, 120, (0.99, 0.999)
# From x, the site's elevation and two normal effects of its own, to the level, the log scale and the errors.
KINDS: dict[str, Callable[..., tuple[Any, Any, Any]]] = {
    "scale": lambda x, elev, a, b: (1 + x, 0.3 * x + 0.35 * b, stats.t(5)),
    "level and scale": lambda x, elev, a, b: (1 + x + 0.5 * elev + 0.6 * a, 0.3 * (x + elev + b), stats.t(5)),
    "positive": lambda x, elev, a, b: (0 * x, 0.3 * (x + elev) + 0.4 * b, stats.genpareto(0.15)),
    "positive, alike": lambda x, elev, a, b: (0 * x, 0.3 * (x + elev) + 0.15 * b, stats.genpareto(0.15)),
    "no site effect": lambda x, elev, a, b: (1 + x + 0.5 * elev, 0.3 * (x + elev), stats.t(5)),
}


class Rows(NamedTuple):
    rows: pd.DataFrame
    level: FloatArray
    scale: FloatArray
    errors: Any

    def quantile(self, tau: float) -> FloatArray:
        return self.level + self.scale * self.errors.ppf(tau)

    def error(self, fit: EmiFit, tau: float) -> float:
        """The root mean square, in units of each row's scale."""
        return float(np.sqrt(np.mean(((fit.predict(self.rows, tau) - self.quantile(tau)) / self.scale) ** 2)))

    def exceeded(self, fit: EmiFit, tau: float) -> float:
        return float(self.errors.sf((fit.predict(self.rows, tau) - self.level) / self.scale).mean())


class Sites(NamedTuple):
    train: pd.DataFrame
    known: Rows
    new: Rows


def sites(kind: str, seed: int) -> Sites:
    rng = np.random.default_rng([21, seed])
    elev, a, b = rng.uniform(-1, 1, 5 * SITES), *rng.normal(size=(2, 5 * SITES))

    def at(site: np.ndarray) -> Rows:
        x = rng.uniform(-1, 1, len(site))
        level, log_scale, errors = KINDS[kind](x, elev[site], a[site], b[site])
        y = level + np.exp(log_scale) * errors.rvs(len(site), random_state=rng)
        rows = pd.DataFrame({"y": y, "x": x, "elev": elev[site], "site": [f"s{each}" for each in site]})
        return Rows(rows, level, np.exp(log_scale), errors)

    known = np.arange(SITES)
    return Sites(at(np.repeat(known, ROWS)).rows, at(np.repeat(known, 20)), at(np.arange(SITES, 5 * SITES)))


def at_sites(run: Run) -> str:
    rows, count = [], run.count(30)
    for kind in KINDS:
        found = np.mean(run.each(_at_sites, product([kind], range(count)), f"sites: {kind}"), axis=0)
        ours, ignoring, factor, rate, plain_rate, known, new = found.T
        ratios = ours / np.minimum(ignoring, factor)
        rates = f"{rate[0]:.2f} ({plain_rate[0]:.2f})"
        rows.append([kind, joined(ratios, ".2f"), rates, joined(known, ".3f"), joined(new, ".3f")])
    header = ["sites differ in", "error at known sites", "exceeded at new sites", "coverage, known", "coverage, new"]
    return table(header, rows)


def _at_sites(task: tuple[str, int]) -> list[list[float]]:
    design = sites(*task)
    fit = emi("y ~ x + elev", design.train, tail="automatic", group="site")
    others = [emi(formula, design.train, tail="automatic") for formula in ("y ~ x + elev", "y ~ x + site")]
    boot, found = fit.bootstrap(19, n_jobs=1), []
    for tau in LEVELS:
        row = [design.known.error(each, tau) for each in (fit, *others)]
        row += [design.new.exceeded(each, tau) / (1 - tau) for each in (fit, others[0])]
        for part in (design.known, design.new):
            limits, truth = boot.predict(part.rows, tau), part.quantile(tau)
            row.append(float(((limits["lower"] <= truth) & (truth <= limits["upper"])).mean()))
        found.append(row)
    return found


def panel(shocks: str, seed: int, countries: int = 25, quarters: int = 160) -> pd.DataFrame:
    """Sorted by country. x and the error each have a part that is common to "dates", "groups", "both" or "none"."""
    rng = np.random.default_rng([22, seed])
    country, date = np.repeat(np.arange(countries), quarters), np.tile(np.arange(quarters), countries)
    x, error = rng.normal(size=len(date)), rng.standard_t(5, len(date))
    if shocks in ("dates", "both"):
        x, error = x + rng.normal(size=quarters)[date], error + rng.standard_t(5, quarters)[date]
    if shocks in ("groups", "both"):
        x, error = x + 0.7 * rng.normal(size=countries)[country], error + 0.7 * rng.normal(size=countries)[country]
    dates = pd.date_range("1980", periods=quarters, freq="QS")[date]
    return pd.DataFrame({"country": [f"c{each}" for each in country], "date": dates, "x": x, "y": x + error})


def on_panels(run: Run) -> str:
    rows, counts = [], {"x": run.count(300), "x + country": run.count(100)}
    for shocks, terms in product(("none", "dates", "groups", "both"), ("x", "x + country")):
        count = counts[terms]
        found = pd.DataFrame(run.each(_on_a_panel, product([shocks], [terms], range(count)), f"panels: {shocks}", 5))
        usual = found["scheme"].value_counts(normalize=True)
        rows.append(
            [
                shocks,
                f"`{terms}`",
                str(count),
                f"{usual.index[0]} ({usual.iloc[0]:.0%})",
                *(f"{found[each].mean():.3f}" for each in ("auto", "halves")),
            ]
        )
    return table(["shocks common to", "terms", "panels", "usual default", "coverage", 'with `"halves"`'], rows)


def _on_a_panel(task: tuple[str, str, int]) -> dict[str, Any]:
    shocks, terms, seed = task
    data = panel(shocks, seed)
    data = data.sort_values("date", kind="stable") if seed % 2 else data
    fit = emi(f"y ~ {terms}", data, 0.2, tail="regression", scale="~ 1", solver="newton", group="country", time="date")
    boots = {name: fit.bootstrap(29, name, n_jobs=1) for name in ("auto", "halves")}
    limits = {name: boot.conf_int().loc["x"] for name, boot in boots.items()}
    return {name: each["lower"] <= 1 <= each["upper"] for name, each in limits.items()} | {
        "scheme": boots["auto"].scheme
    }


_TEN_YEARS = 1 - 1 / (10 * 214)
_PEER = Path(__file__).with_name("stations.csv")  # written by stations.R


def stations(run: Run) -> str:
    path, peer = run.data / "rain_colorado.csv.gz", pd.read_csv(_PEER)
    rain, rows = pd.read_csv(path), []
    for split, levels in list(peer.groupby("split"))[: run.count(5)]:
        folds = levels.drop_duplicates("station").groupby("fold")["station"]
        ours = pd.concat(run.each(_at_new_stations, [(path, list(each)) for _, each in folds], f"stations: {split}"))
        found = {**ours, **{name: each.set_index("station")["level"] for name, each in levels.groupby("model")}}
        errors = {name: rain["prcp"] - rain["station"].map(each) for name, each in found.items()}
        loss = {name: float(np.mean(each * (_TEN_YEARS - (each < 0)))) for name, each in errors.items()}
        rate = (errors["grouped"] > 0).mean() / (1 - _TEN_YEARS)
        rows.append(
            [loss["grouped"] / loss["small"], loss["grouped"] / loss["large"], loss["plain"] / loss["small"], rate]
        )
    named = [*enumerate(rows, 1), ("mean", np.mean(rows, axis=0))]
    header = ["split", "over evgam, small", "over evgam, large", "without `group=`, over small", "observed / expected"]
    return table(header, [[name, *(f"{each:.3f}" for each in row[:3]), f"{row[3]:.2f}"] for name, row in named])


def _at_new_stations(task: tuple[Path, list[str]]) -> pd.DataFrame:
    rain = pd.read_csv(task[0])
    is_new = rain["station"].isin(task[1])
    new = rain[is_new].groupby("station")[["lon", "lat", "elev"]].first().rename_axis(None)
    fits = {
        name: emi("prcp ~ lon + lat + elev", rain[~is_new], tail="automatic", threshold=11.4, group=group)
        for name, group in {"grouped": "station", "plain": None}.items()
    }
    return pd.DataFrame({name: fit.predict(new, _TEN_YEARS) for name, fit in fits.items()})
