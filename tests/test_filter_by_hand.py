"""volatility= with dropped rows and on either side, against its recursion run by hand."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose

from emistats import emi

TAIL = {"tail": "regression", "scale": "~ x"}
pytestmark = pytest.mark.filterwarnings("ignore::emistats.IntervalWarning")  # of taking the filter as known


def simulated(n=900):
    """Some rows lack the covariate, and others the response."""
    rng, variance, loss = np.random.default_rng(3), 1.0, []
    for shock in rng.standard_t(6, n) / np.sqrt(1.5):
        loss.append(np.sqrt(variance) * shock)
        variance = 0.05 + (0.05 + 0.2 * (shock > 0)) * loss[-1] ** 2 + 0.8 * variance
    data = pd.DataFrame({"y": 0.3 + np.array(loss), "x": rng.random(n)})
    return data.mask(rng.random((n, 2)) < [0.02, 0.08])


class Case:
    """A fit, and a plain one to the responses as the recursion standardises them."""

    def __init__(self, name, sign):
        self.data = data = simulated().assign(y=lambda rows: sign * rows["y"])
        self.past, self.later = data.iloc[:850], data.iloc[850:]
        tau0, self.tau = (0.813, 0.999) if sign > 0 else (0.187, 0.001)
        self.fit = emi("y ~ x", self.past, tau0, volatility=name, **TAIL)
        self.mean, omega, alpha, gamma, beta = self.fit.volatility[["mean", "omega", "alpha", "gamma", "beta"]]
        # The first variance is arch's guess. A row without its response is the next, whose volatility is known.
        first, coming = (self.fit.tail_params(rows)["scale"].item() for rows in (data[:1], data[:1][["x"]]))
        variances = [(self.fit.forecast(self.tau, data[:1][["x"]])["volatility"] * first / coming) ** 2]
        for error in data["y"].iloc[:-1] - self.mean:
            moved = omega + (alpha + gamma * (sign * error > 0)) * error**2 + beta * variances[-1]
            variances.append(variances[-1] if np.isnan(error) else moved)
        self.volatility = pd.Series(np.sqrt(variances))
        standardised = self.past.assign(y=(self.past["y"] - self.mean) / self.volatility)
        self.plain = emi("y ~ x", standardised, tau0, **TAIL)

    def expected(self, rows):
        return self.mean + self.volatility[rows.index] * self.plain.predict(rows, self.tau)


@pytest.fixture(scope="module", params=[("gjr", 1), ("gjr", -1), ("garch", -1), ("ewma", 1)], ids=str)
def case(request):
    return Case(*request.param)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_filter_learns_from_rows_that_lack_only_a_covariate(sign):
    data = simulated()
    expected = arch_model(-data["y"].dropna(), o=1).fit(disp="off").params
    fit = emi("y ~ x", data.assign(y=sign * data["y"]), 0.5 + 0.313 * sign, volatility="gjr", **TAIL)
    assert_allclose(fit.volatility, expected * [-sign, 1, 1, 1, 1], atol=1e-3)


def test_each_response_is_standardised_by_its_own_volatility(case):
    assert_allclose(case.fit.params, case.plain.params, rtol=1e-6)
    assert_allclose(case.fit.tail_coefficients, case.plain.tail_coefficients, rtol=1e-6, atol=1e-7)


def test_training_rows_and_later_rows_get_their_own_volatility(case):
    assert_allclose(case.fit.predict(tau=case.tau), case.expected(case.past.dropna()), rtol=1e-6)
    for rows in (case.data, case.past.iloc[400:440], case.later):
        assert_allclose(case.fit.predict(rows, case.tau), case.expected(rows), rtol=1e-6)
    assert case.fit.forecast(case.tau, {"x": [0.5]})["volatility"] == pytest.approx(case.volatility[850])


@pytest.mark.parametrize("form", ["dicts", "tables", "array"])
def test_a_stream_moves_on_past_incomplete_rows(case, form):
    predictor, later = case.fit.predictor(case.tau), case.later
    assert later.isna().any().all()
    if form == "dicts":
        found = [predictor(row) for row in later.to_dict("records")]
    elif form == "tables":
        found = pd.concat([predictor(case.data.iloc[800:870]), predictor(case.data.iloc[870:])])[later.index]
    else:
        found = predictor(later[predictor.columns].to_numpy())
    assert_allclose(found, case.expected(later), rtol=1e-6)


def test_intervals_are_those_of_the_standardised_responses(case):
    rows, limits = case.later, ["lower", "upper"]
    found, plain = (
        fit.bootstrap(5, "block", block_length=20).predict(rows, case.tau) for fit in (case.fit, case.plain)
    )
    assert_allclose(found[limits], case.mean + plain[limits].mul(case.volatility[rows.index], axis=0), rtol=1e-5)
