needs_python()
data <- simulated()
fit <- emi(y ~ x + g, data)

test_that("R and a separate Python process give the same numbers", {
  script <- tempfile(fileext = ".py")
  answer <- tempfile()
  writeLines(con = script, c(
    "import sys, numpy as np, emistats as e",
    "data = e.datasets.load_market().tail(600)",
    "fit = e.emi('loss ~ marketret + log(vix)', data, 0.75, weights='mktsd', shape_bounds=(0, 1))",
    "boot = fit.bootstrap(20, seed=3)",
    "test = e.backtest('loss ~ vix', data, window=300, step=100, tail='conditional', scale='~ log(vix)')",
    "parts = [fit.params, fit.predict(data, [0.99, 0.999]), fit.expected_shortfall(data), fit.tail_params(data),",
    "  fit.return_level(data, 10, rows_per_period=52), boot.conf_int(), boot.predict(data, 0.995, 0.9),",
    "  test.forecasts.forecast, test.tests]",
    "np.concatenate([np.asarray(part).ravel('F') for part in parts]).tofile(sys.argv[1])"
  ))
  expect_equal(system2(python, shQuote(c("-W", "ignore", script, answer))), 0)
  market <- tail(load_market(), 600)
  fit <- suppressWarnings(emi(loss ~ marketret + log(vix), market, 0.75, weights = mktsd, shape_bounds = c(0, 1)))
  test <- backtest(loss ~ vix, market, window = 300, step = 100, tail = "conditional", scale = ~ log(vix))
  ours <- unlist(use.names = FALSE, list(
    coef(fit), predict(fit, market, c(0.99, 0.999)), predict(fit, market, type = "expected_shortfall"),
    predict(fit, market, type = "tail_params"),
    predict(fit, market, type = "return_level", period = 10, rows_per_period = 52),
    as.data.frame(summary(fit, n_boot = 20, seed = 3))[-1],
    predict(fit, market, 0.995, interval = "confidence", level = 0.9, n_boot = 20, seed = 3),
    test$forecasts$forecast, test$tests
  ))
  theirs <- readBin(answer, "double", 1e5)
  expect_length(ours, length(theirs))
  expect_lt(max(abs(ours - theirs)), 1e-9)
})

test_that("formulas, missing values and weights mean what they do to rq()", {
  skip_if_not_installed("quantreg")
  data$`Adj Close` <- data$z
  data$`a long name that helps to push the formula over a line` <- data$w
  data$count <- replace(rpois(400, 3), 1, NA)
  data$flag <- replace(data$z > 1, 2, NA)
  data$f <- replace(factor(data$g, c("c", "unused", "a", "b")), 3, NA)
  data$g[4] <- NA
  data$scaled <- scale(data$x)
  long <- reformulate(sprintf("I(sin(%d * `%s`))", 1:9, names(data)[7]), "y")
  expect_gt(length(deparse(long, width.cutoff = 500)), 1)
  formulas <- c(y ~ `Adj Close` + I(x^2), -y ~ count + flag + f, y ~ g * scaled, y ~ poly(x, 2) + I(z > 1 / 3), long)
  for (formula in formulas) {
    ours <- suppressWarnings(emi(formula, data, weights = w, solver = "newton"), classes = "emistats_warning")
    theirs <- quantreg::rq(formula, 0.8, droplevels(data), weights = w)
    expect_equal(sort(unname(coef(ours))), sort(unname(coef(theirs))), tolerance = 1e-9)
    expect_equal(nobs(ours), length(residuals(theirs)))
  }
})

test_that("a formula's constants keep every digit", {
  expect_identical(str2lang(formula_text(as.formula(bquote(y ~ I(x > .(1 / 3))))))[[3]][[2]][[3]], 1 / 3)
})

test_that("weights may be a column, its name, an expression or a vector", {
  weighted <- function(...) coef(emi(y ~ x, data, solver = "newton", ...))
  outside <- data$w
  expected <- weighted(weights = w)
  expect_false(identical(expected, weighted()))
  expect_identical(weighted(weights = "w"), expected)
  expect_identical(weighted(weights = w + 0), expected)
  expect_identical(weighted(weights = outside), expected)
  refused(weighted(weights = nowhere), "cannot find the weights")
  refused(weighted(weights = 1:3), "400 rows")
})

