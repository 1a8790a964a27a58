import warnings

import numpy as np
import pandas as pd
import pytest

from emistats import CalibrationWarning, datasets, emi
from emistats.fit import fitted_of
from emistats.model.calibration import calibration_table
from emistats.model.counts import calibrate
from emistats.tails.params import Rows, Sample, TailParams

pytestmark = pytest.mark.filterwarnings("error::emistats.CalibrationWarning")


def locscale(seed, n=1000):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(-1, 1, (2, n))
    return pd.DataFrame({"y": 5 + a + b + (1 + 0.9 * a) * rng.standard_t(4, n), "a": a, "b": b})


def quiet_table(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return calibration_table(fitted_of(emi(*arguments, **options)))


def test_the_pooled_tail_is_off_on_river_flow():
    with pytest.warns(CalibrationWarning, match=r'\d+ responses .* are due.* tail="conditional"'):
        fit = emi("flow ~ . - date", datasets.load_river())
    text = " ".join(str(fit.summary(3)).split())  # draws do not warn again
    assert "/ 36.5 at 0.99" in text
    assert "does not describe" in text


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("response", "tau0"), [("y", 0.8), ("-y", 0.2)])
def test_the_pooled_tail_is_off_where_the_spread_varies(seed, response, tau0):
    with pytest.warns(CalibrationWarning):
        emi(f"{response} ~ a + b", locscale(seed), tau0, solver="newton")


def test_the_market_fit_is_silent(shared_data):
    assert not calibration_table(
        fitted_of(emi("loss ~ marketret + ted", shared_data("covar_weekly_1986_2020.csv")))
    ).off.any()


def test_errors_that_cancel_overall_are_found_in_groups():
    with pytest.warns(CalibrationWarning, match="among rows with .* scale="):
        table = calibration_table(fitted_of(emi("y ~ a + b", locscale(0, 4000), tail="conditional", scale="~ 1")))
    assert not table.query("group == 'all rows'").off.any()


@pytest.mark.parametrize("tau0", [0.8, 0.2])
def test_the_counts_are_those_of_predict(tau0):
    data = locscale(1, 999)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = emi("y ~ a + b", data, tau0)
    table = calibration_table(fitted_of(fit))
    groups = {
        "rows with high 'b'": data.b.rank() > 666,
        "rows with a low threshold": fit.predict(tau=tau0).rank() <= 333,
    }
    for name, members in groups.items():
        cells = table[table.group == name]
        assert len(cells) == 4
        for cell in cells.itertuples():
            beyond = np.sign(tau0 - 0.5) * (data.y - fit.predict(tau=cell.tau)) > 0
            assert (cell.seen, cell.due) == pytest.approx((beyond[members].sum(), 333 * min(cell.tau, 1 - cell.tau)))


def test_counts_equal_repeated_rows():
    data = locscale(2, 400).assign(w=np.arange(400) % 4 + 1, d=np.arange(400) % 9 > 0)
    weighted = quiet_table("y ~ a + d", data, weights="w")
    pd.testing.assert_frame_equal(weighted, quiet_table("y ~ a + d", data.loc[data.index.repeat(data.w)]))
    assert weighted.group.str.contains("d\\[").sum() == 8  # both values of the dummy, at four levels


@pytest.mark.parametrize(("scale", "off"), [(1.05, False), (1.5, True)])
def test_a_small_p_value_alone_is_no_fault(scale, off):
    n = 400_000
    sample = Sample(Rows(np.ones((n, 1))), np.random.default_rng(0).exponential(size=n), np.ones(n))
    found = calibrate(sample, TailParams(np.full(n, np.log(5)), np.zeros(n), np.full(n, scale)), 0.2, 0.0, [])
    assert found.p_value.min() < 1e-6
    assert found.off.any() == off
