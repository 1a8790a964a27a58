# Linear quantile regression by quantreg, from the design matrix and the response alone.

# Above this many rows the simplex is slow, and an interior-point fit first picks the rows that matter.
SIMPLEX_ROWS <- 5000

simplex <- function(x, y, tau) {
  # The caller finds ties itself, by comparing losses.
  withCallingHandlers(
    quantreg::rq.fit(x, y, tau = tau, method = "br")$coefficients,
    warning = function(w) if (grepl("nonunique", conditionMessage(w))) invokeRestart("muffleWarning")
  )
}

# Rows far from the plane enter as two sums. If none of them changes side, the answer is optimal for all rows.
exact_fit <- function(x, y, tau) {
  kept <- SIMPLEX_ROWS
  if (length(y) > kept) {
    # Only a guess: its faults cost time, never accuracy.
    guess <- drop(suppressWarnings(quantreg::rq.fit(x, y, tau = tau, method = "fn"))$residuals)
    closeness <- rank(abs(guess) / sqrt(rowSums(x^2)), ties.method = "first")
  }
  while (kept < length(y)) {
    near <- closeness <= kept
    sides <- cbind(!near & guess > 0, !near & guess <= 0)
    reduced <- rbind(x[near, , drop = FALSE], crossprod(sides, x))
    if (qr(reduced)$rank == ncol(x)) {
      beta <- simplex(reduced, c(y[near], crossprod(sides, y)), tau)
      residual <- drop(y - x %*% beta)
      if (all(residual[sides[, 1]] > -1e-12, residual[sides[, 2]] < 1e-12)) {
        return(beta)
      }
    }
    kept <- 2 * kept
  }
  simplex(x, y, tau)
}

# The median size of what is more than rounding error. A mean would follow one wild value.
typical <- function(values, tolerance) stats::median(abs(values)[abs(values) > tolerance])

function(x, y, weights, tau, tolerance) {
  # quantreg's tolerances are absolute, so it gets centred, orthonormal columns and a response of size one.
  intercept <- apply(x == 1, 2, all)
  x_centre <- colMeans(x) * (any(intercept) & !intercept)
  y_centre <- stats::median(y) * any(intercept)
  x <- sweep(x, 2, x_centre)
  y <- y - y_centre
  whiten <- backsolve(qr.R(qr(x, tol = 0)), diag(sqrt(nrow(x)), ncol(x)))
  size <- typical(y, tolerance)
  share <- weights / mean(weights)

  beta <- drop(whiten %*% exact_fit(share * (x %*% whiten), share * y / size, tau)) * size
  residual <- drop(y - x %*% beta)
  uncentre <- diag(ncol(x)) - outer(intercept, x_centre)
  list(
    beta = uncentre %*% beta + intercept * y_centre,
    loss = sum(weights * residual * (tau - (residual < 0))),
    # The most that a coefficient can move while the fitted values move by one typical residual.
    unit = typical(residual, tolerance) * sqrt(rowSums((uncentre %*% whiten)^2))
  )
}
