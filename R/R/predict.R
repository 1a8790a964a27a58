predict.emi_fit <- function(object, newdata = NULL, tau = NULL,
                            type = c("quantile", "expected_shortfall", "return_level", "exceedance_probability",
                                     "tail_params", "annual_return_level"),
                            interval = c("none", "confidence"), ..., period = NULL, rows_per_period = NULL,
                            rows_per_year = NULL, value = NULL, exact = FALSE, level = 0.95, method = "log",
                            se.fit = FALSE) {
  check_dots("predict", bootstrap_options)
  type <- one_of(type)
  name <- if (type == "quantile") "predict" else type
  if (is.null(tau) && type %in% c("quantile", "expected_shortfall")) tau <- object$default_tau
  measure <- Filter(Negate(is.null), mget(c("tau", "period", "rows_per_period", "rows_per_year", "value")))
  takes <- switch(type,
    return_level = c("period", "rows_per_period"), exceedance_probability = "value", tail_params = NULL,
    annual_return_level = c("period", "rows_per_year"), "tau"
  )
  unused <- setdiff(names(measure), takes)
  if (length(unused)) refuse(unused[1], '= has no effect with type = "', type, '": leave it out, or change the type')
  new <- if (!is.null(newdata)) as_table(newdata, "newdata")
  if (is.null(new) && length(value) > 1 && !is.null(object$n_given)) {
    measure$value <- in_subset(value, object$rows, object$n_given)
  }
  by_group <- type == "annual_return_level" && names_groups(object, new)
  answer <- function(measure, ...) {
    if (by_group) return(annual_levels_by_group(object, new, measure, ...))
    values <- do.call(ask_method, c(list(object, name, new = new, ...), measure))
    if (is.null(new) && type != "annual_return_level") padded(in_data_order(values, object), object) else values
  }

  has_interval <- one_of(interval) == "confidence"
  if (!has_interval && !isTRUE(se.fit)) {
    # geom_smooth() gives se.fit and level together, whatever it wants.
    if (...length() || (!missing(level) && missing(se.fit)) || !missing(method)) {
      refuse('level=, method= and the bootstrap options need interval = "confidence"')
    }
    if (!isFALSE(exact)) measure$exact <- exact
    return(answer(measure))
  }
  if (type == "tail_params") refuse('type = "', type, '" has no interval')
  if (!isFALSE(exact)) refuse("exact = TRUE has no interval: leave one of them out")
  source <- interval_source(object, method, ...)
  intervals <- function(measure) answer(measure, target = source$boot, level = level, method = source$method)
  several <- takes[1]
  if (type %in% c("exceedance_probability", "annual_return_level") || length(measure[[several]]) <= 1) {
    table <- intervals(measure)
    if (!isTRUE(se.fit)) return(table)
    if (!by_group) return(as_lm_gives(table, has_interval))
    labels <- if (length(period) > 1) paste(table[[1]], table$period, sep = ":") else as.character(table[[1]])
    return(as_lm_gives(table, has_interval, labels))
  }
  if (isTRUE(se.fit)) refuse("se.fit = TRUE takes one ", several, ': for several, use interval = "confidence" alone')
  tables <- lapply(unname(measure[[several]]), function(each) {
    table <- intervals(replace(measure, several, each))
    labels <- stats::setNames(data.frame(row.names(table), rep(each, nrow(table))), c("row", several))
    data.frame(labels, table, row.names = NULL)
  })
  do.call(rbind, tables)
}

as_lm_gives <- function(table, has_interval, labels = row.names(table)) {
  fit <- cbind(fit = table$estimate, lwr = table$lower, upr = table$upper)
  rownames(fit) <- labels
  named <- function(values) stats::setNames(values, labels)
  list(fit = if (has_interval) fit else named(table$estimate), se.fit = named(table$std_error))
}

forecast.emi_fit <- function(object, newdata = NULL, tau = NULL, ...) {
  check_dots("forecast")
  if (is.null(tau)) tau <- object$default_tau
  new <- if (!is.null(newdata)) as_table(newdata, "newdata")
  by_group <- names_groups(object, new) && (is.null(new) || nrow(new) > 1)
  (if (by_group) ask_by_group else ask_method)(object, "forecast", tau = tau, new = new)
}
