# Coefficients print under R's names, such as (Intercept) and gb, and can be indexed by those or by Python's.

# R's name for each of Python's.
names_in_r <- function(parts) {
  codes <- ifelse(parts$code == "(Intercept)", parts$code, mapply(code_in_r, parts$code, parts$is_column))
  by_name <- split(seq_len(nrow(parts)), factor(parts$name, unique(parts$name)))
  vapply(by_name, function(i) paste0(parts$prefix[i[1]], paste0(codes[i], parts$suffix[i], collapse = ":")), "")
}

code_in_r <- function(code, is_column = FALSE) {
  tryCatch(
    deparse1(if (is_column) as.name(code) else str2lang(code), collapse = "", backtick = TRUE),
    error = function(e) code # a formula that was given as text may be Python's
  )
}

term_names <- function(fit) {
  if (is.null(fit[["term_names"]])) names_in_r(ask("term_parts", list(target = live_fit(fit)))) else fit[["term_names"]]
}

has_r_names <- function() isTRUE(getOption("emistats.r_names"))

respelt <- function(labels, spellings) {
  at <- match(labels, names(spellings))
  replace(labels, !is.na(at), spellings[at[!is.na(at)]])
}

# The implicit class stays first, so that other code still takes the result for a plain vector or matrix.
# Its own names remain Python's, on which programs rely, unless `in_r`.
with_terms <- function(x, spellings, in_r = has_r_names()) {
  labels <- c(names(x), unlist(dimnames(x)))
  spellings <- spellings[names(spellings) != spellings & (names(spellings) %in% labels | spellings %in% labels)]
  if (!length(spellings)) return(x)
  structure(if (in_r) relabelled(x, spellings) else x, spellings = spellings, class = c(class(x), "emi_terms"))
}

plain <- function(x, ...) structure(unclass(x), spellings = NULL)

plain_for_waldo <- function(x, path) list(object = plain(x), path = path)

relabelled <- function(x, spellings) {
  if (is.matrix(x)) dimnames(x) <- lapply(dimnames(x), respelt, spellings) else names(x) <- respelt(names(x), spellings)
  x
}

print.emi_terms <- function(x, ...) {
  print(relabelled(plain(x), attr(x, "spellings")), ...)
  invisible(x)
}

# Each name in `index` as `labels` spells it.
as_labels <- function(index, labels, spellings) {
  if (!is.character(index)) return(index)
  both <- c(spellings, stats::setNames(names(spellings), spellings))
  respelt(index, both[!names(both) %in% labels])
}

indexed <- function(x, operator, ...) {
  labels <- if (is.matrix(x)) dimnames(x) else list(names(x))
  arguments <- as.list(substitute(list(...)))[-1]
  for (i in seq_along(arguments)) {
    if (identical(arguments[[i]], quote(expr = ))) next
    is_index <- i <= length(labels) && !isTRUE(nzchar(names(arguments)[i]))
    arguments[i] <- list(if (is_index) as_labels(...elt(i), labels[[i]], attr(x, "spellings")) else ...elt(i))
  }
  with_terms(do.call(operator, c(list(plain(x)), arguments)), attr(x, "spellings"))
}

`[.emi_terms` <- function(x, ...) indexed(x, `[`, ...)

`[[.emi_terms` <- function(x, ...) indexed(x, `[[`, ...)

`[<-.emi_terms` <- function(x, ..., value) indexed(x, `[<-`, ..., value = value)

`[[<-.emi_terms` <- function(x, ..., value) indexed(x, `[[<-`, ..., value = value)

# These two serve unname() too.
`names<-.emi_terms` <- function(x, value) `names<-`(plain(x), value)

`dimnames<-.emi_terms` <- function(x, value) `dimnames<-`(plain(x), value)
