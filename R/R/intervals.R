# Where intervals come from: the bootstrap, or the profile likelihood.

bootstrap_options <- c("n_boot", "scheme", "cluster", "block_length", "seed", "n_jobs")

# A label for each row of the data goes with its row's name, as subset= and time= pick and move rows.
resampling <- function(fit, ...) {
  options <- list(...)
  cluster <- options[["cluster"]]
  if (inherits(cluster, "formula")) refuse("cluster must be a label for each row, such as cluster = data$site")
  if (length(cluster) > 1 && !is.null(fit$n_given)) cluster <- in_subset(cluster, fit$rows, fit$n_given)
  if (length(cluster) == nrow(fit$model)) options$cluster <- replace(fit$model[0], "cluster", list(cluster))
  options
}

# The same, for a list of options that `taker` was given among its fits.
resampling_from <- function(options, fit, taker) {
  do.call(function(...) {
    check_dots(taker, bootstrap_options)
    resampling(fit, ...)
  }, options)
}

# Python keeps a fit's draws, so that its tables and plots share one bootstrap.
bootstrap_of <- function(fit, ...) do.call(ask_fit, c(list(fit, "bootstrap"), resampling(fit, ...)))

wants_profile <- function(fit, method) identical(method, "profile") || inherits(fit, "emi_profile")

# The `boot` and the `method` for Python.
interval_source <- function(fit, method, ...) {
  if (!wants_profile(fit, method)) {
    return(list(boot = bootstrap_of(fit, ...), method = method))
  }
  if (...length()) refuse("a profile draws no samples, so ", ...names()[1], "= has no effect: leave it out")
  list(boot = ask_method(fit, "profile"), method = if (identical(method, "profile")) "log" else method)
}

profile.emi_fit <- function(fitted, ...) {
  check_dots("profile")
  ask_method(fitted, "profile") # refuses a tail that has no likelihood
  structure(fitted, class = c("emi_profile", "emi_fit"))
}

print.emi_profile <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  writeLines(c("Profile-likelihood intervals, with the threshold held fixed, for", call_text(x), ""))
  print(confint(x), digits = digits)
  invisible(x)
}

confint.emi_fit <- function(object, parm, level = 0.95, method = "log", ...) {
  check_dots("confint", bootstrap_options)
  source <- interval_source(object, method, ...)
  table <- ask_method(object, "conf_int", target = source$boot, level = level, method = source$method)
  limits <- cbind(table$lower, table$upper)
  percents <- format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(attr(table, "row.names"), paste(percents, "%"))
  limits <- with_terms(limits, term_names(object))
  if (missing(parm)) parm <- if (wants_profile(object, method)) TRUE else seq_along(object$coefficients)
  tryCatch(
    limits[parm, , drop = FALSE],
    error = function(e) {
      refuse("parm must be names or positions among: ", toString(respelt(rownames(limits), term_names(object))))
    }
  )
}

vcov.emi_fit <- function(object, part = c("threshold", "tail"), complete = TRUE, ...) {
  of_tail <- one_of(part) == "tail"
  check_dots("vcov", if (!of_tail) bootstrap_options)
  table <- if (of_tail) ask_method(object, "cov_params") else ask("covariance", list(boot = bootstrap_of(object, ...)))
  with_terms(as.matrix(table), term_names(object))
}

bootstrap_draws <- function(fit, ...) {
  check_dots("bootstrap_draws", bootstrap_options)
  draws <- ask_method(fit, "draws", target = bootstrap_of(fit, ...))
  relabelled(data.frame(draws, row.names = NULL, check.names = FALSE), term_names(fit))
}
