import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.designs import DESIGNS
from emistats import CalibrationWarning, datasets, emi
from emistats.studies.designs import arse, generator
from emistats.tails.automatic.additive.dictionary import Candidates, Dictionary, Membership

LEVELS = [0.8, 0.99, 0.999]


def conditional(formula, data, **options):
    return emi(formula, data, tail="conditional", **options)


def mixed(seed=0, n=600):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.uniform(-1, 1, n), "b": rng.poisson(2, n), "g": rng.choice(list("pqrs"), n)})
    return data.assign(y=10 + data.b + np.exp(0.7 * data.a + 0.8 * (data.g == "p")) * rng.standard_t(4, n))


@pytest.fixture(scope="module")
def fit():
    return conditional("y ~ a + b + g", mixed())


def test_the_implicit_dictionary_equals_its_explicit_matrix():
    rng = np.random.default_rng(0)
    columns, weights = np.column_stack([rng.lognormal(size=(80, 3)), rng.integers(0, 3, 80)]), rng.random(80)
    dictionary = Dictionary(columns, weights)
    rows = dictionary.grid.locate(columns, Membership())
    matrix = np.array([rows.evaluate(*dictionary.combine(unit)) for unit in np.eye(len(dictionary.prior))])
    candidates = Candidates(dictionary, rows)
    np.testing.assert_allclose(candidates.products(weights), matrix @ weights, atol=1e-10)
    np.testing.assert_allclose(candidates.norms(weights), matrix**2 @ weights, atol=1e-10)


@pytest.mark.parametrize("name", ["locscale", "step", "interaction", "skewed", "curved", "groups", "tail-only"])
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_it_beats_a_constant_tail_threefold_where_something_varies(name):
    design = DESIGNS[name]
    errors = []
    for replication in range(50, 53):
        train, new = design.draw(generator(name, replication), 200, 3000)
        fits = conditional("y ~ .", train), conditional("y ~ .", train, scale="~ 1", solver="newton")
        errors.append([arse(fit.predict(new, tau=0.99), design.truth(new, 0.99)) for fit in fits])
    automatic, constant = np.mean(errors, axis=0)
    assert automatic < constant / 3


def test_it_matches_a_constant_tail_where_nothing_varies():
    design = DESIGNS["constant"]
    errors = []
    for replication in range(50, 62):
        train, new = design.draw(generator("constant", replication), 200)
        fits = conditional("y ~ .", train), conditional("y ~ .", train, scale="~ 1", solver="newton")
        errors.append([arse(fit.predict(new, tau=0.99), design.truth(new, 0.99)) for fit in fits])
    automatic, constant = np.mean(errors, axis=0)
    assert automatic < 1.2 * constant


@pytest.mark.parametrize("column", ["y", "a", "b"])
@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_units_do_not_matter(fit, column, unit, shift):
    data = mixed()
    data[column] = data[column] * unit + shift
    predicted = conditional("y ~ a + b + g", data).predict(tau=LEVELS)
    predicted = (predicted - shift) / unit if column == "y" else predicted
    np.testing.assert_allclose(predicted, fit.predict(tau=LEVELS), rtol=1e-6)


def test_order_sign_and_reference_level_do_not_matter(fit):
    data = mixed().sample(frac=1, random_state=0)
    data = data.assign(a=-data.a, b=-data.b, g=data.g.replace("p", "z"))
    predicted = conditional("y ~ b + a + g", data).predict(tau=LEVELS).sort_index()
    np.testing.assert_allclose(predicted, fit.predict(tau=LEVELS), rtol=1e-6)


def test_counts_equal_repeated_rows():
    data = mixed()
    counts = np.random.default_rng(1).integers(1, 4, len(data))
    weighted = conditional("y ~ a + b + g", data, weights=counts)
    repeated = conditional("y ~ a + b + g", data.loc[data.index.repeat(counts)])
    np.testing.assert_allclose(weighted.predict(data, tau=LEVELS), repeated.predict(data, tau=LEVELS), rtol=1e-6)


def test_the_lower_tail_mirrors_the_upper(fit):
    lower = conditional("-y ~ a + b + g", mixed(), tau0=0.2)
    np.testing.assert_allclose(-lower.predict(tau=0.01), fit.predict(tau=0.99), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::emistats.ExtrapolationWarning")
def test_beyond_the_training_range_only_the_threshold_moves(fit):
    edge = mixed().b.max()
    tail = fit.tail_params(pd.DataFrame({"a": 0.0, "b": [edge, edge + 100], "g": "q"}))
    assert tail.diff().iloc[1].tolist() == pytest.approx([100 * fit.params["b"], 0, 0])


@settings(max_examples=60)
@given(
    st.integers(0, 1000),
    st.sampled_from(["y ~ 1", "y ~ g", "y ~ 0 + g + a", "y ~ 0 + a", "y ~ a * g + b"]),
    st.sampled_from(["plain", "rounded", "half zeros", "cubed"]),
    st.sampled_from([0.5, 0.8, 0.9]),
)
@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_awkward_responses_give_calibrated_rising_quantiles(seed, formula, kind, tau0):
    data = mixed(seed)
    y = data.y
    data["y"] = {
        "plain": y,
        "rounded": y.round(),
        "half zeros": np.maximum(y - y.median(), 0),
        "cubed": (y - y.median()) ** 3,
    }[kind]
    predicted = conditional(formula, data, tau0=tau0).predict(tau=[0.95, 0.99, 0.999])
    assert ((np.diff(predicted) > 0) | (predicted.to_numpy()[:, 1:] == data.y.min())).all()  # flat in a point mass
    assert 0.02 < (data.y > predicted[0.95]).mean() < 0.09


@pytest.mark.parametrize("tail", ["pooled", "conditional"])
def test_a_wild_response_is_named(tail):
    data = mixed()
    data.loc[17, "y"] = 1e9
    with pytest.warns(CalibrationWarning, match=r"y is 1e\+09 in row 17"):
        assert np.isfinite(emi("y ~ a + b + g", data, tail=tail).predict(tau=0.999)).all()


def test_the_drivers_are_the_true_ones():
    fit = conditional("y ~ a + b + g", mixed(n=2500))
    ratios = fit.bootstrap(20).drivers().loc["scale ratio", "estimate"]
    np.testing.assert_allclose(np.log(ratios["a"]), [-0.63, 0.63], atol=0.2)
    np.testing.assert_allclose(np.log(ratios["b"]), 0, atol=0.2)


def test_one_far_row_cannot_collapse_the_scale_or_explode_the_interval():
    fit = conditional("flow ~ flow_lag1 + rain_prev3", datasets.load_river())
    new = pd.DataFrame({"flow_lag1": [100.0, 360.0], "rain_prev3": 4.0})
    moderate, highest = fit.tail_params(new)["scale"]
    assert highest > moderate / 2
    interval = fit.bootstrap(15).predict(new)
    assert (interval.upper < 3 * interval.estimate).all()
