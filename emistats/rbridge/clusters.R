# The peaks of evd's clusters. A step that has no row is missing, which evd takes as short of the threshold.
function(x, y, weights, tolerance, excess, steps, run) {
  series <- rep(NA, max(steps) + 1)
  series[steps + 1] <- excess
  peaks <- evd::clusters(series, tolerance, r = run, cmax = TRUE)
  list(is_peak = as.numeric((steps + 1) %in% as.numeric(names(peaks))))
}
