# The spline stage by splines::splineDesign: from offline estimates to the default prediction at every row.

basis <- function(values, degree, knots) {
  width <- diff(range(values))
  position <- (values - min(values)) * if (width > 0) (knots - 1) / width else 0
  # Just short of the last knot, where a basis of degree 0 ends.
  position <- pmin(position, (knots - 1) * (1 - 1e-15))
  splines::splineDesign(c(rep(0, degree), seq_len(knots) - 1, rep(knots - 1, degree)), position, ord = degree + 1)
}

minimum_norm <- function(design, targets) {
  parts <- svd(design)
  kept <- parts$d > 1e-10 * parts$d[1]
  parts$v[, kept, drop = FALSE] %*% (crossprod(parts$u[, kept, drop = FALSE], targets) / parts$d[kept])
}

# `columns` and `at` start with one extra row, the covariate means, which is predicted but not fitted.
function(columns, offline, weights, degree, knots, shared, at, beta, sign, rarity, ...) {
  into_range <- function(values, sample) pmin(pmax(values, min(sample)), max(sample))
  bases <- lapply(seq_len(ncol(columns)), function(j) basis(into_range(columns[, j], columns[-1, j]), degree, knots))
  design <- Reduce(if (shared) `+` else cbind, bases)
  fitted <- design %*% minimum_norm(sqrt(weights) * design[-1, , drop = FALSE], sqrt(weights) * offline)

  shape <- into_range(fitted[, 1], offline[, 1])
  scale <- into_range(fitted[, 2], offline[, 2])
  height <- scale * ifelse(shape == 0, log(rarity), expm1(shape * log(rarity)) / shape)
  list(shape = shape, scale = scale, height = height, quantile = at %*% beta + sign * height)
}
