# The likelihood of the excesses, and tests between fits.

logLik.emi_fit <- function(object, ...) {
  found <- ask_fit(object, "likelihood")
  structure(found$value, df = found$df, nobs = found$nobs, class = "logLik")
}

deviance.emi_fit <- function(object, ...) -2 * as.numeric(logLik(object))

sigma.emi_fit <- function(object, ...) refuse('a quantile model has no sigma: see predict(type = "tail_params")')

AIC.emi_fit <- function(object, ..., k = 2) {
  require_same_excesses(object, ...)
  NextMethod()
}

BIC.emi_fit <- function(object, ...) {
  require_same_excesses(object, ...)
  NextMethod()
}

require_same_excesses <- function(...) {
  fits <- Filter(function(x) inherits(x, "emi_fit"), list(...))
  excesses <- lapply(fits, function(fit) sort(ask_fit(fit, "likelihood")$excesses))
  if (!all(vapply(excesses, function(x) isTRUE(all.equal(x, excesses[[1]], tolerance = 1e-6)), NA))) {
    refuse(
      "these fits have different thresholds or rows, so their likelihoods are of different excesses and cannot be ",
      "compared: use anova(), or compare(folds = 5)"
    )
  }
}

anova.emi_fit <- function(object, ..., test = "Chisq") {
  if (!identical(test, "Chisq")) refuse("anova() chooses the test that is valid, and names it: leave out test=")
  given <- list(...)
  is_fit <- vapply(given, inherits, NA, "emi_fit")
  options <- resampling_from(given[!is_fit], object, "anova")
  fits <- if (any(is_fit)) c(list(object), unname(given[is_fit])) else growing_fits(object)
  table <- ask("anova", c(list(fits = live_fits(fits)), options), term_names(object))
  labels <- if (any(is_fit)) as.character(seq_along(fits)) else names(fits)
  models <- if (any(is_fit)) {
    paste0("Model ", labels, ": ", vapply(fits, model_text, ""))
  } else {
    c(paste("Model:", model_text(object)), "Terms are added in turn, from the first to the last")
  }
  tests <- vapply(split(labels[-1], factor(table$test[-1], unique(table$test[-1]))), toString, "")
  tests <- paste0("Test: ", names(tests), if (length(tests) > 1) paste0(" (", tests, ")"))
  columns <- list(Df = table$df, Chisq = table$statistic, `Pr(>Chisq)` = table$p_value)
  structure(
    data.frame(columns, row.names = labels, check.names = FALSE),
    heading = c("Tests of nested extreme quantile models\n", models, paste0(paste(tests, collapse = "\n"), "\n")),
    test = replace(table$test, 1, NA), class = c("anova", "data.frame")
  )
}

model_text <- function(fit) {
  tail <- unlist(fit$options[c("scale", "shape")])
  paste(c(formula_text(formula(fit)), paste(names(tail), tail)), collapse = ", ")
}

# Fits to the same rows, from no term to all: first the threshold's, then the scale's, then the shape's.
growing_fits <- function(fit) {
  if (is.null(fit$options)) refuse("this fit was saved without its options: fit it again, or give anova() two fits")
  response <- formula(fit)[[2]]
  with_response <- function(text) stats::terms(written_out(eval(call("~", response, str2lang(text)[[2]])), fit))
  terms <- c(list(formula = terms(fit)), lapply(Filter(length, fit$options[c("scale", "shape")]), with_response))
  labels <- lapply(terms, attr, "term.labels")
  part <- rep(names(terms), lengths(labels))
  if (!length(part)) refuse("this fit has no term to test: give anova() two fits")
  if (!all(vapply(terms, attr, 0L, "intercept") == 1)) refuse("this fit has no intercept: give anova() two fits")

  data <- fit$model
  data[!fit$used, all.vars(response)] <- NA
  smaller <- lapply(seq_along(part) - 1, function(count) {
    sides <- lapply(stats::setNames(nm = names(terms)), function(name) {
      offsets <- as.list(attr(terms[[name]], "variables"))[1 + attr(terms[[name]], "offset")]
      kept <- labels[[name]][seq_len(sum(part[seq_len(count)] == name))]
      paste("~", paste(c("1", kept, vapply(offsets, deparse1, "")), collapse = " + "))
    })
    options <- utils::modifyList(fit$options, c(sides[-1], missing = "drop"))
    if (identical(options$tau0, "auto")) options$tau0 <- fit$tau0
    formula <- paste(deparse1(response, backtick = TRUE), sides$formula)
    # A model that lacks terms may well be miscalibrated, which is no news.
    suppressWarnings(new_fit(formula, data, options, fit$call), classes = "emistats_calibration_warning")
  })
  added <- paste0(c(formula = "", scale = "log scale: ", shape = "shape: ")[part], unlist(labels))
  stats::setNames(c(smaller, list(fit)), c("NULL", added))
}
