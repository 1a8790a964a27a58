# The same panels for ggplot2, whose generic these methods join when it is loaded.

utils::globalVariables(".data")

autoplot.emi_fit <- function(object, kind = "diagnostics", ..., which = NULL, along = NULL, newdata = NULL) {
  check_dots("autoplot", plot_options)
  as_ggplot(fit_panels(object, kind, which, along, newdata, list(...)))
}

autoplot.emi_threshold_choice <- function(object, kind = c("stability", "mean_excess"), ..., which = NULL) {
  check_dots("autoplot")
  as_ggplot(numbered_panels(object$panels[[one_of(kind)]], which))
}

autoplot.emi_backtest <- function(object, ..., which = NULL) {
  check_dots("autoplot")
  panels <- numbered_panels(backtest_panels(object), which)
  is_grouped <- !is.null(object[["group"]])
  titles <- paste(rep(object$tau, each = 1 + is_grouped)[if (is.null(which)) TRUE else which], "quantile")
  if (!is_grouped) return(as_ggplot(panels, titles, columns = 1))
  label <- function(name) vapply(panels, `[[`, "", name)
  if (length(unique(label("xlabel"))) > 1) {
    titles <- paste0(titles, ". ", label("ylabel"), "\nagainst ", label("xlabel"))
    panels <- lapply(panels, with_dates_as_numbers)
  }
  slanted <- ggplot2::guides(x = ggplot2::guide_axis(angle = 45))
  as_ggplot(panels, titles, columns = 1) + if (any(vapply(panels, has_many_names, NA))) slanted
}

# Facets share one kind of scale, so beside other axes, dates become numbers with ticks of their own.
with_dates_as_numbers <- function(panel) {
  if (!inherits(limits <- panel_limits(panel)$x, c("Date", "POSIXct"))) return(panel)
  at <- pretty(limits)
  panel$ticks <- data.frame(at = as.double(at), label = attr(at, "labels"))
  panel$layers <- lapply(panel$layers, function(layer) replace(layer, "x", list(as.double(layer$x))))
  panel
}

# Several panels become facets, whose titles say whatever their shared axis labels cannot.
as_ggplot <- function(panels, titles = NULL, columns = 2) {
  shared <- function(name) if (length(labels <- unique(vapply(panels, `[[`, "", name))) == 1) labels
  if (is.null(titles)) {
    titles <- vapply(panels, `[[`, "", "ylabel")
    if (is.null(shared("xlabel"))) titles <- paste0(titles, "\nagainst ", vapply(panels, `[[`, "", "xlabel"))
  }
  titles <- factor(make.unique(titles), make.unique(titles))
  layers <- do.call(c, lapply(seq_along(panels), function(i) {
    lapply(panels[[i]]$layers, function(layer) c(with_style(layer, list()), list(panel = titles[i])))
  }))
  limits <- do.call(rbind, Map(function(one, title) data.frame(panel_limits(one), panel = title), panels, titles))

  ggplot2::ggplot() +
    ggplot2::geom_blank(ggplot2::aes(.data$x, .data$y), limits) +
    lapply(layers[order(vapply(layers, `[[`, 0, "depth"))], as_geom) +
    key_scales(Filter(function(layer) nzchar(layer$label), layers)) +
    x_scale(panels) +
    ggplot2::labs(x = shared("xlabel"), y = shared("ylabel")) +
    ggplot2::theme(legend.position = "top", legend.box = "vertical", legend.margin = ggplot2::margin()) +
    if (length(panels) > 1) ggplot2::facet_wrap("panel", ncol = columns, scales = "free")
}

is_filled <- function(layer) layer$kind %in% c("band", "columns", "spans") || layer$width > 3

as_geom <- function(layer) {
  s <- layer$style
  columns <- Filter(length, layer[intersect(c("x", "y", "end"), names(layer))])
  if (!length(columns)) return(NULL)
  rows <- data.frame(columns, key = layer$label, panel = layer$panel)
  geom <- function(make, mapping, keyed, ...) {
    # A labelled layer takes its look from the scales, so that it has a key and users can change it.
    if (nzchar(layer$label)) mapping[names(keyed)] <- ggplot2::aes(x = .data$key)
    do.call(make, c(list(mapping = mapping, data = rows, na.rm = TRUE, ...), if (!nzchar(layer$label)) keyed))
  }
  aes <- ggplot2::aes
  fill <- list(fill = s$col)
  stroke <- list(colour = s$col, linetype = line_type(s$lty))
  mark <- list(colour = s$col, shape = s$pch)
  width <- layer$width / 2.2
  half <- if (layer$kind == "columns") diff(layer$x)[1] / 2 else max(0.04, 0.007 * length(unique(layer$x)))
  if (is_filled(layer) && layer$kind %in% c("columns", "ranges")) {
    corners <- aes(xmin = .data$x - half, xmax = .data$x + half, ymin = .data$y, ymax = .data$end)
    return(geom(ggplot2::geom_rect, corners, fill))
  }
  switch(layer$kind,
    points = geom(ggplot2::geom_point, aes(.data$x, .data$y), mark, size = layer$size / 2.5, fill = "white"),
    line = geom(ggplot2::geom_path, aes(.data$x, .data$y), stroke, linewidth = width),
    band = geom(ggplot2::geom_ribbon, aes(.data$x, ymin = .data$y, ymax = .data$end), fill),
    ranges = geom(ggplot2::geom_linerange, aes(.data$x, ymin = .data$y, ymax = .data$end), stroke, linewidth = width),
    spans = geom(ggplot2::geom_rect, aes(xmin = .data$x, xmax = .data$end), fill, ymin = -Inf, ymax = Inf),
    horizontal = geom(ggplot2::geom_hline, aes(yintercept = .data$y), stroke, linewidth = width),
    vertical = geom(ggplot2::geom_vline, aes(xintercept = .data$x), stroke, linewidth = width, key_glyph = "path")
  )
}

key_scales <- function(layers) {
  look <- function(layers, value) {
    values <- stats::setNames(unlist(lapply(layers, value)), vapply(layers, `[[`, "", "label"))
    values[!duplicated(names(values))]
  }
  scale <- function(scale, layers, value) {
    if (length(layers)) scale(NULL, values = look(layers, value), limits = names(look(layers, value)), na.value = NA)
  }
  drawn <- Filter(Negate(is_filled), layers)
  list(
    scale(ggplot2::scale_colour_manual, drawn, function(layer) layer$style$col),
    scale(ggplot2::scale_shape_manual, drawn, function(x) if (x$kind == "points") x$style$pch else NA_real_),
    scale(ggplot2::scale_linetype_manual, drawn, function(layer) line_type(layer$style$lty)),
    scale(ggplot2::scale_fill_manual, Filter(is_filled, layers), function(layer) layer$style$col)
  )
}

x_scale <- function(panels) {
  if (all(vapply(panels, `[[`, "", "xscale") == "log")) return(ggplot2::scale_x_log10())
  ticked <- Filter(function(panel) NROW(panel$ticks), panels)
  if (!length(ticked)) return(NULL)
  # Facets share one scale, which can tell them apart only by their limits.
  ggplot2::scale_x_continuous(breaks = function(limits) {
    own <- Find(function(panel) isTRUE(all.equal(grDevices::extendrange(panel_limits(panel)$x), limits)), ticked)
    if (is.null(own)) pretty(limits) else stats::setNames(own$ticks$at, own$ticks$label)
  })
}
