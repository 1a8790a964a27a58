# The estimator of Li, Wang and Hou, "Online Prediction of Extreme Conditional Quantiles via B-Spline
# Interpolation", for the upper tail, on quantreg, evd and splines alone. It shares no code with emistats.
#
#   fit <- emi_reference(loss ~ marketret + vix, market)
#   predict_reference(fit, tail(market), tau = 0.99)

emi_reference <- function(formula, data, tau0 = 0.8, spline = c("shared", "additive", "threshold"),
                          degree = 3, knots = 4, min_exceed = 20, shape_bounds = c(-0.5, 2)) {
  frame <- model.frame(formula, data)
  x <- model.matrix(terms(frame), frame)
  y <- model.response(frame)

  # 1. The threshold is a linear quantile regression.
  beta <- quantreg::rq.fit(x, y, tau = tau0, method = "br")$coefficients
  u <- drop(x %*% beta)

  # 2. For each row, a GPD is fitted to all responses above that row's threshold. The threshold passes through
  # some responses, which rounding must not turn into excesses. A row that leaves too few borrows the highest
  # threshold that leaves enough.
  excesses <- function(threshold) (y - threshold)[y - threshold > 1e-9 * mean(abs(y - median(y)))]
  enough <- vapply(u, function(threshold) length(excesses(threshold)) >= min_exceed, NA)
  at <- pmin(u, max(u[enough]))
  tails <- t(vapply(at, function(threshold) fit_gpd(excesses(threshold), shape_bounds), numeric(2)))

  # 3. B-splines are fitted to those shapes and scales by least squares.
  fit <- list(
    terms = delete.response(terms(frame)), levels = .getXlevels(terms(frame), frame), beta = beta,
    tau0 = tau0, spline = match.arg(spline), degree = degree, knots = knots, tails = tails
  )
  fit$ranges <- apply(spline_inputs(fit, x), 2, range)
  fit$spline_coefficients <- minimum_norm(spline_basis(fit, x), tails)
  fit
}

predict_reference <- function(fit, newdata, tau = 0.99) {
  x <- model.matrix(fit$terms, model.frame(fit$terms, newdata, xlev = fit$levels))
  threshold <- drop(x %*% fit$beta)

  # A cubic can overshoot, so it is held within the range of the rows' own estimates.
  smooth <- spline_basis(fit, x) %*% fit$spline_coefficients
  shape <- clamp(smooth[, "shape"], range(fit$tails[, "shape"]))
  scale <- clamp(smooth[, "scale"], range(fit$tails[, "scale"]))

  # 4. The GPD extrapolates from tau0 to tau.
  log_ratio <- log((1 - fit$tau0) / (1 - tau))
  quantile <- threshold + scale * ifelse(shape == 0, log_ratio, expm1(shape * log_ratio) / shape)
  data.frame(threshold, shape, scale, quantile)
}

# Maximum likelihood. fpot() is reliable only for excesses of about unit size, and has no bounds: a shape that
# ends beyond one is fixed there, and the scale is fitted again.
fit_gpd <- function(excess, shape_bounds) {
  unit <- mean(excess)
  z <- excess / unit
  maximise <- function(start, ...) {
    control <- list(reltol = 1e-15, ndeps = rep(1e-5, length(start)), maxit = 1000)
    evd::fpot(z, threshold = 0, start = start, ..., std.err = FALSE, control = control)
  }
  found <- maximise(list(scale = 1, shape = 0.1))
  if (abs(found$param[["shape"]]) < 1e-4) { # it can stall at shape 0, so approach from either side
    tries <- c(list(found), lapply(c(-0.02, 0.02), function(shape) maximise(list(scale = 1, shape = shape))))
    found <- tries[[which.min(vapply(tries, deviance, 0))]]
  }
  shape <- clamp(found$param[["shape"]], shape_bounds)
  if (shape != found$param[["shape"]]) found <- maximise(list(scale = max(1, -1.1 * shape * max(z))), shape = shape)
  c(shape = shape, scale = unit * found$param[["scale"]])
}

spline_inputs <- function(fit, x) {
  if (fit$spline == "threshold") x %*% fit$beta else x[, colnames(x) != "(Intercept)", drop = FALSE]
}

# Each input has equally spaced knots over its training range. The paper adds the inputs' bases together.
spline_basis <- function(fit, x) {
  inputs <- spline_inputs(fit, x)
  bases <- lapply(seq_len(ncol(inputs)), function(j) {
    ends <- fit$ranges[, j]
    knots <- c(rep(ends[1], fit$degree), seq(ends[1], ends[2], length.out = fit$knots), rep(ends[2], fit$degree))
    splines::splineDesign(knots, clamp(inputs[, j], ends), ord = fit$degree + 1)
  })
  Reduce(if (fit$spline == "additive") cbind else `+`, bases)
}

minimum_norm <- function(basis, targets) {
  parts <- svd(basis)
  kept <- parts$d > 1e-10 * parts$d[1]
  parts$v[, kept, drop = FALSE] %*% (crossprod(parts$u[, kept, drop = FALSE], targets) / parts$d[kept])
}

clamp <- function(values, ends) pmin(pmax(values, ends[1]), ends[2])
