"""Plots of estimates with their bands."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from emistats.errors import EmiError, keyword, typed
from emistats.inputs.date_columns import from_days, in_days
from emistats.model.annual import Year, checked_rows_per_year
from emistats.model.contrasts import typical_row
from emistats.model.fitted import Fitted
from emistats.model.residuals import Residuals
from emistats.model.uncertainty import Intervals
from emistats.report.plots import style
from emistats.report.plots.checks import draw_mean_excess
from emistats.support.arrays import FloatArray
from emistats.support.validators import one_or_many
from emistats.tails.params import Side

Band = Callable[[], Intervals]  # called once the other arguments have passed, since it may take long
_GRID_POINTS = 80
_PERIODS, _YEARLY_PERIODS = 20, 10


def quantile(fitted: Fitted, ax: Any, band: Band, *, x: str | None = None, tau: Any = None) -> Figure:
    """The tau quantile as one covariate varies and the others stay typical, over the data."""
    frame, variables = fitted.frame, fitted.terms.covariates
    if not variables:
        raise EmiError('the formula has no covariate to plot the quantile against: plot "return_level"')
    if x is None and len(variables) == 1:
        (x,) = variables
    if not isinstance(x, str) or x not in variables:
        raise EmiError(f"{keyword('x')} must name one of the covariates {', '.join(map(repr, variables))}, not {x!r}")
    tau = fitted.settings.tau_or_default(tau)
    fitted.settings.log_ratio(tau)  # refuse a bad level before the bootstrap runs
    seen, categories, typical = frame.data[x][frame.used], variables[x], typical_row(frame)
    seen, y = seen.dropna(), frame.y[seen.notna().to_numpy()]  # ifelse() and is.na() keep rows with a gap
    values = _grid(seen) if categories is None else categories
    new = pd.DataFrame([typical | {x: value} for value in values])
    intervals = band()
    curve = intervals.predict(new, tau)

    figure, (panel,) = style.panels(ax)
    cloud = style.points(len(seen), style.DATA_GREY)
    name, interval = f"{tau:.10g} quantile", f"{100 * intervals.level:g}% interval"
    if fitted.volatility:
        name += " at the next row's volatility"
    if len(variables) > 1:  # the data are not held typical, so more or fewer than are due may pass the line
        name += ", other covariates typical"
    if categories is None:
        panel.plot(seen.to_numpy(), y, label="Data", **cloud)
        panel.plot(values, curve["estimate"], label=name, **style.LINE)
        panel.fill_between(values, curve["lower"], curve["upper"], label=interval, **style.BAND)
        panel.plot(values, curve[["lower", "upper"]].to_numpy(), **style.BAND_EDGE)
        if seen.dtype.kind == "M":  # dates in full would overlap
            panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))
    else:
        position = {category: number for number, category in enumerate(categories)}
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(seen))
        at = np.arange(len(categories))
        panel.plot([position[value] - 0.12 for value in seen] + jitter, y, label="Data", **cloud)
        panel.plot(at + 0.24, curve["estimate"], "D", markersize=3.5, label=name, **style.LINE)
        panel.vlines(at + 0.24, curve["lower"], curve["upper"], label=interval, **style.LINE)
        style.name_ticks(panel, categories)
    style.finish(panel, x, frame.response)
    style.legend(panel, 3 if len(variables) == 1 else 1)
    return figure


def return_level(
    fitted: Fitted, ax: Any, band: Band, *, new: object = None, period: object = None, rows_per_period: float = 1
) -> Figure:
    """Return levels at one row, with every excess moved to that row's tail for comparison."""
    settings, sample = fitted.settings, fitted.sample
    new = pd.DataFrame([typical_row(fitted.frame)]) if new is None else new
    rows, tail = fitted.tail_at(new, as_next=True)
    if len(rows.index) != 1 or not rows.complete.all():
        raise EmiError(f"new must be one row with no missing covariate: pass {typed('new.iloc[[i]]', 'newdata[i, ]')}")
    chance = settings.chance
    settings.return_log_ratio(1e300, rows_per_period)  # checks rows_per_period
    shortest = 1 / (chance * rows_per_period)
    ends = [3 * sample.weights.sum() / rows_per_period] if period is None else one_or_many("period", period)[0]
    ratios = [settings.return_log_ratio(end, rows_per_period) for end in ends]
    least = 0.0 if tail.upper.lift is None else -float(tail.upper.lift[0])
    first, last = max(min(ratios), least) if len(ratios) > 1 else least, max(ratios)
    if not first < last:
        raise EmiError(f"period must be the longest period, above {shortest:.4g}, or a pair (shortest, longest)")
    log_ratios = np.linspace(first + 1e-9, last, _PERIODS)
    intervals = band()
    taus = [settings.side.level_beyond(chance * np.exp(-ratio)) for ratio in log_ratios]
    curve = intervals.predict(new, taus)
    hazards, above = Residuals.of(*fitted.in_sample, fitted.model.tolerance).ranked()
    hazards, above = hazards + least, above * np.exp(-least)
    shown = np.isfinite(hazards) & (first <= -np.log(above)) & (-np.log(above) <= last)

    figure, (panel,) = style.panels(ax)
    periods, moved = shortest * np.exp(log_ratios), tail.quantile(hazards[shown])
    panel.plot(shortest / above[shown], moved, label="Rescaled data", **style.points(len(moved), style.DATA_GREY))
    panel.plot(periods, curve["estimate"], label="Estimate", **style.LINE)
    panel.fill_between(
        periods, curve["lower"], curve["upper"], label=f"{100 * intervals.level:g}% interval", **style.BAND
    )
    style.log_axis(panel, "x")
    unit = "observations" if rows_per_period == 1 else f"units of {rows_per_period:g} observations"
    style.finish(panel, f"Return period ({unit})", f"Return level of {fitted.frame.response}")
    style.legend(panel)
    return figure


