backtest <- function(formula, data, tau = 0.99, window = 520, step = 4, expanding = FALSE, n_jobs = NULL, ...,
                     weights = NULL) {
  check_dots("backtest", emi_options())
  data <- as_table(data, "data")
  options <- list(tau = tau, window = window, step = step, expanding = expanding, n_jobs = n_jobs, ...)
  options$weights <- per_row(substitute(weights), weights, data, parent.frame())
  result <- ask("backtest", model_arguments(formula, data, options))
  class(result$summary) <- "emi_summary"
  structure(c(result, list(call = match.call(), formula = formula)), class = "emi_backtest")
}

print.emi_backtest <- function(x, digits = 3, ...) {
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
  rows <- x$forecasts
  dated <- !is.null(rows$date)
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
    "Observed", paste(format(x$tau), "quantile"), "Quantile regression",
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
