"""The public interface against R's own formula, rq and fpot: stored values, and the same script run live."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from emistats import emi

ROOT = Path(__file__).resolve().parents[2]
STORED = Path(__file__).with_name("stored")
CASES = pd.read_csv(STORED / "cases.csv", index_col="name")
TAU = 0.999

REAL_DATA = {
    "birthweight_nc.csv": ("weight ~ mom_age + gained + smoke", 0.2),
    "covar_stata_weeks_1971_2013.csv": ("loss ~ marketret + yield3m + mktsd + credit + term + ted", 0.8),
    "covar_weekly_1986_2020.csv": ("loss ~ marketret + ted", 0.8),
    "liability_claims.csv": ("alae ~ loss", 0.8),
    "market_weekly.csv": ("loss ~ marketret + mktsd", 0.8),
    "rain_innsbruck.csv": ("rain ~ fc_mean + fc_sd", 0.8),
    "river_fulda.csv": ("flow ~ flow_lag1 + rain_prev3", 0.8),
    "wind_nyc.csv": ("wind_speed ~ pressure + temp + origin", 0.8),
}


def read_values(path):
    return pd.read_csv(path, index_col="name")


def run_r(cases, folder):
    cases.to_csv(folder / "cases.csv", index_label="name")
    command = ["Rscript", "R/tools/reference_values.R", folder / "cases.csv", folder / "values.csv"]
    subprocess.run(command, cwd=ROOT, check=True, timeout=300)
    return read_values(folder / "values.csv")


def gaps(case, expected):
    """Unit-free gaps: a threshold's is in scales, a quantile's in its height above the threshold."""
    data = pd.read_csv(ROOT / case["file"])
    tau0 = case["tau0"]
    fit = emi(case["formula"], data, tau0=tau0)
    response = data.eval(case["formula"].split("~")[0])
    residual = (response - fit.tail_params(data)["threshold"]).dropna()
    assert len(residual) == fit.nobs

    expected = expected.set_index("row")
    rows = data.loc[expected.index]
    ours = fit.tail_params(rows, exact=True)
    quantile = fit.predict(rows, tau=TAU if tau0 > 0.5 else 1 - TAU, exact=True)
    relative = {
        "check_loss": (residual * (tau0 - (residual < 0))).sum() / expected["check_loss"] - 1,
        "threshold": (ours["threshold"] - expected["threshold"]) / expected["scale"],
        "shape": ours["shape"] - expected["shape"],
        "scale": ours["scale"] / expected["scale"] - 1,
        "quantile": (quantile - expected["quantile"]) / (expected["quantile"] - expected["threshold"]),
    }
    return pd.DataFrame(relative).abs().max(skipna=False)


def assert_agreement(case, expected):
    found = gaps(case, expected)
    assert found["check_loss"] < 1e-9, found
    assert (found < 1e-5).all(), found


@pytest.fixture(scope="module")
def real_cases(shared_dir):
    rows = {name: (shared_dir / name, *model) for name, model in REAL_DATA.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=CASES.columns)


@pytest.fixture(scope="module")
def real_values(real_cases, tmp_path_factory):
    return run_r(real_cases, tmp_path_factory.mktemp("real"))


@pytest.mark.parametrize("name", CASES.index)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_agrees_with_stored_r_values(name):
    assert_agreement(CASES.loc[name], read_values(STORED / "values.csv").loc[name])


@pytest.mark.r
def test_live_r_gives_the_stored_values(tmp_path):
    live, stored = run_r(CASES, tmp_path), read_values(STORED / "values.csv")
    assert list(live.index) == list(stored.index)
    np.testing.assert_allclose(live["check_loss"], stored["check_loss"], rtol=1e-11)
    np.testing.assert_allclose(live["shape"], stored["shape"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(live[["scale", "quantile"]], stored[["scale", "quantile"]], rtol=1e-6)


@pytest.mark.r
@pytest.mark.parametrize("name", REAL_DATA)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_agrees_with_live_r_on_real_data(name, real_cases, real_values):
    assert_agreement(real_cases.loc[name], real_values.loc[name])


@pytest.mark.r
@pytest.mark.parametrize("name", REAL_DATA)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_cross_check_passes_on_real_data(name, shared_data):
    formula, tau0 = REAL_DATA[name]
    check = emi(formula, shared_data(name), tau0=tau0).cross_check()
    assert check.passed, check
