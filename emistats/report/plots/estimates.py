"""Plots of estimates with their bands."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from emistats.errors import EmiError, argument, keyword, shown, typed
from emistats.inputs.date_columns import from_days, in_days
from emistats.model.checks.residuals import Residuals
from emistats.model.contrasts import typical_row
from emistats.model.fitted import Fitted
from emistats.model.measures.annual import Years, checked_rows_per_year
from emistats.model.measures.uncertainty import Intervals
from emistats.report.plots.panels import DATA_GREY, VERMILION, Layer, Panel, band, cloud, reference
from emistats.support.parallel import gathered_warnings
from emistats.support.validators import one_or_many

Later = Callable[[], Intervals]  # called once the other arguments have passed, since it may take long
_GRID_POINTS = 80
_PERIODS, _YEARLY_PERIODS = 20, 10


def quantile(fitted: Fitted, intervals: Later, *, x: str | None = None, tau: Any = None) -> Panel:
    """The tau quantile as one covariate varies and the others stay typical, over the data."""
    frame, variables = fitted.frame, fitted.terms.covariates
    if not variables:
        raise EmiError('the formula has no covariate to plot the quantile against: plot "return_level"')
    if x is None and len(variables) == 1:
        (x,) = variables
    if not isinstance(x, str) or x not in variables:
        raise EmiError(
            f"{keyword('x')} must name one of the covariates {', '.join(map(repr, variables))}, not {shown(x)}"
        )
    tau = fitted.settings.tau_or_default(tau)
    fitted.settings.log_ratio(tau)  # refuse a bad level before the bootstrap runs
    seen, categories, typical = frame.data[x][frame.used], variables[x], typical_row(frame)
    seen, y = seen.dropna(), frame.y[seen.notna().to_numpy()]  # ifelse() and is.na() keep rows with a missing value
    label = "Gathered rows, mostly extreme" if frame.gathered else "Data"
    values = _grid(seen) if categories is None else categories
    new = pd.DataFrame([typical | {x: value} for value in values])
    source = intervals()
    curve, name = source.predict(new, tau), f"{tau:.10g} quantile"
    name += fitted.filter.at_next_row
    if len(variables) > 1:  # the data are not held typical, so more or fewer than expected may exceed the line
        name += ", other covariates typical"

    if categories is None:
        edges = [Layer("line", values, curve[limit], width=0.4) for limit in ("lower", "upper")]  # over dense data
        layers = [cloud(seen.to_numpy(), y, label), *_with_band(values, curve, source, name), *edges]
    else:
        position = {category: number for number, category in enumerate(categories)}
        jitter, at = np.random.default_rng(0).uniform(-0.2, 0.2, len(seen)), np.arange(len(categories)) + 0.24
        layers = [
            cloud([position[value] - 0.12 for value in seen] + jitter, y, label),
            Layer("points", at, curve["estimate"], label=name, marker="diamond", size=4.5),
            Layer("ranges", at, curve["lower"], curve["upper"], f"{100 * source.level:g}% interval"),
        ]
    names = [shown(each) if isinstance(each, bool) else str(each) for each in categories or ()]
    return Panel(layers, x, frame.response, names=names, key_columns=3 if len(variables) == 1 else 1)


def return_level(
    fitted: Fitted, intervals: Later, *, new: object = None, period: object = None, rows_per_period: float = 1
) -> Panel:
    """Return levels at one row, with every excess moved to that row's tail for comparison."""
    settings, sample = fitted.settings, fitted.sample
    new = pd.DataFrame([typical_row(fitted.frame)]) if new is None else new
    rows, tail = fitted.tail_at(new, as_next=True)
    if len(rows.index) != 1 or not rows.complete.all():
        raise EmiError(
            f"{argument('new')} must be one row with no missing covariate: "
            f"pass {typed('new.iloc[[i]]', 'newdata[i, ]')}"
        )
    chance = settings.chance
    settings.return_log_ratio(1e300, rows_per_period)  # checks rows_per_period
    shortest = 1 / (chance * rows_per_period)
    ends = [3 * sample.weights.sum() / rows_per_period] if period is None else one_or_many("period", period)[0]
    ratios = [settings.return_log_ratio(end, rows_per_period) for end in ends]
    least = 0.0 - float(tail.upper.log_rate_ratio[0])
    first, last = max(min(ratios), least) if len(ratios) > 1 else least, max(ratios)
    if not first < last:
        raise EmiError(f"period must be the longest period, above {shortest:.4g}, or a pair (shortest, longest)")
    log_ratios = np.linspace(first + 1e-9, last, _PERIODS)
    source = intervals()
    taus = [settings.side.level_beyond(chance * np.exp(-ratio)) for ratio in log_ratios]
    curve = source.predict(new, taus)
    hazards, above = Residuals.of(*fitted.in_sample, fitted.model.tolerance).ranked()
    hazards, above = hazards + least, above * np.exp(-least)
    drawn = np.isfinite(hazards) & (first <= -np.log(above)) & (-np.log(above) <= last)

    points = cloud(shortest / above[drawn], tail.quantile(hazards[drawn]), "Rescaled data")
    unit = "observations" if rows_per_period == 1 else f"units of {rows_per_period:g} observations"
    layers = [points, *_with_band(shortest * np.exp(log_ratios), curve, source)]
    return Panel(layers, f"Return period ({unit})", f"Return level of {fitted.frame.response}", "log")