test_that("update() changes the formula or the options, also after a dot", {
  dotted <- emi(y ~ ., data[c("y", "x", "z")])
  expect_named(coef(update(dotted, . ~ . - z)), c("Intercept", "x"))
  conditional <- update(dotted, tail = "conditional", scale = ~x)
  expect_named(coef(conditional, "tail"), c("log scale: Intercept", "log scale: x", "shape: Intercept"))
  expect_output(print(conditional), "Tail coefficients")
})

test_that("predictions keep the rows, their names and their missing values", {
  new <- data.frame(x = c(0.1, NA, 0.9), g = "b", row.names = c("one", "two", "three"))
  expect_identical(is.na(predict(fit, new)), c(one = FALSE, two = TRUE, three = FALSE))
  both <- predict(fit, new, c(0.99, 0.9999999))
  expect_identical(dimnames(both), list(row.names(new), c("0.99", "0.9999999")))
  stacked <- predict(fit, new, c(0.99, 0.9999999), interval = "confidence", n_boot = 20)
  expect_equal(stacked$estimate, unlist(both, use.names = FALSE))
  expect_equal(unname(predict(fit, new, type = "exceedance_probability", value = both[[1]])), c(0.01, NA, 0.01))
  expect_length(predict(fit, new[0, ]), 0)
})

test_that("the tables agree with one another", {
  table <- summary(fit, n_boot = 20)
  expect_output(print(table), "Threshold coefficients")
  expect_true("\\caption{50\\% \\& more}" %in% toLatex(table, caption = "50% & more"))
  expect_no_match(toLatex(table, notes = FALSE), "Solver")
  expect_match(format(table, "html"), "<table", fixed = TRUE)
  limits <- confint(fit, n_boot = 20)
  expect_identical(dimnames(limits), list(names(coef(fit)), c("2.5 %", "97.5 %")))
  expect_equal(unname(limits[, 1]), as.data.frame(table)$lower[1:4])
  expect_equal(tidy(fit, n_boot = 20)$conf.high, as.data.frame(table)$upper)
  expect_false(identical(confint(fit, n_boot = 20, seed = 1), limits))
  expect_identical(glance(fit)$nobs, 400L)
})

test_that("augment() leaves the user's columns as they are", {
  data$x[2] <- NA
  data$day <- as.Date("2020-01-01") + 1:400
  data$notes <- I(as.list(1:400))
  fit <- emi(y ~ x + g, data)
  rows <- augment(fit, data)
  expect_identical(rows[names(data)], data[-2, ])
  expect_identical(rows$.fitted, unname(predict(fit)))
  expect_identical(augment(fit, newdata = data[1:3, ])$.exceeded, c(FALSE, NA, FALSE))
  refused(augment(fit, data[400:1, ]), "not what the model was fitted to")
  refused(emi(y ~ notes, data), "containers")
})

test_that("errors and warnings are classed conditions without a traceback", {
  error <- tryCatch(emi(y ~ xx, data), emistats_error = identity)
  expect_identical(conditionMessage(error), "data has no column 'xx': did you mean x?")
  for (time in 1:2) expect_warning(emi(y ~ z + x^2, data), class = "emistats_formula_warning")
  few <- function() confint(fit, n_boot = 10, scheme = "cluster", cluster = rep(1:4, 100))
  for (time in 1:2) expect_warning(few(), "only 4 clusters", class = "emistats_bootstrap_warning")
  refused(predict(fit, data.frame(x = 1, g = "new")), "new")
})

test_that("misspelt and irrelevant arguments are refused", {
  refused(emi(y ~ x, data, tial = "conditional"), "did you mean tail=?")
  refused(emi(y ~ x, data, tau = 0.99), "takes no tau=")
  refused(lapply(c(y ~ x), emi, data, tau = 0.99), "takes no tau=")
  refused(summary(fit, nboot = 9), "did you mean n_boot=?")
  refused(summary(fit, n_boot = 2.5), "n_boot")
  refused(predict(fit, data = data), "takes no data=")
  refused(predict(fit, period = 10), "period= has no effect")
  refused(predict(fit, level = 0.99), "need interval")
  refused(predict(fit, type = "mean"), "type must be one of")
  refused(confint(fit, "nothing", n_boot = 30), "parm must be")
  refused(plot(fit, knid = "qq"), "takes no knid=")
  refused(plot(fit, "quantile", file = tempfile()), "along")
  refused(glance(fit, 1), "no further arguments")
  refused(backtest(y ~ x, data, windw = 100), "did you mean window=?")
})

