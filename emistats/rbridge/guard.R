# Run `job`, and hand back its warnings and its error as values: they would not reach Python otherwise.
function(job, ...) {
  messages <- character()
  keep <- function(condition) {
    messages <<- union(messages, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  tryCatch(
    {
      values <- withCallingHandlers(job(...), warning = keep)
      list(lapply(values, as.double), messages, character())
    },
    error = function(condition) list(list(), messages, conditionMessage(condition))
  )
}