def annual_return_level(
    fitted: Fitted, intervals: Later, *, new: object = None, period: object = None, rows_per_year: Any = None
) -> Panel:
    """The level for a year against its period. For the record itself, the k-th peak stands at years / (k - 0.44)."""
    sample, side = fitted.sample, fitted.settings.side
    years = sample.weights.sum() / checked_rows_per_year(fitted, rows_per_year) / fitted.terms.group_count
    counted, ends = (
        fitted.passes_linear_threshold,
        [max(10 * years, 100.0)] if period is None else one_or_many("period", period)[0],
    )
    asked = Years.of(fitted, new, ends, rows_per_year)  # refuses bad periods before the bootstrap runs
    count = sample.weights[counted].sum() / fitted.terms.group_count
    first = min(ends) if len(ends) > 1 else min(max(1.0, 2 * years / count), max(ends) / 10)
    periods, label = np.geomspace(first, max(ends), _YEARLY_PERIODS), f"Return level of {fitted.frame.response}"
    if len(asked.years) > 1:
        with gathered_warnings():  # they were given above
            curves = side.turned(
                np.array([each.levels for each in Years.of(fitted, new, periods.tolist(), rows_per_year).years])
            )
        return Panel(_one_line_each(periods, curves, asked.groups), "Return period (years)", label, "log")
    source = intervals()
    curve = source.annual_return_level(new, periods.tolist(), asked.years[0].rows_per_year)

    layers = _with_band(periods, curve, source)
    if new is None:
        peaks = side.turned(fitted.frame.y)[counted]
        order = np.argsort(-peaks)
        periods = years / np.maximum(np.cumsum(sample.weights[counted][order]) - 0.44, 0.5)
        drawn = (periods >= first) & (periods <= max(ends))
        layers.insert(0, cloud(periods[drawn], side.turned(peaks[order][drawn]), "Observed peaks"))
    return Panel(layers, "Return period (years)", label, "log")


def _one_line_each(x: np.ndarray, curves: np.ndarray, groups: Any) -> list[Layer]:
    """Bands would hide one another, so only the two outermost groups are told apart."""
    order = np.argsort(np.nan_to_num(curves[:, -1], nan=np.nanmedian(curves[:, -1])))
    rest = [Layer("line", x, curves[at], colour=DATA_GREY, width=0.5, depth=2) for at in order[1:-1]]
    rest[:1] = [replace(each, label=f"Each other {groups.name}") for each in rest[:1]]
    highest = Layer("line", x, curves[order[-1]], label=f"Highest: {groups[order[-1]]}", colour=VERMILION)
    return [highest, Layer("line", x, curves[order[0]], label=f"Lowest: {groups[order[0]]}", dashed=True), *rest]


def _with_band(x: Any, curve: pd.DataFrame, source: Intervals, name: str = "Estimate") -> list[Layer]:
    limits = band(x, curve["lower"], curve["upper"], f"{100 * source.level:g}% interval")
    return [Layer("line", x, curve["estimate"], label=name), limits]


def _grid(seen: pd.Series) -> np.ndarray:
    """Values across the range, closer together where the data are."""
    values, steps = in_days(seen.to_numpy()).astype(float), np.linspace(0, 1, _GRID_POINTS // 2)
    grid = np.union1d(np.quantile(values, steps), np.linspace(values.min(), values.max(), len(steps)))
    return np.asarray(from_days(grid)) if seen.dtype.kind == "M" else grid


def stability(table: pd.DataFrame, tau0: float, tau: float, response: str, by_value: bool) -> list[Panel]:
    """Against the threshold's value, or its level on a logit axis, where the far levels do not crowd together."""
    at = table["threshold"] if by_value else table.index.to_series()
    drawn = table["threshold"].iloc[np.unique(np.linspace(0, len(table) - 1, 5).round().astype(int))]
    ticks = [(level, f"{level:g}\n{value:.3g}") for level, value in zip(drawn.index, drawn, strict=True)]
    panels, rejected = [], table["rejected"]
    for column, name in {"shape": "GPD shape", "quantile": f"{tau:.10g} quantile of {response}"}.items():
        layers = [
            Layer("line", at, table[column], label="Estimate", marker="circle", size=4.5),
            band(at, table[f"{column}_lower"], table[f"{column}_upper"], "95% band"),
        ]
        if rejected.any():
            look: dict[str, Any] = {"colour": VERMILION, "marker": "open square", "size": 5.5, "depth": 4}
            layers.append(Layer("points", at[rejected], table[column][rejected], label="Rejected", **look))
        layers.append(reference(at[tau0], label="Chosen"))
        if by_value:
            panels.append(Panel(layers, f"Threshold of {response}", name))
        else:
            panels.append(Panel(layers, "Threshold, as a level and a value", name, "logit", ticks=ticks, key_columns=4))
    return panels
