"""Plots that check a fit against its own training rows."""

import numpy as np
from scipy.special import betaincinv, pdtrik

from emistats.errors import EmiError
from emistats.model.checks.calibration import ALL_ROWS, BY_THRESHOLD, calibration_table
from emistats.model.checks.residuals import Residuals
from emistats.model.fitted import Fitted
from emistats.model.measures.uncertainty import CONFIDENCE
from emistats.report.plots.panels import (
    BLACK,
    BLUE,
    CHANCE_GREY,
    GREEN,
    ORANGE,
    VERMILION,
    Layer,
    Marker,
    Panel,
    band,
    cloud,
    reference,
)
from emistats.support.arrays import FloatArray
from emistats.support.side import Side
from emistats.support.validators import choice, probability
from emistats.tails.params import SidedTail

_MOST_EXACT_FITS = 2000
_GROUP_MARKS: dict[Marker, str] = {"circle": BLACK, "down": BLUE, "square": GREEN, "up": VERMILION, "diamond": ORANGE}


def qq(fitted: Fitted, *, level: float = CONFIDENCE) -> Panel:
    """The excesses on the exponential scale, within the pointwise range of exponential order statistics."""
    miss = (1 - probability("level", level)) / 2
    found = Residuals.of(*fitted.in_sample, fitted.model.tolerance)
    hazards, above = found.ranked()
    expected, finite = -np.log(above), np.isfinite(hazards)
    grid = np.linspace(expected[0], expected[-1], 200)
    ranks = (found.size + 1) * np.exp(-grid)
    high, low = (-np.log(betaincinv(ranks, found.size + 1 - ranks, chance)) for chance in (miss, 1 - miss))

    layers = [
        cloud(expected[finite], hazards[finite], "Excesses", BLUE, depth=3),
        reference(grid[[0, -1]], grid[[0, -1]], "Model"),
        band(grid, low, high, f"{100 * level:g}% envelope", CHANCE_GREY),
    ]
    if not finite.all():
        top = np.full(np.count_nonzero(~finite), 1.05 * hazards[finite].max(initial=high[-1]))
        label = "Beyond the fitted end point"
        layers.append(Layer("points", expected[~finite], top, label=label, colour=VERMILION, marker="up", size=5))
    return Panel(
        layers, "Exponential quantile", "Excess on the exponential scale", key_columns=3 if finite.all() else 2
    )


def calibration(fitted: Fitted) -> Panel:
    """Observed over expected exceedances of fitted quantiles, by thirds of the threshold and in the worst group."""
    table = calibration_table(fitted)
    shown = [group for group in (ALL_ROWS, *BY_THRESHOLD) if group in set(table["group"])]
    if table["off"].any():
        worst = table.loc[table.loc[table["off"], "surprise"].idxmax(), "group"]
        shown += [] if worst in shown else [worst]

    layers, highest = [], 0.0
    for number, (group, (marker, colour)) in enumerate(zip(shown, _GROUP_MARKS.items(), strict=False)):
        cells = table[table["group"] == group]
        at, expected = np.arange(len(cells)) + 0.16 * (number - (len(shown) - 1) / 2), cells["due"].to_numpy()
        low, high = (
            np.where(np.exp(-expected) >= p, 0, np.ceil(pdtrik(p, expected))) / expected for p in (0.025, 0.975)
        )
        name, ratio = group.removeprefix("rows with ").removeprefix("a "), cells["seen"].to_numpy() / expected
        label = "95% by chance" if number == len(shown) - 1 else ""
        layers += [
            Layer("points", at, ratio, label=name[0].upper() + name[1:], colour=colour, marker=marker, size=5),
            Layer("ranges", at, low, high, label, CHANCE_GREY, width=5, depth=1),
        ]
        highest = max([highest, *ratio, *high])
    return Panel(
        [*layers, reference(y=1)],
        "Quantile level",
        "Observed / expected count",
        yscale="root",
        names=[f"{tau:.10g}" for tau in table["tau"].unique()],
        ylim=(0, max(2.0, 1.08 * highest)),
        key_columns=2,
    )


def shape(fitted: Fitted) -> Panel:
    points, label = _by_row(fitted, "shape")
    return Panel([points, reference(y=0)], label, "GPD shape")  # the line also keeps tiny changes looking tiny


def scale(fitted: Fitted) -> Panel:
    points, label = _by_row(fitted, "scale")
    return Panel([points], label, "GPD scale", ylim=(min(0.0, 1.05 * points.y.min()), 1.05 * points.y.max()))


