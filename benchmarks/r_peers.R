# Quantiles at new rows from one R peer, at each setting of its grid. Run by r_peers.py.
# Arguments: peer, folder, seed, levels, pair of columns that interact or "" (both lists joined by commas).
# Reads train.csv and new.csv in the folder and writes quantiles.csv there. Given a peer alone, names what it lacks.

# The GPD quantile above a threshold that is exceeded with chance `rate`, a column for each level.
extrapolate <- function(threshold, scale, shape, rate, levels) {
  sapply(levels, function(level) threshold + scale * expm1(shape * log(rate / (1 - level))) / shape)
}

# An asymmetric Laplace fit gives the threshold, and a GPD fit the excesses.
run_evgam <- function(train, new, levels, pair) {
  # Shrinkage splines let irrelevant columns drop out. The shape is constant: a smooth one gained nothing, or diverged.
  terms <- sprintf("s(%s, bs = 'cs')", setdiff(names(new), pair))
  if (length(pair)) terms <- c(terms, sprintf("te(%s)", toString(pair)))
  results <- list()
  for (tau0 in c(0.8, 0.95)) {
    body <- evgam::evgam(list(reformulate(terms, "y"), ~1), train, family = "ald", ald.args = list(tau = tau0))
    train$excess <- train$y - predict(body, train)$location
    tail <- evgam::evgam(list(reformulate(terms, "excess"), ~1), train[train$excess > 0, ], family = "gpd")
    gpd <- predict(tail, new, type = "response")
    # evgam rounds the check loss, so more than 1 - tau0 of the rows pass: count them.
    results[[paste("evgam", tau0)]] <-
      extrapolate(predict(body, new)$location, gpd$scale, gpd$shape, mean(train$excess > 0), levels)
  }
  results
}

# A quantile forest gives the threshold, and boosting the GPD.
run_gbex <- function(train, new, levels, pair) {
  x <- train[names(new)]
  tau0 <- c(0.8, 0.95)
  trees <- c(30, 100, 300)
  forest <- grf::quantile_forest(x, train$y)
  # Out of bag, so that no row pulls its own threshold up.
  thresholds <- predict(forest, quantiles = tau0)$predictions
  new_thresholds <- predict(forest, new, quantiles = tau0)$predictions
  results <- list()
  for (j in seq_along(tau0)) {
    excess <- train$y - thresholds[, j]
    above <- excess > 0
    # The default rate, 0.05, overfits a few hundred excesses within 30 trees.
    fit <- gbex::gbex(excess[above], x[above, , drop = FALSE], B = max(trees), lambda_scale = 0.01, silent = TRUE)
    for (count in trees) {
      gpd <- predict(fit, new, Blim = count)
      results[[paste("gbex", tau0[j], count)]] <- extrapolate(new_thresholds[, j], gpd$s, gpd$g, 1 - tau0[j], levels)
    }
  }
  results
}

# The extremal random forest, with its own threshold at 0.8.
run_erf <- function(train, new, levels, pair) {
  results <- list()
  for (leaf in c(10, 60)) {
    fit <- erf::erf(as.matrix(train[names(new)]), train$y, min.node.size = leaf)
    results[[paste("erf", leaf)]] <- predict(fit, as.matrix(new), quantiles = levels)
  }
  results
}

peers <- list(
  evgam = list(run = run_evgam, needs = "evgam"),
  # gbex calls the last three without declaring them.
  gbex = list(run = run_gbex, needs = c("gbex", "grf", "POT", "rpart", "treeClust")),
  erf = list(run = run_erf, needs = "erf")
)

arguments <- commandArgs(trailingOnly = TRUE)
peer <- peers[[arguments[1]]]
lacking <- Filter(function(name) !suppressMessages(requireNamespace(name, quietly = TRUE)), peer$needs)
if (length(arguments) == 1) {
  cat(toString(lacking))
  quit()
}

inside <- function(name) file.path(arguments[2], name)
lists <- strsplit(arguments[4:5], ",")
set.seed(as.integer(arguments[3]))
results <- peer$run(read.csv(inside("train.csv")), read.csv(inside("new.csv")), as.numeric(lists[[1]]), lists[[2]])
table <- data.frame(rep(names(results), sapply(results, nrow)), unname(do.call(rbind, results)))
write.csv(setNames(table, c("method", lists[[1]])), inside("quantiles.csv"), row.names = FALSE)
