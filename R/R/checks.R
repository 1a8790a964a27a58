# Choosing the threshold, and checking a fit.

select_threshold <- function(formula, data, ..., candidates = NULL, tau = NULL) {
  check_dots("select_threshold", setdiff(emi_options(), c("tau0", "threshold")))
  data <- as_table(data, "data")
  options <- c(list(candidates = candidates, tau = tau), dotted_options(data, parent.frame(), ...))
  structure(ask("select_threshold", model_arguments(formula, data, options)), class = "emi_threshold_choice")
}

print.emi_threshold_choice <- function(x, ...) print_text(x)

as.data.frame.emi_threshold_choice <- function(x, row.names = NULL, optional = FALSE, ...) {
  as.data.frame(x$table, row.names = row.names)
}

goodness_of_fit <- function(fit, n_boot = 199, seed = 0, n_jobs = NULL) {
  found <- ask_method(fit, "goodness_of_fit", n_boot = n_boot, seed = seed, n_jobs = n_jobs)
  structure(class = "htest", list(
    statistic = c(`A^2` = found[["statistic"]]), parameter = found[c("exceedances", "n_boot")],
    p.value = found[["p_value"]], method = "Anderson-Darling test of the fitted tail, by parametric bootstrap",
    data.name = model_text(fit)
  ))
}

validation <- function(fit, tau = NULL, by = NULL) ask_method(fit, "validation", tau = tau, by = by)

extremal_index <- function(fit, tau = NULL) ask_method(fit, "extremal_index", tau = tau)

cross_check <- function(fit) {
  lacking <- Filter(function(name) !requireNamespace(name, quietly = TRUE), c("quantreg", "evd"))
  if (length(lacking)) refuse("cross_check() needs more packages: run install.packages(", deparse(lacking), ")")
  structure(ask_fit(fit, "cross_check", host = run_for_python), class = "emi_cross_check")
}

# Runs the Python package's own R files here. emistats/rbridge/session.py has the other end.
run_for_python <- function(packed) {
  request <- unpack(packed)
  arguments <- lapply(request$arguments, function(x) structure(x$values, dim = x$dim))
  code <- lapply(request[c("guard", "job")], function(text) eval(str2lang(text), baseenv()))
  reply <- do.call(code$guard, c(list(code$job), arguments))
  list(lapply(reply[[1]], writeBin, raw(), endian = "little"), as.list(reply[[2]]), as.list(reply[[3]]))
}

print.emi_cross_check <- function(x, ...) print_text(x)

as.data.frame.emi_cross_check <- as.data.frame.emi_threshold_choice
