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

tasks <- list(
  br = function() rq.fit(x, y, 0.8, method = "br"),
  fn = function() rq.fit(x, y, 0.8, method = "fn"),
  pfn = function() rq.fit(x, y, 0.8, method = "pfn"),
  boot_rq = function() boot.rq(x, y, tau = 0.8, R = 999, bsmethod = "xy"),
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
