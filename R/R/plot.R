# The covariate of the "quantile" plot is `along`, because the generic has taken `x`.
plot.emi_fit <- function(x, kind = "diagnostics", ..., along = NULL, newdata = NULL, file = NULL, dpi = NULL) {
  check_dots("plot", c("tau", "level", "of", "period", "rows_per_period", "rows_per_year", bootstrap_options))
  options <- list(...)
  options$x <- along
  options$new <- if (!is.null(newdata)) as_table(newdata, "newdata")
  if (!is.null(file) && !is_string(file)) refuse("file must be one path, such as \"figure.pdf\"")
  render <- function(...) {
    tryCatch(
      ask("plot", c(list(target = live_fit(x), kind = kind, ...), options)),
      emistats_error = function(e) refuse(sub("^x=", "along=", conditionMessage(e)))
    )
  }
  if (is.null(file)) {
    draw_pixels(render(inches = graphics::par("fin"), dpi = if (is.null(dpi)) device_dpi() else dpi))
  } else {
    render(file = path.expand(file), dpi = if (is.null(dpi)) print_dpi else dpi)
  }
  invisible(x)
}

print_dpi <- 300

# Bitmap devices shrink an image by dropping pixels, which breaks up text, so they get their own resolution.
device_dpi <- function() {
  bitmap <- grepl("^(png|jpeg|tiff|bmp|X11|agg_)", names(grDevices::dev.cur()))
  if (bitmap) grDevices::dev.size("px")[1] / grDevices::dev.size("in")[1] else print_dpi
}

draw_pixels <- function(image) {
  pixels <- readBin(image$pixels, "integer", prod(image$size), endian = "little")
  margins <- graphics::par(mar = c(0, 0, 0, 0))
  on.exit(graphics::par(margins))
  graphics::plot.new()
  graphics::plot.window(c(0, image$size[2]), c(0, image$size[1]), xaxs = "i", yaxs = "i", asp = 1)
  raster <- structure(pixels, dim = image$size, class = "nativeRaster", channels = 4L)
  graphics::rasterImage(raster, 0, 0, image$size[2], image$size[1])
}
