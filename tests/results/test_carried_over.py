"""What a fit keeps through save, load and update, and what its file holds."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_index_equal

from emistats import EmiError, emi, load

OPTIONS = {
    "pooled": {"tau0": 0.553, "side": "lower", "spline": "additive", "degree": 2, "knots": 3, "min_exceed": 300},
    "bounded": {"tau0": 0.773, "shape_bounds": (0.3, 0.5), "weights": "count"},
    "regression": {"tau0": 0.213, "tail": "conditional", "scale": "~ g", "shape": "~ x", "weights": "relative"},
    "chosen": {"tau0": "auto", "side": "lower"},
}


@pytest.fixture
def reloaded(tmp_path):
    def reloaded(fit):
        fit.save(tmp_path / "m.emi")
        return load(tmp_path / "m.emi")

    return reloaded


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_every_option_outlasts_a_file_and_an_update(data, reloaded, name):
    options = OPTIONS[name] | {"solver": "newton"}
    fit, fresh = emi("y ~ x + g", data[:580], **options), emi("y ~ x + g", data, **options)
    twin, expected = reloaded(fit), str(fresh.summary(2))
    assert str(twin.summary(2)) == str(fit.summary(2))
    for updated in (fit.update(data[580:]), twin.update(data[580:])):
        assert_allclose(updated.tail_params(), fresh.tail_params(), rtol=1e-6)
        assert str(updated.summary(2)) == expected


def test_the_rule_for_gaps_outlasts_a_file_and_an_update(data, reloaded):
    data.loc[data.index[-1], "x"] = np.nan
    lenient, strict = (emi("y ~ x", data[:500], missing=rule, solver="newton") for rule in ("drop", "raise"))
    with pytest.raises(EmiError) as fresh:
        emi("y ~ x", data, missing="raise")
    for carried in (lambda fit: fit, reloaded, lambda fit: fit.update(data[500:550], window=500)):
        assert carried(lenient).update(data[550:]).nobs == 549
        with pytest.raises(EmiError) as later:
            carried(strict).update(data[550:])
        assert str(later.value) == str(fresh.value)


@pytest.mark.parametrize("ordered", [True, False])
def test_categories_come_back_with_their_order(data, reloaded, ordered):
    data["g"] = pd.Categorical(data["g"], ["b", "a"], ordered)
    data.index = pd.CategoricalIndex(data["count"], [3, 1, 2], ordered, name="grade")
    rows = reloaded(emi("y ~ x + g", data, 0.773, solver="newton")).augment()
    assert_index_equal(rows.index, data.index)
    assert list(rows["g"].cat.categories) == ["b", "a"]
    assert list(rows["g"]) == list(data["g"])


@pytest.mark.parametrize(("n", "groups"), [(19, 1), (39, 1), (40, 2), (159, 7), (160, 8), (600, 8)])
def test_a_file_without_data_holds_means_of_at_least_twenty_rows(tmp_path, n, groups):
    """The covariate is one in a single row, so the mean of that row's group shows the group's size."""
    y = np.random.default_rng(0).exponential(size=n)
    fit = emi("y ~ x", {"y": y, "x": 1.0 * (y == y.min())}, 0.513, min_exceed=5, solver="newton")
    fit.save(tmp_path / "m.emi", data=False)
    with zipfile.ZipFile(tmp_path / "m.emi") as file:
        entry = json.loads(file.read("model.json"))["averages"]["x"]
        means = np.frombuffer(file.read(entry["array"]), entry["dtype"]).reshape(entry["shape"])
    assert len(means) == groups
    assert round(1 / means[:, 1].max()) >= min(n, 20)
