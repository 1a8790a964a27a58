# Results with a row for each group. emistats/r_package/groups.py is the other end.

# Whether a result for these rows, or by default for the training rows, comes by group.
names_groups <- function(fit, new = NULL) !is.null(fit[["group"]]) && (is.null(new) || fit[["group"]] %in% names(new))

ask_by_group <- function(fit, name, new = NULL, ...) {
  found <- ask_fit(fit, "by_group", owner = live_fit(fit), name = name, new = new, ...)
  labelled_by(found, if (is.null(new)) fit$model else new, fit[["group"]])
}

labelled_by <- function(found, rows, group) {
  with_group(found$table, group, rows[[group]][match(found$rows, row.names(rows))])
}

# If the group's name is taken, the result's own column keeps it.
with_group <- function(table, group, labels, after = 0) {
  count <- ncol(table)
  table[[make.unique(c(names(table), group))[count + 1]]] <- labels
  table[append(seq_len(count), count + 1, after)]
}

annual_levels_by_group <- function(fit, new, measure, ...) {
  table <- do.call(ask_by_group, c(list(fit, "annual_return_level", new, ...), measure))
  if (ncol(table) == 2) stats::setNames(table[[2]], table[[1]]) else table
}

# The coefficients of a few groups, or the spread of many.
print_by_group <- function(table, digits) {
  if (nrow(table) <= 10) return(print(table, digits = digits, row.names = FALSE))
  spread <- vapply(table[-1], stats::quantile, numeric(3), c(0, 0.5, 1))
  print(structure(spread, dimnames = list(c("Least", "Median", "Greatest"), colnames(spread))), digits = digits)
}
