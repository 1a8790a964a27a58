import pytest

from emistats import compare, datasets, emi


@pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")
def test_a_term_of_a_later_fit_stays_with_its_own_kind():
    market = datasets.load_market()
    fits = [emi("loss ~ vix", market, tail="conditional", scale=scale) for scale in ("~ 1", "~ vix", "~ mktsd")]
    comparison = compare(*fits, n_boot=5)
    expected = ["log scale: Intercept", "log scale: vix", "log scale: mktsd", "shape: Intercept"]
    assert [term for term in comparison.to_frame().index if term in expected] == expected
    assert sorted(expected, key=str(comparison).index) == expected
