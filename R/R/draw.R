# Panels in base graphics. Every axis is in the data's own coordinates, so abline() and points() can add to one.

of_estimate <- c("col", "lwd", "lty")
of_points <- c("pch", "cex")
graphical_options <- c(
  "main", "sub", "xlab", "ylab", "xlim", "ylim", "log", "legend", "add", of_estimate, of_points, "las", "bty", "axes",
  "ann", "asp", "xaxt", "yaxt", "xaxs", "yaxs", "tck", "tcl", "mgp", "family", "frame.plot", "fg",
  outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = ".")
)

estimate_colour <- "#0072B2"
symbols <- c(circle = 16, square = 15, `open square` = 22, diamond = 18, up = 17, down = 25, cross = 4, plus = 3)

draw <- function(panels, options, file = NULL, dpi = NULL, stacked = FALSE) {
  count <- length(panels)
  layout <- if (stacked || count == 1) c(count, 1) else c(ceiling(count / 2), 2)
  if (!is.null(file)) {
    before <- grDevices::dev.cur()
    open_file(file, if (count > 1 || stacked) 7 else 3.5, 2.8 * layout[1], if (is.null(dpi)) 300 else dpi)
    on.exit({
      grDevices::dev.off()
      if (before > 1) grDevices::dev.set(before)
    })
    graphics::par(mar = c(4, 4, 3 + 2 * !is.null(options[["main"]]), 1))
  }
  heading <- NULL
  # A layout that the user has set is filled, as by plot.lm().
  if (count > 1 && all(graphics::par("mfrow") == 1)) {
    settings <- graphics::par(c("mfrow", "cex", "oma", "mar", "mgp"))
    on.exit(graphics::par(settings), add = TRUE, after = FALSE)
    if (length(options[["main"]]) == 1) {
      heading <- title_options(options)
      options$main <- NULL
    }
    graphics::par(mfrow = layout)
    graphics::par(cex = graphics::par("cex") * min(1, graphics::par("din")[1] / (5.5 / 12 * graphics::par("ps"))))
    top <- 2.6 + 1.6 * !is.null(options[["main"]])
    graphics::par(oma = c(0, 0, 2 * !is.null(heading), 0))
    graphics::par(mar = c(3.6, 3.8, top, 1), mgp = c(2.3, 0.7, 0))
  }
  for (i in seq_len(count)) {
    own <- options
    for (name in intersect(c("main", "xlab", "ylab"), names(own))) {
      if (length(own[[name]]) == count && !is.call(own[[name]])) own[[name]] <- own[[name]][i]
    }
    draw_panel(panels[[i]], own)
  }
  if (!is.null(heading)) do.call(graphics::title, c(heading, outer = TRUE), quote = TRUE)
}

title_options <- function(options) options[grepl("^main$|\\.main$|^family$", names(options))]

open_file <- function(file, width, height, dpi) {
  if (!is_string(file)) refuse("file must be one path, such as \"figure.pdf\"")
  path <- gsub("%", "%%", path.expand(file), fixed = TRUE)
  if (!dir.exists(dirname(path.expand(file)))) refuse("there is no folder ", dirname(file), ": create it first")
  vector <- function(device, ...) device(path, width = width, height = height, pointsize = 8, ...)
  bitmap <- function(device) vector(device, units = "in", res = dpi)
  has_cairo <- capabilities("cairo") # it embeds fonts, and knows any script
  switch(tolower(tools::file_ext(file)),
    pdf = vector(if (has_cairo) grDevices::cairo_pdf else grDevices::pdf),
    svg = vector(grDevices::svg),
    eps = , ps = if (has_cairo) vector(grDevices::cairo_ps) else vector(grDevices::postscript, horizontal = FALSE),
    png = bitmap(grDevices::png),
    jpg = , jpeg = bitmap(grDevices::jpeg),
    tif = , tiff = bitmap(grDevices::tiff),
    refuse(file, " names no format of figure: end it in .pdf, .svg, .eps, .png, .jpg or .tiff")
  )
}

