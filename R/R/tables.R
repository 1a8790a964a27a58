# Summaries, and broom's verbs.

summary.emi_fit <- function(object, level = 0.95, method = "log", digits = 2, ...) {
  check_dots("summary", bootstrap_options)
  boot <- draws(object, ...)
  report <- ask_method(live_fit(object), "summary", boot = boot, level = level, method = method, digits = digits)
  structure(report, class = "emi_summary")
}

print.emi_summary <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

format.emi_summary <- function(x, style = c("text", "markdown", "html"), ...) {
  check_dots("format")
  x[[one_of(style)]]
}

as.data.frame.emi_summary <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$frame, row.names = row.names)
}

toLatex.emi_summary <- function(object, caption = NULL, label = NULL, ...) {
  check_dots("toLatex")
  text <- ask("latex", list(layout = object$layout, caption = caption, label = label))
  structure(strsplit(text, "\n", fixed = TRUE)[[1]], class = "Latex")
}

tidy.emi_fit <- function(x, conf.int = TRUE, conf.level = 0.95, method = "log", ...) {
  check_dots("tidy", bootstrap_options)
  table <- ask_method(live_fit(x), "tidy", boot = draws(x, ...), level = conf.level, method = method)
  row.names(table) <- NULL
  if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
}

glance.emi_fit <- function(x, ...) {
  check_dots("glance")
  data.frame(ask_method(live_fit(x), "glance"), row.names = NULL)
}

# Only the added columns come from Python, so the user's own keep their classes and attributes.
augment.emi_fit <- function(x, data = NULL, newdata = NULL, tau = NULL, ...) {
  check_dots("augment")
  if (!is.null(data) && !is.null(newdata)) refuse("give data= or newdata=, not both")
  if (is.null(newdata)) {
    rows <- if (is.null(data)) x$model else as_table(data, "data")
    if (!all(names(x$model) %in% names(rows)) || !identical(as.list(rows[names(x$model)]), as.list(x$model))) {
      refuse("data is not what the model was fitted to: pass other rows as newdata=")
    }
    rows <- rows[x$used, , drop = FALSE]
  } else {
    rows <- as_table(newdata, "newdata")
  }
  sent <- rows[names(rows) %in% names(x$model)]
  added <- ask_method(live_fit(x), "augment", new = sent, tau = tau)
  added <- added[setdiff(names(added), names(sent))]
  taken <- intersect(names(added), names(rows))
  if (length(taken)) refuse("the rows already have the columns ", toString(taken), ": drop or rename them first")
  rows[names(added)] <- added
  rows
}
