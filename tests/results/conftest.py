"""Seeded data, a fit for each tail and side, and the textbook formulas that results are held to."""

import functools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from emistats import emi

# Odd levels keep tau0 times a category's size from being whole, where a quantile regression has many solutions.
UPPER, LOWER = 0.773, 0.213
REGRESSION = {"tail": "conditional", "scale": "~ x + g", "shape": "~ x"}
MODELS = {
    "pooled-upper-counts": {"tau0": UPPER, "weights": "count"},
    "pooled-lower": {"tau0": LOWER},
    "regression-upper-relative": {"tau0": UPPER, "weights": "relative", **REGRESSION},
    "regression-lower-counts": {"tau0": LOWER, "weights": "count", **REGRESSION},
    "automatic-upper": {"tau0": UPPER, "tail": "conditional"},
    "automatic-lower-relative": {"tau0": LOWER, "weights": "relative", "tail": "conditional"},
}
ROUNDING = 1e-8  # a row that the threshold passes through is no exceedance


def simulated():
    rng, n = np.random.default_rng(4), 600
    x, g = rng.uniform(-1, 1, n), rng.choice(["a", "b"], n, p=[0.4, 0.6])
    y = 2 + 0.3 * x + 0.3 * (g == "b") + np.exp(0.25 * x) * rng.standard_t(4, n)
    columns = {"y": y, "x": x, "g": g, "count": rng.integers(1, 4, n), "relative": rng.uniform(0.5, 2, n)}
    return pd.DataFrame(columns | {"firm": rng.integers(40, size=n)}, index=range(100, 100 + n))


def design(rows):
    return np.column_stack([np.ones(len(rows)), rows["x"], rows["g"] == "b"])


def in_design_order(values, prefix=""):
    return values[[prefix + name for name in ("Intercept", "x", "g[T.b]")]].to_numpy()


class Case:
    """A fit of y ~ x + g, with what can be known about it from its arguments and its public results."""

    def __init__(self, name):
        self.kind, self.side = name.split("-")[:2]
        self.options, self.data = MODELS[name], simulated()
        self.sign = 1 if self.side == "upper" else -1
        self.chance = 1 - UPPER if self.side == "upper" else LOWER
        self.fit = emi("y ~ x + g", self.data, **self.options)
        self.has_counts = self.options.get("weights") != "relative"
        given = self.data[self.options["weights"]].to_numpy() if "weights" in self.options else np.ones(len(self.data))
        self.weights = given if self.has_counts else given * given.sum() / (given @ given)  # Kish's effective size

    @functools.cached_property
    def boot(self):
        return self.fit.bootstrap(39, seed=5)

    @functools.cached_property
    def means(self):
        return np.average(design(self.data), axis=0, weights=self.weights)

    @functools.cached_property
    def typical_row(self):
        """The row of the commoner g whose x is nearest by rank to the lower median."""
        ordered = self.data.assign(weight=self.weights).sort_values("x")
        ranks = ordered["weight"].cumsum() - ordered["weight"] / 2
        total = self.weights.sum() if self.has_counts else len(ordered)
        reached = ordered["weight"].cumsum() * total / self.weights.sum()
        median = ranks[reached > round((total - 1) / 2 - 1e-9)].iloc[0]
        return self.data.loc[[(ranks - median).abs()[ordered["g"] == "b"].sort_index().idxmin()]]

    @functools.cached_property
    def typical_tail(self):
        return self.fit.tail_params(self.typical_row, exact=True).iloc[0]

    @functools.cached_property
    def tail_at_means(self):
        """A category has no mean, so this comes from a twin fit that takes it as a number."""
        twin = emi("y ~ x + g", self.data.assign(g=1.0 * (self.data["g"] == "b")), **self.options)
        return twin.tail_params({"x": [self.means[1]], "g": [self.means[2]]}, exact=True).iloc[0]

    @functools.cached_property
    def excesses(self):
        """For each row beyond its own threshold: the excess, its GPD, its level in that GPD and its weight."""
        rows = self.fit.tail_params().assign(weight=self.weights)
        rows["excess"] = self.sign * (self.data["y"] - rows["threshold"])
        rows = rows[rows["excess"] > ROUNDING]
        return rows.assign(level=stats.genpareto.cdf(rows["excess"], rows["shape"], scale=rows["scale"]))

    @property
    def rows_beyond(self):
        """The number of rows beyond the linear threshold."""
        residual = self.data["y"] - design(self.data) @ in_design_order(self.fit.params)
        return np.count_nonzero(self.sign * residual > ROUNDING)

    def tau(self, chance):
        """The level that is passed with this probability."""
        return round(1 - chance, 12) if self.side == "upper" else chance

    def quantile(self, chance, threshold, shape, scale):
        return np.asarray(threshold) + self.sign * stats.genpareto.isf(chance / self.chance, shape, scale=scale)

    def shortfall(self, chance, threshold, shape, scale):
        """Beyond a quantile, a GPD is again a GPD, with a larger scale."""
        shape, scale = np.asarray(shape), np.asarray(scale)
        beyond = stats.genpareto.mean(shape, scale=scale * (self.chance / chance) ** shape)
        return self.quantile(chance, threshold, shape, scale) + self.sign * beyond

    def seen_and_due(self, rows=slice(None)):
        """The weight beyond the fitted quantile and the weight due there, at the four levels of the calibration."""
        counts = {}
        for chance in self.chance / np.array([2, 4, 20, 200]):
            beyond = self.sign * (self.data["y"] - self.fit.predict(tau=self.tau(chance))).to_numpy() > 0
            counts[self.tau(chance)] = (self.weights * beyond)[rows].sum(), chance * self.weights[rows].sum()
        return counts


