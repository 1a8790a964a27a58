"""Rows far outside the training range, and negative results of a response that is never negative, are not silent."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from emistats import CalibrationWarning, ExtrapolationWarning, backtest, emi, load
from emistats.cli import main

TAILS = ["pooled", "automatic", "regression"]


def simulated(n=600):
    """x runs from exactly 1 to exactly 16."""
    rng = np.random.default_rng(0)
    x = np.append([1.0, 16.0], rng.uniform(1, 16, n - 2))
    return pd.DataFrame({"x": x, "g": rng.choice(["a", "b"], n), "y": rng.laplace(size=n)})


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CalibrationWarning)
        return emi(*arguments, solver="newton", **options)


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return [(each.category, str(each.message)) for each in caught]


def measures(fit):
    predictor = fit.predictor()
    return [
        fit.predict,
        fit.expected_shortfall,
        partial(fit.return_level, period=[100, 200]),
        fit.augment,
        predictor,
        lambda new: predictor(new[predictor.columns].to_numpy()),
    ]


def intervals(fit):
    boot = fit.bootstrap(5)
    return [boot.predict, boot.expected_shortfall, partial(boot.return_level, period=100)]


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + g"])
def test_every_measure_warns_once_of_far_rows(tmp_path, tail, formula):
    fit = quiet_fit(formula, simulated(), tail=tail)
    fit.save(tmp_path / "m.emi", data=False)
    new = pd.DataFrame({"x": [5, 19.7, 19.8, -40, np.nan], "g": "a"})
    others = [fit.tail_params, partial(fit.exceedance_probability, value=50)]
    for call in [*measures(fit), *intervals(fit), *others, *measures(load(tmp_path / "m.emi"))]:
        ((kind, message),) = said(call, new)
        assert kind is ExtrapolationWarning
        assert "in 2 of 5 rows: 'x' reaches -40 in 2 rows (index 2, 3), and ran from 1 to 16" in message
        assert said(call, new.head(2)) == []
    with pytest.warns(ExtrapolationWarning, match="1 of 1 row: 'x' reaches 19.8"):
        fit.predictor()({"x": 19.8, "g": "a"})


@pytest.mark.parametrize(
    ("side", "near", "far"),
    [
        ("x", [-2.7, 19.7], [-2.8, 19.8]),
        ("poly(x, 3)", [-2.7, 19.7], [-2.8, 19.8]),
        ("log(x)", [0.51, 31.9], [0.49, 32.1]),  # a quarter of a factor of 16 is a factor of 2
        ("ns(np.log10(x / 7), 2)", [0.51, 31.9], [0.49, 32.1]),
        ("log1p(x - 1)", [0.51, 31.9], [0.49, 32.1]),
        ("log(17 - x)", [-14.9, 16.49], [-15.1, 16.51]),
        ("log(x) + x", [0.51, 19.7], [0.49, 19.8]),
        ("sin(2 * pi * x / 7) + cos(2 * pi * x / 7)", [-1e3, 1e3], []),
        ("cc(x, df=3, constraints='center') + I(x %% 4)", [-1e3, 1e3], []),
        ("sin(2 * pi * x / 365)", [19.7], [100]),  # most of this cycle was never seen
        ("sin(x) + x", [19.7], [19.8]),
    ],
)
def test_far_is_a_quarter_of_the_width_on_the_formulas_scale(side, near, far):
    fit = quiet_fit(f"y ~ {side}", simulated())
    for call in (fit.predict, fit.predictor()):
        assert [x for x in near + far if said(call, {"x": x})] == far


def test_a_row_without_a_result_is_not_far():
    fit = quiet_fit("y ~ x + z", simulated().assign(z=np.arange(600) % 7))
    assert np.isnan(fit.predict({"x": 1e3, "z": np.nan})).all()
    assert np.isnan(fit.predictor()(np.array([[1e3, np.nan]]))).all()


def test_a_far_row_is_found_anywhere_in_a_long_array():
    predictor, x = quiet_fit("y ~ x", simulated()).predictor(), np.full((5000, 1), 2.0)
    x[[10, 3000, 4999], 0] = 17, 99, 17
    with pytest.warns(ExtrapolationWarning, match=r"1 of 5,000 rows.*index 3000"):
        predictor(x)
    assert (predictor.n_rows, predictor.n_outside) == (5000, 3)


def test_the_packages_own_rows_are_never_far():
    fit = quiet_fit("y ~ log(x) + g", simulated(), tail="automatic")
    boot = fit.bootstrap(5)
    boot.drivers()
    fit.plot("quantile", x="x", boot=boot, ax=Figure().subplots())
    fit.plot("return_level", boot=boot, ax=Figure().subplots())


def test_the_shell_warns(tmp_path, capsys):
    quiet_fit("y ~ x", simulated()).save(tmp_path / "m.emi")
    (tmp_path / "new.csv").write_text("x\n5\n99\n")
    assert main(["predict", str(tmp_path / "m.emi"), str(tmp_path / "new.csv")]) == 0
    assert "warning: the covariates lie far outside the training range in 1 of 2 rows" in capsys.readouterr().err


def test_a_backtest_counts_far_rows():
    data = simulated()
    data.loc[[420, 430, 440, 450, 520], "x"] = 30, 17, -9, 99, 30  # the second window has seen 99
    data.loc[440, "y"] = np.nan
    result = backtest("y ~ x", data, 0.95, window=400, step=100, tail="regression")
    assert result.n_outside == 2
    assert "2 of those tested far outside their window's training range (x: 2)" in " ".join(
        str(result.summary()).split()
    )
    assert backtest("y ~ 1", data, 0.95, window=400, step=100).n_outside == 0


def positive(n=600):
    """Its lower quantiles bend up from zero, so that a straight line through them passes below it."""
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 3, n)
    return pd.DataFrame({"x": x, "claim": 0.01 + x**3 + rng.exponential(size=n)})


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("tau0", [0.2, 0.8])
def test_a_negative_result_names_the_logarithm(tmp_path, tail, tau0):
    fit = quiet_fit("claim ~ x", positive(), tau0, tail=tail)
    fit.save(tmp_path / "m.emi", data=False)
    new = pd.DataFrame({"x": [np.nan, -30, np.nan]})
    with pytest.warns(ExtrapolationWarning), pytest.warns(CalibrationWarning):
        assert fit.predict(new)[1] < 0
    for call in [*measures(fit), *intervals(fit), *measures(load(tmp_path / "m.emi"))]:
        (message,) = [message for kind, message in said(call, new) if kind is CalibrationWarning]
        assert "negative in 1 of 3 rows" in message and "fit log(claim)" in message
    assert CalibrationWarning in dict(said(fit.predictor(), {"x": -30}))


@pytest.mark.parametrize(
    ("response", "first", "remedy"),
    [("claim", 1, "fit log(claim)"), ("claim", 0, "fit log1p(claim)"), ("claim", -0.1, None), ("log(big)", 1, None)],
)
def test_the_remedy_suits_the_response(response, first, remedy):
    data = positive()
    data.loc[0, "claim"] = first
    fit = quiet_fit(f"{response} ~ x", data.assign(big=np.exp(data.claim)), 0.2, tail="regression")
    row = {"x": 0.05}
    for call in (fit.predict, fit.predictor()):
        assert [remedy in message for _, message in said(call, row)] == [True] * bool(remedy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert fit.predict(row).item() < 0  # nothing is clipped


def test_a_backtest_warns_of_negative_forecasts():
    with pytest.warns(CalibrationWarning) as caught:
        result = backtest("claim ~ x", positive(), 0.05, window=500, step=50, tail="regression")
    message, count = str(caught[0].message), (result.forecasts["forecast"] < 0).sum()
    assert f"2 of 2 windows gave {count} forecasts below zero" in message and "log(claim)" in message
