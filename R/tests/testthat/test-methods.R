needs_python()
skip_if_not_installed("quantreg")
data <- simulated()
data$x[3] <- NA
quietly <- function(code) suppressWarnings(code, classes = "emistats_warning")
regression <- function(formula, scale = ~1, ...) emi(formula, data, tail = "conditional", scale = scale, ...)
fit <- regression(y ~ x + g, ~x)

test_that("terms print as R names them, and match its model matrix", {
  data$flag <- data$z > 0
  data$`flow [m3]` <- data$w
  data$k <- rep(0:3, 100)
  data$g <- factor(data$g)
  formulas <- c(
    y ~ g * x + flag + I(z^2) + `flow [m3]`, y ~ 0 + factor(k) + log(`flow [m3]`) + I(z > 1 / 3),
    y ~ C(g, contr.sum) + ordered(k) + poly(z, 2), y ~ cut(z, c(-9, 0, 9)) * g + scale(w), y ~ z:g + poly(w, 2):flag
  )
  for (formula in formulas) {
    fit <- quietly(emi(formula, data[-3, ], solver = "newton"))
    theirs <- model.matrix(formula, data[-3, ])
    expect_setequal(colnames(model.matrix(fit)), colnames(theirs))
    expect_equal(model.matrix(fit)[, colnames(theirs)], theirs[, ], tolerance = 1e-9)
    line <- suppressWarnings(quantreg::rq(formula, 0.8, data[-3, ])) # it may not be unique, but its loss is
    excess <- data$y[-3] - theirs %*% coef(fit)[colnames(theirs)]
    expect_equal(sum(excess * (0.8 - (excess < 0))), line$rho)
  }
})

test_that("both spellings index, and the values stay plain numbers to other code", {
  expect_named(coef(fit), c("Intercept", "g[T.b]", "g[T.c]", "x"))
  expect_identical(coef(fit)[["gb"]], coef(fit)[["g[T.b]"]])
  expect_identical(coef(fit)["x"], fit$coefficients["x"])
  expect_identical(unname(coef(fit)), unname(fit$coefficients))
  expect_true(all.equal(fit$coefficients, coef(fit), check.attributes = FALSE))
  expect_equal(coef(fit), fit$coefficients)
  expect_named(vctrs::vec_rbind(coef(fit), coef(regression(y ~ z))), c(names(coef(fit)), "z"))
  expect_identical(confint(fit, "(Intercept)", n_boot = 9), confint(fit, "Intercept", n_boot = 9))
  table <- summary(fit, n_boot = 9)
  for (printed in list(fit, coef(fit), confint(fit, n_boot = 9), vcov(fit, n_boot = 9), table, toLatex(table))) {
    text <- paste(capture.output(print(printed)), collapse = "\n")
    expect_match(text, "(Intercept)", fixed = TRUE)
    expect_no_match(text, "T.b", fixed = TRUE)
  }
  expect_output(print(table), "emi(formula = y ~ x + g, data = data", fixed = TRUE)
  expect_identical(tidy(fit, n_boot = 9)$label[1:5], c("(Intercept)", "gb", "gc", "x", "(Intercept)"))
  expect_output(print(do.call(emi, list(y ~ x, data))), "emi(formula = y ~ x, data = ...)", fixed = TRUE)
  looped <- lapply(c(y ~ x), emi, data, tau0 = 0.4 * 2)[[1]]
  expect_output(print(looped), "emi(formula = y ~ x, data = ..., tau0 = 0.8)", fixed = TRUE)
})

test_that("either spelling assigns, and an option makes R's the names themselves", {
  values <- coef(fit)
  values["gb"] <- 0
  expect_equal(values, replace(fit$coefficients, 2, 0))
  before <- options(emistats.r_names = TRUE)
  on.exit(options(before))
  expect_named(diag(vcov(fit, n_boot = 9)), colnames(model.matrix(fit)))
  expect_identical(coef(fit)[["g[T.b]"]], c(coef(fit))[["gb"]])
})

test_that("a baseline other than lm()'s gives a warning", {
  data$g[data$g == "b"] <- "B"
  skip_if_not(capabilities("ICU"), "R cannot be made to sort as in English")
  icuSetCollate(locale = "en_US")
  on.exit(icuSetCollate(locale = "none"))
  expect_warning(emi(y ~ g, data), "as the baseline of g", class = "emistats_formula_warning")
  expect_no_warning(emi(y ~ g, transform(data, g = factor(g))))
})

test_that("remedies are in R's spelling", {
  refused(AIC(emi(y ~ x, data)), 'tail = "regression" and a formula such as scale = ~ 1')
  refused(emi(y ~ x, data, tau0 = c(0.8, 0.9)), "not c(0.8, 0.9)")
  refused(plot(fit, "quantile"), "not NULL")
  refused(emi(y ~ x, data, tau0 = list(0.8)), "not a list")
  refused(predict(fit, exact = 2), "TRUE or FALSE")
  refused(plot(fit, "return_level", newdata = data), "newdata[i, ]")
})

