needs_python()

# Sorted by site, each with a scale of its own.
set.seed(2)
sites <- c("north", "007", "7", "east", "b", "a", "south", "west")
panel <- data.frame(site = rep(sites, each = 300), date = as.Date("2001-01-01") + 0:299, x = runif(2400))
panel$y <- round(panel$x + rep(1.3^(1:8), each = 300) * rt(2400, 6), 4)
quietly <- function(code) suppressWarnings(code, classes = "emistats_warning")
fit <- quietly(emi(y ~ 1, panel, tail = "automatic", group = site, time = date))
filtered <- quietly(emi(y ~ 1, panel, group = "site", time = "date", volatility = "ewma"))
tested <- quietly(backtest(y ~ x, panel, c(0.95, 0.99), 1200, 600, group = site, time = date))
yearly <- function(fit, ...) quietly(predict(fit, ..., type = "annual_return_level"))

test_that("results by group are those of a separate Python process", {
  files <- c(script = tempfile(fileext = ".py"), data = tempfile(fileext = ".csv"), answer = tempfile())
  write.csv(replace(panel, "x", list(sprintf("%.17g", panel$x))), files["data"], row.names = FALSE)
  writeLines(con = files["script"], c(
    "import sys, numpy as np, emistats as e",
    "data, panel = e.read_table(sys.argv[1]), {'group': 'site', 'time': 'date'}",
    "fit, filtered = e.emi('y ~ 1', data, tail='automatic', **panel), e.emi('y ~ 1', data, volatility='ewma', **panel)",
    "parts = [fit.annual_return_level(period=10), fit.annual_return_level(period=[10, 50]),",
    "  fit.bootstrap(9, 'two-way').annual_return_level(period=[10, 50]), fit.annual_return_level({'x': [0]}, 10),",
    "  fit.predict().sort_index(), filtered.volatility, filtered.forecast([0.95, 0.99]),",
    "  e.backtest('y ~ x', data, [0.95, 0.99], 1200, 600, **panel).forecasts.forecast,",
    "  e.select_threshold('y ~ x', data, decluster=2, **panel).tau0]",
    "np.concatenate([np.asarray(part).ravel('F') for part in parts]).tofile(sys.argv[2])"
  ))
  expect_equal(system2(python, shQuote(c("-W", "ignore", files))), 0)
  ours <- quietly(unlist(use.names = FALSE, list(
    yearly(fit, period = 10), yearly(fit, period = c(10, 50))[-1],
    yearly(fit, period = c(10, 50), interval = "confidence", n_boot = 9, scheme = "two-way")[-(1:2)],
    yearly(fit, data.frame(x = 0), period = 10), predict(fit), coef(filtered, "volatility")[-1],
    forecast(filtered, tau = c(0.95, 0.99))[-(1:2)], tested$forecasts$forecast,
    select_threshold(y ~ x, panel, decluster = 2, group = site, time = date)$tau0
  )))
  expect_equal(ours, readBin(files["answer"], "double", 1e5), tolerance = 1e-9)
})

test_that("results by group are named vectors, or data frames with the group's column", {
  levels <- yearly(fit, period = 10)
  expect_setequal(names(levels), sites)
  expect_gt(levels[["west"]], 3 * levels[["north"]])
  expect_named(yearly(fit, period = c(10, 50)), c("site", "10", "50"))
  intervals <- yearly(fit, period = 10, interval = "confidence", n_boot = 9)
  expect_named(intervals, c("site", "period", "estimate", "std_error", "lower", "upper"))
  expect_equal(stats::setNames(intervals$estimate, intervals$site), levels)
  expect_equal(yearly(fit, period = 10, se.fit = TRUE, n_boot = 9)$fit, levels)
  new <- yearly(fit, data.frame(x = 0), period = 10)
  some <- yearly(fit, data.frame(site = c("west", NA, "planned", "007")), period = 10)
  expect_equal(some, stats::setNames(c(levels[["007"]], new, levels[["west"]], new), c("007", "planned", "west", NA)))

  ahead <- forecast(filtered)
  expect_named(ahead, c("site", "quantile", "expected_shortfall", "volatility"))
  expect_equal(forecast(filtered, data.frame(site = "7")), unlist(ahead[ahead$site == "7", -1]))
  expect_equal(forecast(filtered, data.frame(site = c("west", "7")))$site, c("west", "7"))
  expect_named(coef(filtered, "volatility"), c("site", "mean", "omega", "alpha", "gamma", "beta"))
  expect_output(print(filtered), "Groups: 8, by site.*north")
  expect_output(print_by_group(data.frame(site = 1:11, mean = 1:11), 3), "Median +6")
  refused(emi(y ~ 1, panel, group = panel$site), "group must be one column")
})