@pytest.fixture(scope="session")
def named_case():
    return functools.cache(Case)


@pytest.fixture(params=MODELS)
def case(request, named_case):
    return named_case(request.param)


@pytest.fixture(params=[name for name in MODELS if name.startswith("regression")])
def regression_case(request, named_case):
    return named_case(request.param)


@pytest.fixture(params=[name for name in MODELS if name.startswith("pooled")])
def pooled_case(request, named_case):
    return named_case(request.param)


@pytest.fixture
def data():
    return simulated()


@pytest.fixture
def new():
    return pd.DataFrame({"x": [-0.7, 0.1, 0.8], "g": ["b", "a", "b"]}, index=["r", "s", "t"])


@pytest.fixture
def typical(data):
    """The lower median of x and the commonest g."""
    return pd.DataFrame({"x": [np.sort(data["x"])[299]], "g": "b"})


def interval(estimate, draws, level, method, forth=np.asarray, back=np.asarray):
    """Estimate, standard error and limits, as docs/methods.md describes them. `draws` has a row for each draw."""
    estimate, draws = np.asarray(estimate), np.asarray(draws)
    error, rank = draws.std(axis=0, ddof=1), (len(draws) + 1) * (1 - level) / 2
    if method == "normal":
        limits = stats.norm.interval(level, estimate, error)
    elif method == "log":
        limits = map(back, stats.t.interval(level, len(draws) - 1, forth(estimate), forth(draws).std(axis=0, ddof=1)))
    else:
        assert rank == pytest.approx(round(rank)), "choose a level whose percentiles are draws"
        low, high = np.sort(draws, axis=0)[[round(rank) - 1, -round(rank)]]
        limits = (low, high) if method == "percentile" else (2 * estimate - high, 2 * estimate - low)
    return np.column_stack([estimate, error, *limits])


def positive_interval(estimate, draws, level, method):
    return interval(estimate, draws, level, method, np.log, np.exp)


def shape_centre_and_sd(shape, drawn, count):
    """Of log(1 + shape), for a tail that is fitted by maximum likelihood to so many excesses."""
    variance = np.maximum((1 + np.maximum(shape, 0)) ** 2 / count, np.var(drawn, axis=0, ddof=1) * count / (count + 10))
    centre = shape + 5 / (count + 10)
    return np.log1p(centre), np.sqrt(variance) / (1 + centre), variance > (1 + np.maximum(shape, 0)) ** 2 / count


