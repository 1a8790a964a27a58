# Finding, starting and calling Python.

state <- new.env()

# emistats/r_package/__init__.py holds the same number.
protocol <- 2L

emi_setup <- function(python = NULL, source = NULL, envdir = NULL, remember = TRUE) {
  if (is.null(python) && is.null(source)) {
    refuse("give python=, a Python that has emistats, or source=, a folder, wheel or git URL to install it from")
  }
  if (is.null(source) && !is.null(envdir)) refuse("envdir= has no effect without source=: leave it out")
  if (is.null(python)) python <- if (nzchar(Sys.which("python3"))) "python3" else "python"
  if (!is.null(source)) {
    if (is.null(envdir)) envdir <- file.path(tools::R_user_dir("emistats", "data"), "venv")
    requirement <- pip_requirement(source)
    python <- install_into(envdir, requirement, usable_python(python, needs_emistats = FALSE))
  }
  state$python <- usable_python(python)
  if (remember) {
    dir.create(dirname(choice_file()), recursive = TRUE, showWarnings = FALSE)
    writeLines(state$python, choice_file())
  }
  if (reticulate::py_available() && !is_running(state$python)) {
    caution("R has already started another Python, and cannot change it: restart R to use this one")
  }
  invisible(state$python)
}

choice_file <- function() file.path(tools::R_user_dir("emistats", "config"), "python")

# Never a bare name, which pip would look up in its index, where it may be someone else's package.
pip_requirement <- function(source) {
  if (is_string(source) && file.exists(source)) return(normalizePath(source))
  is_url <- is_string(source) && grepl("^(git\\+)?(https?|ssh|git|file)://", source)
  if (is_url) return(sub("^(git\\+)?", "git+", source))
  refuse("source must be an existing folder or wheel, or a git URL that starts with https://, ssh:// or file://")
}

