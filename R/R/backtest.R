backtest <- function(formula, data, tau = 0.99, window = 520, step = 4, expanding = FALSE, n_jobs = NULL, ...,
                     weights = NULL, baseline = NULL, baseline_shortfall = NULL, horizon = 1, p_values = "auto") {
  check_dots("backtest", emi_options())
  data <- as_table(data, "data")
  options <- list(tau = tau, window = window, step = step, expanding = expanding, n_jobs = n_jobs)
  options <- c(options, dotted_options(data, parent.frame(), ...))
  options[c("horizon", "p_values")] <- list(horizon, p_values)
  options$weights <- per_row(substitute(weights), weights, data, parent.frame())
  options$baseline <- own_forecasts(substitute(baseline), baseline, data, tau, parent.frame())
  options$baseline_shortfall <- own_forecasts(
    substitute(baseline_shortfall), baseline_shortfall, data, tau, parent.frame()
  )
  call <- match.call()
  calls <- c(Call = call_text(list(call = call, formula = formula, options = options), "backtest"))
  result <- ask("backtest", model_arguments(formula, data, options), calls = calls)
  finish <- function(part) {
    class(part$summary) <- "emi_summary"
    if (!is.null(group <- options[["group"]])) {
      if (is.null(part$levels)) {
        labels <- data[[group]][match(row.names(part$forecasts), row.names(data))]
        part$forecasts <- with_group(part$forecasts, group, labels, after = 1)
      }
      part$group <- group
    }
    structure(c(part, list(call = call, formula = formula)), class = "emi_backtest")
  }
  finish(if (is.null(result$levels)) result else by_level(lapply(result$levels, finish), tau, result$summary))
}

# As for weights, the columns are searched first. Several columns travel as a data frame, named by level.
own_forecasts <- function(expression, value, data, tau, caller) {
  value <- per_row(expression, value, data, caller, "the baseline")
  if (!is.list(value) && NCOL(value) == 1) return(value)
  columns <- if (is.list(value)) as.list(value) else as.list(as.data.frame(value))
  if (length(unique(lengths(columns))) > 1) refuse("the baseline's columns differ in length: give them the same rows")
  if (anyNA(suppressWarnings(as.numeric(c(names(columns), if (is.null(names(columns))) NA))))) {
    if (length(columns) != length(tau)) refuse("the baseline needs one column for each level, in the order of tau")
    names(columns) <- tau
  }
  if (all(vapply(columns, is.character, NA) & lengths(columns) == 1)) {
    refuse("the baseline is a list of names: give them as a character vector, in the order of tau")
  }
  data.frame(columns, check.names = FALSE)
}

# Several levels: the tables are stacked after a column tau, and each number becomes a named vector.
by_level <- function(levels, tau, summary) {
  levels <- levels[match(tau, sapply(levels, `[[`, "tau"))] # reticulate does not promise to keep a dict's order
  stacked <- function(name, label = NULL) {
    parts <- lapply(unname(levels), function(x) {
      keys <- stats::setNames(list(x$tau, row.names(x[[name]]))[seq_len(1 + length(label))], c("tau", label))
      data.frame(keys, x[[name]], row.names = NULL, check.names = FALSE)
    })
    do.call(rbind, parts)
  }
  numbers <- c("tau", "nobs", "due", "exceedance_rate", "check_loss", "joint_score", "traffic_light")
  c(
    list(forecasts = stacked("forecasts"), tests = stacked("tests", "test")),
    list(traffic_lights = stacked("traffic_lights")),
    lapply(stats::setNames(nm = numbers), function(name) sapply(levels, `[[`, name)),
    list(response = levels[[1]]$response, levels = levels, summary = summary)
  )
}

print.emi_backtest <- function(x, digits = 3, ...) {
  if (!is.null(x$levels)) {
    for (i in seq_along(x$levels)) {
      if (i > 1) cat("\n")
      print(x$levels[[i]], digits = digits)
    }
    return(invisible(x))
  }
  cat("Backtest of the ", format(x$tau), " quantile: ", formula_text(x$formula), "\n", sep = "")
  cat(sprintf("%d of %d forecasts exceeded, %s expected\n\n", times_exceeded(x), x$nobs, number_expected(x)))
  p_value <- format.pval(round(x$tests$p_value, digits), eps = 10^-digits, nsmall = digits)
  print(data.frame(statistic = round(x$tests$statistic, digits), p_value, row.names = row.names(x$tests)))
  invisible(x)
}

times_exceeded <- function(x) sum(x$forecasts$exceeded, na.rm = TRUE)

number_expected <- function(x) sprintf(if (x$due >= 1) "%.1f" else "%.2g", x$due)

summary.emi_backtest <- function(object, ...) {
  check_dots("summary")
  object$summary
}

fitted.emi_backtest <- function(object, ...) stats::setNames(object$forecasts$forecast, row.names(object$forecasts))

residuals.emi_backtest <- function(object, ...) object$forecasts$observed - fitted(object)

coef.emi_backtest <- function(object, ...) refuse("a backtest keeps no coefficients: fit a window with emi()")

nobs.emi_backtest <- function(object, ...) object$nobs

as.data.frame.emi_backtest <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$forecasts, row.names = row.names)
}
