"""Plots of estimates with their bootstrap bands."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from emistats.errors import EmiError
from emistats.fit import EmiFit
from emistats.inference.bootstrap import Bootstrap
from emistats.inference.contrasts import covariates, typical_row
from emistats.report.plots import style
from emistats.settings import one_or_many, probability
from emistats.tails.residuals import Residuals

_DRAWS = 199
_GRID_POINTS = 80
_PERIODS = 20


def quantile(
    fit: EmiFit,
    ax: Any,
    *,
    x: str | None = None,
    tau: float | None = None,
    level: float = 0.95,
    boot: Bootstrap | None = None,
    **bootstrap_options: Any,
) -> Figure:
    """The tau quantile as one covariate varies and the others stay typical, over the data."""
    frame, variables = fit._frame, covariates(fit._frame)
    if not variables:
        raise EmiError('the formula has no covariate to plot the quantile against: plot "return_level"')
    if x is None and len(variables) == 1:
        (x,) = variables
    if not isinstance(x, str) or x not in variables:
        raise EmiError(f"x= must name one of the covariates {', '.join(map(repr, variables))}, not {x!r}")
    tau = fit._settings.level_beyond(0.01) if tau is None else tau
    fit._settings.log_ratio(tau)  # refuse a bad level before the bootstrap runs
    seen, categories, typical = frame.data[x][frame.used], variables[x], typical_row(frame)
    values = _grid(seen) if categories is None else categories
    new = pd.DataFrame([typical | {x: value} for value in values])
    band = _bootstrap(fit, boot, level, bootstrap_options).predict(new, tau=tau, level=level)

    figure, (panel,) = style.panels(ax)
    cloud = style.points(len(seen), style.DATA_GREY)
    name, interval = f"{tau:.10g} quantile", f"{100 * level:g}% interval"
    if len(variables) > 1:  # the data are not held typical, so more or fewer than are due may pass the line
        name += ", other covariates typical"
    if categories is None:
        panel.plot(seen.to_numpy(dtype=float), frame.y, label="Data", **cloud)
        panel.plot(values, band["estimate"], label=name, **style.LINE)
        panel.fill_between(values, band["lower"], band["upper"], label=interval, **style.BAND)
        panel.plot(values, band[["lower", "upper"]].to_numpy(), **style.BAND_EDGE)
    else:
        position = {category: number for number, category in enumerate(categories)}
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(seen))
        at = np.arange(len(categories))
        panel.plot([position[value] - 0.12 for value in seen] + jitter, frame.y, label="Data", **cloud)
        panel.plot(at + 0.24, band["estimate"], "D", markersize=3.5, label=name, **style.LINE)
        panel.vlines(at + 0.24, band["lower"], band["upper"], label=interval, **style.LINE)
        style.name_ticks(panel, categories)
    style.finish(panel, x, frame.response)
    style.legend(panel, 3 if len(variables) == 1 else 1)
    return figure


def return_level(
    fit: EmiFit,
    ax: Any,
    *,
    new: object = None,
    period: object = None,
    rows_per_period: float = 1,
    level: float = 0.95,
    boot: Bootstrap | None = None,
    **bootstrap_options: Any,
) -> Figure:
    """Return levels at one row, with every excess moved to that row's tail for comparison."""
    settings, sample = fit._settings, fit._sample
    new = pd.DataFrame([typical_row(fit._frame)]) if new is None else new
    rows, tail = fit._tail_at(new)
    if len(rows.index) != 1 or not rows.complete.all():
        raise EmiError("new must be one row with no missing covariate: pass new.iloc[[i]]")
    chance = settings.chance_beyond(fit.tau0)
    settings.return_log_ratio(1e300, rows_per_period)  # checks rows_per_period
    shortest = 1 / (chance * rows_per_period)
    ends = [3 * sample.weights.sum() / rows_per_period] if period is None else one_or_many("period", period)[0]
    ratios = [settings.return_log_ratio(end, rows_per_period) for end in ends]
    first, last = min(ratios) if len(ratios) > 1 else 0.0, max(ratios)
    if not first < last:
        raise EmiError(f"period must be the longest period, above {shortest:.4g}, or a pair (shortest, longest)")
    log_ratios = np.linspace(first + 1e-9, last, _PERIODS)
    draws = _bootstrap(fit, boot, level, bootstrap_options)
    taus = [settings.level_beyond(chance * np.exp(-ratio)) for ratio in log_ratios]
    band = pd.concat([draws.predict(new, tau=tau, level=level) for tau in taus])
    hazards, above = Residuals.of(sample, fit._model.params(sample.rows), fit._model.tolerance).ranked()
    shown = np.isfinite(hazards) & (first <= -np.log(above)) & (-np.log(above) <= last)

    figure, (panel,) = style.panels(ax)
    periods, moved = shortest * np.exp(log_ratios), settings.sign * tail.quantile(hazards[shown])
    panel.plot(shortest / above[shown], moved, label="Rescaled data", **style.points(len(moved), style.DATA_GREY))
    panel.plot(periods, band["estimate"], label="Estimate", **style.LINE)
    panel.fill_between(periods, band["lower"], band["upper"], label=f"{100 * level:g}% interval", **style.BAND)
    style.log_axis(panel, "x")
    unit = "observations" if rows_per_period == 1 else f"units of {rows_per_period:g} observations"
    style.finish(panel, f"Return period ({unit})", f"Return level of {fit._frame.response}")
    style.legend(panel)
    return figure


def _grid(seen: pd.Series) -> list[Any]:
    """Values across the range, closer together where the data are."""
    values, steps = seen.to_numpy(dtype=float), np.linspace(0, 1, _GRID_POINTS // 2)
    return np.union1d(np.quantile(values, steps), np.linspace(values.min(), values.max(), len(steps))).tolist()


def _bootstrap(fit: EmiFit, boot: Bootstrap | None, level: float, options: dict[str, Any]) -> Bootstrap:
    probability("level", level)
    if boot is None:
        return fit.bootstrap(options.pop("n_boot", _DRAWS), **options)
    if not isinstance(boot, Bootstrap) or boot._fit is not fit:
        raise EmiError("boot must come from this fit's own bootstrap(): pass that, or leave boot out")
    if options:
        raise EmiError(f"{next(iter(options))}= has no use beside boot=, whose draws are made: leave one of them out")
    return boot