install_into <- function(envdir, requirement, base_python) {
  run <- function(python, ...) {
    output <- suppressWarnings(system2(python, shQuote(c(...)), stdout = TRUE, stderr = TRUE))
    if (!is.null(attr(output, "status"))) {
      refuse("could not install emistats into ", envdir, ":\n", paste(utils::tail(output, 10), collapse = "\n"))
    }
  }
  envdir <- path.expand(envdir)
  python <- file.path(envdir, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
  message("Installing emistats and its dependencies into ", envdir)
  if (!file.exists(python)) run(base_python, "-m", "venv", envdir)
  run(python, "-m", "pip", "install", "--quiet", requirement)
  # pip would keep an older copy that has the same version number.
  run(python, "-m", "pip", "install", "--quiet", "--force-reinstall", "--no-deps", requirement)
  python
}

# The full path of `python`, once it is known that R can embed it.
usable_python <- function(python, needs_emistats = TRUE) {
  if (!is_string(python)) refuse("python must be the path of one Python executable")
  path <- if (file.exists(python) && !dir.exists(python)) python else unname(Sys.which(python))
  if (!nzchar(path) || dir.exists(path)) {
    refuse("there is no Python at ", python, ": give the path of an executable, such as .venv/bin/python")
  }
  # The executable's own link is kept, because it leads out of its virtual environment.
  path <- file.path(normalizePath(dirname(path)), basename(path))
  probe <- system.file("python", "probe.py", package = "emistats")
  facts <- tryCatch(
    suppressWarnings(system2(path, shQuote(probe), stdout = TRUE, stderr = FALSE)),
    error = function(e) character()
  )
  if (!"recent: True" %in% facts) refuse(path, " is not Python 3.10 or later: give emi_setup() one that is")
  if (!"shared: True" %in% facts) {
    refuse(
      path, " has no shared library (libpython), which R needs to embed it. On Debian or Ubuntu, install ",
      "libpython3-dev; with pyenv, reinstall it under PYTHON_CONFIGURE_OPTS=--enable-shared; or choose another Python"
    )
  }
  # Old releases of reticulate inspect Python with a script that needs the module imp, which Python 3.12 removed.
  inspection <- system.file("config", "config.py", package = "reticulate")
  if (nzchar(inspection) && system2(path, shQuote(inspection), stdout = FALSE, stderr = FALSE) != 0) {
    refuse(
      "reticulate ", format(utils::packageVersion("reticulate")), " cannot start ", path,
      ': update it with install.packages("reticulate"), or choose Python 3.10 or 3.11'
    )
  }
  if (needs_emistats && !"emistats: True" %in% facts) {
    refuse(path, " does not have the Python package emistats: run emi_setup(source = ) with its folder or git URL")
  }
  path
}

is_running <- function(python) {
  identical(normalizePath(dirname(reticulate::py_config()$python)), normalizePath(dirname(python)))
}

chosen_python <- function() {
  if (!is.null(state$python)) return(state$python)
  for (path in Sys.getenv(c("EMISTATS_PYTHON", "RETICULATE_PYTHON"))) if (nzchar(path)) return(usable_python(path))
  if (file.exists(choice_file())) return(usable_python(readLines(choice_file(), 1)))
  if (reticulate::py_available()) return(usable_python(reticulate::py_config()$python))
  refuse("emistats needs its Python side: run emi_setup() once (see ?emi_setup), or set RETICULATE_PYTHON")
}

exchange <- function() {
  if (!is.null(state$exchange)) return(state$exchange)
  python <- chosen_python()
  if (!reticulate::py_available() && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    # After use_python(), reticulate would still search the working directory for projects, and warn of them.
    Sys.setenv(RETICULATE_PYTHON = python)
    on.exit(Sys.unsetenv("RETICULATE_PYTHON"))
  }
  module <- tryCatch(reticulate::import("emistats.r_package"), error = identity)
  if (reticulate::py_available() && !is_running(python)) {
    text <- paste0(
      "R runs ", reticulate::py_config()$python, " and not ", python,
      ": unset RETICULATE_PYTHON, restart R, and use emistats before any other Python"
    )
    if (inherits(module, "error")) refuse(text) else caution(text)
  }
  if (inherits(module, "error")) refuse("could not start emistats in ", python, ": ", conditionMessage(module))
  if (!identical(module$PROTOCOL, protocol)) {
    refuse("the R and Python packages are of different releases: install both from the same source")
  }
  state$exchange <- module
  reg.finalizer(state, function(state) if (reticulate::py_available()) module$shut_down(), onexit = TRUE)
  module
}

# Runs one operation in Python, and raises its warnings and error as R conditions.
# Tables and messages get the `terms` and `calls`, named vectors, in place of their names.
ask <- function(operation, arguments = list(), terms = NULL, calls = NULL) {
  is_list <- vapply(arguments, function(x) is.list(x) && !inherits(x, c("data.frame", "sequence", "POSIXlt")), NA)
  if (any(is_list)) refuse(names(arguments)[is_list][1], " must be a plain value or vector, and not a list")
  progress <- isTRUE(getOption("emistats.progress", interactive()))
  as_pairs <- function(x) pack(data.frame(from = names(x), to = unname(x)))
  labels <- lapply(Filter(length, list(terms = terms, calls = calls)), as_pairs)
  reply <- unpack(exchange()$answer(operation, lapply(arguments, pack), labels, progress))
  for (row in seq_len(nrow(reply$warnings))) caution(reply$warnings$text[row], reply$warnings$kind[row])
  if (!is.null(reply$error)) refuse(reply$error)
  reply$value
}

ask_fit <- function(fit, operation, ..., target = live_fit(fit)) {
  ask(operation, list(target = target, ...), term_names(fit), c(Call = call_text(fit)))
}

ask_method <- function(fit, name, ...) ask_fit(fit, "method", name = name, ...)

live_fit <- function(fit) {
  if (!inherits(fit, "emi_fit")) refuse("this needs a fit made by emi(), not ", class(fit)[1])
  cache <- fit$cache
  if (!is_live(cache$live)) cache$live <- ask("restore", list(saved = fit$saved))
  cache$live
}

live_fits <- function(fits) structure(lapply(fits, live_fit), class = "sequence")

# A Python object that went through saveRDS() comes back as a null pointer.
is_live <- function(object) {
  exchange()
  !is.null(object) && !reticulate::py_is_null_xptr(object)
}
