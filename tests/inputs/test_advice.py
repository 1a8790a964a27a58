"""Advice is right or absent."""

import pytest

from emistats import EmiError
from emistats.errors import in_r, spelt_by
from emistats.inputs.frame import model_frame
from emistats.support.spelling import near_names
from emistats.support.validators import known_keywords

SLIPS = "xx:x ted:TED dtae:date lgo:log windw:window mkt_rf:Mkt-RF temperatire:temperature rainn:rain nboot:n_boot"
OTHER_WORDS = (
    "baseline:spline lag:log age:wage rain:train x:z x1:x2 lag1:lag12 shape:scale time:tile mode:code low:flow"
)


@pytest.mark.parametrize("pair", SLIPS.split())
def test_a_slip_is_recognised(pair):
    typed, known = pair.split(":")
    assert near_names(typed, ["other", known]) == [known]


@pytest.mark.parametrize("pair", OTHER_WORDS.split())
def test_another_word_is_not(pair):
    typed, known = pair.split(":")
    assert near_names(typed, [known]) == []


@pytest.mark.parametrize(
    ("term", "method"),
    [
        ("lag(x)", "shift"),
        ("dplyr::lag(x, 2)", "shift"),
        ("x.shift(1)", "shift"),
        ("shift(x)", "shift"),
        ("diff(x)", "diff"),
    ],
)
def test_a_lag_is_told_how_to_make_its_column(table, term, method):
    with pytest.raises(EmiError, match=rf'data\["x"\]\.{method}\(') as error:
        model_frame(f"y ~ {term}", table)
    assert "was meant" not in str(error.value)


def test_r_is_told_in_r_and_ln_is_told_of_log(table):
    with spelt_by(in_r), pytest.raises(EmiError, match=r"data\$x_new <- c\(NA, head\(data\$x, -1\)\)"):
        model_frame("y ~ lag(x)", table)
    with pytest.raises(EmiError, match=r"is log\(\)"):
        model_frame("y ~ ln(x)", table)


@pytest.mark.parametrize("term", ["logit(x)", "rank(x)", "lo(x)", "rcs(x)", "cot(x)", "flat", "fog"])
def test_no_unrelated_function_or_column_is_offered(table, term):
    with pytest.raises(EmiError) as error:
        model_frame(f"y ~ {term}", table)
    assert "meant" not in str(error.value) and "did you mean" not in str(error.value)


def test_no_unrelated_keyword_is_offered():
    with pytest.raises(EmiError, match="takes no baseline=: it takes"):
        known_keywords("compare", ["baseline"], ["spline", "tail"])
