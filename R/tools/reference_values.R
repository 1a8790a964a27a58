# Reference values from quantreg and evd, computed without Python. Run from the repository's root:
#
#   Rscript R/tools/reference_values.R                  # regenerates tests/against_r/stored
#   Rscript R/tools/reference_values.R CASES OUTPUT     # values for another table of cases
#
# A case has a name, a CSV file, a formula and tau0. Its output is the minimal check loss and, at three of its
# complete rows, the threshold, the shape, the scale and the quantile at TAU (1 - TAU for a lower tail).

STORED <- file.path("tests", "against_r", "stored")
TAU <- 0.999

simulated <- function(n = 603) {
  set.seed(20240607, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
  x1 <- round(runif(n, -1, 1), 4)
  x2 <- round(rnorm(n), 4)
  group <- sample(c("a", "b", "c"), n, replace = TRUE, prob = c(0.5, 0.3, 0.2))
  y <- round(1 + x1 + 0.5 * x2 + (group == "b") + (1 + 0.4 * x1) * rt(n, df = 3), 4)
  data.frame(
    y, x1, x2, group,
    count = round(2 * y), grade = round(2 * x1), half_zero = pmax(round(y - 1.3, 4), 0),
    y_huge = y * 1e9, y_tiny = y * 1e-9, y_far = y + 1e6, x_tiny = x1 * 1e-9, x_huge = x2 * 1e9, x_far = x2 + 1e6
  )
}

# fpot depends on the units, and its default stopping rule leaves errors near 1e-3.
fit_gpd <- function(excess) {
  control <- list(reltol = 1e-15, ndeps = c(1e-4, 1e-4), maxit = 1000)
  fit <- evd::fpot(excess / mean(excess), threshold = 0, std.err = FALSE, control = control)
  fit$estimate * c(mean(excess), 1)
}

reference <- function(name, file, formula, tau0) {
  frame <- model.frame(as.formula(formula), read.csv(file, na.strings = c("", "NA")))
  # rq's tolerances are absolute, so it gets standardised columns.
  x <- cbind(1, scale(model.matrix(terms(frame), frame)[, -1, drop = FALSE]))
  y <- scale(model.response(frame))
  centre <- attr(y, "scaled:center")
  size <- attr(y, "scaled:scale")
  y <- drop(y)
  fitted <- drop(x %*% suppressWarnings(quantreg::rq.fit(x, y, tau = tau0, method = "br"))$coefficients)
  check_loss <- size * sum((y - fitted) * (tau0 - (y < fitted)))

  side <- if (tau0 < 0.5) -1 else 1
  at_row <- function(row) {
    excess <- side * (y - fitted[row])
    gpd <- fit_gpd(size * excess[excess > 1e-9])
    threshold <- centre + size * fitted[row]
    height <- evd::qgpd((1 - TAU) / min(tau0, 1 - tau0), 0, gpd[["scale"]], gpd[["shape"]], lower.tail = FALSE)
    data.frame(
      name, check_loss,
      row = as.integer(rownames(frame)[row]) - 1L, threshold, shape = gpd[["shape"]], scale = gpd[["scale"]],
      quantile = threshold + side * height
    )
  }
  do.call(rbind, lapply(order(side * fitted)[round(c(0.3, 0.5, 0.8) * length(y))], at_row))
}

paths <- commandArgs(trailingOnly = TRUE)
if (length(paths) == 0) {
  write.csv(simulated(), file.path(STORED, "simulated.csv"), row.names = FALSE, quote = FALSE)
  paths <- file.path(STORED, c("cases.csv", "values.csv"))
}
values <- do.call(rbind, do.call(Map, c(reference, read.csv(paths[1]))))
doubles <- vapply(values, is.double, logical(1))
values[doubles] <- lapply(values[doubles], sprintf, fmt = "%.17g")
write.csv(values, paths[2], row.names = FALSE, quote = FALSE)
