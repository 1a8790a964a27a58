# GPD regression on each row's own excess: by evd if nothing varies, and otherwise by VGAM.

# Below this size VGAM takes a shape for zero. Its default of 1e-3 is coarser than the comparison.
ZERO_SHAPE <- 1e-9

# The matrix that makes a design's columns orthonormal. R's optimisers take absolute steps.
whitener <- function(design) backsolve(qr.R(qr(design, tol = 0)), diag(sqrt(nrow(design)), ncol(design)))

# Here and below, coefficients are those of the log scale and then those of the shape.
by_vglm <- function(z, weights, S, H) {
  model.frame <- stats::model.frame # vglm looks for it here, where stats is not attached
  start <- cbind(rep(log(stats::median(z)), length(z)), 0.1)
  fit <- VGAM::vglm(
    z ~ 0 + S + H,
    VGAM::gpd(threshold = 0, lshape = "identitylink", zero = NULL, tolshape0 = ZERO_SHAPE),
    weights = weights / mean(weights), constraints = list(S = rbind(1, 0), H = rbind(0, 1)), etastart = start,
    criterion = "coefficients", epsilon = 1e-9, maxit = 300
  )
  if (fit@iter < 300) unname(fit@coefficients)
}

# vglm knows no bounds. Newton's method on numerical derivatives keeps them by a barrier that fades to nothing.
within_bounds <- function(z, weights, censored, S, H, bounds) {
  shape <- bounds[1] + min(0.6, diff(bounds) / 2)
  start <- c(log(max(stats::median(z), -2 * shape * max(z))) * colMeans(S), shape * colMeans(H))
  of_scale <- seq_len(ncol(S))
  rows <- if (bounds[1] < bounds[2]) unique(H) else H[0, , drop = FALSE]
  free <- if (nrow(rows)) seq_along(start) else of_scale
  normals <- cbind(matrix(0, 2 * nrow(rows), ncol(S)), rbind(rows, -rows))[, free, drop = FALSE]
  slack <- function(at) drop(normals %*% at) - rep(c(bounds[1], -bounds[2]), each = nrow(rows))
  loss <- function(at) {
    theta <- replace(start, free, at)
    scale <- exp(drop(S %*% theta[of_scale]))
    shape <- drop(H %*% theta[-of_scale])
    density <- VGAM::dgpd(z, 0, scale, shape, TRUE, ZERO_SHAPE)
    if (any(censored)) density[censored] <- log(VGAM::pgpd(z, 0, scale, shape, lower.tail = FALSE)[censored])
    min(-stats::weighted.mean(density, weights), 1e10, na.rm = TRUE)
  }
  slope <- function(at) apply(diag(1e-6, length(at)), 1, function(step) (loss(at + step) - loss(at - step)) / 2e-6)
  at <- start[free]
  for (mu in 10^-(3:12)) {
    barrier <- function(point) if (any(slack(point) <= 0)) Inf else loss(point) - mu * sum(log(slack(point)))
    for (iteration in 1:50) {
      pull <- normals / slack(at)
      hessian <- stats::optimHess(at, loss, slope, control = list(ndeps = rep(1e-4, length(at))))
      curved <- eigen(hessian + mu * crossprod(pull), symmetric = TRUE)
      step <- -drop(curved$vectors %*% (crossprod(curved$vectors, slope(at) - mu * colSums(pull)) / abs(curved$values)))
      if (max(abs(step)) < 1e-8) break
      highest <- barrier(at) + 1e-13
      while (barrier(at + step) > highest) step <- step / 2
      at <- at + step
    }
  }
  replace(start, free, at)
}

function(x, y, weights, beta, scale_design, shape_design, sign, tolerance, bounds, rarity, offset, censored) {
  threshold <- drop(x %*% beta)
  excess <- sign * (y - threshold)
  beyond <- excess > tolerance
  z <- (excess / exp(offset))[beyond]
  size <- stats::median(z)
  z <- z / size
  censored <- censored[beyond] > 0
  weights <- weights[beyond]
  to_scale <- whitener(scale_design[beyond, , drop = FALSE])
  to_shape <- whitener(shape_design[beyond, , drop = FALSE])
  S <- scale_design[beyond, , drop = FALSE] %*% to_scale
  H <- shape_design[beyond, , drop = FALSE] %*% to_shape
  of_scale <- seq_len(ncol(S))

  if (any(censored)) {
    theta <- within_bounds(z, weights, censored, S, H, bounds)
    method <- 5
  } else if (ncol(S) + ncol(H) == 2) {
    gpd <- fit_gpd(z, weights, bounds)
    theta <- c(log(gpd[["scale"]]) * mean(S), gpd[["shape"]] * mean(H))
    method <- 1 + gpd[["by_optim"]]
  } else {
    if (!requireNamespace("VGAM", quietly = TRUE)) {
      stop('VGAM is missing: run install.packages("VGAM") in R, or `sudo apt-get install r-cran-vgam`')
    }
    # What it prints and warns of concerns trial steps. A fit that fails or does not converge gives NULL.
    utils::capture.output(theta <- tryCatch(suppressWarnings(by_vglm(z, weights, S, H)), error = function(e) NULL))
    shapes <- if (length(theta)) H %*% theta[-of_scale]
    # vglm's information matrix is singular at a shape of -0.5, where it stalls.
    method <- if (length(theta) && isTRUE(all(shapes > max(bounds[1], -0.49), shapes < bounds[2]))) 3 else 4
    if (method == 4) theta <- within_bounds(z, weights, censored, S, H, bounds)
  }

  scale_coefficients <- to_scale %*% (theta[of_scale] + log(size) * colMeans(S))
  shape_coefficients <- to_shape %*% theta[-of_scale]
  scale <- exp(drop(scale_design %*% scale_coefficients) + offset)
  shape <- pmin(pmax(drop(shape_design %*% shape_coefficients), bounds[1]), bounds[2])
  # Rows that share a shape and a rarity share the call.
  key <- complex(real = shape, imaginary = rarity)
  distinct <- unique(key)
  growth <- vapply(distinct, function(one) evd::qgpd(1 / Im(one), 0, 1, round(Re(one), 10), lower.tail = FALSE), 0)
  height <- scale * growth[match(key, distinct)]
  list(
    coefficients = c(scale_coefficients, shape_coefficients),
    # The most that a coefficient can move while the log scale or the shape moves by one.
    unit = sqrt(c(rowSums(to_scale^2), rowSums(to_shape^2))),
    shape = shape, scale = scale, height = height, quantile = threshold + sign * height, method = method
  )
}