def tail_interval(measure, threshold, shape, scale, count, level):
    """The default limits for an upper tail, as docs/methods.md describes them. The fit comes before the draws."""
    unit, size = np.sqrt(scale[0] ** 2 + threshold[1:].var(axis=0)), scale * (1 + shape)

    def g(threshold_, shape_, size_):
        return np.arcsinh((measure(threshold_, shape_, size_ / (1 + shape_)) - threshold[0]) / unit)

    rest = g(threshold[1:], shape[0], size[1:]) - g(threshold[0], shape[0], size[0])
    bias, t = rest.mean(axis=0), stats.t.isf((1 - level) / 2, len(rest) - 1)
    centre, sd, is_resampled = shape_centre_and_sd(shape[0], shape[1:], count)
    reach, angles = np.where(is_resampled, t, stats.norm.isf((1 - level) / 2)), np.linspace(0, 2 * np.pi, 33)[:, None]
    ellipse = g(threshold[0], np.clip(np.expm1(centre + reach * sd * np.cos(angles)), -0.5, 2), size[0]) - bias / 2
    ellipse += t * np.sqrt(rest.var(axis=0, ddof=1) + bias**2 / 2) * np.sin(angles)
    return threshold[0][:, None] + unit[:, None] * np.sinh([ellipse.min(axis=0), ellipse.max(axis=0)]).T


def gpd_fit(excess, weights=None):
    """Maximum likelihood shape and scale, from the profile likelihood in their ratio."""
    unit = excess.max()

    def shape_at(ratio):
        return np.average(np.log1p(ratio * excess / unit), weights=weights)

    def loss(ratio):
        return np.log(shape_at(ratio) / ratio) + shape_at(ratio)

    ratio = optimize.minimize_scalar(loss, bounds=(-0.99, 100), method="bounded", options={"xatol": 1e-9}).x
    return shape_at(ratio), unit * shape_at(ratio) / ratio


def anderson_darling(levels, weights, has_counts=True):
    """The size times the integral of (F - u)^2 / (u (1 - u)), taken over each step of the empirical F."""
    order, weights = np.argsort(np.asarray(levels)), np.asarray(weights, dtype=float)
    edges, height = np.asarray(levels)[order], np.cumsum(weights[order]) / weights.sum()
    area = height**2 @ np.diff(np.log(edges), append=0)
    area -= (1 - np.r_[0, height[:-1]]) ** 2 @ np.diff(np.log1p(-edges), prepend=0)
    return (area - 1) * (weights.sum() if has_counts else weights.sum() ** 2 / (weights @ weights))


def gpd_p_value(statistic, shape, size):
    """How often a GPD that is fitted to its own sample has so large an Anderson-Darling statistic."""
    null = []
    for excess in stats.genpareto.rvs(shape, size=(400, size), random_state=0):
        fitted_shape, scale = gpd_fit(excess)
        null.append(anderson_darling(1 - (1 + fitted_shape * excess / scale) ** (-1 / fitted_shape), np.ones(size)))
    return np.mean(np.array(null) >= statistic)


def quantile_regression(x, y, tau, weights):
    """The coefficients are the multipliers of the dual linear program."""
    bounds = np.outer(weights, [tau - 1, tau])
    return -optimize.linprog(-np.asarray(y), A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds).eqlin.marginals


def cells(report, label, below=0):
    """The cells of the first row with this label, or of a row so far below it, in a report's Markdown."""
    lines = [line for line in report.to_markdown().splitlines() if line.startswith("|")]
    rows = [[cell.replace("\\", "").strip() for cell in line.split("|")[1:-1]] for line in lines]
    return rows[[row[0] for row in rows].index(label) + below][1:]


@pytest.fixture(scope="session")
def by_hand():
    """The formulas above, and the design matrix of y ~ x + g with the coefficients in its order."""
    formulas = [design, in_design_order, interval, positive_interval, tail_interval, shape_centre_and_sd]
    formulas += [gpd_fit, anderson_darling, gpd_p_value, quantile_regression]
    return SimpleNamespace(**{formula.__name__: formula for formula in formulas})


@pytest.fixture(scope="session")
def read():
    """Ways to read a printed report: its text on one line, and the cells of a row."""
    return SimpleNamespace(text=lambda report: " ".join(str(report).split()), cells=cells)