draw_panel <- function(panel, options) {
  layers <- lapply(panel$layers, with_style, options)
  is_new <- !isTRUE(options[["add"]])
  if (is_new) draw_frame(panel, options[setdiff(names(options), c("main", "legend", "add", of_estimate, of_points))])
  outline <- if (!is_new) c(options[["col"]], estimate_colour)[1] # a filled band would hide what is already there
  for (layer in layers[order(vapply(layers, `[[`, 0, "depth"))]) draw_layer(layer, outline)
  if (!is_new) return()
  is_framed <- !isFALSE(options[["axes"]]) && !isFALSE(options[["frame.plot"]])
  if (is_framed) graphics::box(bty = c(options[["bty"]], graphics::par("bty"))[1]) # spans may have covered it
  keyed <- Filter(function(layer) nzchar(layer$label), layers)
  lines <- draw_key(keyed, options[["legend"]], !is.null(options[["main"]]))
  if (!is.null(options[["main"]])) do.call(graphics::title, c(title_options(options), line = lines + 0.7), quote = TRUE)
}

panel_limits <- function(panel, log = "") {
  along <- function(values, axis) {
    values <- do.call(c, Filter(length, values))
    range(values[is.finite(values) & (!grepl(axis, log) | as.double(values) > 0)])
  }
  upright <- Filter(function(layer) layer$kind != "spans", panel$layers)
  heights <- c(lapply(upright, `[[`, "y"), lapply(upright, `[[`, "end"), list(panel$ylim))
  list(
    x = if (isTRUE(panel$names)) range(panel$ticks$at) + c(-0.5, 0.5) else along(lapply(panel$layers, `[[`, "x"), "x"),
    y = along(heights, "y")
  )
}

draw_frame <- function(panel, options) {
  limits <- panel_limits(panel, c(options[["log"]], "")[1])
  is_log <- panel$xscale == "log"
  own_axis <- (NROW(panel$ticks) || is_log) && is.null(options[["xaxt"]]) && !isFALSE(options[["axes"]])
  usual <- list(xlab = panel$xlabel, ylab = panel$ylabel, log = if (is_log) "x" else "")
  if (own_axis) usual$xaxt <- "n"
  options <- c(options, usual[setdiff(names(usual), names(options))])
  if (is_log && options$log == "y") options$log <- "xy"
  do.call(graphics::plot, c(list(limits$x, limits$y, type = "n"), options), quote = TRUE)
  if (!own_axis) return()
  at <- if (is_log) graphics::axTicks(1) else panel$ticks$at
  labels <- if (is_log) vapply(at, format, "", big.mark = ",", scientific = FALSE) else panel$ticks$label
  style <- options[grepl("axis$|^(las|tck|tcl|mgp|family)$", names(options))]
  if (has_many_names(panel)) style <- utils::modifyList(fitting_names(labels), style)
  do.call(graphics::axis, c(list(1, at, labels), style))
}

has_many_names <- function(panel) isTRUE(panel$names) && sum(nchar(panel$ticks$label) + 1) > 60

# axis() leaves out the names that would overlap, so they are made smaller, and turned where that keeps them larger.
fitting_names <- function(labels) {
  widest <- max(graphics::strwidth(labels, "inches"))
  line <- graphics::par("csi")
  room <- abs(diff(graphics::grconvertX(0:1, "user", "inches")))
  level <- 0.85 * room / widest
  turned <- min(room / line, (graphics::par("mgp")[1] - 0.7) * line / widest)
  style <- list(cex.axis = min(1, max(level, turned)), gap.axis = -1)
  if (turned > level && level < 1) c(style, list(las = 2, mgp = c(3, 0.6, 0))) else style
}

