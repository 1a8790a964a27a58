needs_python()
data <- simulated()
fit <- emi(y ~ x + g, data)

test_that("a plot is vectors in the data's coordinates", {
  steps <- drawn(plot(fit, "quantile", along = "x", tau = 0.995, n_boot = 10, main = "Title", xlab = "Dose"))
  expect_false("C_raster" %in% names(steps))
  expect_true(all(c("Title", "Dose", "y") %in% texts(steps)))
  expect_equal(attr(steps, "usr")[1:2], grDevices::extendrange(data$x, f = 0.04))
  series <- lapply(steps[names(steps) == "C_plotXY"], `[[`, 2)
  expect_equal(series[[2]][c("x", "y")], as.list(data[c("x", "y")]))
  commonest <- names(which.max(table(data$g)))
  band <- predict(fit, data.frame(x = series[[3]]$x, g = commonest), 0.995, interval = "confidence", n_boot = 10)
  expect_equal(series[[3]]$y, band$estimate)
  expect_equal(steps$C_polygon[[3]], c(band$lower, rev(band$upper)))
  expect_equal(attr(drawn(plot(fit, "qq", ylim = c(0, 50), yaxs = "i")), "usr")[3:4], c(0, 50))
  expect_equal(mean(attr(drawn(plot(fit, "quantile", along = "g", n_boot = 10)), "usr")[1:2]), 2)
})

test_that("which= picks panels, and the user's layout is filled", {
  count <- function(code) sum(names(drawn(code)) == "C_plot_new")
  expect_identical(c(count(plot(fit, main = "All")), count(plot(fit, which = c(1, 4))), count(plot(fit, 2))), c(4L, 2L, 1L))
  expect_true("GPD scale" %in% texts(drawn(plot(fit, which = 4))))
  expect_true("GPD scale" %in% texts(drawn(plot(fit, which = "scale"))))
  expect_identical(count({
    before <- par(mfrow = c(1, 3))
    plot(1)
    plot(fit, which = 1:2)
    par(before)
  }), 3L)
  refused(plot(fit, which = 5), "1, 2, 3, 4")
})

test_that("a file gets the figure, and the current device stays", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  current <- grDevices::dev.cur()
  plot(fit, file = path <- tempfile(fileext = ".pdf"), dpi = 50)
  expect_identical(readChar(path, 4, useBytes = TRUE), "%PDF")
  expect_identical(grDevices::dev.cur(), current)
  refused(plot(fit, file = tempfile(fileext = ".docx")), "names no format")
})

test_that("times keep their zone, and a bad period is shaded", {
  data$hour <- as.POSIXct("2020-01-01", "Asia/Tokyo") + 3600 * 1:400
  data$y[301:400] <- data$y[301:400] + 3
  result <- suppressWarnings(backtest(y ~ 1, data, window = 120, step = 280))
  steps <- drawn(plot(result))
  expect_equal(attr(steps, "usr")[1:2], grDevices::extendrange(as.double(data$hour[121:400]), f = 0.04))
  expect_equal(steps$C_rect[[2]][1], as.double(data$hour[121]))
  skip_if_not_installed("ggplot2", "3.4.0")
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(result), 2)$xmin[1], as.double(data$hour[121]))
})

test_that("autoplot() and geom_smooth() show the fit's own numbers", {
  skip_if_not_installed("ggplot2", "3.4.0")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  one <- emi(y ~ x, data, default_tau = 0.995)
  line <- ggplot2::layer_data(ggplot2::autoplot(one, "quantile", n_boot = 10), 4)
  expect_equal(line$y, unname(predict(one, line["x"], 0.995)))
  built <- ggplot2::ggplot_build(ggplot2::autoplot(fit))
  expect_identical(built$layout$panel_params[[2]]$x$get_labels(), c("0.9", "0.95", "0.99", "0.999"))
  expect_no_warning(print(ggplot2::autoplot(select_threshold(y ~ 1, data))))

  for (se in c(FALSE, TRUE)) {
    smooth <- ggplot2::geom_smooth(method = emi, formula = y ~ x, se = se, method.args = list(default_tau = 0.995))
    curve <- ggplot2::layer_data(ggplot2::ggplot(data, ggplot2::aes(x, y)) + smooth)
    expect_equal(curve$y, unname(predict(one, curve["x"])))
  }
  expect_equal(curve$ymax, predict(one, curve["x"], interval = "confidence")$upper)
})
