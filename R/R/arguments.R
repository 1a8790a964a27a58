# The user's formulas, tables and columns, made ready for Python.

emi_options <- function() {
  setdiff(names(formals(emi)), c("formula", "data", "...", "subset", "na.action", "default_tau"))
}

per_row_options <- c("weights", "censored", "time", "group", "threshold")

model_arguments <- function(formula, data, options) {
  group <- options[["group"]]
  if (is.null(group)) {
    options$group <- NULL # an older Python side does not know it
  } else if (!is_string(group)) {
    refuse("group must be one column of data, as in group = station: put the labels in a column first")
  }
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

# A call made by lapply() hides its function and arguments, and one made by do.call() holds whole tables.
call_text <- function(fit, name = "emi") {
  call <- fit$call
  call[[1]] <- as.name(name)
  hidden <- vapply(as.list(call), function(x) is.name(x) && grepl("^\\.\\.[0-9]+$", x), NA)
  for (argument in names(call)[hidden]) {
    call[[argument]] <- if (is.null(fit$options[[argument]])) quote(...) else fit$options[[argument]]
  }
  call$formula <- if (is.character(fit$formula)) fit$formula else str2lang(formula_text(fit$formula))
  long <- vapply(as.list(call), function(x) !is.language(x) && (is.list(x) || length(x) > 10), NA)
  call[long] <- list(quote(...))
  paste(trimws(deparse(call, width.cutoff = 500)), collapse = " ")
}

# As in lm(), the columns are searched first. A column goes by its name, which the summary then shows.
per_row <- function(expression, value, data, caller, name = "the weights") {
  if (is.name(expression) && as.character(expression) %in% names(data)) return(as.character(expression))
  remedy <- if (name %in% c("group", "time")) "give a column of data" else "give a column or a vector"
  tryCatch(
    if (any(all.vars(expression) %in% names(data))) eval(expression, data, caller) else value,
    error = function(e) refuse("cannot find ", name, " (", conditionMessage(e), "): ", remedy)
  )
}

# The options of emi() in a caller's `...`, where columns may be bare too.
dotted_options <- function(data, caller, ...) {
  expressions <- as.list(substitute(list(...)))[-1]
  options <- expressions
  for (i in seq_along(expressions)) {
    name <- names(expressions)[i]
    value <- if (name %in% per_row_options) per_row(expressions[[i]], ...elt(i), data, caller, name) else ...elt(i)
    options[i] <- list(value)
  }
  options
}

# The positions of the rows that subset= keeps. As in subset(), a row whose condition is NA is left out.
chosen_rows <- function(subset, data) {
  rows <- seq_len(nrow(data))
  if (is_string(subset) && subset %in% names(data)) subset <- data[[subset]]
  if (is.null(subset)) return(rows)
  if (is.logical(subset) && !length(subset) %in% c(1, nrow(data))) {
    refuse("subset has ", length(subset), " values and data has ", nrow(data), " rows: give one for each row")
  }
  rows <- switch(class(subset)[1],
    logical = rows[subset & !is.na(subset)],
    character = match(subset, row.names(data)),
    numeric = , integer = tryCatch(rows[subset], error = function(e) NA),
    NA
  )
  if (anyNA(rows)) refuse("subset must be a condition, or the numbers or names of rows that data has")
  if (!length(rows)) refuse("subset leaves no row: check its condition")
  rows
}

# "omit", "exclude" or "fail".
na_rule <- function(na.action) {
  rules <- list(omit = stats::na.omit, exclude = stats::na.exclude, fail = stats::na.fail)
  for (rule in names(rules)) {
    if (identical(na.action, rules[[rule]]) || identical(na.action, paste0("na.", rule))) return(rule)
  }
  refuse("na.action must be na.omit, na.exclude or na.fail")
}