test_that("fitted values and residuals agree with rq(), predict() and the GPD", {
  theirs <- quantreg::rq(y ~ x + g, 0.8, data)
  expect_equal(fitted(fit, "threshold"), fitted(theirs))
  expect_equal(residuals(fit, "threshold"), residuals(theirs))
  expect_identical(fitted(fit, tau = 0.999), predict(fit, tau = 0.999))
  expect_equal(unname(fitted(fit) + residuals(fit)), data$y[-3])
  tail <- predict(fit, type = "tail_params")
  excess <- replace(residuals(theirs), residuals(theirs) < 1e-9, NA)
  expect_equal(residuals(fit, "exponential"), log1p(tail$shape * excess / tail$scale) / tail$shape)
  lower <- emi(-y ~ x + g, data, 0.2, tail = "conditional", scale = ~x)
  expect_equal(residuals(lower), -residuals(fit), tolerance = 1e-6)
  padded <- regression(y ~ x, na.action = na.exclude)
  for (values in list(padded$residuals, padded$fitted.values, predict(padded))) {
    expect_identical(which(is.na(values)), c(`3` = 3L))
  }
  expect_identical(which(is.na(predict(padded, tau = c(0.9, 0.99))[[1]])), 3L)
  expect_equal(drop(model.matrix(fit, data = data[1:2, ]) %*% coef(fit)), fitted(theirs)[1:2])
  refused(regression(y ~ x, na.action = na.fail), "missing")
})

test_that("subset=, model.frame() and terms() are lm()'s", {
  ours <- emi(y ~ log(w) + g + x, data, subset = z > -1, weights = w + 1, solver = "newton")
  theirs <- lm(y ~ log(w) + g + x, data, subset = z > -1, weights = w + 1)
  expect_equal(as.list(model.frame(ours)), as.list(model.frame(theirs)), ignore_attr = TRUE)
  expect_identical(dimnames(model.frame(ours)), dimnames(model.frame(theirs)))
  expect_identical(labels(terms(ours)), labels(terms(theirs)))
  expect_identical(weights(ours), unname(weights(theirs)))
  by_hand <- emi(y ~ log(w) + g + x, data[data$z > -1, ], weights = w + 1, solver = "newton")
  expect_identical(coef(ours), coef(by_hand))
  sites <- rep(1:40, 10)
  expect_identical(
    vcov(ours, n_boot = 9, scheme = "cluster", cluster = sites),
    vcov(by_hand, n_boot = 9, scheme = "cluster", cluster = sites[data$z > -1])
  )
  expect_identical(augment(ours, data)$z, data$z[data$z > -1 & !is.na(data$x)])
  expect_identical(nobs(regression(y ~ z, subset = -(1:100))), 300L)
  expect_identical(nobs(regression(y ~ z, subset = x < 2)), 399L)
  refused(regression(y ~ z, subset = c(TRUE, FALSE)), "one for each row")
  refused(regression(y ~ z, subset = 300:500), "rows that data has")
  expect_identical(dim(model.frame(quietly(regression(y ~ cr(w, df = 3))))[[2]]), c(400L, 3L))
})

test_that("results follow the data's rows when time= has put them in another order", {
  data$day <- as.Date("2020-01-01") + 1:400
  forwards <- emi(y ~ x, data, time = day, solver = "newton")
  backwards <- emi(y ~ x, data[400:1, ], time = day, solver = "newton")
  expect_equal(residuals(backwards), rev(residuals(forwards)))
  expect_equal(augment(backwards)$.resid, unname(residuals(backwards)))
  sites <- rep(1:40, each = 10)
  by_site <- function(fit, sites) vcov(fit, n_boot = 9, scheme = "cluster", cluster = sites)
  expect_equal(by_site(backwards, rev(sites)), by_site(forwards, sites))
})

test_that("the coefficient table, vcov() and tidy() agree", {
  table <- coef(summary(fit))
  expect_identical(rownames(table), c("(Intercept)", "gb", "gc", "x"))
  expect_identical(table["Intercept", "Estimate"], coef(fit)[[1]])
  expect_equal(unname(table[, "Std. Error"]), unname(sqrt(diag(vcov(fit)))))
  expect_equal(unname(c(table[, 4], coef(summary(fit), "tail")[, 4])), tidy(fit)$p.value[1:7])
  expect_equal(sd(bootstrap_draws(fit)$gb), table[["gb", 2]])
})

