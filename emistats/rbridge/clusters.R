# The peaks of evd's clusters in each group. A step that has no row is missing, which evd takes as short of the threshold.
function(x, y, weights, tolerance, excess, steps, groups, runs) {
  is_peak <- excess > tolerance
  for (own in split(seq_along(excess), groups)) {
    run <- runs[groups[own[1]] + 1]
    if (run == 0 || !any(is_peak[own])) next
    at <- cumsum(c(1, pmin(diff(steps[own]), run + 1))) # a longer gap ends a cluster all the same
    series <- replace(rep(NA, max(at)), at, excess[own])
    is_peak[own] <- at %in% as.numeric(names(evd::clusters(series, tolerance, r = run, cmax = TRUE)))
  }
  list(is_peak = as.numeric(is_peak))
}
