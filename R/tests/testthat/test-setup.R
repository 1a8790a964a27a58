skip_on_os("windows")

# A stand-in for a Python, which answers the probe with these lines.
mock_python <- function(...) {
  path <- tempfile()
  writeLines(c("#!/bin/sh", paste("echo", c(...))), path)
  Sys.chmod(path, "755")
  path
}

test_that("an unusable Python is refused with the remedy", {
  refused(emi_setup(), "give python=")
  refused(emi_setup(tempfile()), "there is no Python at")
  refused(emi_setup(mock_python("recent: False")), "3.10 or later")
  refused(emi_setup(mock_python("recent: True", "shared: False")), "--enable-shared")
  too_new <- mock_python("recent: True", "shared: True", "; case $1 in *config.py) exit 1 ;; esac")
  refused(emi_setup(too_new), "cannot start")
  refused(emi_setup(mock_python("recent: True", "shared: True", "emistats: False")), "emi_setup(source = )")
})

test_that("pip gets a path or a git URL, never a name", {
  refused(pip_requirement("emistats-by-name"), "existing folder")
  expect_identical(pip_requirement("file:///a/b"), "git+file:///a/b")
  expect_identical(pip_requirement("git+file:///a/b"), "git+file:///a/b")
  expect_identical(pip_requirement(tempdir()), normalizePath(tempdir()))
})

test_that("the choice is remembered, and the environment variable overrides it", {
  mocks <- replicate(2, mock_python("recent: True", "shared: True", "emistats: True"))
  config <- paste0("R_USER_CONFIG_DIR=", shQuote(tempfile()))
  unset <- c(config, "EMISTATS_PYTHON=", "RETICULATE_PYTHON=")
  chosen <- quote(cat(basename(tryCatch(emistats:::chosen_python(), error = conditionMessage)), fill = TRUE))
  expect_match(in_new_r(chosen, unset), "run emi_setup() once", fixed = TRUE)
  in_new_r(bquote(emi_setup(.(mocks[1]))), unset)
  expect_identical(in_new_r(chosen, unset), basename(mocks[1]))
  expect_identical(in_new_r(chosen, c(config, paste0("EMISTATS_PYTHON=", shQuote(mocks[2])))), basename(mocks[2]))
})

test_that("RETICULATE_PYTHON alone is enough, and the package can be cited", {
  needs_python()
  env <- c(paste0("R_USER_CONFIG_DIR=", tempfile()), "EMISTATS_PYTHON=", paste0("RETICULATE_PYTHON=", shQuote(python)))
  expect_identical(in_new_r(quote(cat(nrow(load_river()), fill = TRUE)), env), "3650")
  expect_match(format(citation("emistats"), "text"), "^(Li Z, Wang J, Hou Y|The emistats developers) \\(20")
})
