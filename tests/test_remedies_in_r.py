"""A remedy is spelt in the language of whoever must type it."""

import re

import pytest

from emistats import EmiError, compare, datasets, emi
from emistats.errors import in_r, spelt_by

MARKET = datasets.load_market()


@pytest.mark.parametrize(
    ("mistake", "python", "r"),
    [
        (lambda fit: fit.tail_coefficients, 'tail="regression" and scale="~ x"', '"regression" and scale = ~ x'),
        (lambda fit: fit.bootstrap(2, "cluster", cluster="g"), "cluster=data['g']", 'cluster = data[["g"]]'),
        (lambda fit: fit.solve_mpec(MARKET), "new.iloc[[i]]", "newdata[i, ]"),
        (lambda fit: compare([fit, fit]), "compare(*fits)", "do.call(compare, fits)"),
    ],
)
def test_each_language_gets_its_own_spelling(mistake, python, r):
    fit = emi("loss ~ 1", MARKET)
    with pytest.raises(EmiError, match=re.escape(python)):
        mistake(fit)
    with spelt_by(in_r), pytest.raises(EmiError, match=re.escape(r)):
        mistake(fit)