# Python's sizes are in points. R's line of width 1 is 0.75 of one, and its symbol of size 1 about 5.4 at 12 points.
with_style <- function(layer, options) {
  is_area <- layer$kind %in% c("band", "columns", "spans")
  layer$style <- list(
    col = layer$colour, lwd = layer$width / 0.75, lty = if (is_area || layer$kind == "points") 0 else 1 + layer$dashed,
    pch = if (is_area) 15 else unname(symbols[layer$marker]), cex = if (is_area) 1.8 else 0.15 + layer$size / 5
  )
  is_cloud <- layer$kind == "points" && layer$marker == "circle"
  own <- c(if (layer$colour == estimate_colour) of_estimate, if (is_cloud) of_points)
  for (name in intersect(own, names(options))) layer$style[[name]] <- options[[name]]
  layer$style$bg <- if (layer$marker == "open square") "white" else layer$style$col
  layer
}

draw_layer <- function(layer, outline) {
  x <- as.double(layer$x)
  s <- layer$style
  edges <- graphics::grconvertY(c(-0.05, 1.05), "npc")
  within <- function(y) pmin(pmax(y, min(edges)), max(edges)) # an infinite limit runs off the panel
  switch(layer$kind,
    points = graphics::points(x, layer$y, pch = s$pch, cex = s$cex, col = s$col, bg = s$bg),
    line = graphics::lines(x, layer$y, "o", col = s$col, lwd = s$lwd, lty = s$lty, pch = s$pch, cex = s$cex),
    ranges = graphics::segments(x, within(layer$y), x, within(layer$end), col = s$col, lwd = s$lwd, lend = "butt"),
    horizontal = graphics::abline(h = layer$y, col = s$col, lwd = s$lwd, lty = s$lty),
    vertical = graphics::abline(v = x, col = s$col, lwd = s$lwd, lty = s$lty),
    columns = graphics::rect(x - diff(x)[1] / 2, layer$y, x + diff(x)[1] / 2, layer$end, col = s$col, border = "white"),
    spans = graphics::rect(x, edges[1], as.double(layer$end), edges[2], col = s$col, border = NA),
    band = {
      known <- !is.na(layer$y) & !is.na(layer$end)
      for (i in split(which(known), cumsum(!known)[known])) {
        if (is.null(outline)) {
          graphics::polygon(c(x[i], rev(x[i])), within(c(layer$y[i], rev(layer$end[i]))), col = s$col, border = NA)
        } else {
          graphics::matlines(x[i], within(cbind(layer$y[i], layer$end[i])), col = outline, lty = 3)
        }
      }
    }
  )
}

# By default above the panel, where it can hide no data. Gives the lines of the margin that it takes.
draw_key <- function(layers, place, has_title) {
  if (isFALSE(place) || !length(layers)) return(0.8)
  style <- function(name) unlist(lapply(layers, function(layer) layer$style[[name]][1]))
  labels <- paste0(vapply(layers, `[[`, "", "label"), "   ")
  lty <- vapply(layers, function(layer) line_type(layer$style$lty), "")
  key <- function(x, cex, ...) {
    graphics::legend(x,
      legend = labels, col = style("col"), pt.bg = style("bg"), pch = style("pch"), pt.cex = style("cex"), lty = lty,
      lwd = style("lwd"), pt.lwd = 1, bty = "n", cex = cex, seg.len = 1.2, x.intersp = 0.5, ...
    )
  }
  if (is.character(place)) {
    key(place, 0.8)
    return(0.8)
  }
  above <- function(rows, cex, plot) {
    key("bottom", cex, inset = c(0, 1), xpd = NA, ncol = ceiling(length(labels) / rows), text.width = NA, plot = plot)
  }
  fitting <- function(rows) 0.8 * min(1, abs(diff(graphics::par("usr")[1:2]) / above(rows, 0.8, FALSE)$rect$w))
  most <- max(1, min(3, floor((graphics::par("mar")[3] - 1.8 * has_title) / 0.8 - 0.7)))
  rows <- Find(function(rows) fitting(rows) >= 0.68, seq_len(most), nomatch = most)
  above(rows, fitting(rows), TRUE)
  (rows + 0.8) * fitting(rows)
}

line_type <- function(lty) {
  if (is.numeric(lty)) c("blank", "solid", "dashed", "dotted", "dotdash", "longdash", "twodash")[lty[1] + 1] else lty[1]
}
