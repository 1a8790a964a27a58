import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from emistats import EmiError, ShapeWarning, emi

pytestmark = pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
CONDITIONAL = {"tail": "conditional"}
MODELS = [
    ("y ~ a + b", {}),
    ("y ~ b + a", {"spline": "additive", "degree": 5, "tau0": 0.2}),
    ("y ~ 0 + a + b", {"spline": "threshold", "degree": 1, "knots": 7}),
    ("y ~ 1", {}),
    ("y ~ a + b + p + q", CONDITIONAL),
    ("y ~ 0 + a", CONDITIONAL | {"tau0": 0.3}),
    ("y ~ 1", CONDITIONAL),
    ("y ~ b", CONDITIONAL | {"scale": "~ a + b"}),
    ("y ~ poly(a, 2) + g", {}),
    ("y ~ a * g + center(b)", CONDITIONAL),
]


def simulated(n=500, seed=0, spread=1):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": spread * rng.uniform(-1, 1, n), "b": rng.poisson(3, n), "g": rng.choice(list("pqr"), n)})
    data = data.assign(p=1.0 * (data.g == "p"), q=1.0 * (data.g == "q"))
    return data.assign(y=data.b + np.exp(0.6 * data.a + 0.5 * data.p + 0.2 * data.a * data.b) * rng.standard_t(4, n))


@pytest.fixture(scope="module")
def predictor():
    return emi("y ~ a + b", simulated()).predictor(0.99)


@pytest.mark.parametrize(("formula", "options"), MODELS)
@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_the_predictor_equals_predict(formula, options):
    train, new = simulated(), simulated(200, 1, spread=1.5)
    new.loc[3, "a"] = np.nan
    fit = emi(formula, train, solver="newton", **options)
    tau = 0.001 if fit.tau0 < 0.5 else 0.999
    f, expected = pickle.loads(pickle.dumps(fit.predictor(tau))), fit.predict(new, tau)
    np.testing.assert_allclose(f(new[f.columns].to_numpy()), expected, rtol=1e-10)

    numbers = [name for name in f.columns if name != "g"]
    outside = ((new[numbers] < train[numbers].min()) | (new[numbers] > train[numbers].max())).any(axis=1)
    assert (f.n_rows, f.n_outside) == (200, (outside & expected.notna()).sum())
    np.testing.assert_allclose([f(row) for row in new.head(8).to_dict("records")], expected.head(8), rtol=1e-10)
    pd.testing.assert_series_equal(f(new), expected)
    assert f.n_outside == 2 * (outside & expected.notna()).sum() + (outside & expected.notna()).head(8).sum()


def test_unusual_rows_are_read_as_predict_reads_them(predictor):
    usual = predictor({"a": 0.5, "b": 2})
    assert type(usual) is float
    assert predictor({"b": "2", "a": np.float32(0.5), "note": "x"}) == pytest.approx(usual)
    assert predictor(np.asfortranarray([[0.5, 2], [0.5, 2]])) == pytest.approx(usual)
    assert np.isnan([predictor({"a": gap, "b": 2}) for gap in (None, pd.NA, np.nan)]).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"a": 0.5}, "'b'"),
        ({"a": np.inf, "b": 1}, "'a'"),
        ({"a": "high", "b": 1}, "high"),
        (np.ones((4, 3)), "2 columns"),
    ],
)
def test_bad_rows_are_refused(predictor, rows, message):
    with pytest.raises(EmiError, match=message):
        predictor(rows)


@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_a_clipped_shape_is_not_silent():
    f = emi("y ~ b", simulated(), tail="conditional", shape="~ a").predictor()
    with pytest.warns(ShapeWarning):
        f({"a": 1e3, "b": 1})


def test_a_stream_is_lazy(predictor):
    endless = itertools.repeat(np.array([[0.1, 2.0]]))
    assert np.shape(list(itertools.islice(predictor.stream(endless), 3))) == (3, 1)


@pytest.mark.parametrize(("formula", "options"), [MODELS[0], MODELS[7], MODELS[9], ("y ~ . - g", {"tau0": "auto"})])
@pytest.mark.parametrize("window", [None, 400])
def test_an_update_equals_a_fresh_fit(formula, options, window):
    data = simulated(600).round({"y": 2})
    data.loc[[5, 450], "b"] = np.nan
    data.loc[520::3, "g"] = "a new level"
    fit = emi(formula, data.iloc[:500], **options)
    before = fit.predict()
    updated = fit.update(data.iloc[500:550], window).update(data.iloc[550:], window=window)
    fresh = emi(formula, data.tail(window or 600), **options)
    pd.testing.assert_series_equal(updated.params, fresh.params, rtol=1e-9)
    pd.testing.assert_series_equal(updated.predict(), fresh.predict(), rtol=1e-8)
    pd.testing.assert_series_equal(fit.predict(), before, check_exact=True)


def test_an_update_carries_weights():
    data = simulated().assign(w=np.linspace(0.5, 2, 500))
    fresh = emi("y ~ a", data.tail(450), weights="w").predict()
    old, new = data.iloc[:480], data.iloc[480:]
    np.testing.assert_allclose(emi("y ~ a", old, weights="w").update(new, 450).predict(), fresh)
    by_value = emi("y ~ a", old, weights=old.w)
    np.testing.assert_allclose(by_value.update(new, 450, weights=new.w).predict(), fresh)
    with pytest.raises(EmiError, match="pass weights="):
        by_value.update(new)


def test_a_window_refuses_rows_from_the_past():
    data = simulated().set_index(pd.date_range("2020-01-01", periods=500))
    with pytest.raises(EmiError, match="oldest first"):
        emi("y ~ a", data.iloc[100:]).update(data.iloc[:100], window=400)