test_that("labels keep their class", {
  number <- match(panel$site, sites)
  kinds <- list(factor(panel$site, c("unused", rev(sites))), number, number * 1e10, number / 2)
  for (labels in kinds) {
    data <- replace(panel, "site", list(labels))
    own <- quietly(update(filtered, data = data))
    ahead <- forecast(own)
    expect_identical(ahead$site, sort(unique(labels)))
    expect_identical(coef(own, "volatility")$site, ahead$site)
    expect_named(yearly(own, period = 10), as.character(ahead$site))
    own_first <- ahead$volatility[ahead$site == labels[1]]
    expect_equal(forecast(own, data.frame(site = labels[1]))[["volatility"]], own_first)
  }
})

test_that("a grouped fit survives saveRDS(), update() and subset=", {
  saveRDS(filtered, path <- tempfile())
  expect_equal(forecast(readRDS(path)), forecast(filtered))
  expect_equal(yearly(readRDS(path), period = 10), yearly(filtered, period = 10))
  fewer <- quietly(update(filtered, subset = site %in% c("a", "west")))
  expect_equal(forecast(fewer)$volatility, subset(forecast(filtered), site %in% c("a", "west"))$volatility)
  dotted <- quietly(emi(y ~ ., panel, group = site, time = date))
  expect_equal(formula(dotted), y ~ x, ignore_attr = TRUE)
  expect_equal(quietly(anova(dotted, n_boot = 19))[2, "Df"], 1)
})

test_that("vectors meet the rows in the order of the data", {
  data <- transform(panel, limit = 20 + seq_along(y) / 100, batch = seq_along(y) %/% 50)
  data$x[5] <- NA
  for (kept in list(TRUE, data$site != "a")) {
    own <- quietly(emi(y ~ x + batch, data, threshold = 4, group = site, time = date, subset = kept))
    rows <- na.omit(data[kept, ])
    chances <- function(...) quietly(predict(own, ..., type = "exceedance_probability"))
    errors <- function(cluster) quietly(vcov(own, n_boot = 9, scheme = "cluster", cluster = cluster))
    for (given in list(data, data[kept, ], rows)) {
      expect_equal(chances(value = given$limit), chances(rows, value = rows$limit))
      expect_equal(errors(given$batch), errors("batch"))
    }
  }
})

test_that("training rows that lost their names, as in a tibble, get their own volatilities", {
  one <- panel[panel$site == "north", c("date", "y")]
  for (case in list(list(filtered, panel, 580:620), list(quietly(emi(y ~ 1, one, volatility = "ewma")), one, 50:60))) {
    slice <- data.frame(case[[2]][case[[3]], ], row.names = NULL)
    expect_equal(unname(predict(case[[1]], slice)), unname(predict(case[[1]])[case[[3]]]))
  }
})

test_that("a backtest's forecasts name their groups", {
  rows <- tested$levels[["0.95"]]$forecasts
  expect_identical(names(tested$forecasts)[1:4], c("tau", "date", "site", "observed"))
  expect_false(is.unsorted(rows$date))
  expect_equal(rows$observed, panel$y[match(paste(rows$site, rows$date), paste(panel$site, panel$date))])
})

test_that("grouped results are drawn in base graphics and by ggplot2", {
  hourly <- transform(panel, date = as.POSIXct("2001-01-01", "Asia/Tokyo") + 3600 * (0:299))
  others <- lapply(list(hourly, transform(panel, date = 1:300)), function(data) {
    quietly(backtest(y ~ x, data, 0.95, 1200, 600, group = site, time = date))
  })
  expect_equal(backtest_panels(others[[1]])[[1]]$layers[[1]]$x, unique(others[[1]]$forecasts$date))
  for (result in c(list(tested), others)) {
    words <- texts(drawn(plot(result)))
    expect_true(all(c(sites, "Exceedance rate (%)", "Exceedances so far, of all groups") %in% words))
  }
  expect_match(texts(drawn(quietly(plot(fit, "annual_return_level")))), "Highest: west", all = FALSE)
  skip_if_not_installed("ggplot2")
  for (result in c(list(tested), others)) {
    axes <- ggplot2::ggplot_build(ggplot2::autoplot(result))$layout$panel_params
    expect_setequal(axes[[2]]$x$get_labels(), sites)
  }
  expect_no_error(drawn(print(ggplot2::autoplot(tested, which = 1))))
  expect_no_error(drawn(print(quietly(ggplot2::autoplot(fit, "annual_return_level")))))
})
