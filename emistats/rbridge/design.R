# R's own reading of a formula: its rows, response and design, from the raw columns.
# The formula holds only made-up names, numbers, operators and the functions below. Any text arrives as a value.

as_text <- function(values) if (is.factor(values)) as.character(values) else values

# R would look a contrast's name up as a function.
with_contrast <- function(object, contr = "contr.treatment") {
  chosen <- switch(contr,
    contr.treatment = stats::contr.treatment, contr.sum = stats::contr.sum,
    contr.helmert = stats::contr.helmert, contr.poly = stats::contr.poly, stop("unknown contrast")
  )
  object <- factor(object)
  stats::contrasts(object) <- chosen(nlevels(object))
  object
}

# Nothing else can be reached from a formula, since this environment has no parent.
scope_of <- function(functions, texts) {
  own <- list(
    C = with_contrast, poly = stats::poly, bs = splines::bs, ns = splines::ns, offset = stats::offset,
    relevel = function(x, ref) stats::relevel(as.factor(x), ref),
    # Text comes as factors, to keep the order of its levels, and ifelse would give their codes.
    ifelse = function(test, yes, no) ifelse(test, as_text(yes), as_text(no))
  )
  signs <- c("list", "(", "+", "-", "*", "/", "^", ":", "%%", "%/%", "%in%", "<", "<=", ">", ">=", "==", "!=", "&", "|", "!")
  plain <- mget(c(signs, setdiff(functions, names(own))), envir = baseenv())
  list2env(c(own, plain, stats::setNames(as.list(texts), sprintf("text_%d", seq_along(texts)))), parent = emptyenv())
}

read_columns <- function(values, names, kinds, levels, level_owners) {
  columns <- lapply(seq_along(names), function(j) {
    own <- levels[level_owners == j]
    switch(kinds[j], boolean = values[, j] == 1, label = factor(own[values[, j]], own), values[, j])
  })
  as.data.frame(stats::setNames(columns, names))
}

known_rows <- function(terms, data, scope) {
  # These have a gap where their first argument has one, and poly() refuses any.
  first <- function(x, ...) x
  scope <- list2env(list(poly = first, bs = first, ns = first), parent = scope)
  variables <- as.list(attr(terms, "variables"))[-1]
  in_terms <- if (length(attr(terms, "factors"))) which(rowSums(attr(terms, "factors")) > 0)
  needed <- variables[c(attr(terms, "response"), attr(terms, "offset"), in_terms)]
  Reduce(`&`, lapply(needed, function(each) stats::complete.cases(suppressWarnings(eval(each, data, scope)))))
}

function(formula, functions, texts, used, ...) {
  data <- read_columns(...)
  data[] <- lapply(data, function(column) replace(column, is.na(column), NA))
  scope <- scope_of(functions, texts)
  terms <- stats::terms(structure(str2lang(formula), class = "formula", .Environment = scope), data = data)
  # The user's own choice of contrasts in this session must not matter.
  before <- options(contrasts = c("contr.treatment", "contr.poly"))
  on.exit(options(before))
  frame <- stats::model.frame(terms, data[used == 1, , drop = FALSE], na.action = stats::na.pass, drop.unused.levels = TRUE)
  list(
    known = known_rows(terms, data, scope), y = stats::model.response(frame),
    x = stats::model.matrix(terms, frame), offset = stats::model.offset(frame)
  )
}
