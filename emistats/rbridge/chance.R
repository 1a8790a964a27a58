# The chance of passing a given threshold, by glm on orthonormal columns.
function(x, y, weights, tolerance, passes) {
  whiten <- backsolve(qr.R(qr(x, tol = 0)), diag(sqrt(nrow(x)), ncol(x)))
  control <- list(epsilon = 1e-13, maxit = 100)
  fit <- stats::glm.fit(x %*% whiten, passes, weights / mean(weights), family = stats::quasibinomial(), control = control)
  list(beta = whiten %*% fit$coefficients, unit = sqrt(rowSums(whiten^2)), chance = fit$fitted.values)
}
