import numpy as np
import pandas as pd
import pytest

from emistats import EmiError, EmiWarning, emi, select_threshold
from emistats.fit import fitted_of
from emistats.model.threshold_rule import forward_stop

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")


def late_tail(seed=0, n=1500):
    """Uniform up to the 0.9 quantile and a GPD beyond it."""
    rng = np.random.default_rng(seed)
    x, u = rng.uniform(-1, 1, n), rng.random(n)
    return pd.DataFrame({"x": x, "y": x + np.minimum(u, 0.9) + 5 * ((np.minimum(1 - u, 0.1) / 0.1) ** -0.2 - 1)})


@pytest.fixture(scope="module")
def choice():
    return select_threshold("y ~ x", late_tail(), tail="conditional")


def test_the_choice_is_near_where_the_gpd_starts(choice):
    assert 0.9 <= choice.tau0 <= 0.95
    assert choice.table.loc[:0.85, "rejected"].all()
    assert f"tau0 = {choice.tau0:g}" in repr(choice)


def test_auto_fits_at_the_choice_and_records_it(choice):
    fit = emi("y ~ x", late_tail(), "auto", tail="conditional")
    fixed = emi("y ~ x", late_tail(), choice.tau0, tail="conditional")
    assert fitted_of(fit).settings.automatic_tau0 and not fitted_of(fixed).settings.automatic_tau0
    pd.testing.assert_series_equal(fit.predict(), fixed.predict())


def test_the_lower_side_mirrors_the_upper_in_any_units(choice):
    lower = select_threshold("y ~ x", late_tail().eval("y = -1000 * y"), tail="conditional", side="lower")
    assert lower.tau0 == pytest.approx(1 - choice.tau0)
    np.testing.assert_allclose(lower.table["quantile_lower"], -1000 * choice.table["quantile_upper"], rtol=1e-4)


def test_heteroscedasticity_does_not_push_the_threshold_up():
    chosen = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        x = rng.uniform(0.02, 1, 2000)
        chosen.append(emi("y ~ x", {"x": x, "y": x * rng.exponential(size=2000)}, "auto", solver="newton").tau0)
    assert np.median(chosen) == 0.7


@pytest.mark.filterwarnings("ignore:the rule rejects")
def test_counts_equal_repeated_rows():
    data = late_tail(n=400).assign(w=np.tile([1, 1, 1, 2], 100))
    options = {"candidates": [0.8, 0.9], "tail": "conditional", "scale": "~ x"}
    weighted = select_threshold("y ~ x", data, weights="w", **options)
    repeated = select_threshold("y ~ x", data.loc[data.index.repeat(data["w"])], **options)
    pd.testing.assert_frame_equal(weighted.table.iloc[:, :4], repeated.table.iloc[:, :4], rtol=1e-5)


def test_the_bounds_match_the_spread_of_repeated_estimates():
    from emistats.inference.threshold_choice import _estimates

    found = []
    for seed in range(200):
        fit = emi("y ~ 1", {"y": np.random.default_rng(seed).pareto(5, 2000)}, solver="newton")
        found.append(_estimates(fitted_of(fit).sample, fitted_of(fit).settings, fitted_of(fit).sample.means(), 0.999))
    table = pd.DataFrame(found)
    for name, truth in {"shape": 0.2, "quantile": 1000**0.2 - 1}.items():
        assert 0.9 <= ((table[f"{name}_lower"] < truth) & (truth < table[f"{name}_upper"])).mean() <= 0.99


def test_rejecting_every_candidate_warns():
    with pytest.warns(EmiWarning, match="every candidate"):
        assert select_threshold("y ~ x", late_tail(), candidates=[0.75, 0.7]).tau0 == 0.75


@pytest.mark.parametrize(
    ("p_values", "rejected"), [([0.5, 0.001], 0), ([0.001, 0.08, 0.9], 2), ([0.06, 0.01, 1.0], 2), ([0.01] * 3, 3)]
)
def test_forward_stop(p_values, rejected):
    assert forward_stop(np.array(p_values)) == rejected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: emi("y ~ x", d, "best"), '"auto"'),
        (lambda d: emi("y ~ x", d[:150], "auto"), "200 rows"),
        (lambda d: emi("y ~ x + z", d.eval("z = 2 * x"), "auto"), "'x', 'z'"),
        (lambda d: select_threshold("y ~ x", d, tau0=0.8), "takes no tau0"),
        (lambda d: select_threshold("y ~ x", d, candidates=0.8), "two different"),
        (lambda d: select_threshold("y ~ x", d, candidates=[0.1, 0.2]), "side="),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(EmiError, match=message):
        call(late_tail())
