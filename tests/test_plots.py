import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from emistats import EmiError, datasets, emi, select_threshold
from emistats.fit import fitted_of
from emistats.model.checks.calibration import calibration_table

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
matplotlib.use("Agg")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.random(400), "g": RNG.choice(["a", "b"], 400), "w": RNG.uniform(0.5, 2, 400)})
DATA["y"] = DATA["x"] + RNG.standard_t(5, 400)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fit():
    return emi("y ~ x + g", DATA)


def line(figure, label):
    return next(each for each in figure.axes[0].lines if each.get_label().startswith(label)).get_data()


@pytest.mark.parametrize(
    "options",
    [{"weights": "w"}, {"tail": "conditional", "tau0": 0.2}, {"tail": "conditional", "scale": "~ x", "weights": "w"}],
)
def test_plots_show_the_fits_own_numbers_on_the_axes_given(options):
    fit = emi("y ~ x + g", DATA, **options)
    boot, before = fit.bootstrap(20), dict(matplotlib.rcParams)

    def draw(kind, **options):
        figure = Figure()
        assert fit.plot(kind, ax=figure.subplots(), **options) is figure
        return figure

    x, y = line(draw("quantile", x="x", boot=boot), "0.")
    np.testing.assert_allclose(y, fit.predict(pd.DataFrame({"x": x, "g": DATA["g"].mode()[0]})))
    periods, y = line(draw("return_level", new=DATA[:1], rows_per_period=52, period=100, boot=boot), "Estimate")
    assert periods[-1] == pytest.approx(100)
    np.testing.assert_allclose(y, fit.return_level(DATA[:1], periods, rows_per_period=52).iloc[0])
    for name in ("shape", "scale"):
        drawn = draw(name).axes[0].lines[0].get_xydata()
        np.testing.assert_allclose(drawn, fit.tail_params().sort_values("threshold")[["threshold", name]])
    seen = calibration_table(fitted_of(fit)).query("group == 'all rows'").eval("seen / due")
    np.testing.assert_allclose(line(draw("calibration"), "All rows")[1], seen)
    assert not pyplot.get_fignums()
    assert len(fit.plot().axes) == 4
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(("tail", "least", "most"), [("pooled", 0.9, 1), ("conditional", 0, 0.15)])
def test_the_qq_plot_shows_which_tail_fails_on_river_flow(tail, least, most):
    figure = emi("flow ~ flow_lag1 + rain_prev3", datasets.load_river(), tail=tail).plot("qq")
    inside = figure.axes[0].collections[0].get_paths()[0].contains_points(np.column_stack(line(figure, "Excesses")))
    assert least <= 1 - inside.mean() <= most


def test_the_spline_plot_holds_the_exact_fits(fit):
    exact = line(fit.plot("spline", tau=0.995), "Exact")[1]
    np.testing.assert_allclose(np.sort(exact), np.sort(fit.predict(tau=0.995, exact=True)))


def test_names_stay_text():
    data = DATA.assign(g=DATA["g"].map({"a": "$^$", "b": "_b"})).rename(columns={"g": "_g $_$", "y": "$y^$"})
    named = emi("`$y^$` ~ `_g $_$`", data)
    saved = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        named.plot("quantile", n_boot=20).savefig(saved, format="svg")
        named.plot().savefig(io.StringIO(), format="svg")
    for name in ("$^$", "_b", "_g $_$"):
        assert f">{name}<" in saved.getvalue()


def test_the_stability_plot_marks_the_choice():
    choice = select_threshold("y ~ x", DATA)
    for ax, column in zip(choice.plot().axes, ("shape", "quantile"), strict=True):
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), choice.table[column])
        assert ax.lines[-1].get_xdata()[0] == choice.tau0


def test_a_notebook_is_left_no_open_figure_to_show_again(fit, monkeypatch):
    monkeypatch.setattr(pyplot, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    assert fit.plot("qq").axes and not pyplot.get_fignums()


def test_importing_the_package_leaves_matplotlib_out():
    subprocess.run([sys.executable, "-c", "import emistats, sys; assert 'matplotlib' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.plot("pp"), "kind must be"),
        (lambda f: f.plot("qq", tau=0.99), "takes no tau"),
        (lambda f: f.plot(ax=Figure().subplots()), "4 matplotlib Axes"),
        (lambda f: f.plot("quantile"), "'x', 'g'|'g', 'x'"),
        (lambda f: f.plot("quantile", x="x", tau=0.5), "outside the upper tail"),
        (lambda f: f.plot("quantile", x="x", colour="red"), "takes no colour"),
        (lambda f: f.plot("quantile", x="x", boot=emi("y ~ x", DATA).bootstrap(20)), "not a bootstrap of this fit"),
        (lambda f: f.plot("return_level", new=DATA), "one row"),
        (lambda f: f.plot("return_level", period=2), "longer period"),
        (lambda f: emi("y ~ x", DATA, tail="conditional").plot("spline"), "has a spline"),
    ],
)
def test_bad_input_leaves_no_figure(fit, call, message):
    with pytest.raises(EmiError, match=message):
        call(fit)
    assert not pyplot.get_fignums()
