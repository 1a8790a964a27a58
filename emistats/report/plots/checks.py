"""Plots that check a fit against its own training rows."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv, pdtrik

from emistats.errors import EmiError
from emistats.model.calibration import ALL_ROWS, BY_THRESHOLD, calibration_table
from emistats.model.fitted import Fitted
from emistats.model.residuals import Residuals
from emistats.model.uncertainty import CONFIDENCE
from emistats.report.plots import style
from emistats.support.arrays import FloatArray
from emistats.support.validators import choice, probability
from emistats.tails.params import Side, SidedTail

_MOST_EXACT_FITS = 2000
_GROUP_MARKS = (("o", "black"), ("v", style.BLUE), ("s", style.GREEN), ("^", style.VERMILION), ("D", style.ORANGE))


def diagnostics(fitted: Fitted, ax: Any) -> Figure:
    assert fitted.frame  # a fit without its data is refused before a figure opens
    figure, axes = style.panels(ax, 4)
    of_tail = (shape, scale) if fitted.terms.covariates else (density, mean_excess)
    for draw, panel in zip((qq, calibration, *of_tail), axes, strict=True):
        draw(fitted, panel)
    return figure


def qq(fitted: Fitted, ax: Any, *, level: float = CONFIDENCE) -> Figure:
    """The excesses on the exponential scale, within the pointwise range of exponential order statistics."""
    miss = (1 - probability("level", level)) / 2
    found = Residuals.of(*fitted.in_sample, fitted.model.tolerance)
    hazards, above = found.ranked()
    due = -np.log(above)
    grid = np.linspace(due[0], due[-1], 200)
    ranks = (found.size + 1) * np.exp(-grid)
    high, low = (-np.log(betaincinv(ranks, found.size + 1 - ranks, chance)) for chance in (miss, 1 - miss))

    figure, (panel,) = style.panels(ax)
    finite = np.isfinite(hazards)
    panel.plot(due[finite], hazards[finite], label="Excesses", zorder=3, **style.points(len(due)))
    panel.plot(grid[[0, -1]], grid[[0, -1]], label="Model", **style.REFERENCE)
    panel.fill_between(grid, low, high, label=f"{100 * level:g}% envelope", color=style.CHANCE_GREY, linewidth=0)
    if not finite.all():
        top = np.full(np.count_nonzero(~finite), 1.05 * hazards[finite].max(initial=high[-1]))
        panel.plot(due[~finite], top, "^", color=style.VERMILION, markersize=4, label="Past the fitted end point")
    style.finish(panel, "Exponential quantile", "Excess on the exponential scale")
    style.legend(panel, 3 if finite.all() else 2)
    return figure


def calibration(fitted: Fitted, ax: Any) -> Figure:
    """Responses beyond fitted quantiles over the number due, by thirds of the threshold and in the worst group."""
    table = calibration_table(fitted)
    shown = [group for group in (ALL_ROWS, *BY_THRESHOLD) if group in set(table["group"])]
    if table["off"].any():
        worst = table.loc[table.loc[table["off"], "surprise"].idxmax(), "group"]
        shown += [] if worst in shown else [worst]
    levels = list(table["tau"].unique())

    figure, (panel,) = style.panels(ax)
    for number, (group, (marker, color)) in enumerate(zip(shown, _GROUP_MARKS, strict=False)):
        cells = table[table["group"] == group]
        at, due = np.arange(len(cells)) + 0.16 * (number - (len(shown) - 1) / 2), cells["due"].to_numpy()
        low, high = (np.where(np.exp(-due) >= p, 0, np.ceil(pdtrik(p, due))) / due for p in (0.025, 0.975))
        label = "95% by chance" if number == len(shown) - 1 else ""
        name = group.removeprefix("rows with ").removeprefix("a ")
        name = style.literal(name[0].upper() + name[1:])
        panel.plot(at, cells["seen"] / due, marker, color=color, markersize=4, label=name, zorder=3, clip_on=False)
        panel.vlines(at, low, high, color=style.CHANCE_GREY, linewidth=5, label=label, zorder=1)
    panel.axhline(1, **style.REFERENCE)
    _root_axis(panel)
    style.name_ticks(panel, [f"{tau:.10g}" for tau in levels])
    style.finish(panel, "Quantile level", "Exceedances seen / due")
    style.legend(panel, 2)
    return figure


def shape(fitted: Fitted, ax: Any) -> Figure:
    return _against_threshold(fitted, ax, "shape")


def scale(fitted: Fitted, ax: Any) -> Figure:
    return _against_threshold(fitted, ax, "scale")


def density(fitted: Fitted, ax: Any) -> Figure:
    """A histogram of the excesses, under the mean of their fitted densities."""
    sample, tail = fitted.in_sample
    found = Residuals.of(sample, tail, fitted.model.tolerance)
    own = tail.take(found.rows[:: len(found.rows) // _MOST_EXACT_FITS + 1])
    excess = (sample.y - tail.start)[found.rows]
    edges = np.linspace(0, np.quantile(excess, 0.99), int(np.clip(np.sqrt(len(excess)), 8, 30)) + 1)
    grid = np.linspace(0, edges[-1], 200)
    passing = [np.mean(np.exp(-own.hazard(own.start + each)) / own.start_share) for each in grid]

    figure, (panel,) = style.panels(ax)
    heights = found.weights / found.weights.sum() / edges[1]
    panel.hist(excess, edges.tolist(), weights=heights, color=style.CHANCE_GREY, edgecolor="white", label="Excesses")
    panel.plot(grid, -np.gradient(passing, grid), label="Model", **style.LINE)
    style.finish(panel, f"Excess of {_response_name(fitted)}", "Density")
    style.legend(panel)
    return figure


def mean_excess(fitted: Fitted, ax: Any) -> Figure:
    """Over a GPD's threshold it is a straight line. With covariates, each row is moved to the mean threshold."""
    sample, tail = fitted.in_sample
    found, start = Residuals.of(sample, tail, fitted.model.tolerance), float(np.mean(tail.start))
    excess, side = (sample.y - tail.start)[found.rows], fitted.settings.side
    figure, (panel,) = style.panels(ax)
    levels = draw_mean_excess(panel, start + excess, found.weights, side, _response_name(fitted))
    if not fitted.terms.covariates and tail.shape[0] < 1:
        due = tail.shortfall(tail.hazard(levels[:, None]))[:, 0] - levels  # type: ignore[arg-type]
        panel.plot(side.turned(levels), due, label="Model", **style.REFERENCE)
    style.legend(panel, 3)
    return figure


