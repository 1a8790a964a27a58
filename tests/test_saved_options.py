"""Models that were saved with a given threshold, clusters, censoring, a filter or dates still predict what they did.

Each is in saved/version2/options, with and without its data. Never rewrite those files: they stand for users' own.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emistats import load

FOLDER = Path(__file__).with_name("saved") / "version2" / "options"
ROWS = pd.read_csv(FOLDER / "rows.csv", index_col="row", parse_dates=["date"])
STORED = pd.read_csv(FOLDER / "predictions.csv", index_col=["model", "quantity", "row"])
STORED = {name: table.droplevel("model")["value"] for name, table in STORED.groupby("model")}
pytestmark = pytest.mark.filterwarnings(
    "ignore::emistats.ExtrapolationWarning",  # the last two rows lie beyond the training range
    "ignore::emistats.CalibrationWarning",
    "ignore:this fit's GPD starts beyond tau0",
)


def levels(fit):
    """With a point mass or a raised threshold, two more lie short of the GPD."""
    chances = [0.005, 0.001] if fit.formula.split()[0] not in ("rain", "jumpy") else [0.17, 0.1, 0.005, 0.001]
    return [round(1 - chance, 3) for chance in chances] if fit.tau0 > 0.5 else chances


def predictions(fit, name, has_data):
    taus = levels(fit)
    value = fit.predict(ROWS, taus[-2]) + 0.3 * np.sign(fit.tau0 - 0.5)
    tables = [
        fit.tail_params(ROWS),
        fit.predict(ROWS, taus).add_prefix("quantile "),
        fit.expected_shortfall(ROWS, taus).add_prefix("shortfall "),
        fit.exceedance_probability(ROWS, value).to_frame("probability"),
    ]
    if fit.volatility is not None:
        tables.append(fit.forecast(taus[-1], ROWS.head(1)).to_frame("next").T.add_prefix("forecast "))
    if "time" in name:  # the fit's own number of rows in a year is used
        year = ROWS.iloc[np.arange(365) % 3].reset_index(drop=True)
        tables.append(fit.annual_return_level(year, [20]).set_axis(["year"]).to_frame("level"))
    if has_data:
        tables.append(fit.predict(tau=taus[-1]).iloc[[0, 150, -1]].rename(str).to_frame("training quantile"))
        if "time" in name:
            tables.append(fit.annual_return_level(period=[20]).set_axis(["year"]).to_frame("training level"))
    return {(column, row): table.loc[row, column] for table in tables for column in table for row in table.index}


def test_every_file_has_its_predictions():
    assert {path.stem for path in FOLDER.glob("*.emi")} == {name + end for name in STORED for end in ("", "-no-data")}


@pytest.mark.parametrize("has_data", [True, False], ids=["data", "no data"])
@pytest.mark.parametrize("name", STORED)
def test_it_predicts_what_it_did_and_again_after_another_save(tmp_path, name, has_data):
    fit = load(FOLDER / (f"{name}.emi" if has_data else f"{name}-no-data.emi"))
    twins = [(fit, has_data)]
    for with_data in {has_data, False}:
        fit.save(tmp_path / f"{with_data}.emi", data=with_data)
        twins.append((load(tmp_path / f"{with_data}.emi"), with_data))
    for twin, with_data in twins:
        expected = {key: value for key, value in STORED[name].items() if with_data or "training" not in key[0]}
        assert predictions(twin, name, with_data) == pytest.approx(expected, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("name", STORED)
def test_its_compiled_predictor_gives_the_same_quantiles(name):
    fit = load(FOLDER / f"{name}-no-data.emi")
    for tau in levels(fit):
        expected = [STORED[name][f"quantile {tau}", row] for row in ROWS.index]
        assert_allclose(fit.predictor(tau)(ROWS), expected, rtol=1e-9, atol=1e-15)
