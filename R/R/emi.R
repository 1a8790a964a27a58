emi <- function(formula, data, tau0 = 0.8, ..., tail = "pooled", scale = NULL, shape = NULL, spline = "shared",
                degree = 3, knots = 4, solver = "trust-constr", shape_bounds = c(-0.5, 2), min_exceed = 20,
                weights = NULL, side = NULL, missing = "drop", threshold = NULL, decluster = NULL, time = NULL,
                group = NULL, censored = NULL, volatility = NULL, validate = TRUE, adapt = FALSE,
                subset = NULL, na.action = stats::na.omit, default_tau = NULL) {
  check_dots("emi")
  # R would take rq()'s tau= as short for tau0=.
  if ("tau" %in% names(match.call(function(...) NULL, sys.call()))) {
    refuse(
      "emi() takes no tau=: tau0= is the threshold's level, and predict(fit, tau = ) gives the extreme quantile. ",
      "For geom_smooth(), default_tau= sets the level that predict() gives"
    )
  }
  data <- as_table(data, "data")
  weights <- per_row(substitute(weights), weights, data, parent.frame())
  censored <- per_row(substitute(censored), censored, data, parent.frame(), "censored")
  time <- per_row(substitute(time), time, data, parent.frame(), "time")
  group <- per_row(substitute(group), group, data, parent.frame(), "group")
  threshold <- per_row(substitute(threshold), threshold, data, parent.frame(), "threshold")
  rows <- chosen_rows(per_row(substitute(subset), subset, data, parent.frame(), "subset"), data)
  if ((rule <- na_rule(na.action)) == "fail") missing <- "raise"
  if (!is.null(default_tau) && !(is.numeric(default_tau) && length(default_tau) == 1)) {
    refuse("default_tau must be one level, such as 0.999")
  }

  options <- mget(emi_options())
  given <- nrow(data)
  if (!identical(rows, seq_len(given))) {
    options[per_row_options] <- lapply(options[per_row_options], in_subset, rows, given)
    data <- data[rows, , drop = FALSE]
  }
  fit <- new_fit(formula, data, options, match.call())
  check_baselines(fit)
  fit[c("rows", "n_given", "default_tau")] <- list(rows, given, default_tau)
  if (!all(fit$used)) fit$na.action <- structure(which(!fit$used), names = row.names(data)[!fit$used], class = rule)
  fit
}

# R sorts text by the locale, and Python by code point, which puts capitals first.
check_baselines <- function(fit) {
  for (name in names(Filter(is.character, fit$model))) {
    first <- sort(unique(fit$model[[name]][fit$used]))[1]
    contrasts <- paste0(c(name, paste0("factor(", name, ")")), "[T.", first, "]")
    if (any(outer(names(term_names(fit)), contrasts, endsWith))) {
      text <- sprintf("lm() would take \"%s\" as the baseline of %s, and emi() does not: make it a factor", first, name)
      caution(text, "FormulaWarning")
    }
  }
}

in_subset <- function(values, rows, n_given) if (length(values) == n_given) values[rows] else values

new_fit <- function(formula, data, options, call) {
  found <- ask("fit", model_arguments(formula, data, options))
  kept <- c("coefficients", "tail_coefficients", "volatility", "tau0", "threshold", "tail", "kind", "side")
  if (!is.null(found[["group"]])) {
    kept <- c(kept, "group", "n_groups")
    if (!is.null(found$volatility)) found$volatility <- labelled_by(found$volatility, data, found[["group"]])
  }
  own <- list(
    call = call, formula = formula, options = lapply(options, formula_text), model = data[found$columns],
    term_names = names_in_r(found$term_parts), cache = list2env(found["live"])
  )
  structure(c(found[c(kept, "used", "saved")], own), class = "emi_fit")
}

print.emi_fit <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  writeLines(c("Extreme conditional quantiles", "", "Call:", deparse(str2lang(call_text(x))), ""))
  kind <- c(x$kind, x$tail)[1]
  cat(sprintf("Tail: %s, %s; %d rows used, %d left out\n", kind, x$side, nobs(x), sum(!x$used)))
  if (names_groups(x)) cat(sprintf("Groups: %d, by %s\n", x$n_groups, x$group))
  headings <- c(
    threshold = if (is.null(x$threshold)) {
      paste("Threshold coefficients at tau0 =", format(x$tau0))
    } else {
      paste0("Log odds of exceeding the threshold (", format(x$threshold), ")")
    },
    tail = if (length(x$tail_coefficients)) "Tail coefficients",
    volatility = if (length(x$volatility)) "Volatility coefficients"
  )
  for (part in names(headings)) {
    cat("\n", headings[[part]], ":\n", sep = "")
    values <- coef(x, part)
    if (is.data.frame(values)) print_by_group(values, digits) else print(values, digits = digits)
  }
  invisible(x)
}

load_market <- function(ted = NULL) ask("market", list(ted = if (is.character(ted)) path.expand(ted) else ted))

load_river <- function() ask("river")
