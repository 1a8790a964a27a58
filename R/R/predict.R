predict.emi_fit <- function(object, newdata = NULL, tau = NULL,
                            type = c("quantile", "expected_shortfall", "return_level", "exceedance_probability",
                                     "tail_params", "annual_return_level"),
                            interval = c("none", "confidence"), ..., period = NULL, rows_per_period = NULL,
                            rows_per_year = NULL, value = NULL, exact = FALSE, level = 0.95, method = "log") {
  check_dots("predict", bootstrap_options)
  type <- one_of(type)
  name <- if (type == "quantile") "predict" else type
  measure <- Filter(Negate(is.null), mget(c("tau", "period", "rows_per_period", "rows_per_year", "value")))
  takes <- switch(type,
    return_level = c("period", "rows_per_period"), exceedance_probability = "value", tail_params = NULL,
    annual_return_level = c("period", "rows_per_year"), "tau"
  )
  idle <- setdiff(names(measure), takes)
  if (length(idle)) refuse(idle[1], '= has no effect with type = "', type, '": leave it out, or change the type')
  new <- if (!is.null(newdata)) as_table(newdata, "newdata")

  if (one_of(interval) == "none") {
    if (...length() || !missing(level) || !missing(method)) {
      refuse('level=, method= and the bootstrap options need interval = "confidence"')
    }
    if (!isFALSE(exact)) measure$exact <- exact
    return(ask("method", c(list(target = live_fit(object), name = name, new = new), measure)))
  }
  if (type == "tail_params") refuse('type = "', type, '" has no interval')
  if (!isFALSE(exact)) refuse("exact = TRUE has no interval: leave one of them out")
  fixed <- list(target = draws(object, ...), name = name, new = new, level = level, method = method)
  several <- takes[1]
  in_one_call <- type %in% c("exceedance_probability", "annual_return_level") || length(measure[[several]]) <= 1
  if (in_one_call) return(ask("method", c(fixed, measure)))
  tables <- lapply(unname(measure[[several]]), function(each) {
    table <- ask("method", c(fixed, replace(measure, several, each)))
    labels <- stats::setNames(data.frame(row.names(table), rep(each, nrow(table))), c("row", several))
    data.frame(labels, table, row.names = NULL)
  })
  do.call(rbind, tables)
}
