"""The options of the learnt transforms, against patsy and R, on the training rows and on new ones."""

import subprocess

import numpy as np
import patsy
import pytest
from numpy.testing import assert_allclose

from emistats import emi

TAU0 = 0.773
PATSY = [
    "center(x)",
    "standardize(x)",
    "standardize(x, ddof=1)",
    "standardize(x, center=False)",
    "standardize(x, rescale=False)",
    "bs(x, df=4, degree=2, lower_bound=-2, upper_bound=1.5)",
    "cr(x, df=3, constraints='center', lower_bound=-2, upper_bound=1.5)",
    "cr(x, knots=[-0.2, 0.5], constraints='center')",
    "cc(x, df=3, constraints='center', lower_bound=-0.8, upper_bound=0.7)",
]
R = [
    "scale(x, center = 0.5, scale = 3)",
    "scale(x, center = 0.5)",
    "ns(x, df = 3, Boundary.knots = c(-0.5, 0.9))",
    "ns(x, df = 3, Boundary.knots = c(-2, 1.5))",
    "ns(x, knots = c(0.4, -0.3))",
    "bs(x, df = 5, Boundary.knots = c(-2, 1.5))",
    "bs(x, knots = c(0.4, -0.3), degree = 1)",
]
SCRIPT = """
library(splines)
data <- read.csv("data.csv")
terms <- readLines("terms.txt")
for (i in seq_along(terms)) {
  fit <- lm(as.formula(paste("y ~", terms[i])), data)
  both <- rbind(model.matrix(fit), model.matrix(delete.response(terms(fit)), read.csv("new.csv")))
  write.table(both, paste0(i, ".txt"), row.names = FALSE, col.names = FALSE)
}
"""


def assert_same_design(term, data, new, design, by_hand):
    """The threshold is the quantile regression on `design`, whose last rows are the new ones."""
    fit = emi(f"y ~ {term}", data, TAU0, tail="conditional", scale="~ 1", solver="newton")
    beta = by_hand.quantile_regression(design[: len(data)], data["y"], TAU0, np.ones(len(data)))
    assert_allclose(fit.params, beta, rtol=1e-6, err_msg=term)
    assert_allclose(fit.tail_params(new)["threshold"], design[len(data) :] @ beta, rtol=1e-6, err_msg=term)


@pytest.mark.parametrize("term", PATSY)
def test_patsys_transforms_take_their_options_as_in_patsy(data, new, by_hand, term):
    own = patsy.dmatrix(term, data)
    assert_same_design(term, data, new, np.vstack([own, patsy.dmatrix(own.design_info, new)]), by_hand)


@pytest.mark.needs("Rscript")
def test_rs_transforms_take_their_options_as_in_r(data, new, by_hand, tmp_path):
    data.to_csv(tmp_path / "data.csv")
    new.to_csv(tmp_path / "new.csv")
    (tmp_path / "terms.txt").write_text("\n".join(R) + "\n")
    (tmp_path / "script.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "script.R"], cwd=tmp_path, check=True, timeout=120)
    for i, term in enumerate(R, start=1):
        assert_same_design(term, data, new, np.loadtxt(tmp_path / f"{i}.txt"), by_hand)
