"""The package's interfaces suffice: a new tail or kind of interval needs no change to it, and no module pries."""

import ast
import importlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import emistats
from emistats import EmiError, backtest, compare, emi, load
from emistats.fit import fitted_of
from emistats.model.measures.uncertainty import COLUMNS, Account, Uncertainty, parameters
from emistats.tails.base import Tail
from emistats.tails.kinds import KINDS
from emistats.tails.params import TailParams

PACKAGE = Path(emistats.__file__).parent
MODULES = {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


@dataclass(frozen=True)
class ExponentialTail(Tail):
    kind = "exponential"
    mean_excess: float

    @classmethod
    def fit(cls, sample, exceedances, options):
        beyond = exceedances.counted
        return cls(float(np.average(exceedances.excess[beyond], weights=exceedances.weights[beyond]))), None

    def params(self, rows, threshold):
        return TailParams(threshold, np.zeros(len(rows)), np.full(len(rows), self.mean_excess))


class WithinOne(Uncertainty):
    def _parameter_table(self, level, method):
        return pd.DataFrame(
            1.0, [each.name for part in parameters(self._fitted) for each in part], [*COLUMNS, "p_value"]
        )

    def _intervals_at(self, rows, measures, level, method):
        values = [measure(self._fitted.model.params(rows)) for measure in measures]
        return np.array([[value, np.ones(len(rows)), value - 1, value + 1] for value in values])

    def _probabilities_at(self, rows, values, level, method):
        return np.full((4, len(rows)), 0.5)

    def _account(self, method):
        return Account("Guess", "no draws", "plus or minus one", [])


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = rng.random(1000)
    return pd.DataFrame({"x": x, "y": x + rng.laplace(scale=2, size=1000)})


@pytest.mark.parametrize(("tau0", "tau", "sign"), [(0.8, 0.998, 1), (0.2, 0.002, -1)])
def test_a_fourth_tail_needs_one_line(monkeypatch, tmp_path, data, tau0, tau, sign):
    monkeypatch.setitem(KINDS, "exponential", ExponentialTail)
    fit = emi("y ~ x", data, tau0, tail="exponential")
    threshold = fit.params["Intercept"] + fit.params["x"] * data["x"]
    excess = sign * (data["y"] - threshold)
    expected = threshold + sign * excess[excess > 1e-8].mean() * np.log(100)
    np.testing.assert_allclose(fit.predict(data, tau), expected)
    np.testing.assert_allclose(fit.predictor(tau)(data[["x"]].to_numpy()), expected)

    boot = fit.bootstrap(99)
    assert boot.conf_int().loc["tail scale", "std_error"] == pytest.approx(2 / np.sqrt(200), rel=0.25)
    summary = fit.summary(boot=boot)
    assert 'tail="exponential"' in str(summary) and fit.glance()["tail"].item() == "exponential"
    assert fit.goodness_of_fit(19)["p_value"] > 0.05
    assert backtest("y ~ x", data, tau, 900, 50, tail="exponential").nobs == 100

    for with_data in (False, True):
        fit.save(tmp_path / "m.emi", data=with_data)
        np.testing.assert_allclose(load(tmp_path / "m.emi").predict(data, tau), expected)
    assert str(load(tmp_path / "m.emi").summary(99)) == str(summary)


def test_tables_and_plots_take_another_kind_of_interval(data):
    fit = emi("y ~ x", data)
    guess = WithinOne(fitted_of(fit))
    assert re.search("Guess: +no draws; plus or minus one", str(fit.summary(boot=guess)))
    assert "plus or minus one" in str(compare(fit, boot=[guess], show="interval"))
    np.testing.assert_allclose(guess.return_level(data, 100)["upper"], fit.predict(data) + 1)
    ax = Figure().subplots()
    fit.plot("quantile", ax=ax, boot=guess)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), ax.lines[1].get_ydata() - 1)


@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "pooled"), ({"tail": "conditional"}, "automatic"), ({"tail": "conditional", "scale": "~ 1"}, "regression")],
)
def test_each_tail_has_one_name_which_emi_takes(data, options, name):
    fit = emi("y ~ x", data, **options)
    assert fit.glance()["tail"].item() == name
    for text in (
        fit,
        fit.summary(2),
        compare(fit, n_boot=2),
        backtest("y ~ x", data, 0.9, 990, 10, **options).summary(),
    ):
        assert re.search(rf"\b{name}\b", str(text))
    pd.testing.assert_series_equal(emi("y ~ x", data, tail=name).predict(), fit.predict())


def test_the_automatic_tail_takes_no_formula(data):
    with pytest.raises(EmiError, match="automatic tail takes no shape="):
        emi("y ~ x", data, tail="automatic", shape="~ x")


def test_no_module_uses_anothers_private_names():
    found = []
    for path, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        own = {
            node.target.id for node in nodes if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name)
        }
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        used = [node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"]
        used += [alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names]
        found += [
            (str(path), name) for name in used if re.match("_(?!replace|fields)[a-zA-Z]", name) and name not in own
        ]
    assert found == []


def test_nothing_outside_the_tails_asks_for_their_kind():
    tests = [
        (str(path), ast.unparse(node))
        for path, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.MatchValue) and path.parts[0] != "tails"
    ]
    assert [
        each for each in tests if re.search(r"'(pooled|conditional|automatic|regression)'|\.kind [=!]= '\w\w", each[1])
    ] == []


@pytest.mark.parametrize(
    "path",
    [
        "fit.MpecSolution",
        "inference.bootstrap.Bootstrap",
        "inference.threshold_choice.ThresholdChoice",
        "online.backtest.Backtest",
        "online.predictor.Predictor",
        "rbridge.crosscheck.CrossCheck",
        "report.backtest.BacktestSummary",
        "report.compare.Comparison",
        "report.summary.Summary",
    ],
)
def test_released_paths_of_the_result_types_stay(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"emistats.{module}"), name) is getattr(emistats, name)


def test_the_r_package_has_the_same_version():
    assert f"Version: {emistats.__version__}\n" in (Path(__file__).parents[1] / "R" / "DESCRIPTION").read_text()
