"""Responses and design matrices against R's model.matrix, on training rows and on new ones."""

import subprocess

import numpy as np
import pytest

from emistats.inputs.frame import model_frame

FORMULAS = [
    "y ~ .",
    "log(y) ~ . - x - g",
    "-y ~ x + a.b - 1",
    "y / 100 ~ 0 + g + x",
    "y ~ g * x + flag",
    "y ~ g:x + flag",
    "y ~ g / x",
    "y ~ (x + z + g)^2",
    "y ~ I(x^2) + I(-z^2) + I(2^-z) + I(k %% 2) + I(z %/% 0.5) + I(k^-1)",
    "y ~ log(x) + exp(z) + sqrt(x) + abs(z) + log1p(x) + log10(y) + log2(k) + log(x + 1, base = 3)",
    "y ~ pmin(x, 1) + pmax(x, z, 2) + ifelse(z > 0, x, -1) + round(z, 1) + ceiling(z) + sin(2 * pi * x)",
    "y ~ I(x > 1 & z < 0 | !flag) + I(g == 'a') + I(k %in% c(4, 6)) + I(flag + flag) + I(flag == TRUE)",
    "y ~ factor(k) + as.factor(g)",
    "y ~ relevel(factor(k), ref = '6') + relevel(factor(g), ref = 2)",
    "y ~ factor(g, levels = c('c', 'a', 'b'))",
    "y ~ poly(x, 2) + poly(z, degree = 5)",
    "y ~ poly(x, 3, raw = TRUE) + g:poly(z, 2, raw = T)",
    "y ~ scale(x) + scale(z, center = FALSE) + scale(a.b, scale = FALSE)",
    "y ~ ns(x, df = 4) + ns(z, 1) + ns(a.b, knots = c(-0.5, 0.5), Boundary.knots = c(-1, 1))",
    "y ~ 0 + ns(x, df = 4, intercept = TRUE)",
    "y ~ 0 + bs(x, df = 5, intercept = TRUE)",
    "y ~ splines::bs(x, df = 5) + bs(z) + bs(a.b, knots = 0, degree = 2)",
]
SCRIPT = """
library(splines)
data <- read.csv("data.csv")
data$flag <- as.logical(data$flag)
formulas <- readLines("formulas.txt")
for (i in seq_along(formulas)) {
  fit <- lm(as.formula(formulas[i]), data)
  new <- model.frame(terms(fit), data[11:15, ], xlev = fit$xlevels)
  both <- rbind(cbind(model.response(fit$model), model.matrix(fit)),
                cbind(model.response(new), model.matrix(terms(fit), new)))
  write.table(both, paste0(i, ".txt"), row.names = FALSE, col.names = FALSE)
}
"""


@pytest.mark.r
def test_matrices_equal_those_of_r(table, tmp_path):
    table.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "formulas.txt").write_text("\n".join(FORMULAS) + "\n")
    (tmp_path / "script.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "script.R"], cwd=tmp_path, check=True, timeout=120)
    new = table.iloc[10:15]
    for i, formula in enumerate(FORMULAS, start=1):
        frame = model_frame(formula, table)
        y = np.concatenate([frame.y, frame.response_of(new)])
        ours = np.vstack([frame.matrices["threshold"], frame.designs["threshold"].matrix(new)])
        theirs = np.loadtxt(tmp_path / f"{i}.txt")
        np.testing.assert_allclose(y, theirs[:, 0], rtol=1e-12, err_msg=formula)
        # R and patsy order columns differently, so each column is matched with its equal.
        distance = np.abs(ours[:, :, None] - theirs[:, None, 1:]).max(axis=0)
        assert distance.shape[0] == distance.shape[1], formula
        assert max(distance.min(axis=0).max(), distance.min(axis=1).max()) < 1e-10, formula
