# Vectors and data frames as raw bytes in plain lists. emistats/rbridge/wire.py is the other end.

pack <- function(x) {
  if (is.null(x) || is.raw(x) || is.function(x) || inherits(x, "python.builtin.object")) return(x)
  if (inherits(x, "sequence")) return(list(kind = "sequence", items = unname(lapply(unclass(x), pack))))
  if (!is.data.frame(x)) return(pack_vector(x))
  list(
    kind = "frame", names = pack_vector(names(x)), rows = pack_vector(attr(x, "row.names")),
    columns = unname(lapply(x, pack_vector))
  )
}

pack_vector <- function(x) {
  numbers <- function(kind, values, ...) list(kind = kind, bytes = writeBin(values, raw(), endian = "little"), ...)
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "haven_labelled")) x <- without_declared_missing(x)
  if (NCOL(x) != 1 || !typeof(x) %in% c("logical", "integer", "double", "character")) {
    list(kind = "container", length = NROW(x))
  } else if (is.factor(x)) {
    labels <- replace(levels(x), is.na(levels(x)), "<NA>") # addNA() makes NA a level
    numbers("factor", as.integer(x), levels = pack_vector(labels), ordered = is.ordered(x))
  } else if (inherits(x, "Date")) {
    numbers("date", as.double(x))
  } else if (inherits(x, "POSIXct")) {
    numbers("time", as.double(x), zone = time_zone(x))
  } else if (inherits(x, "difftime")) {
    numbers("duration", as.double(x, units = "secs"))
  } else if (is.character(x)) {
    text <- as_utf8(as.character(x))
    list(kind = "character", bytes = writeBin(text, raw(), useBytes = TRUE), missing = pack_vector(is.na(text)))
  } else {
    # as.double() dispatches, which classes that hide their numbers, such as integer64, rely on.
    numbers(typeof(x), switch(typeof(x), double = as.double(x), as.integer(x)))
  }
}

# SPSS keeps its codes for a gap among the values, and haven lists them in attributes.
without_declared_missing <- function(x) {
  values <- as.vector(unclass(x))
  range <- attr(x, "na_range")
  declared <- values %in% attr(x, "na_values")
  if (length(range) == 2) declared <- declared | (values >= range[1] & values <= range[2])
  replace(values, which(declared), NA)
}

as_utf8 <- function(text) {
  # A C locale cannot say what its bytes mean, and enc2utf8() would spell them out as "<c3>".
  convert <- Encoding(text) == "latin1" | (Encoding(text) == "unknown" & !validUTF8(text))
  text[convert] <- enc2utf8(text[convert])
  text
}

time_zone <- function(x) {
  zones <- c(attr(x, "tzone")[1], Sys.getenv("TZ"))
  zone <- if (any(nzchar(zones))) zones[nzchar(zones)][1] else suppressWarnings(Sys.timezone())
  if (is.na(zone)) "UTC" else zone
}

unpack <- function(packed) {
  bytes <- packed[["bytes"]]
  integers <- function() readBin(bytes, "integer", length(bytes) / 4, endian = "little")
  doubles <- function() {
    values <- readBin(bytes, "double", length(bytes) / 8, endian = "little")
    replace(values, is.nan(values), NA)
  }
  value <- switch(packed$kind,
    object = return(packed$object),
    list = return(lapply(packed$items, unpack)),
    raw = bytes,
    frame = unpack_frame(packed),
    double = doubles(),
    integer = integers(),
    logical = as.logical(integers()),
    date = .Date(doubles()),
    time = .POSIXct(doubles(), packed$zone),
    factor = structure(integers(), levels = unpack(packed$levels), class = c(if (packed$ordered) "ordered", "factor")),
    character = {
      missing <- unpack(packed$missing)
      text <- readBin(bytes, "character", length(missing))
      Encoding(text) <- "UTF-8"
      replace(text, missing, NA)
    }
  )
  if (!is.null(packed$names)) names(value) <- unpack(packed$names)
  value
}

unpack_frame <- function(packed) {
  rows <- unpack(packed$rows)
  if (identical(rows, seq_along(rows))) rows <- .set_row_names(length(rows))
  # reticulate does not promise to keep a dict's order.
  columns <- packed$columns[as.character(seq_along(packed$columns) - 1L)]
  structure(unname(lapply(columns, unpack)), row.names = rows, class = "data.frame")
}
