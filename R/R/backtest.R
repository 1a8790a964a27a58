backtest <- function(formula, data, tau = 0.99, window = 520, step = 4, expanding = FALSE, n_jobs = NULL, ...,
                     weights = NULL, baseline = NULL, baseline_shortfall = NULL, horizon = 1, p_values = "auto") {
  check_dots("backtest", emi_options())
  data <- as_table(data, "data")
  options <- list(tau = tau, window = window, step = step, expanding = expanding, n_jobs = n_jobs, ...)
  options[c("horizon", "p_values")] <- list(horizon, p_values)
  options$weights <- per_row(substitute(weights), weights, data, parent.frame())
  options$baseline <- own_forecasts(substitute(baseline), baseline, data, tau, parent.frame())
  options$baseline_shortfall <- own_forecasts(
    substitute(baseline_shortfall), baseline_shortfall, data, tau, parent.frame()
  )
  result <- ask("backtest", model_arguments(formula, data, options))
  call <- match.call()
  finish <- function(part) {
    class(part$summary) <- "emi_summary"
    structure(c(part, list(call = call, formula = formula)), class = "emi_backtest")
  }
  finish(if (is.null(result$levels)) result else by_level(lapply(result$levels, finish), tau, result$summary))
}

# As for weights, the columns are searched first. Several columns travel as a data frame, named by level.
own_forecasts <- function(expression, value, data, tau, caller) {
  if (is.name(expression) && as.character(expression) %in% names(data)) return(as.character(expression))
  value <- tryCatch(
    if (any(all.vars(expression) %in% names(data))) eval(expression, data, caller) else value,
    error = function(e) refuse("cannot find the baseline (", conditionMessage(e), "): give a column or a vector")
  )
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
      data.frame(keys, x[[name]], row.names = NULL)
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
  cat(sprintf("%d of %d forecasts exceeded, %s due\n\n", times_exceeded(x), x$nobs, number_due(x)))
  p_value <- format.pval(round(x$tests$p_value, digits), eps = 10^-digits, nsmall = digits)
  print(data.frame(statistic = round(x$tests$statistic, digits), p_value, row.names = row.names(x$tests)))
  invisible(x)
}

times_exceeded <- function(x) sum(x$forecasts$exceeded, na.rm = TRUE)

number_due <- function(x) sprintf(if (x$due >= 1) "%.1f" else "%.2g", x$due)

summary.emi_backtest <- function(object, ...) {
  check_dots("summary")
  object$summary
}

nobs.emi_backtest <- function(object, ...) object$nobs

as.data.frame.emi_backtest <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$forecasts, row.names = row.names)
}

# Drawn by R itself, so that a saved backtest can be plotted, and added to, without Python.
plot.emi_backtest <- function(x, xlab = NULL, ylab = x$response, ylim = NULL, ...) {
  if (!is.null(x$levels)) {
    before <- graphics::par(mfrow = c(length(x$levels), 1), mar = c(4.1, 4.1, 2.1, 1.1))
    on.exit(graphics::par(before))
    for (level in x$levels) plot(level, xlab = xlab, ylab = ylab, ylim = ylim, ...)
    return(invisible(x))
  }
  rows <- x$forecasts
  dated <- !is.null(rows$date) && !is.character(rows$date) # a 360-day calendar's dates are text
  time <- if (dated) rows$date else seq_len(nrow(rows))
  if (is.null(xlab)) xlab <- if (dated) "Date" else "Forecast number"
  if (is.null(ylim)) ylim <- range(rows[c("observed", "forecast", "baseline")], finite = TRUE)
  colours <- c("grey50", "#0072B2", "#E69F00", "#D55E00")
  plot(time, rows$observed, type = "n", xlab = xlab, ylab = ylab, ylim = ylim, ...)
  graphics::points(time, rows$observed, pch = 16, cex = 0.4, col = colours[1])
  graphics::lines(time, rows$baseline, col = colours[3], lwd = 0.7)
  graphics::lines(time, rows$forecast, col = colours[2], lwd = 1.2)
  hits <- which(rows$exceeded)
  graphics::points(time[hits], rows$observed[hits], pch = 4, lwd = 1.5, col = colours[4])
  labels <- c(
    "Observed", paste(format(x$tau), "quantile"),
    c(x$baseline_label, "Quantile regression")[1], # an older saved backtest has no label
    sprintf("Exceeded: %d (%s due)", length(hits), number_due(x))
  )
  key <- function(cex, plot) {
    graphics::legend("bottom", legend = labels,
      inset = c(0, 1), xpd = NA, horiz = TRUE, bty = "n", cex = cex, col = colours, pch = c(16, NA, NA, 4),
      lty = c(NA, 1, 1, NA), seg.len = 1.2, x.intersp = 0.4, plot = plot,
      text.width = graphics::strwidth(paste0(labels, "  "), cex = cex)
    )
  }
  key(0.8 * min(1, diff(graphics::par("usr")[1:2]) / key(0.8, FALSE)$rect$w), TRUE)
  invisible(x)
}
