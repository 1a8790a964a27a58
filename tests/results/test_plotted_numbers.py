"""The points, lines and bands of every plot, against SciPy and the fit's own tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from emistats import backtest, select_threshold


def drawn(fit, kind, **options):
    return fit.plot(kind, ax=Figure().subplots(), **options).axes[0]


def line(ax, label):
    (found,) = [each for each in ax.lines if each.get_label().startswith(label)]
    return found.get_xydata().T


def band(ax, label):
    """The x values of a filled band, with its lower and its upper edge."""
    (found,) = [each for each in ax.collections if each.get_label() == label]
    edges = pd.DataFrame(found.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    return edges.reset_index().to_numpy().T


def plotting_positions(case):
    """The excesses' levels in order, the share above each (1 - i / (k + 1) without weights), and their number k."""
    rows = case.excesses.sort_values("level")
    weights = rows["weight"].to_numpy()
    size = weights.sum() if case.has_counts else weights.sum() ** 2 / (weights @ weights)
    middle_rank = 0.5 + size * (np.cumsum(weights) - weights / 2) / weights.sum()
    return rows["level"].to_numpy(), 1 - middle_rank / (size + 1), size


def test_the_qq_plot_has_exponential_scores_in_an_envelope_of_order_statistics(case):
    ax, (levels, above, size) = drawn(case.fit, "qq", level=0.8), plotting_positions(case)
    assert_allclose(line(ax, "Excesses"), [stats.expon.isf(above), stats.expon.ppf(levels)])
    assert_allclose(line(ax, "Model"), [stats.expon.isf(above[[0, -1]])] * 2)
    x, *edges = band(ax, "80% envelope")
    rank = (size + 1) * stats.expon.cdf(x)
    assert_allclose(edges, stats.expon.ppf(stats.beta.interval(0.8, rank, size + 1 - rank)))


