library(testthat)
library(emistats)

test_check("emistats")