def annual_return_level(
    fitted: Fitted, ax: Any, band: Band, *, new: object = None, period: object = None, rows_per_year: Any = None
) -> Figure:
    """The level for a year against its period. For the record itself, the k-th peak stands at years / (k - 0.44)."""
    count, sample, side = checked_rows_per_year(fitted, rows_per_year), fitted.sample, fitted.settings.side
    years, counted = sample.weights.sum() / count, fitted.passes_linear_threshold
    ends = [max(10 * years, 100.0)] if period is None else one_or_many("period", period)[0]
    Year.of(fitted, new, ends, count)  # refuses bad periods before the bootstrap runs
    first = min(ends) if len(ends) > 1 else min(max(1.0, 2 * years / sample.weights[counted].sum()), max(ends) / 10)
    intervals = band()
    curve = intervals.annual_return_level(new, np.geomspace(first, max(ends), _YEARLY_PERIODS).tolist(), count)

    figure, (panel,) = style.panels(ax)
    if new is None:
        peaks = side.turned(fitted.frame.y)[counted]
        order = np.argsort(-peaks)
        periods = years / np.maximum(np.cumsum(sample.weights[counted][order]) - 0.44, 0.5)
        shown = (periods >= first) & (periods <= max(ends))
        cloud = style.points(int(shown.sum()), style.DATA_GREY)
        panel.plot(periods[shown], side.turned(peaks[order][shown]), label="Observed peaks", **cloud)
    panel.plot(curve.index, curve["estimate"], label="Estimate", **style.LINE)
    label = f"{100 * intervals.level:g}% interval"
    panel.fill_between(curve.index, curve["lower"], curve["upper"], label=label, **style.BAND)
    style.log_axis(panel, "x")
    style.finish(panel, "Return period (years)", f"Return level of {fitted.frame.response}")
    style.legend(panel)
    return figure


def _grid(seen: pd.Series) -> list[Any]:
    """Values across the range, closer together where the data are."""
    values, steps = in_days(seen.to_numpy()).astype(float), np.linspace(0, 1, _GRID_POINTS // 2)
    grid = np.union1d(np.quantile(values, steps), np.linspace(values.min(), values.max(), len(steps)))
    return list(from_days(grid)) if seen.dtype.kind == "M" else grid.tolist()


def stability(table: pd.DataFrame, tau0: float, tau: float, response: str, ax: Any) -> Figure:
    figure, axes = style.panels(ax, 2)
    names = {"shape": "GPD shape", "quantile": f"{tau:.10g} quantile of {response}"}
    shown = table["threshold"].iloc[np.unique(np.linspace(0, len(table) - 1, 5).round().astype(int))]
    rejected = table[table["rejected"]]
    for panel, (column, name) in zip(axes, names.items(), strict=True):
        panel.plot(table.index, table[column], marker="o", markersize=3.5, label="Estimate", **style.LINE)
        panel.fill_between(
            table.index, table[f"{column}_lower"], table[f"{column}_upper"], label="95% band", **style.BAND
        )
        if len(rejected):
            marks: dict[str, Any] = {
                "markerfacecolor": "white",
                "markeredgecolor": style.VERMILION,
                "markersize": 5.5,
                "zorder": 4,
            }
            panel.plot(rejected.index, rejected[column], "s", label="Rejected", **marks)
        panel.axvline(tau0, label="Chosen", **style.REFERENCE)
        panel.set_xscale("logit")  # the far levels would crowd together
        panel.set_xticks([], minor=True)
        panel.set_xticks(shown.index, [f"{level:g}\n{value:.3g}" for level, value in shown.items()])
        style.finish(panel, "Threshold, as a level and a value", name)
        style.legend(panel, 4)
    return figure


def mean_excess(values: FloatArray, weights: FloatArray, side: Side, response: str, chosen: float, ax: Any) -> Figure:
    figure, (panel,) = style.panels(ax)
    draw_mean_excess(panel, values, weights, side, response)
    panel.axvline(chosen, label="Chosen", **style.REFERENCE)
    style.legend(panel, 3)
    return figure