test_that("the likelihood, its covariance and its tests are evd's", {
  skip_if_not_installed("evd")
  ours <- emi(y ~ 1, data, threshold = 0.5)
  control <- list(reltol = 1e-15, ndeps = c(1e-4, 1e-4))
  theirs <- evd::fpot(data$y, 0.5, control = control)
  expect_equal(c(deviance(ours), AIC(ours)), c(deviance(theirs), AIC(theirs)))
  expect_equal(BIC(ours), deviance(theirs) + 2 * log(theirs$nat))
  expect_equal(sqrt(vcov(ours, "tail")[2, 2]), theirs$std.err[["shape"]], tolerance = 1e-4)
  at_limit <- evd::fpot(data$y, 0.5, shape = confint(profile(ours), "tail shape")[[2]], control = list(reltol = 1e-15))
  expect_equal(deviance(at_limit) - deviance(theirs), qchisq(0.95, 1), tolerance = 1e-3)
  expect_identical(confint(ours, method = "profile"), confint(profile(ours)))

  small <- regression(y ~ x + g)
  expect_equal(anova(small, fit)$Chisq[2], deviance(small) - deviance(fit))
  expect_equal(AIC(small, fit)$AIC, c(AIC(small), AIC(fit)))
  refused(AIC(regression(y ~ x), fit), "different excesses")
  refused(anova(small, fit, nboot = 9), "did you mean n_boot=?")
  in_turn <- anova(fit, n_boot = 40)
  expect_identical(row.names(in_turn), c("NULL", "x", "g", "log scale: x"))
  expect_equal(in_turn$Chisq[3:4], anova(regression(y ~ x), small, fit, n_boot = 40)$Chisq[2:3])
})

test_that("R runs the cross-check itself, and a disagreement fails it", {
  skip_if_not_installed("VGAM")
  check <- cross_check(fit)
  expect_true(check$passed)
  expect_equal(subset(as.data.frame(check), quantity == "coefficient gb")$R, coef(fit)[["gb"]])
  expect_output(print(cross_check(emi(y ~ x, data))), "Cross-check against R passed")
  off <- function(packed) {
    reply <- run_for_python(packed)
    if (!is.null(reply[[1]]$loss)) reply[[1]]$loss <- writeBin(1, raw())
    reply
  }
  expect_false(ask_fit(fit, "cross_check", host = off)$passed)
})

test_that("R and a separate Python process agree on tests, choices, comparisons and forecasts", {
  script <- tempfile(fileext = ".py")
  answer <- tempfile()
  writeLines(con = script, c(
    "import sys, numpy as np, emistats as e",
    "data = e.datasets.load_market().tail(600)",
    "a, b = (e.emi(f, data, tail='conditional', scale='~ vix') for f in ('loss ~ 1', 'loss ~ vix'))",
    "garch = e.emi('loss ~ 1', data, volatility='gjr')",
    "parts = [b.llf, b.cov_params(), b.profile().predict(data[:2]), e.anova(a, b, n_boot=30).p_value[1],",
    "  b.goodness_of_fit(19)[:2], b.extremal_index(), b.validation().check_loss, e.select_threshold('loss ~ vix', data).table.p_value,",
    "  e.compare(a, b, n_boot=9, folds=3).to_frame()['(2)'].estimate, garch.volatility, garch.forecast([0.975, 0.99])]",
    "np.concatenate([np.asarray(part, float).ravel('F') for part in parts]).tofile(sys.argv[1])"
  ))
  expect_equal(system2(python, shQuote(c("-W", "ignore", script, answer))), 0)
  market <- tail(load_market(), 600)
  ours <- quietly({
    a <- emi(loss ~ 1, market, tail = "conditional", scale = ~vix)
    b <- update(a, . ~ vix)
    garch <- emi(loss ~ 1, market, volatility = "gjr")
    unlist(use.names = FALSE, list(
      logLik(b), vcov(b, "tail"), predict(profile(b), market[1:2, ], interval = "confidence"),
      anova(a, b, n_boot = 30)[2, 3], goodness_of_fit(b, 19)[c("statistic", "p.value")], extremal_index(b),
      validation(b)$check_loss,
      select_threshold(loss ~ vix, market)$table$p_value,
      subset(as.data.frame(compare(a, large = b, n_boot = 9, folds = 3)), model == "large")$estimate,
      coef(garch, "volatility"), forecast(garch, tau = c(0.975, 0.99))
    ))
  })
  theirs <- readBin(answer, "double", 1e5)
  expect_length(ours, length(theirs))
  expect_lt(max(abs(ours - theirs)), 1e-9)
})

test_that("an adapted fit forecasts later rows from earlier dates alone, and can be drawn", {
  market <- load_market()
  fit <- emi(loss ~ 1, market[1:400, ], time = date, adapt = TRUE)
  later <- market[401:1000, ]
  before <- predict(fit, later, tau = 0.99)
  later$loss[300] <- 50
  expect_identical(unname(which(predict(fit, later, tau = 0.99) != before)[1]), 301L)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit, "adaptation", newdata = later))
})

test_that("a fit and a backtest that an earlier release saved answer the methods", {
  old <- readRDS(test_path("saved-by-0.2.0.rds"))
  expect_equal(fitted(old$fit), old$predicted)
  expect_identical(nrow(model.frame(old$fit)), nobs(old$fit))
  expect_identical(weights(old$fit), old$fit$model$w)
  expect_output(print(summary(old$fit, n_boot = 9)), "(Intercept)", fixed = TRUE)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(old$backtest)
  expect_equal(par("usr")[1:2], grDevices::extendrange(c(1, 50), f = 0.04))
})
