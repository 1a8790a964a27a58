emi <- function(formula, data, tau0 = 0.8, ..., tail = "pooled", scale = NULL, shape = NULL, spline = "shared",
                degree = 3, knots = 4, solver = "trust-constr", shape_bounds = c(-0.5, 2), min_exceed = 20,
                weights = NULL, side = NULL, missing = "drop", threshold = NULL, decluster = NULL, time = NULL,
                censored = NULL, volatility = NULL) {
  check_dots("emi")
  # R would take rq()'s tau= as short for tau0=.
  if ("tau" %in% names(match.call(function(...) NULL, sys.call()))) {
    refuse("emi() takes no tau=: tau0= is the threshold's level, and predict(fit, tau = ) gives the extreme quantile")
  }
  data <- as_table(data, "data")
  weights <- per_row(substitute(weights), weights, data, parent.frame())
  censored <- per_row(substitute(censored), censored, data, parent.frame(), "censored")
  time <- per_row(substitute(time), time, data, parent.frame(), "time")
  threshold <- per_row(substitute(threshold), threshold, data, parent.frame(), "threshold")
  fit <- ask("fit", model_arguments(formula, data, mget(emi_options())))
  structure(
    c(
      fit[c("coefficients", "tail_coefficients", "tau0", "tail", "side", "used", "saved")],
      list(call = match.call(), formula = formula, model = data[fit$columns], cache = list2env(fit["live"]))
    ),
    class = "emi_fit"
  )
}

emi_options <- function() setdiff(names(formals(emi)), c("formula", "data", "..."))

model_arguments <- function(formula, data, options) {
  lapply(c(list(formula = formula, data = data), options), formula_text)
}

formula_text <- function(x) {
  if (!inherits(x, "formula")) return(x)
  paste(trimws(deparse(x, width.cutoff = 500, backtick = TRUE, control = "digits17")), collapse = " ")
}

as_table <- function(data, argument) {
  if (missing(data)) refuse(argument, " is missing: give a data frame, as a formula sees only its columns")
  if (is.data.frame(data)) return(as.data.frame(data))
  tabular <- (is.list(data) && !is.null(names(data))) || !is.null(colnames(data))
  if (!tabular) refuse(argument, " must be a data frame, not ", class(data)[1], ": build one with data.frame()")
  tryCatch(
    as.data.frame(data, check.names = FALSE),
    error = function(e) refuse(argument, " is not a table: ", conditionMessage(e))
  )
}

# As in lm(), the columns are searched first. A column goes by its name, which the summary then shows.
per_row <- function(expression, value, data, caller, name = "the weights") {
  if (is.name(expression) && as.character(expression) %in% names(data)) return(as.character(expression))
  tryCatch(
    if (any(all.vars(expression) %in% names(data))) eval(expression, data, caller) else value,
    error = function(e) refuse("cannot find ", name, " (", conditionMessage(e), "): give a column or a vector")
  )
}

live_fit <- function(fit) {
  cache <- fit$cache
  if (!is_live(cache$live)) cache$live <- ask("restore", list(saved = fit$saved))
  cache$live
}

bootstrap_options <- c("n_boot", "scheme", "cluster", "block_length", "seed", "n_jobs")

# Python keeps a fit's draws, so a summary, its intervals and its plots cost one bootstrap.
draws <- function(fit, ...) ask_method(live_fit(fit), "bootstrap", ...)

print.emi_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  writeLines(c("Extreme conditional quantiles", "", "Call:", deparse(x$call, nlines = 10), ""))
  cat(sprintf("Tail: %s, %s; %d rows used, %d left out\n", x$tail, x$side, nobs(x), sum(!x$used)))
  cat("\nThreshold coefficients at tau0 = ", format(x$tau0), ":\n", sep = "")
  print(x$coefficients, digits = digits)
  if (length(x$tail_coefficients)) {
    cat("\nTail coefficients:\n")
    print(x$tail_coefficients, digits = digits)
  }
  invisible(x)
}

coef.emi_fit <- function(object, part = c("threshold", "tail"), ...) {
  check_dots("coef")
  if (one_of(part) == "threshold") return(object$coefficients)
  if (!length(object$tail_coefficients)) {
    refuse('this tail has no coefficients: see predict(type = "tail_params"), or fit with scale = ~ x')
  }
  object$tail_coefficients
}

# `...` is not checked, because stats passes its own arguments to these two.
nobs.emi_fit <- function(object, ...) sum(object$used)

# update() needs the dot written out.
formula.emi_fit <- function(x, ...) {
  formula <- stats::as.formula(x$formula)
  if ("." %in% all.vars(formula)) stats::formula(stats::terms(formula, data = x$model, simplify = TRUE)) else formula
}

confint.emi_fit <- function(object, parm, level = 0.95, method = "log", ...) {
  check_dots("confint", bootstrap_options)
  table <- ask_method(draws(object, ...), "conf_int", level = level, method = method)
  limits <- cbind(table$lower, table$upper)
  percents <- format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, scientific = FALSE, digits = 3)
  dimnames(limits) <- list(attr(table, "row.names"), paste(percents, "%"))
  if (missing(parm)) parm <- seq_along(object$coefficients)
  tryCatch(
    limits[parm, , drop = FALSE],
    error = function(e) refuse("parm must be names or positions among: ", toString(rownames(limits)))
  )
}

load_market <- function(ted = NULL) ask("market", list(ted = if (is.character(ted)) path.expand(ted) else ted))

load_river <- function() ask("river")
