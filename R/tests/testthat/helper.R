python <- Sys.getenv("EMISTATS_PYTHON")

needs_python <- function() skip_if(!nzchar(python), "EMISTATS_PYTHON does not name a Python with emistats")

simulated <- function(n = 400) {
  set.seed(1)
  data <- data.frame(x = runif(n), z = rnorm(n), w = rexp(n) + 0.5, g = sample(c("a", "b", "c"), n, TRUE))
  data$y <- 0.2 * data$x + rt(n, 5)
  data
}

refused <- function(code, text) expect_error({{ code }}, text, fixed = TRUE, class = "emistats_error")

# What `code` prints in a new R process.
in_new_r <- function(code, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(emistats)", deparse(code)), script)
  env <- c(env, paste0("R_LIBS=", shQuote(paste(.libPaths(), collapse = .Platform$path.sep))), "R_TESTS=")
  system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE, env = env)
}

# The calls that `code` makes to R's graphics engine, named by their routine, and the axes that it leaves.
drawn <- function(code) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  grDevices::dev.control("enable")
  before <- par(c("mar", "mfrow", "oma", "cex"))
  force(code)
  expect_identical(par(names(before)), before)
  steps <- lapply(grDevices::recordPlot()[[1]], `[[`, 2)
  routines <- vapply(steps, function(step) if (is.list(step[[1]])) step[[1]]$name else "", "")
  structure(stats::setNames(steps, routines), usr = par("usr"))
}

texts <- function(steps) unlist(lapply(steps, function(step) Filter(is.character, as.list(step))))
