"""Faults of the data are named for what they are, and honest data is left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genpareto

from emistats import CalibrationWarning, EmiError, emi
from emistats.model.checks.codes import missing_value_codes

ONE_GPD = {"tail": "conditional", "scale": "~ 1", "solver": "newton"}
TAILS = [{"solver": "newton"}, ONE_GPD, {"tail": "conditional"}]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data(rng):
    return pd.DataFrame({"x": rng.random(2000), "y": genpareto.rvs(0.1, size=2000, random_state=rng)})


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(
    ("column", "code", "count"), [("y", 999.9, 1), ("y", 9999, 8), ("y", -99, 400), ("x", -9999, 5), ("x", 1234, 30)]
)
def test_a_code_is_named_first_and_only_as_a_code(data, tail, column, code, count):
    data.loc[: count - 1, column] = code
    with pytest.warns(CalibrationWarning, match=f"^{column} is {code} in {count} row.* missing value") as caught:
        fit = emi("y ~ x", data, **tail)
    assert "cap" not in str(caught[0].message) and "far beyond" not in str(caught[0].message)
    assert not fit.glance()["calibrated"].item()


def test_codes_are_found_behind_transforms_and_in_single_precision(data):
    data.loc[:3, "y"], data.loc[4:9, "y"] = 999.9, 9999
    with pytest.warns(CalibrationWarning, match="y is 999.9 in 4 rows and y is 9999 in 6 rows"):
        emi("-log(y) ~ x", data.astype("float32"), 0.2, **ONE_GPD)


def test_codes_that_stop_a_fit_are_named(data):
    data.loc[:600, "y"] = 9999
    with pytest.raises(EmiError, match="y is 9999 in 601 rows"):
        emi("y ~ x", data)


def test_a_formula_may_deal_with_a_code(data):
    data.loc[:300, "x"] = -9999
    emi("y ~ ifelse(x == -9999, 0, x)", data, **ONE_GPD)


def test_codes_near_or_within_the_honest_range(rng):
    ages, incomes = rng.integers(18, 91, 2000), rng.lognormal(8, 1, 2000).round()
    for honest, code in ((ages, 99), (ages, -9), (incomes, -99), (incomes, 9999)):
        assert list(missing_value_codes(np.append(honest, [code] * 40).astype(float))) == [code]


def test_honest_nines_are_no_codes(rng):
    columns = [
        rng.integers(0, 100, 3000),
        rng.integers(-999, 1000, 3000),
        rng.normal(95, 3, 3000).round(1),
        rng.normal(80, 15, 3000).round().clip(0, 99),
        rng.choice([9.99, 19.99, 49.99, 99.99, 149.99], 3000),
        rng.choice([0, 33, 66, 99], 3000),
        [*np.minimum(rng.lognormal(8, 1, 3000), 5e4), 1e5, 1e5, 1e5],
        [*range(96), 97, 98, 99, 99, 99],
        [*rng.lognormal(3, 1, 3000).round(), 999],
    ]
    assert [list(missing_value_codes(np.array(each, dtype=float))) for each in columns] == [[]] * len(columns)


@pytest.mark.parametrize("tail", TAILS)
def test_a_wild_value_cannot_hide_in_the_tail_that_it_bends(rng, tail):
    """A slipped sign on a summer's day, in a tail that is light and a threshold that moves widely."""
    season = np.cos(np.arange(6000) / 58)
    y = 50 + 20 * season + rng.normal(0, 5, 6000)
    y[5] *= -0.3
    with pytest.warns(CalibrationWarning, match=f"^y is {y[5]:g} in row 5, far beyond"):
        emi("y ~ season", {"y": y, "season": season}, 0.2, **tail)


def test_wild_values_do_not_mask_each_other(data):
    data.loc[[3, 4, 5], "y"] = 512, 480, 450
    with pytest.warns(CalibrationWarning, match="y is 512 in row 3, 480 in row 4 and 450 in row 5"):
        emi("y ~ 1", data, **ONE_GPD)


def test_an_event_of_tiny_weight_is_not_wild(rng):
    chance = rng.random(3000) ** 3
    fit = emi("y ~ 1", {"y": genpareto.isf(chance, 0.2)}, weights=chance ** (2 / 3), **ONE_GPD)
    assert fit.predict(tau=0.999).iloc[0] == pytest.approx(genpareto.ppf(0.999, 0.2), rel=0.05)


@pytest.mark.parametrize(("sign", "tau0"), [(1, 0.8), (-1, 0.2)])
def test_several_caps_are_named(data, rng, sign, tau0):
    data["y"] = sign * np.minimum(data["y"], rng.choice([3, 4.5, np.inf], 2000))
    counts = [f"{(data['y'] == cap).sum()} rows tie at y = {cap}" for cap in (sign * 4.5, sign * 3)]
    with pytest.warns(CalibrationWarning, match=" and ".join(counts)):
        emi("y ~ x", data, tau0, **ONE_GPD)


