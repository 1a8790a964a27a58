"""Likelihoods, ratio tests and profile limits against live VGAM and evd."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emistats import anova, emi

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::emistats.CalibrationWarning")]

VGAM = """
suppressMessages(library(VGAM))
fit <- function(formula) vglm(formula, gpd(lshape = "identitylink", zero = 2), d, epsilon = 1e-12, maxit = 200)
small <- fit(z ~ 1); large <- fit(z ~ x)
test <- lrtest(large, small)@Body
cat(format(digits = 15, c(logLik(small), logLik(large), AIC(large), BIC(large), test$Chisq[2], test[2, 5])))
"""
VGAM_LIMITS = """
suppressMessages(library(VGAM))
family <- gpd(lshape = "identitylink")
at <- function(slope) logLik(vglm(z / exp(slope * x) ~ 1, family, d, epsilon = 1e-12)) - slope * sum(d$x)
best <- optimize(at, c(-1, 2), maximum = TRUE, tol = 1e-8)
short <- function(slope) 2 * (best$objective - at(slope)) - qchisq(0.95, 1)
limit <- function(far) uniroot(short, c(far, best$maximum), tol = 1e-8)$root
cat(format(digits = 15, c(limit(best$maximum - 1), limit(best$maximum + 1))))
"""
EVD = """
library(evd)
control <- list(reltol = 1e-15, ndeps = c(1e-4, 1e-4), maxit = 1000)
plain <- fpot(d$z, 0, control = control)
level <- fpot(d$z, 0, npp = 1, mper = 200, control = control)
invisible(capture.output(limits <- confint(profile(level, conf = 0.99, mesh = level$std.err / 60))))
cat(format(digits = 15, c(logLik(plain), AIC(plain), plain$std.err, t(limits))))
"""


def in_r(script, data, folder):
    data.to_csv(folder / "d.csv", index=False)
    (folder / "run.R").write_text('d <- read.csv("d.csv")\n' + script)
    done = subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True, text=True)
    return np.array(done.stdout.split(), dtype=float)


def simulated(shape):
    rng = np.random.default_rng(5)
    x = rng.random(903)
    return pd.DataFrame({"x": x, "y": np.exp(x / 2) * stats.genpareto.rvs(shape, size=903, random_state=rng)})


def excesses(fit, data):
    return data.assign(z=data["y"] - fit.tail_params()["threshold"]).query("z > 1e-8")


@pytest.mark.parametrize("shape", [-0.1, 0.3])
def test_vgam_gives_the_same_likelihoods_test_and_limits(tmp_path, shape):
    data = simulated(shape)
    small, large = (emi("y ~ x", data, tail="conditional", scale=scale) for scale in ("~ 1", "~ x"))
    test = anova(small, large).iloc[1]
    ours = [small.llf, large.llf, large.aic, large.bic, test["statistic"], test["p_value"]]
    assert_allclose(ours, in_r(VGAM, excesses(large, data), tmp_path), rtol=0, atol=1e-5)
    limits = large.profile().conf_int().loc["log scale: x", ["lower", "upper"]]
    assert_allclose(limits, in_r(VGAM_LIMITS, excesses(large, data), tmp_path), atol=1e-4)


@pytest.mark.parametrize("shape", [0.1, 0.3])
def test_evd_gives_the_same_likelihood_errors_and_limits(tmp_path, shape):
    fit = emi("y ~ 1", data := simulated(shape))
    theirs, table = in_r(EVD, excesses(fit, data), tmp_path), fit.profile().conf_int()
    assert_allclose([fit.llf, fit.aic], theirs[:2], rtol=0, atol=1e-5)
    assert_allclose(table["std_error"][["tail scale", "tail shape"]], theirs[2:4], rtol=1e-3)
    level = fit.profile().return_level(data.head(1), 1000).iloc[0, 2:] - fit.params.item()
    assert_allclose([*level, *table.loc["tail shape"].iloc[2:]], theirs[4:], rtol=1e-3, atol=1e-4)
