import numpy as np
import pandas as pd
import pytest

from emistats import BootstrapWarning, EmiError, datasets, emi
from emistats.cli import main


@pytest.fixture(scope="module")
def fit():
    return emi("loss ~ marketret + mktsd", datasets.load_market().head(500))


def test_the_seed_alone_decides_the_draws(fit):
    state = np.random.get_state()[1].copy()
    one, two = (fit.bootstrap(60.0, seed=1, n_jobs=jobs).conf_int() for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(fit.bootstrap(60, seed=2).conf_int())
    assert (np.random.get_state()[1] == state).all()


def test_the_standard_error_of_a_sample_quantile_matches_theory():
    y = np.random.default_rng(0).exponential(size=20_000)
    table = emi("y ~ 1", {"y": y}).bootstrap(150).conf_int()
    assert table.loc["Intercept", "std_error"] == pytest.approx(np.sqrt(0.8 / 0.2 / len(y)), rel=0.3)
    assert table.loc["tail shape", "std_error"] == pytest.approx(1 / np.sqrt(0.2 * len(y)), rel=0.2)


def test_failed_draws_are_counted():
    data = datasets.load_market().head(300).assign(rare=np.arange(300) == 0)
    with pytest.warns(BootstrapWarning, match="of 40 bootstrap draws failed"):
        summary = emi("loss ~ mktsd + rare", data).summary(40)
    assert " 0 failed" not in str(summary)


def test_fractional_counts_are_refused(fit):
    with pytest.raises(EmiError, match="n_boot"):
        fit.bootstrap(2.5)


def test_the_demo_prints_intervals(capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["emistats", "demo"])
    assert main() == 0
    printed = capsys.readouterr()
    assert "97.5%" in printed.out
    assert printed.err == ""
