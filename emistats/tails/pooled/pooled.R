# The pooled tail by evd: a GPD for all responses beyond the threshold, at the covariate means and at some rows.

function(x, y, weights, beta, rows, sign, tolerance, min_exceed, bounds, rarity) {
  y <- sign * y
  thresholds <- sign * drop(x %*% beta)
  # Averaged about one of the values, which loses no digits to a large shift.
  probes <- c(thresholds[1] + stats::weighted.mean(thresholds - thresholds[1], weights), thresholds[rows])

  downwards <- order(y, decreasing = TRUE)
  last_needed <- y[downwards][which(cumsum(weights[downwards]) >= min_exceed - 1e-9)[1]]
  leaves_enough <- function(threshold) last_needed > threshold + tolerance
  fitted_at <- ifelse(leaves_enough(probes), probes, max(thresholds[leaves_enough(thresholds)]))

  at_threshold <- function(threshold) {
    beyond <- y > threshold + tolerance
    gpd <- fit_gpd(y[beyond] - threshold, weights[beyond], bounds)
    height <- evd::qgpd(1 / rarity, 0, gpd[["scale"]], gpd[["shape"]], lower.tail = FALSE)
    c(gpd, height = height, on_threshold = sum(abs(y - threshold) <= tolerance))
  }
  distinct <- unique(fitted_at)
  fits <- as.data.frame(do.call(rbind, lapply(distinct, at_threshold)))[match(fitted_at, distinct), ]
  c(fits, list(threshold = sign * probes, quantile = sign * (probes + fits$height), borrowed = fitted_at != probes))
}
