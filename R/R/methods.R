# What R asks of any model. `...` is not checked where stats passes on its own arguments.

coef.emi_fit <- function(object, part = c("threshold", "tail", "volatility"), ...) {
  check_dots("coef", "complete")
  part <- one_of(part)
  values <- object[[switch(part, threshold = "coefficients", tail = "tail_coefficients", part)]]
  if (!length(values)) {
    if (part == "volatility") refuse('this fit has no volatility filter: fit with volatility = "gjr"')
    refuse(
      'this tail has no coefficients: see predict(type = "tail_params"), or fit with tail = "regression", scale = ~ x'
    )
  }
  if (is.data.frame(values)) values else with_terms(values, term_names(object))
}

# These are parts of an lm, and are worked out when they are asked for.
`$.emi_fit` <- function(x, name) {
  switch(name,
    residuals = residuals(x), fitted = , fitted.values = fitted(x), df.residual = df.residual(x), terms = terms(x),
    weights = weights(x), .subset2(x, name, exact = FALSE)
  )
}

nobs.emi_fit <- function(object, ...) sum(object$used)

df.residual.emi_fit <- function(object, ...) nobs(object) - length(object$coefficients)

# update() needs the dot written out.
formula.emi_fit <- function(x, ...) written_out(stats::as.formula(x$formula), x)

written_out <- function(formula, fit) {
  if (!"." %in% all.vars(formula)) return(formula)
  hidden <- unlist(Filter(is_string, fit$options[setdiff(per_row_options, "weights")]))
  stats::formula(stats::terms(formula, data = fit$model[setdiff(names(fit$model), hidden)], simplify = TRUE))
}

terms.emi_fit <- function(x, ...) stats::terms(formula(x))

weights.emi_fit <- function(object, ...) {
  values <- if (is.null(object$options)) eval(object$call$weights, object$model) else object$options$weights
  if (is_string(values)) values <- object$model[[values]]
  if (!is.null(values)) stats::napredict(object$na.action, values[object$used])
}

used_names <- function(fit) row.names(fit$model)[fit$used]

# time= makes Python put the rows in order.
in_data_order <- function(values, fit) {
  if (!is.data.frame(values)) return(values[used_names(fit)])
  values[match(used_names(fit), row.names(values)), , drop = FALSE]
}

# With na.exclude, the rows that were left out get NA.
padded <- function(values, fit) {
  if (!inherits(fit$na.action, "exclude")) return(values)
  if (!is.data.frame(values)) return(stats::napredict(fit$na.action, values))
  structure(values[match(row.names(fit$model), row.names(values)), , drop = FALSE], row.names = row.names(fit$model))
}

design_part <- function(fit, part, new = NULL) {
  values <- ask_fit(fit, "design", part = part, new = new)
  as.matrix(if (is.null(new)) in_data_order(values, fit) else values, rownames.force = TRUE)
}

model.matrix.emi_fit <- function(object, part = c("threshold", "scale", "shape"), data = NULL, ...) {
  check_dots("model.matrix")
  part <- one_of(part)
  if (part != "threshold" && !length(object$tail_coefficients)) refuse("this tail has no ", part, " formula")
  x <- design_part(object, part, if (!is.null(data)) as_table(data, "data"))
  prefix <- c(threshold = "", scale = "log scale: ", shape = "shape: ")[[part]]
  colnames(x) <- substring(respelt(paste0(prefix, colnames(x)), term_names(object)), nchar(prefix) + 1)
  x
}

model.frame.emi_fit <- function(formula, ...) {
  check_dots("model.frame")
  fit <- formula
  terms <- terms(fit)
  rows <- fit$model[fit$used, , drop = FALSE]
  variables <- as.list(attr(terms, "variables"))[-1]
  frame <- rows[0]
  for (variable in variables) {
    label <- paste(deparse(variable, 500L, backtick = !is.name(variable)), collapse = "")
    # R lacks some functions, such as cc(), and has bs() only once splines is attached.
    frame[[label]] <- tryCatch(eval(variable, rows, environment(terms)), error = function(e) {
      own <- ask_fit(fit, "numeric_factors")
      at <- match(label, vapply(names(own), code_in_r, ""))
      if (is.na(at)) refuse("R cannot compute ", label, " (", conditionMessage(e), "): see model.matrix(fit)")
      drop(unname(as.matrix(in_data_order(own[[at]], fit))))
    })
  }
  frame[["(weights)"]] <- weights(replace(fit, "na.action", NULL))
  structure(frame, terms = terms, na.action = fit$na.action)
}

fitted.emi_fit <- function(object, type = c("quantile", "threshold"), tau = NULL, ...) {
  check_dots("fitted")
  padded(fitted_values(object, one_of(type), tau), object)
}

fitted_values <- function(fit, type, tau) {
  if (type == "quantile" && length(tau) > 1) refuse("tau must be one level here: predict() takes several")
  if (type != "quantile" && !is.null(tau)) refuse('tau= has no effect with type = "', type, '": leave it out')
  if (type == "quantile") return(predict(replace(fit, "na.action", NULL), tau = tau))
  in_data_order(ask_fit(fit, if (type == "exponential") "hazards" else "thresholds"), fit)
}

residuals.emi_fit <- function(object, type = c("response", "threshold", "exponential"), tau = NULL, ...) {
  check_dots("residuals")
  type <- one_of(type)
  values <- fitted_values(object, if (type == "response") "quantile" else type, tau)
  if (type != "exponential") values <- design_part(object, "response")[, 1] - values
  padded(values, object)
}
