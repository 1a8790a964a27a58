# Which panels a plot has. Python works them out (emistats/report/plots), and draw.R or ggplot.R draws them.

plot_options <- c("tau", "level", "of", "period", "rows_per_period", "rows_per_year", "method", bootstrap_options)

# The covariate of the "quantile" plot is `along`, because the generic has taken `x`.
plot.emi_fit <- function(x, kind = "diagnostics", ..., which = NULL, along = NULL, newdata = NULL, file = NULL,
                         dpi = NULL) {
  check_dots("plot", c(plot_options, graphical_options))
  given <- list(...)
  is_graphical <- names(given) %in% graphical_options
  draw(fit_panels(x, kind, which, along, newdata, given[!is_graphical]), given[is_graphical], file, dpi)
  invisible(x)
}

plot.emi_threshold_choice <- function(x, kind = c("stability", "mean_excess"), ..., which = NULL, file = NULL,
                                      dpi = NULL) {
  check_dots("plot", graphical_options)
  draw(numbered_panels(x$panels[[one_of(kind)]], which), list(...), file, dpi)
  invisible(x)
}

plot.emi_backtest <- function(x, xlab = NULL, ylab = x$response, ylim = NULL, ..., which = NULL, file = NULL,
                              dpi = NULL) {
  if (missing(ylab) && !is.null(x[["group"]])) ylab <- NULL # its panels count exceedances
  options <- Filter(Negate(is.null), list(xlab = xlab, ylab = ylab, ylim = ylim, ...))
  draw(numbered_panels(backtest_panels(x), which), options, file, dpi, stacked = TRUE)
  invisible(x)
}

fit_panels <- function(fit, kind, which, along, newdata, options) {
  if (is.numeric(kind) || is.character(which)) {
    if (!is.null(which) && !identical(kind, "diagnostics")) refuse("kind= and which= both pick a plot: leave one out")
    if (is.numeric(kind)) return(fit_panels(fit, "diagnostics", kind, along, newdata, options))
    return(fit_panels(fit, which, NULL, along, newdata, options))
  }
  options <- do.call(resampling, c(list(fit), options))
  has_band <- all(kind %in% c("quantile", "return_level", "annual_return_level"))
  if (identical(options[["method"]], "profile") || (inherits(fit, "emi_profile") && has_band)) {
    options[c("boot", "method")] <- list(ask_method(fit, "profile"), "log")
  }
  if (all(kind %in% c("quantile", "spline")) && is.null(options[["tau"]])) options$tau <- fit$default_tau
  options$x <- along
  options$new <- if (!is.null(newdata)) as_table(newdata, "newdata")
  panels <- lapply(kind, function(kind) do.call(ask_fit, c(list(fit, "plot", kind = kind), options)))
  numbered_panels(do.call(c, panels), which)
}

numbered_panels <- function(panels, which) {
  if (is.null(which)) which <- seq_along(panels)
  if (!is.numeric(which) || !length(which) || !all(which %in% seq_along(panels))) {
    refuse("which must be among the panels' numbers: ", toString(seq_along(panels)))
  }
  lapply(panels[which], in_r_coordinates)
}

# Categories stand at 1, 2, ..., and all the dates of a panel have one class.
in_r_coordinates <- function(panel) {
  is_date <- inherits(panel$layers[[1]]$x, "Date")
  moved <- function(x) {
    if (is_date && inherits(x, "POSIXct")) return(.Date(as.double(x) / 86400))
    if (!is_date && inherits(x, "Date")) return(.POSIXct(as.double(x) * 86400, "UTC"))
    if (isTRUE(panel$names)) x + 1 else x
  }
  panel$layers <- lapply(panel$layers, function(layer) {
    along_x <- c("x", if (layer$kind == "spans") "end")
    replace(layer, along_x, lapply(layer[along_x], moved))
  })
  if (isTRUE(panel$names)) panel$ticks$at <- panel$ticks$at + 1
  panel
}

backtest_panels <- function(x) {
  if (!is.null(x$levels)) return(do.call(c, lapply(unname(x$levels), backtest_panels)))
  rows <- x$forecasts
  if (is.null(x$panels)) return(list(panel_of_forecasts(rows, x$tau, x$response)))
  if (!inherits(rows$date, "POSIXct")) return(x$panels)
  # Python gave the times on the clock, and R's axis holds instants.
  panel <- x$panels[[1]]
  clock <- as.double(as.POSIXct(panel$layers[[1]]$x))
  dates <- if (is.null(x[["group"]])) rows$date else unique(rows$date[!is.na(rows$exceeded)])
  instants <- function(x) if (length(x)) dates[match(as.double(as.POSIXct(x)), clock)] else x
  timed <- c("x", "end")
  panel$layers <- lapply(panel$layers, function(layer) replace(layer, timed, lapply(layer[timed], instants)))
  c(list(panel), x$panels[-1])
}

# For a backtest that was saved without its panel.
panel_of_forecasts <- function(rows, tau, response) {
  time <- if (is.null(rows$date)) seq_len(nrow(rows)) else rows$date
  layer <- function(kind, y, label, colour, marker = "") {
    list(
      kind = kind, x = time, y = y, label = label, colour = colour, width = 0.9, marker = marker, size = 3,
      dashed = FALSE, depth = 1
    )
  }
  layers <- list(
    layer("points", rows$observed, "Observed", "grey50", "circle"),
    layer("line", rows$baseline, "Quantile regression", "#E69F00"),
    layer("line", rows$forecast, paste(format(tau), "quantile"), estimate_colour),
    layer("points", ifelse(rows$exceeded, rows$observed, NA), "Exceeded", "#D55E00", "cross")
  )
  xlabel <- if (is.null(rows$date)) "Forecast number" else "Date"
  list(layers = layers, xlabel = xlabel, ylabel = response, xscale = "linear")
}