def test_the_calibration_plot_has_the_counts_by_thirds_of_the_threshold(case):
    ax, order = drawn(case.fit, "calibration"), np.argsort(case.sign * case.fit.tail_params()["threshold"].to_numpy())
    weight_before = np.cumsum(case.weights[order]) - case.weights[order]
    third = (3 * weight_before // case.weights.sum()).astype(int)
    names = ["Low threshold", "Middle threshold", "High threshold"][:: case.sign]
    groups = {"All rows": order} | {name: order[third == part] for part, name in enumerate(names)}
    bars = {round(bar[0, 0], 9): bar[:, 1] for each in ax.collections for bar in each.get_segments()}
    for name, rows in groups.items():
        seen, due = np.array(list(case.seen_and_due(rows).values())).T
        x, ratio = line(ax, name)
        assert_allclose(ratio, seen / due)
        assert_allclose(np.transpose([bars[round(at, 9)] for at in x]), stats.poisson.interval(0.95, due) / due)
    assert [float(label.get_text()) for label in ax.get_xticklabels()] == pytest.approx(list(case.seen_and_due()))


def test_the_diagnostics_are_the_four_plots_in_order(case):
    axes = case.fit.plot(ax=Figure().subplots(2, 2)).axes
    for ax, kind in zip(axes, ["qq", "calibration"], strict=False):
        assert_allclose(ax.lines[0].get_xydata(), drawn(case.fit, kind).lines[0].get_xydata())
    tail = case.fit.tail_params().drop_duplicates().sort_values("threshold")
    for ax, name in zip(axes[2:], ["shape", "scale"], strict=True):
        assert_allclose(ax.lines[0].get_xydata(), tail[["threshold", name]])


@pytest.mark.parametrize("of", ["quantile", "shape", "scale"])
def test_the_spline_plot_sets_the_spline_against_exact_fits(pooled_case, of):
    case = pooled_case
    ax = drawn(case.fit, "spline", of=of, tau=case.tau(0.003))
    for label, exact in [("Spline", False), ("Exact fit", True)]:
        tail = case.fit.tail_params(exact=exact).sort_values("threshold", ascending=case.sign > 0)
        tail["quantile"] = case.quantile(0.003, *tail.to_numpy().T)
        assert_allclose(line(ax, label).T, tail[["threshold", of]], atol=1e-9)


def test_the_quantile_plot_of_a_number_has_the_bootstraps_band(case):
    tau = case.tau(0.03)
    ax = drawn(case.fit, "quantile", x="x", tau=tau, level=0.8, boot=case.boot)
    x, estimate = line(ax, f"{tau} quantile")
    expected = case.boot.predict(pd.DataFrame({"x": x, "g": "b"}), tau, 0.8)
    assert_allclose(x[[0, -1]], case.data["x"].agg(["min", "max"]))
    assert_allclose(estimate, expected["estimate"])
    assert_allclose(band(ax, "80% interval"), [x, expected["lower"], expected["upper"]])
    assert_allclose([edge.get_ydata() for edge in ax.lines[-2:]], expected[["lower", "upper"]].T)
    assert_allclose(line(ax, "Data").T, case.data[["x", "y"]])


@pytest.mark.parametrize("name", ["pooled-lower", "automatic-upper"])
def test_the_quantile_plot_of_a_category_has_an_interval_for_each_level(named_case, typical, name):
    case, resampling = named_case(name), {"n_boot": 5, "scheme": "block", "block_length": 4, "seed": 8}
    ax = drawn(case.fit, "quantile", x="g", level=0.7, **resampling)
    rows = pd.concat([typical.assign(g=label.get_text()) for label in ax.get_xticklabels()])
    expected = case.fit.bootstrap(**resampling).predict(rows, case.tau(0.01), 0.7)
    x, estimate = line(ax, f"{case.tau(0.01)} quantile")
    assert_allclose([x.round(), estimate], [[0, 1], expected["estimate"]])
    assert_allclose([bar[:, 1] for bar in ax.collections[0].get_segments()], expected[["lower", "upper"]])
    x, y = line(ax, "Data")
    assert list(rows["g"].iloc[x.round().astype(int)]) == list(case.data["g"])
    assert_allclose(y, case.data["y"])


def test_the_return_level_plot_has_the_bootstraps_band_and_the_rescaled_excesses(case, new):
    row = new.iloc[[2]]
    ax = drawn(case.fit, "return_level", new=row, period=(1, 30), rows_per_period=12, level=0.8, boot=case.boot)
    tail, (periods, estimate) = case.fit.tail_params(row).iloc[0], line(ax, "Estimate")
    assert_allclose(periods, np.geomspace(1, 30, len(periods)))
    assert_allclose(estimate, case.quantile(1 / (12 * periods), *tail))
    for period, *limits in band(ax, "80% interval").T[::6]:
        assert_allclose(limits, case.boot.predict(row, case.tau(1 / (12 * period)), 0.8).iloc[0, 2:])
    levels, above, _ = plotting_positions(case)
    points = np.array([1 / (12 * case.chance * above), case.quantile(case.chance * (1 - levels), *tail)])
    assert_allclose(line(ax, "Rescaled data"), points[:, (points[0] >= 1) & (points[0] <= 30)])


def test_the_return_level_plot_defaults_to_a_typical_row_and_thrice_the_record(named_case, typical):
    case = named_case("pooled-lower")
    periods, estimate = line(drawn(case.fit, "return_level", boot=case.boot), "Estimate")
    assert_allclose(periods[[0, -1]], [1 / case.chance, 3 * 600])
    assert_allclose(estimate, case.quantile(1 / periods, *case.fit.tail_params(typical).iloc[0]))


def test_the_stability_plot_has_the_table_with_its_bounds_and_verdicts():
    u = np.random.default_rng(0).random(700)
    y = -np.minimum(u, 0.85) - 5 * ((np.minimum(1 - u, 0.15) / 0.15) ** -0.2 - 1)  # a GPD beyond the 0.15 quantile
    choice = select_threshold("y ~ 1", {"y": y}, candidates=[0.3, 0.12, 0.08], side="lower")
    table = choice.table.reset_index()
    assert list(table["rejected"]) == [True, False, False]
    for ax, name in zip(choice.plot(ax=Figure().subplots(2)).axes, ["shape", "quantile"], strict=True):
        assert_allclose(line(ax, "Estimate").T, table[["tau0", name]])
        assert_allclose(band(ax, "95% band").T, table[["tau0", f"{name}_lower", f"{name}_upper"]][::-1])
        assert_allclose(line(ax, "Rejected").T, table[["tau0", name]][:1])
        assert_allclose(line(ax, "Chosen")[0], 0.12)


@pytest.mark.parametrize(("tau", "sign"), [(0.93, 1), (0.07, -1)])
def test_the_backtest_plot_has_the_forecasts_and_marks_their_exceedances(data, tau, sign):
    data.loc[650, "y"] = np.nan
    result = backtest("y ~ x", data, tau, window=400, step=100)
    ax, table = result.plot(ax=Figure().subplots()).axes[0], result.forecasts
    for label, name in [("Observed", "observed"), (f"{tau} quantile", "forecast"), ("Quantile regression", "baseline")]:
        assert_allclose(line(ax, label), [data.index[400:], table[name]])
    beyond = table["observed"][sign * (table["observed"] - table["forecast"]) > 0]
    assert_allclose(line(ax, f"Exceeded: {len(beyond)} ({0.07 * 199:.1f} expected)"), [beyond.index, beyond])
