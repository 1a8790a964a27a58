"""The shell's numbers are the library's, under flags that are not the defaults."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from emistats import backtest, emi, load
from emistats.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, data):
    """Runs a command line in a folder that holds data.csv, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    data.to_csv("data.csv", index=False)

    def run(line):
        assert main(shlex.split(line)) == 0
        return capsys.readouterr()

    return run


def flags(options):
    values = {name: value if isinstance(value, tuple) else [value] for name, value in options.items()}
    return shlex.join(str(word) for name, each in values.items() for word in (f"--{name.replace('_', '-')}", *each))


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_fit_prints_the_estimates_and_the_facts(run, case):
    line = f"fit 'y ~ x + g' data.csv -o m.emi {flags(case.options)}"
    expected = {**case.fit.params, **(case.fit.tail_coefficients if case.kind == "regression" else {})}
    printed = json.loads(run(f"{line} --format json").out)
    assert {row["term"]: row["estimate"] for row in printed["table"]} == pytest.approx(expected)
    facts = {"tau0": case.fit.tau0, "side": case.side, "n.exceed": case.rows_beyond, "n.dropped": 0, "nobs": 600}
    facts |= {"calibrated": True, **case.typical_tail[["shape", "scale"]]}
    assert {name: printed["fit"][name] for name in facts} == pytest.approx(facts)
    text = " ".join(run(line).out.split())
    assert f"; {case.rows_beyond} rows " in text
    assert all(f"{name} {value:.6g}" in text for name, value in expected.items())


def test_fit_passes_on_the_options_of_the_pooled_tail(run, data):
    options = {"tau0": 0.55, "side": "lower", "spline": "additive", "degree": 2, "knots": 3, "min_exceed": 300}
    options |= {"shape_bounds": (-0.05, 0.5), "solver": "newton"}
    run(f"fit 'y ~ x + g' data.csv -o m.emi {flags(options)}")
    assert_allclose(load("m.emi").tail_params(), emi("y ~ x + g", data, **options).tail_params())


@pytest.mark.parametrize("resampling", [{"scheme": "weights"}, {"scheme": "block", "block_length": 6}])
def test_summary_passes_on_the_options_of_its_intervals(run, named_case, resampling):
    fit = named_case("regression-lower-counts").fit
    fit.save("m.emi")
    options = {"n_boot": 9, "seed": 4, **resampling}
    boot, line = fit.bootstrap(**options), f"summary m.emi {flags(options)} --level 0.8 --method percentile"
    expected = boot.conf_int(0.8, method="percentile")
    printed = json.loads(run(f"{line} --format json").out)
    assert_allclose(pd.DataFrame(printed["table"]).set_index("term").loc[expected.index], expected)
    assert f"{boot.description}, 0 failed, seed 4" in printed["facts"]["Bootstrap"]
    rounded = fit.summary(boot=boot, level=0.8, method="percentile", digits=4)
    assert run(f"{line} --digits 4").out.strip() == str(rounded).strip()


def test_predict_prints_scipys_quantiles_in_every_format(run, case, new):
    case.fit.save("m.emi")
    new.to_csv("new.csv", index=False)
    tail, chances = case.fit.tail_params(new).to_numpy().T[:, :, None], np.array([0.002, 0.05])
    taus = list(map(case.tau, chances))
    expected = pd.DataFrame(case.quantile(chances, *tail), columns=[f"q{tau}" for tau in taus])
    line = f"predict m.emi new.csv --tau {taus[0]} {taus[1]}"
    pd.testing.assert_frame_equal(table(run(f"{line} --format csv").out), expected, rtol=1e-9)
    records = map(json.loads, run(f"{line} --format json").out.splitlines())
    pd.testing.assert_frame_equal(pd.DataFrame(records), expected, rtol=1e-9)
    assert run(line).out.split() == [*expected, *(f"{value:#.6g}" for value in expected.to_numpy().ravel())]
    default = table(run("predict m.emi new.csv --format csv").out)
    assert_allclose(default[[f"q{case.tau(0.01)}"]], case.quantile(0.01, *tail))


def test_backtest_passes_on_its_options_and_writes_every_column(run, data):
    options = {"tau": 0.07, "window": 350, "step": 90, "tau0": 0.293, "weights": "count"}
    options |= {"tail": "conditional", "scale": "~ x"}
    done = run(f"backtest 'y ~ x' data.csv {flags(options)} --expanding --forecasts f.csv --keep firm --format csv")
    expected, written = backtest("y ~ x", data, expanding=True, **options), pd.read_csv("f.csv")
    assert list(written.pop("firm")) == list(data["firm"][350:])
    assert list(written) == list(expected.forecasts)
    assert_allclose(written.astype(float), expected.forecasts.astype(float))
    printed = table(done.out).set_index("term")
    pd.testing.assert_frame_equal(printed, expected.summary().to_frame(), check_names=False, rtol=1e-9)


def coordinates(figure):
    (ax,) = figure.axes
    paths = [path.vertices for each in ax.collections for path in each.get_paths()]
    return np.vstack([*(line.get_xydata() for line in ax.lines), *paths])


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "qq", "level": 0.7},
        {"kind": "spline", "of": "scale"},
        {"kind": "spline", "tau": 0.003},
        {"kind": "quantile", "x": "x", "tau": 0.03, "level": 0.8, "n_boot": 4, "scheme": "weights", "seed": 2},
        {"kind": "return_level", "period": (2, 40), "rows_per_period": 12, "level": 0.8, "n_boot": 4},
    ],
    ids=lambda options: options["kind"],
)
def test_plot_saves_the_librarys_figure(run, named_case, monkeypatch, options):
    fit, saved = named_case("pooled-lower").fit, []
    fit.save("m.emi")
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(coordinates(figure)))
    run(f"plot m.emi -o figure.svg {flags(options)}")
    assert_allclose(*saved, coordinates(fit.plot(ax=Figure().subplots(), **options)))
