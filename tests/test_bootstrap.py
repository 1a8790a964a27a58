import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from emistats import BootstrapWarning, EmiError, ShapeWarning, datasets, emi
from emistats.fit import fitted_of
from emistats.inference.dependence import dependence_note
from emistats.inference.draws import draw_generator
from emistats.inference.resampling import Pairs


@pytest.fixture(scope="module")
def fit():
    return emi("loss ~ marketret + mktsd", datasets.load_market().head(500))


@pytest.mark.parametrize(
    ("tail", "options"),
    [
        ("pooled", {}),
        ("pooled", {"scheme": "weights"}),
        ("pooled", {"scheme": "cluster", "cluster": np.arange(500) // 10}),
        ("conditional", {"scheme": "block", "block_length": 8}),
    ],
)
def test_the_seed_alone_decides_the_draws(tail, options):
    fit, twin = (emi("loss ~ marketret + mktsd", datasets.load_market().head(500), tail=tail) for _ in range(2))
    state = np.random.get_state()[1].copy()
    one, two = (each.bootstrap(30.0, seed=1, n_jobs=jobs, **options).conf_int() for each, jobs in [(fit, 1), (twin, 2)])
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(fit.bootstrap(30, seed=2, **options).conf_int())
    assert (np.random.get_state()[1] == state).all()


@pytest.mark.parametrize("scheme", ["halves", "pairs", "weights"])
def test_the_standard_error_of_a_sample_quantile_matches_theory(scheme):
    y = np.random.default_rng(0).exponential(size=20_000)
    table = emi("y ~ 1", {"y": y}).bootstrap(150, scheme).conf_int()
    assert table.loc["Intercept", "std_error"] == pytest.approx(np.sqrt(0.8 / 0.2 / len(y)), rel=0.3)
    assert table.loc["tail shape", "std_error"] == pytest.approx(1 / np.sqrt(0.2 * len(y)), rel=0.2)


def test_failed_draws_are_counted():
    data = datasets.load_market().head(300).assign(rare=np.arange(300) == 0)
    with pytest.warns(BootstrapWarning, match="of 40 bootstrap draws failed"):
        summary = emi("loss ~ mktsd + rare", data).summary(40, scheme="pairs")
    assert " 0 failed" not in str(summary)


def test_fractional_counts_are_refused(fit):
    with pytest.raises(EmiError, match="n_boot"):
        fit.bootstrap(2.5)


def test_the_textbook_intervals_follow_from_the_draws(fit):
    boot = fit.bootstrap(199)
    draws, estimate = boot.draws, boot.conf_int().estimate
    ordered = np.sort(draws, axis=0)
    expected = {
        "percentile": (ordered[4], ordered[194]),
        "basic": (2 * estimate - ordered[194], 2 * estimate - ordered[4]),
        "normal": (estimate - 1.959964 * draws.std(), estimate + 1.959964 * draws.std()),
    }
    for method, limits in expected.items():
        np.testing.assert_allclose(boot.conf_int(method=method)[["lower", "upper"]].T, limits, atol=1e-6)
    default = boot.conf_int().loc["quantile 0.999"]
    assert default.upper - default.estimate > default.estimate - default.lower > 0


@pytest.mark.parametrize("method", ["log", "percentile", "basic", "normal"])
def test_a_lower_tail_mirrors_the_upper(fit, method):
    data = datasets.load_market().head(500)
    upper = fit.bootstrap(39).expected_shortfall(data.head(), tau=0.99, method=method)
    lower = emi("-loss ~ marketret + mktsd", data, tau0=0.2).bootstrap(39)
    mirrored = lower.expected_shortfall(data.head(), tau=0.01, method=method)
    np.testing.assert_allclose(-mirrored[["estimate", "upper", "lower"]], upper[["estimate", "lower", "upper"]])


def test_intervals_at_rows_keep_the_index_and_the_gaps(fit):
    new = pd.DataFrame({"marketret": [0.0, None, 1.0], "mktsd": 1.0}, index=list("abc"))
    boot = fit.bootstrap(20)
    table = boot.predict(new, tau=0.995)
    np.testing.assert_array_equal(table.estimate, fit.predict(new, tau=0.995))
    assert table.isna().all(axis=1).to_dict() == {"a": False, "b": True, "c": False}
    np.testing.assert_allclose(boot.return_level(new, period=200, rows_per_period=1), table)
    assert boot.predict(new.iloc[:0]).empty


def test_an_infinite_shortfall_gives_an_unbounded_interval():
    fit = emi("y ~ 1", {"y": np.random.default_rng(0).pareto(1.1, 500)})
    with pytest.warns(ShapeWarning, match="infinite"):
        row = fit.bootstrap(39).expected_shortfall().iloc[0]
    assert 0 < row.lower < row.upper == np.inf


def test_clusters_undo_duplicated_rows():
    y = np.random.default_rng(0).exponential(size=400)
    once = emi("y ~ 1", {"y": y}).bootstrap(40, "pairs").draws["Intercept"]
    repeated = emi("y ~ 1", {"y": np.repeat(y, 5)}).bootstrap(40, "cluster", cluster=np.repeat(np.arange(400), 5))
    np.testing.assert_allclose(repeated.draws["Intercept"], once)


def test_blocks_allow_for_serial_dependence_and_the_summary_names_them():
    noise = np.random.default_rng(1).normal(size=3000)
    dependent = emi("y ~ 1", {"y": lfilter([1], [1, -0.9], noise)})
    pairs, block = (dependent.bootstrap(100, scheme) for scheme in ("pairs", "block"))
    assert block.draws["Intercept"].std() > 2 * pairs.draws["Intercept"].std()
    assert block.block_length > 15
    assert 'scheme="block"' in dependence_note(fitted_of(dependent), Pairs())
    assert dependence_note(fitted_of(emi("y ~ 1", {"y": noise})), Pairs()) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "cluster"}, "needs the clusters"),
        ({"scheme": "cluster", "cluster": "firm"}, r"cluster=data\['firm'\]"),
        ({"scheme": "cluster", "cluster": [1, 2]}, "each of the 500 rows"),
        ({"scheme": "cluster", "cluster": [None] + [1] * 499}, "missing in 1 "),
        ({"cluster": np.arange(500)}, "no effect"),
        ({"scheme": "block", "block_length": 0}, "from 1 to 125"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options_name_their_remedy(fit, options, message):
    with pytest.raises(EmiError, match=message):
        fit.bootstrap(10, **options)


def test_too_few_draws_for_a_percentile_are_refused(fit):
    with pytest.raises(EmiError, match="at least 39"):
        fit.bootstrap(20).conf_int(method="percentile")


def test_the_rough_fits_of_draws_are_close_to_full_ones(fit):
    for number in range(20):
        resample = fitted_of(fit).sample.reweighted(Pairs().weights(fitted_of(fit).sample, draw_generator(0, number)))
        rough, full = (fitted_of(fit).refitter(rough=flag)(resample).params(resample.rows) for flag in (True, False))
        np.testing.assert_allclose(rough.quantile(np.log(200)), full.quantile(np.log(200)), rtol=2e-3)