def test_rounding_is_no_cap(data):
    emi("y ~ x", data.assign(y=(15 * data["y"]).round()), **ONE_GPD)


@pytest.mark.parametrize(("response", "tau0"), [("y", 0.8), ("-y", 0.2)])
def test_gaps_matter_only_if_they_hold_the_extremes(data, rng, response, tau0):
    fails = rng.random(2000) < 0.7
    emi(f"{response} ~ x", data.assign(x=data["x"].mask(fails)), tau0, **ONE_GPD)
    with pytest.warns(
        CalibrationWarning, match="most extreme values of -?y are in rows dropped for a missing value in 'x'"
    ):
        emi(f"{response} ~ x", data.assign(x=data["x"].mask(fails & (data["y"].rank() > 1950))), tau0, **ONE_GPD)


@pytest.mark.parametrize("tail", TAILS[:2])
@pytest.mark.parametrize(("response", "tau0", "remedy"), [("y", 0.8, "higher"), ("-y", 0.2, "lower")])
def test_a_threshold_on_a_pile_of_zeros_is_refused(data, tail, response, tau0, remedy):
    data["y"] *= np.arange(2000) % 10 == 0
    with pytest.raises(EmiError, match=f'point mass at 0.* Only 10.0% .* {remedy} tau0.* tail="automatic"'):
        emi(f"{response} ~ x", data, tau0, **tail)
    emi(f"{response} ~ 1", data, 0.95 if tau0 > 0.5 else 0.05, **tail)


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ g + x"])
def test_a_pile_in_one_group_is_told(data, formula):
    data["g"] = np.where(np.arange(2000) < 400, "dry", "wet")
    data["y"] = (data["y"] + data["x"]) * ((data["g"] == "wet") | (np.arange(2000) % 10 == 0))
    with pytest.warns(CalibrationWarning, match=r"point mass at 0.* in \d+ rows \(index .*\) of 2,000"):
        emi(formula, data, **ONE_GPD)


@pytest.mark.parametrize("tail", TAILS[:2])
def test_a_few_rows_that_are_always_zero_are_named_and_the_rest_are_fitted(rng, tail):
    cards = np.repeat([0, 1], [150, 2850])
    debt = cards * rng.exponential(size=3000)
    with pytest.warns(CalibrationWarning, match=r'in 150 rows \(index 0, 1, .*Only 0.0% .*tail="automatic"'):
        fit = emi("debt ~ cards", {"debt": debt, "cards": cards}, **tail)
    assert fit.predict({"cards": [1]}, tau=0.99).item() == pytest.approx(np.log(100), rel=0.1)
    assert "point mass at 0" in " ".join(str(fit.summary(2)).split())
    assert not fit.glance()["calibrated"].item()


def test_a_pile_that_only_just_reaches_the_threshold_is_told(rng):
    y = rng.exponential(size=3000) * (np.arange(3000) % 6 == 0)
    with pytest.warns(CalibrationWarning, match="point mass at 0.* all 3,000 rows. Only 16.7%"):
        fit = emi("y ~ 1", {"y": y})
    assert fit.predict(tau=0.99).iloc[0] == pytest.approx(np.log(100 / 6), rel=0.15)


def test_ties_just_beyond_the_threshold_are_refused_only_at_most_rows(rng):
    def table(share):
        """The threshold of the group "near" lies a hair below a large tie."""
        near = np.arange(2000) < 2000 * share
        tied = np.where(np.arange(2000) % 6 == 0, 5, 4.99)
        y = np.where(near, tied, rng.exponential(2.5, 2000).round(1))
        return {"y": y, "g": np.where(near, "near", "far")}

    with pytest.warns(CalibrationWarning, match=r'many ties, and at 45% of the rows .*"automatic".*index 0, 1, 2'):
        emi("y ~ g", table(0.45))
    with pytest.raises(EmiError, match=r"too many ties .* at 80% of the rows"):
        emi("y ~ g", table(0.8))


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_tail_that_models_point_mass_is_not_refused_nor_are_ordinary_counts(data, rng, monkeypatch):
    assert emi("y ~ 1", {"y": rng.poisson(1.0, 2000)}, **ONE_GPD).params.item() == pytest.approx(2)
    monkeypatch.setattr("emistats.tails.regression.tail.RegressionTail.models_point_mass", True)
    emi("y ~ x", data.assign(y=data["y"] * (np.arange(2000) % 10 == 0)), **ONE_GPD)


@pytest.mark.parametrize(("tau0", "default"), [(0.995, 0.99), (0.005, 0.01)])
def test_a_default_level_short_of_tau0_is_called_the_default(rng, tau0, default):
    with pytest.raises(EmiError, match=f"default of {default} falls short of tau0={tau0}"):
        emi("y ~ 1", {"y": rng.laplace(size=10_000)}, tau0, **ONE_GPD).predict()
