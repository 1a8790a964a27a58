# One GPD by evd, within bounds on the shape. Shared by the scripts that fit tails.

# fpot scores impossible parameters as 1e6, which is no penalty once the log-likelihood itself is that large.
FPOT_ROWS <- 2e5

log_likelihood <- function(z, weights, scale, shape) {
  max(sum(weights * evd::dgpd(z, 0, scale, shape, log = TRUE)) / sum(weights), -1e10)
}

# fpot knows no bounds and climbs the nearest hill. The profile likelihood finds the highest one within the
# bounds, and so decides whether a bound binds.
best_within <- function(z, weights, bounds) {
  profile <- function(shape) {
    log_scales <- log(c(max(min(z) / 2, -shape * max(z)), max(z)))
    at_scale <- function(log_scale) log_likelihood(z, weights, exp(log_scale), shape)
    top <- stats::optimize(at_scale, log_scales, maximum = TRUE, tol = 1e-8)
    c(scale = exp(top$maximum), shape = shape, height = top$objective)
  }
  if (bounds[1] == bounds[2]) {
    return(profile(bounds[1]))
  }
  # Rounded because dgpd loses all its digits at a shape that is zero but for rounding.
  grid <- unique(c(bounds[1], round(seq(bounds[1], bounds[2], length.out = 11)[2:10], 8), bounds[2]))
  fits <- vapply(grid, profile, numeric(3))
  height <- fits["height", ]
  for (peak in which(height >= c(-Inf, height[-length(grid)]) & height >= c(height[-1], -Inf))) {
    around <- grid[c(max(peak - 1, 1), min(peak + 1, length(grid)))]
    top <- stats::optimize(function(shape) profile(shape)[["height"]], around, maximum = TRUE, tol = 1e-5)
    fits <- cbind(fits, profile(top$maximum))
  }
  fits[, which.max(fits["height", ])]
}

fit_gpd <- function(z, weights, bounds) {
  first <- best_within(z, weights, bounds)
  on_bound <- first[["shape"]] %in% bounds
  # The optimiser's steps are absolute, so it works in units of the scale.
  z <- z / first[["scale"]]
  start <- list(scale = 1, shape = first[["shape"]])
  free <- if (on_bound) "scale" else names(start)
  fixed <- start[setdiff(names(start), free)]
  control <- list(reltol = 1e-15, ndeps = rep(1e-6, length(free)), maxit = 1000)
  by_fpot <- all(weights == round(weights)) && sum(weights) <= FPOT_ROWS
  estimate <- if (by_fpot) {
    control$fnscale <- sum(weights)
    arguments <- list(quote(rep(z, weights)), threshold = 0, start = start[free], std.err = FALSE, control = control)
    do.call(evd::fpot, c(arguments, fixed))$estimate
  } else {
    loss <- function(values) -do.call(log_likelihood, c(list(z, weights), values, fixed))
    stats::optim(unlist(start[free]), loss, method = "BFGS", control = control)$par
  }
  estimate <- c(estimate, unlist(fixed))
  c(scale = estimate[["scale"]] * first[["scale"]], shape = estimate[["shape"]], on_bound = on_bound, by_optim = !by_fpot)
}