def density(fitted: Fitted) -> Panel:
    """A histogram of the excesses, under the mean of their fitted densities."""
    sample, tail = fitted.in_sample
    found = Residuals.of(sample, tail, fitted.model.tolerance)
    own = tail.take(found.rows[:: len(found.rows) // _MOST_EXACT_FITS + 1])
    excess = (sample.y - tail.start)[found.rows]
    edges = np.linspace(0, np.quantile(excess, 0.99), int(np.clip(np.sqrt(len(excess)), 8, 30)) + 1)
    heights = np.histogram(excess, edges, weights=found.weights / found.weights.sum() / edges[1])[0]
    grid = np.linspace(0, edges[-1], 200)
    survival = [np.mean(np.exp(-own.hazard(own.start + each)) / own.start_share) for each in grid]
    layers = [
        Layer("columns", edges[1:] - edges[1] / 2, 0 * heights, heights, "Excesses", CHANCE_GREY, depth=1),
        Layer("line", grid, -np.gradient(survival, grid), label="Model"),
    ]
    return Panel(layers, f"Excess of {_response_name(fitted)}", "Density")


def mean_excess(fitted: Fitted) -> Panel:
    """Over a GPD's threshold it is a straight line. With covariates, each row is moved to the mean threshold."""
    sample, tail = fitted.in_sample
    found, start = Residuals.of(sample, tail, fitted.model.tolerance), float(np.mean(tail.start))
    excess, side = (sample.y - tail.start)[found.rows], fitted.settings.side
    panel = mean_excess_of(start + excess, found.weights, side, _response_name(fitted))
    if fitted.has_one_tail and tail.shape[0] < 1:
        levels = side.turned(panel.layers[0].x)
        expected = tail.shortfall(tail.hazard(levels[:, None]))[:, 0] - levels  # type: ignore[arg-type]
        panel.layers.append(reference(side.turned(levels), expected, "Model"))
    return panel


def mean_excess_of(values: FloatArray, weights: FloatArray, side: Side, name: str) -> Panel:
    """Of turned values, with a normal band, at levels that leave ten values above them."""
    levels = np.linspace(values.min(), np.unique(values)[:-1][-10:][0], 100)
    means, errors = np.empty((2, len(levels)))
    for at, level in enumerate(levels):
        excess, own = values[values > level] - level, weights[values > level]
        means[at] = np.average(excess, weights=own)
        errors[at] = np.sqrt(np.average((excess - means[at]) ** 2, weights=own) / own.sum())
    layers = [
        Layer("line", side.turned(levels), means, label="Observed"),
        band(side.turned(levels), means - 1.96 * errors, means + 1.96 * errors, "95% band"),
    ]
    return Panel(layers, f"Threshold of {name}", "Mean excess")


def spline(fitted: Fitted, *, of: str = "quantile", tau: float | None = None) -> Panel:
    """What the spline gives at the training rows, and what a GPD fit at each row's own threshold gives."""
    if not fitted.model.tail.interpolates:
        raise EmiError('only the pooled tail has a spline, and this fit is exact at every row: plot "shape" or "scale"')
    fitted = fitted.current()
    settings, sample, model = fitted.settings, fitted.sample, fitted.model
    choice("of", of, ("quantile", "shape", "scale"))
    tau = settings.tau_or_default(tau)
    log_ratio = settings.log_ratio(tau)
    order = np.argsort(sample.rows.x @ model.threshold.coefficients)
    rows = sample.rows.take(order[np.linspace(0, len(order) - 1, min(len(order), _MOST_EXACT_FITS)).astype(int)])
    tails = [SidedTail(each, settings.side) for each in (model.params(rows), model.exact_params(rows, sample))]
    smooth, exact = (t.quantile(log_ratio) if of == "quantile" else getattr(t, of) for t in tails)

    threshold = tails[0].threshold
    marker: Marker = "" if np.ptp(threshold) else "plus"
    layers = [
        cloud(threshold, smooth, "Spline", ORANGE),
        Layer("line", threshold, exact, label="Exact fit", colour=BLACK, width=0.9, marker=marker, size=6),
    ]
    name = f"{tau:.10g} quantile of {fitted.frame.response}" if of == "quantile" else f"GPD {of}"
    return Panel(layers, _threshold_label(fitted), name)


def _by_row(fitted: Fitted, parameter: str) -> tuple[Layer, str]:
    """A parameter against the threshold or, where all rows share that, against something that tells them apart."""
    settings, tail = fitted.settings, SidedTail(fitted.as_predicted[1], fitted.settings.side)
    along, label = tail.start, _threshold_label(fitted)
    if not np.ptp(along) and settings.rule.is_fixed:
        along, label = settings.chance * tail.upper.start_share, "Probability of exceeding the threshold"
    elif np.ptp(along) <= fitted.model.tolerance and not fitted.has_one_tail:  # as on a point mass
        tau = settings.side.level_beyond(settings.chance / 20)
        along, label = tail.quantile(settings.log_ratio(tau)), f"{tau:.10g} quantile of {_response_name(fitted)}"
    x, y = np.unique([along, getattr(tail, parameter)], axis=1)
    return cloud(x, y, colour=BLUE), label


def _threshold_label(fitted: Fitted) -> str:
    return fitted.settings.rule.axis_label(_response_name(fitted))


def _response_name(fitted: Fitted) -> str:
    return fitted.filter.response_name(fitted.frame.response)