def draw_mean_excess(panel: Axes, values: FloatArray, weights: FloatArray, side: Side, name: str) -> FloatArray:
    """Of turned values, with a normal band. It returns the levels, which leave ten values above them."""
    levels = np.linspace(values.min(), np.unique(values)[:-1][-10:][0], 100)
    means, errors = np.empty((2, len(levels)))
    for at, level in enumerate(levels):
        excess, own = values[values > level] - level, weights[values > level]
        means[at] = np.average(excess, weights=own)
        errors[at] = np.sqrt(np.average((excess - means[at]) ** 2, weights=own) / own.sum())
    panel.plot(side.turned(levels), means, label="Observed", **style.LINE)
    panel.fill_between(
        side.turned(levels), means - 1.96 * errors, means + 1.96 * errors, label="95% band", **style.BAND
    )
    style.finish(panel, f"Threshold of {name}", "Mean excess")
    return levels


def _response_name(fitted: Fitted) -> str:
    return f"standardised {fitted.frame.response}" if fitted.volatility else fitted.frame.response


def spline(fitted: Fitted, ax: Any, *, of: str = "quantile", tau: float | None = None) -> Figure:
    """What the spline gives at the training rows, and what a GPD fit at each row's own threshold gives."""
    if not fitted.model.tail.interpolates:
        raise EmiError('only the pooled tail has a spline, and this fit is exact at every row: plot "shape" or "scale"')
    fitted = fitted.current()
    settings, sample, model = fitted.settings, fitted.sample, fitted.model
    choice("of", of, ("quantile", "shape", "scale"))
    tau = settings.tau_or_default(tau)
    log_ratio = settings.log_ratio(tau)
    order = np.argsort(sample.rows.x @ model.beta)
    rows = sample.rows.take(order[np.linspace(0, len(order) - 1, min(len(order), _MOST_EXACT_FITS)).astype(int)])
    tails = [SidedTail(each, settings.side) for each in (model.params(rows), model.exact_params(rows, sample))]
    smooth, exact = (t.quantile(log_ratio) if of == "quantile" else getattr(t, of) for t in tails)

    figure, (panel,) = style.panels(ax)
    threshold = tails[0].threshold
    panel.plot(threshold, smooth, label="Spline", **style.points(len(rows), style.ORANGE))
    panel.plot(
        threshold, exact, label="Exact fit", color="black", linewidth=0.9, marker="" if np.ptp(threshold) else "+"
    )
    name = f"{tau:.10g} quantile of {fitted.frame.response}" if of == "quantile" else f"GPD {of}"
    style.finish(panel, _threshold_label(fitted), name)
    style.legend(panel)
    return figure


def _against_threshold(fitted: Fitted, ax: Any, parameter: str) -> Figure:
    tail = SidedTail(fitted.in_sample[1], fitted.settings.side)
    by_chance = fitted.settings.is_fixed and not np.ptp(tail.start)
    along = fitted.settings.chance * tail.upper.start_share if by_chance else tail.start
    threshold, values = np.unique([along, getattr(tail, parameter)], axis=1)
    figure, (panel,) = style.panels(ax)
    panel.plot(threshold, values, **style.points(len(values)))
    if parameter == "shape":
        panel.axhline(0, **style.REFERENCE)  # an exponential tail; it also keeps tiny changes looking tiny
    else:
        panel.set_ylim(min(0.0, 1.05 * values.min()), 1.05 * values.max())
    style.finish(
        panel, "Chance of passing the threshold" if by_chance else _threshold_label(fitted), f"GPD {parameter}"
    )
    return figure


def _threshold_label(fitted: Fitted) -> str:
    if fitted.settings.is_fixed:
        return f"Threshold ({fitted.settings.threshold})"
    return f"Threshold ({fitted.settings.tau0:g} quantile of {_response_name(fitted)})"


def _root_axis(panel: Axes) -> None:
    """A square-root axis has room for both a count of zero and one many times too high."""
    top = max(2.0, 1.08 * panel.dataLim.y1)
    panel.set_yscale("function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y)))
    ticks = [0.0, 1.0]
    for tick in (0.25, 0.5, *(step * 10.0**power for power in range(9) for step in (2, 5, 10))):
        if tick <= top and np.abs(np.sqrt(ticks) - np.sqrt(tick)).min() > 0.075 * np.sqrt(top):
            ticks.append(tick)
    panel.set_yticks(sorted(ticks), [f"{tick:,g}" for tick in sorted(ticks)])
    panel.set_ylim(-0.001 * top, top)
