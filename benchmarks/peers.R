# Median seconds of one task in R. Arguments: task, file of doubles by column, rows, columns, repeats.
suppressMessages({
  library(quantreg)
  library(evd)
})
arguments <- commandArgs(trailingOnly = TRUE)
size <- as.integer(arguments[3:5])
data <- matrix(readBin(arguments[2], "double", size[1] * size[2]), size[1])
x <- cbind(1, data[, -size[2]])
y <- data[, size[2]]

# fpot at its default settings, which are its fastest, and only at thresholds that leave 20 excesses.
tails <- function(y, thresholds) {
  highest <- sort(y, decreasing = TRUE)[21]
  sapply(pmin(thresholds, highest), function(u) fpot(y, u, std.err = FALSE)$estimate)
}

# The paper's application: on each window rq, fpot at every row and the shared spline, then the next 0.99 quantiles.
rolling <- function(window = 520, step = 4) {
  lapply(seq(window, length(y) - step, step), function(last) {
    past <- (last - window + 1):last
    rows <- c(past, last + seq_len(step))
    old <- seq_len(window)
    thresholds <- x[rows, ] %*% rq.fit(x[past, ], y[past], 0.8)$coefficients
    basis <- Reduce(`+`, lapply(2:ncol(x), function(j) {
      knots <- seq(min(x[past, j]), max(x[past, j]), length.out = 4)
      clamped <- pmin(pmax(x[rows, j], knots[1]), knots[4])
      splines::bs(clamped, knots = knots[2:3], Boundary.knots = knots[c(1, 4)], intercept = TRUE)
    }))
    gpd <- basis[-old, ] %*% qr.solve(basis[old, ], t(tails(y[past], thresholds[old])))
    thresholds[-old] + gpd[, 1] / gpd[, 2] * (20^gpd[, 2] - 1)
  })
}

tasks <- list(
  rolling = rolling,
  br = function() rq.fit(x, y, 0.8, method = "br"),
  fn = function() rq.fit(x, y, 0.8, method = "fn"),
  pfn = function() rq.fit(x, y, 0.8, method = "pfn"),
  boot_rq = function() boot.rq(x, y, tau = 0.8, R = 999, bsmethod = "xy"),
  fpot = function() fpot(y, quantile(y, 0.8, names = FALSE), std.err = FALSE),
  whole_fit = function() tails(y, x %*% rq.fit(x, y, 0.8)$coefficients)
)

task <- tasks[[arguments[1]]]
set.seed(1)
times <- replicate(size[3], {
  start <- Sys.time()
  suppressWarnings(task())
  as.numeric(Sys.time() - start, units = "secs")
})
cat(median(times))
