# Summaries, and broom's verbs.

summary.emi_fit <- function(object, level = 0.95, method = "log", digits = 2, ...) {
  check_dots("summary", bootstrap_options)
  source <- interval_source(object, method, ...)
  found <- ask_fit(object, "summary", boot = source$boot, level = level, method = source$method, digits = digits)
  table <- with(found$table, cbind(estimate, std_error, estimate / std_error, p_value))
  dimnames(table) <- list(row.names(found$table), c("Estimate", "Std. Error", "t value", "Pr(>|t|)"))
  part <- function(rows) if (length(rows)) with_terms(table[rows, , drop = FALSE], term_names(object), in_r = TRUE)
  first <- seq_along(object$coefficients)
  second <- length(first) + seq_along(object$tail_coefficients)
  own <- list(call = object$call, coefficients = part(first), tail_coefficients = part(second))
  structure(c(found$report, own), class = "emi_summary")
}

coef.emi_summary <- function(object, part = c("threshold", "tail"), ...) {
  check_dots("coef")
  table <- object[[if (one_of(part) == "tail") "tail_coefficients" else "coefficients"]]
  if (is.null(table)) refuse("this table has no such coefficients: as.data.frame() gives all its numbers")
  table
}

compare <- function(..., names = NULL, show = c("std_error", "interval"), level = 0.95, method = "log", digits = 2,
                    folds = NULL, tau = NULL) {
  given <- list(...)
  if (length(given) && identical(class(given[[1]]), "list")) given <- c(given[[1]], given[-1])
  is_fit <- vapply(given, inherits, NA, "emi_fit")
  if (!any(is_fit)) refuse("compare() takes fits made by emi(), as in compare(a, b) or compare(fits)")
  fits <- given[is_fit]
  options <- resampling_from(given[!is_fit], fits[[1]], "compare")
  if (is.null(names)) {
    names <- sprintf("(%d)", seq_along(fits))
    names[nzchar(names(fits))] <- Filter(nzchar, names(fits))
  }
  is_profile <- vapply(fits, wants_profile, NA, method)
  if (any(is_profile)) {
    sources <- Map(function(fit, profiles) if (profiles) ask_method(fit, "profile"), fits, is_profile)
    options$boot <- structure(sources, class = "sequence")
  }
  own <- list(fits = live_fits(fits), names = names, show = one_of(show), level = level, digits = digits, folds = folds)
  own[c("tau", "method")] <- list(tau, if (identical(method, "profile")) "log" else method)
  calls <- stats::setNames(vapply(fits, call_text, ""), names[seq_along(fits)])
  terms <- do.call(c, lapply(unname(fits), term_names))
  structure(ask("compare", c(own, options), terms, calls), class = "emi_summary")
}

print_text <- function(x) {
  writeLines(x$text)
  invisible(x)
}

print.emi_summary <- function(x, ...) print_text(x)

format.emi_summary <- function(x, style = c("text", "markdown", "html"), ...) {
  check_dots("format")
  x[[one_of(style)]]
}

as.data.frame.emi_summary <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$frame, row.names = row.names)
}

toLatex.emi_summary <- function(object, caption = NULL, label = NULL, notes = TRUE, ...) {
  check_dots("toLatex")
  text <- ask("latex", list(layout = object$layout, caption = caption, label = label, notes = notes))
  structure(strsplit(text, "\n", fixed = TRUE)[[1]], class = "Latex")
}

tidy.emi_fit <- function(x, conf.int = TRUE, conf.level = 0.95, method = "log", ...) {
  check_dots("tidy", bootstrap_options)
  source <- interval_source(x, method, ...)
  table <- ask_method(x, "tidy", boot = source$boot, level = conf.level, method = source$method)
  prefix <- ifelse(table$component %in% c("log scale", "shape"), paste0(table$component, ": "), "")
  table$label <- substring(respelt(paste0(prefix, table$term), term_names(x)), nchar(prefix) + 1)
  if (has_r_names()) table$term <- table$label
  row.names(table) <- NULL
  if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
}

glance.emi_fit <- function(x, ...) {
  check_dots("glance")
  data.frame(ask_method(x, "glance"), row.names = NULL)
}

# Only the added columns come from Python, so the user's own keep their classes and attributes.
augment.emi_fit <- function(x, data = NULL, newdata = NULL, tau = NULL, ...) {
  check_dots("augment")
  if (!is.null(data) && !is.null(newdata)) refuse("give data= or newdata=, not both")
  if (is.null(newdata)) {
    rows <- if (is.null(data)) x$model else as_table(data, "data")
    if (!is.null(data) && identical(nrow(rows), x$n_given)) rows <- rows[x$rows, , drop = FALSE]
    if (!all(names(x$model) %in% names(rows)) || !identical(as.list(rows[names(x$model)]), as.list(x$model))) {
      refuse("data is not what the model was fitted to: pass other rows as newdata=")
    }
    rows <- rows[x$used, , drop = FALSE]
  } else {
    rows <- as_table(newdata, "newdata")
  }
  sent <- rows[names(rows) %in% names(x$model)]
  added <- ask_method(x, "augment", new = if (!is.null(newdata)) sent, tau = if (is.null(tau)) x$default_tau else tau)
  if (is.null(newdata)) added <- in_data_order(added, x)
  added <- added[intersect(names(added), c(".fitted", ".threshold", ".shape", ".scale", ".resid", ".exceeded"))]
  taken <- intersect(names(added), names(rows))
  if (length(taken)) refuse("the rows already have the columns ", toString(taken), ": drop or rename them first")
  rows[names(added)] <- added
  rows
}
