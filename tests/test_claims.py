"""Censored responses and exposure offsets."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

from emistats import CalibrationWarning, EmiError, anova, emi, load
from emistats.numerics import gpd

NEW = pd.DataFrame({"x": [0.2, 0.8], "exposure": [1.0, 3.0]})
REGRESSION = {"tail": "conditional", "scale": "~ x"}


def simulated(limits=(8, 15, 40), n=5003):
    rng = np.random.default_rng(4)
    x, limit = rng.random(n), rng.choice(limits, n)
    loss = np.exp(x / 2) * stats.genpareto.rvs(0.4, size=n, random_state=rng)
    columns = {"x": x, "loss": loss, "paid": np.minimum(loss, limit), "capped": loss >= limit}
    return pd.DataFrame(columns | {"exposure": rng.uniform(1, 3, n)})


def test_the_censored_derivatives_are_those_of_scipys_survival_function():
    z, point, step = np.array([0.3, 2.5]), np.array([0.3, 0.2]), 1e-4 * np.eye(2)

    def log_survival(at):
        return stats.genpareto.logsf(z, at[0], scale=np.exp(at[1]))

    found = gpd.log_density_derivatives(z, *np.tile(point, (2, 1)).T, np.ones(2, dtype=bool))
    assert_allclose(found.first[:2], [(log_survival(point + h) - log_survival(point - h)) / 2e-4 for h in step], 1e-6)
    for i, j in np.ndindex(2, 2):
        corners = [a * b * log_survival(point + a * step[i] + b * step[j]) for a in (1, -1) for b in (1, -1)]
        assert_allclose(found.second[i, j], sum(corners) / 4e-8, rtol=1e-4)


def test_the_fit_is_scipys_censored_maximum_likelihood():
    data = simulated()
    fit, beyond = emi("paid ~ 1", data, threshold=3, censored="capped"), data[data["paid"] > 3]
    excess, capped = beyond["paid"] - 3, beyond["capped"]
    shape, _, scale = stats.genpareto.fit(stats.CensoredData.right_censored(excess, capped), 0.3, floc=0, scale=2)
    assert_allclose(fit.tail_params().iloc[0][["shape", "scale"]], [shape, scale], rtol=1e-3)
    tail = stats.genpareto(shape, scale=scale)
    assert fit.llf == pytest.approx(tail.logpdf(excess[~capped]).sum() + tail.logsf(excess[capped]).sum(), abs=1e-4)


def test_a_limit_short_of_the_threshold_gives_kaplan_and_meiers_quantile():
    data = simulated((1, 2, 40))
    expected = SurvfuncRight(data["paid"], ~data["capped"]).quantile(0.8)
    assert emi("paid ~ 1", data, censored="capped").params.item() == pytest.approx(expected, rel=0.04)
    assert data["paid"].quantile(0.8) < 0.7 * expected


@pytest.mark.parametrize("limits", [(8, 15, 40), (2, 10, 40)])
@pytest.mark.parametrize("tail", [REGRESSION, {"tail": "conditional"}])
def test_the_uncapped_quantile_is_recovered_and_no_check_objects(tail, limits, tmp_path):
    data = simulated(limits)
    fit, truth = (
        emi("paid ~ x", data, censored="capped", **tail),
        np.exp(NEW["x"] / 2) * stats.genpareto.ppf(0.999, 0.4),
    )
    table = fit.bootstrap(19).predict(NEW, 0.999)
    assert_allclose(table["estimate"], truth, rtol=0.25)
    assert (table["lower"] < truth).all() and (truth < table["upper"]).all()
    with pytest.warns(CalibrationWarning, match="censored="):
        assert (emi("paid ~ x", data, **tail).predict(NEW, 0.999) < 0.8 * truth).all()
    assert "of them censored" in " ".join(str(fit.summary(19)).split())
    fit.plot(ax=Figure().subplots(2, 2).ravel())
    fit.save(tmp_path / "m.emi")
    assert str(load(tmp_path / "m.emi").summary(3)) == str(fit.summary(3))


def test_the_marks_may_be_values_or_a_column_and_stay_out_of_the_dot():
    data = simulated()[["x", "paid", "capped"]]
    named, by_value = (
        emi(f, data, censored=c, **REGRESSION)
        for f, c in [("paid ~ .", "capped"), ("paid ~ x", 1 * data["capped"].to_numpy())]
    )
    assert named.tail_coefficients.equals(by_value.tail_coefficients)
    updated = emi("paid ~ .", data.head(3000), censored="capped", **REGRESSION).update(data.iloc[3000:])
    assert_allclose(updated.tail_coefficients, named.tail_coefficients)
    none = emi("paid ~ x", data.assign(paid=simulated()["loss"], capped=False), censored="capped", **REGRESSION)
    assert_allclose(none.predict(), emi("loss ~ x", simulated(), **REGRESSION).predict(), rtol=1e-6)


def test_an_offset_multiplies_the_scale_by_the_exposure(tmp_path):
    data = simulated().assign(loss=lambda d: np.where(d["loss"] > 3, 3 + (d["loss"] - 3) * d["exposure"], d["loss"]))
    fit = emi("loss ~ x", data, threshold=3, tail="conditional", scale="~ x + offset(log(exposure))")
    plain = emi("loss ~ x", simulated(), threshold=3, **REGRESSION)
    pd.testing.assert_series_equal(fit.tail_coefficients, plain.tail_coefficients)
    assert fit.llf == pytest.approx(plain.llf - np.log(data["exposure"][data["loss"] > 3]).sum())
    for own, other in [(fit.profile(), plain.profile()), (fit.bootstrap(5), plain.bootstrap(5))]:
        expected = (other.predict(NEW, 0.999)[["estimate", "lower", "upper"]] - 3).mul(NEW["exposure"], axis=0)
        assert_allclose(own.predict(NEW, 0.999)[list(expected)] - 3, expected, rtol=1e-5)
    fit.save(tmp_path / "m.emi", data=False)
    assert_allclose(load(tmp_path / "m.emi").predictor()(NEW), fit.predict(NEW))
    free = emi("loss ~ x", data, threshold=3, tail="conditional", scale="~ x + log(exposure) + offset(log(exposure))")
    assert anova(fit, free)["p_value"][1] > 0.05


@pytest.mark.r
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
@pytest.mark.parametrize("censored", ["capped", None])
def test_r_agrees(censored):
    data = simulated(n=1503)
    fit = emi("paid ~ x", data, tail="conditional", scale="~ x + offset(log(exposure))", censored=censored)
    assert fit.cross_check().passed
    assert fit.predictor()(NEW.iloc[1].to_dict()) == pytest.approx(fit.predict(NEW)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censored": "x"}, "must be True or 1"),
        ({"censored": [True]}, "each of the 5,003 rows"),
        ({"censored": "capped", "tau0": 0.2}, "upper tail"),
        ({"censored": "capped", "threshold": 9}, "censored at or below threshold=9"),
        ({"censored": np.ones(5003)}, "censored"),
        ({"tail": "conditional", "scale": "~ offset(x) - 1"}, "needs an intercept"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(EmiError, match=message):
        emi("paid ~ x", simulated(), **options)
