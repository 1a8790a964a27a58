refuse <- function(...) stop(errorCondition(paste0(...), class = "emistats_error"))

# "ShapeWarning" becomes the class "emistats_shape_warning".
caution <- function(text, kind = "EmiWarning") {
  own <- if (kind != "EmiWarning") paste0("emistats", tolower(gsub("([A-Z])", "_\\1", kind)))
  warning(warningCondition(text, class = c(own, "emistats_warning")))
}

# Refuses whatever in the caller's `...` is unnamed or not `allowed`, without evaluating it.
check_dots <- function(what, allowed = character()) {
  given <- eval.parent(quote(as.list(substitute(list(...)))[-1]))
  given <- if (is.null(names(given))) character(length(given)) else names(given)
  unknown <- setdiff(given, allowed)
  if (!length(unknown)) return(invisible())
  known <- setdiff(c(names(formals(sys.function(sys.parent()))), allowed), c("...", "x", "object"))
  if (!length(known)) refuse(what, "() takes no further arguments here")
  takes <- paste("it takes", toString(known))
  if (!nzchar(unknown[1])) refuse(what, "() got an argument without a name: ", takes)
  distance <- utils::adist(unknown[1], known)
  remedy <- if (min(distance) <= 2) paste0("did you mean ", known[which.min(distance)], "=?") else takes
  refuse(what, "() takes no ", unknown[1], "=: ", remedy)
}

# match.arg(), with our class of error. The choices are the default of the caller's argument.
one_of <- function(value) {
  name <- deparse(substitute(value))
  choices <- eval(formals(sys.function(sys.parent()))[[name]])
  tryCatch(
    match.arg(value, choices),
    error = function(e) refuse(name, " must be one of ", toString(dQuote(choices, FALSE)))
  )
}

is_string <- function(x) is.character(x) && length(x) == 1 && !is.na(x) && nzchar(x)
