# evgam's 10-year level at each Colorado station, from the stations of the other folds. It writes stations.csv.
# Run `Rscript benchmarks/stations.R DATA`, where DATA is rain_colorado.csv.gz, with evgam and mgcv installed.
rain <- read.csv(commandArgs(TRUE)[1])
threshold <- 11.4
days <- 10 * 214
folds <- 4
stations <- unique(rain[c("station", "lon", "lat", "elev")])
stations$wet <- tapply(rain$prcp > threshold, rain$station, sum)[stations$station]
stations$dry <- tapply(rain$prcp <= threshold, rain$station, sum)[stations$station]
rain$excess <- rain$prcp - threshold
# The first is the model of evgam's help page for these data. The rate of exceedance gets the scale's smooths.
models <- list(
  small = list(excess ~ s(lon, lat, k = 12) + s(elev, k = 5, bs = "cr"), ~1),
  large = list(excess ~ s(lon, lat, k = 20) + s(elev, bs = "cr"), ~ s(lon, lat, k = 15))
)

levels <- lapply(1:5, function(split) {
  set.seed(split)
  stations$fold <- sample(rep_len(seq_len(folds), nrow(stations)))
  do.call(rbind, lapply(seq_len(folds), function(fold) {
    seen <- stations[stations$fold != fold, ]
    new <- stations[stations$fold == fold, ]
    do.call(rbind, lapply(names(models), function(model) {
      formulas <- models[[model]]
      tail <- evgam::evgam(formulas, rain[rain$excess > 0 & rain$station %in% seen$station, ], family = "gpd")
      gpd <- predict(tail, new, type = "response")
      rates <- mgcv::gam(update(formulas[[1]], cbind(wet, dry) ~ .), quasibinomial, seen, method = "REML")
      ratio <- days * predict(rates, new, type = "response")
      level <- threshold + gpd$scale * expm1(gpd$shape * log(ratio)) / gpd$shape
      data.frame(split, fold, station = new$station, model, level = signif(level, 6))
    }))
  }))
})
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
write.csv(do.call(rbind, levels), file.path(dirname(script), "stations.csv"), row.names = FALSE, quote = FALSE)