test_that("a backtest keeps its dates, and refuses them newest first", {
  data$day <- as.Date("2020-01-01") + 1:400
  result <- backtest(y ~ x, data, tau = 0.95, window = 300, step = 50, weights = w)
  expect_identical(as.data.frame(result)$date, data$day[301:400])
  expect_identical(result$forecasts$observed, data$y[301:400])
  first <- emi(y ~ x, data[1:300, ], weights = w)
  expect_equal(result$forecasts$forecast[1:50], unname(predict(first, data[301:350, ], 0.95)))
  expect_output(print(result), "of 100 forecasts exceeded, 5.0 expected")
  expect_output(print(summary(result)), "Kupiec")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(result)
  expect_true(par("usr")[1] < data$day[301] && data$day[400] < par("usr")[2])
  refused(backtest(y ~ x, data[400:1, ], window = 300), "newest first")
})

test_that("a backtest takes several levels, a horizon and the user's own forecasts", {
  data$var <- 2 + data$x
  run <- function(...) backtest(y ~ x, data, window = 300, step = 50, horizon = 2, ...)
  one <- run(tau = 0.95, baseline = var, baseline_shortfall = var + 1)
  expect_identical(one$forecasts$baseline_shortfall, data$var[302:400] + 1)
  expect_true("diebold_mariano_joint" %in% row.names(one$tests))
  for (given in list(cbind(data$var, 1), list("0.9" = rep(1, 400), "0.95" = data$var), c("var", "w"))) {
    both <- run(tau = c(0.95, 0.9), baseline = given)
    expect_identical(both$levels[["0.95"]]$forecasts, one$forecasts[1:5])
  }
  expect_identical(both$forecasts$tau, rep(c(0.95, 0.9), each = 99))
  expect_identical(both$check_loss[["0.95"]], one$check_loss)
  expect_identical(both$tests$test[1:6], row.names(one$tests)[1:6])
  expect_output(print(both), "0.95 quantile.*0.9 quantile")
  expect_output(print(summary(both)), "Tests at 0.9 ")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(both)
  data$day <- sprintf("%d-%02d-%02d", 2001 + 0:399 %/% 360, 0:399 %/% 30 %% 12 + 1, 0:399 %% 30 + 1)
  expect_identical(plot(run(tau = 0.95))$forecasts$date, data$day[302:400])
  refused(run(tau = 0.95, baseline = replace(var, 350, NA)), "baseline is missing")
})

test_that("a fit and its summary survive saveRDS() into a new process, whose workers end with it", {
  path <- tempfile()
  saveRDS(list(fit = fit, table = summary(fit, n_boot = 10)), path)
  output <- in_new_r(bquote({
    old <- readRDS(.(path))
    saveRDS(list(predict(old$fit), confint(old$fit, n_boot = 30, n_jobs = 2), toLatex(old$table, "Caption")), .(path))
    cat(unlist(reticulate::py_eval("[p.pid for p in __import__('multiprocessing').active_children()]")), sep = "\n")
  }))
  expect_match(output, "^[0-9]+$")
  expect_false(any(tools::pskill(as.integer(output), 0))) # signal 0 only asks whether they exist
  expect_equal(
    readRDS(path), list(predict(fit), confint(fit, n_boot = 30), toLatex(summary(fit, n_boot = 10), "Caption")),
    tolerance = 1e-12
  )
})

test_that("a flood analysis takes bare columns, and rows in any order", {
  river <- load_river()
  fit <- emi(flow ~ 1, river, threshold = 70, decluster = 5, time = date)
  backwards <- emi(flow ~ 1, river[rev(seq_len(nrow(river))), ], threshold = 70, decluster = 5, time = date)
  levels <- predict(fit, type = "annual_return_level", period = c(10, 50))
  expect_equal(predict(backwards, type = "annual_return_level", period = c(10, 50)), levels)
  chance <- predict(fit, river[1, ], type = "exceedance_probability", value = levels[[2]])
  expect_equal(unname(chance), 1 / (50 * 365.25))
  table <- predict(fit, type = "annual_return_level", period = c(10, 50), interval = "confidence", n_boot = 9)
  expect_equal(table$estimate, unname(levels))
  capped <- emi(pmin(flow, 200) ~ 1, river, threshold = 70, censored = flow >= 200)
  expect_gt(predict(capped, river[1, ], tau = 0.9995), 200)
})
