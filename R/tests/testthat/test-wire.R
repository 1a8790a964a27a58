needs_python()
exchange()
reticulate::py_run_string("
from emistats.rbridge import wire
def echo(packed): return wire.pack(wire.unpack(packed))
def evaluate(packed, code): return str(eval(code, {'data': wire.unpack(packed)}))
")
main <- reticulate::import_main()

awkward <- data.frame(
  double = c(pi * 1e-300, NA, -Inf), integer = c(NA, .Machine$integer.max, -1L), logical = c(TRUE, NA, FALSE),
  text = c("NA", NA, "\u96e8 \"\n"), empty = c("", "", NA), factor = factor(c("b", NA, "z"), c("z", "unused", "b")),
  ordered = ordered(c(2, 10, NA)), date = as.Date(c("1931-02-03", NA, "2024-02-29")),
  time = as.POSIXct(c(NA, "2020-06-01 12:00:00.25", "1960-01-01 00:00:00"), tz = "America/New_York"),
  row.names = c("\u00e9", "NA", "3")
)
names(awkward)[1] <- "gr\u00f6\u00dfe in %"

test_that("every type comes back as it went, for any number of rows", {
  for (rows in list(1:3, 1, 2, integer())) expect_identical(unpack(main$echo(pack(awkward[rows, ]))), awkward[rows, ])
  set.seed(1)
  doubles <- data.frame(x = rnorm(1000) * 10^runif(1000, -300, 300))
  expect_identical(unpack(main$echo(pack(doubles))), doubles)
})

test_that("Python sees gaps, levels and dates as such", {
  sees <- function(code, data = awkward) main$evaluate(pack(data), code)
  expect_equal(sees("data.isna().to_numpy().argmax(axis=0).tolist()"), "[1, 0, 1, 1, 2, 1, 2, 1, 0]")
  expect_equal(sees("data.isna().sum().sum()"), "9")
  expect_equal(sees("list(data.factor.cat.categories)"), "['z', 'unused', 'b']")
  expect_equal(sees("data.date.iloc[0].date()"), "1931-02-03")
  expect_equal(sees("data.time.iloc[1]"), "2020-06-01 12:00:00.250000-04:00")
  expect_equal(sees("data.x.iloc[0] == chr(233)", data.frame(x = iconv("\u00e9", "UTF-8", "latin1"))), "True")
})

test_that("the values that haven declares missing are gaps", {
  classes <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr")
  declared <- data.frame(row = 1:4)
  declared$x <- structure(c(1.5, -99, 998, NA), na_values = -99, na_range = c(990, Inf), class = c(classes, "double"))
  declared$g <- structure(c("a", "?", "b", NA), na_values = "?", class = c(classes, "character"))
  expected <- data.frame(row = 1:4, x = c(1.5, NA, NA, NA), g = c("a", NA, "b", NA))
  expect_identical(unpack(main$echo(pack(declared))), expected)
})

test_that("rpy2, which would abort R, is never imported", {
  glance(emi(y ~ x, simulated()))
  expect_false(reticulate::py_eval("'rpy2' in __import__('sys').modules"))
})
