\name{emi}
\alias{emi}
\alias{emistats}
\title{Fit extreme conditional quantiles}
\description{
Fits a linear quantile regression at \code{tau0} as a threshold, and a generalised Pareto tail beyond it.
Run \code{\link{emi_setup}} once beforehand.
}
\usage{
emi(formula, data, tau0 = 0.8, ..., tail = "pooled", scale = NULL,
    shape = NULL, spline = "shared", degree = 3, knots = 4,
    solver = "trust-constr", shape_bounds = c(-0.5, 2), min_exceed = 20,
    weights = NULL, side = NULL, missing = "drop", threshold = NULL,
    decluster = NULL, time = NULL, group = NULL, censored = NULL,
    volatility = NULL, validate = TRUE, adapt = FALSE,
    subset = NULL, na.action = stats::na.omit,
    default_tau = NULL)
}
\arguments{
\item{formula}{A formula, or its text. It sees the columns of \code{data} and common functions such as \code{log},
  \code{I}, \code{factor}, \code{poly}, \code{scale}, \code{bs} and \code{ns}, but not your variables or functions.}
\item{data}{A data frame.}
\item{tau0}{The threshold's quantile level, or \code{"auto"}. Below 0.5 it means the lower tail.}
\item{...}{Must be empty.}
\item{tail}{\code{"pooled"}, the estimator of Li, Wang and Hou, fits all responses above a row's threshold.
  \code{"automatic"} fits each row's excess over its own threshold and estimates how the tail varies, which suits data
  in which the covariates matter. \code{"regression"} takes that from \code{scale} and \code{shape}.}
\item{scale, shape}{One-sided formulas for the regression tail's log scale and shape.}
\item{spline, degree, knots}{The pooled tail's B-splines: \code{"shared"}, \code{"additive"} or \code{"threshold"},
  their degree, and the number of knots for each column.}
\item{solver}{\code{"trust-constr"} or \code{"newton"}.}
\item{shape_bounds}{The least and greatest shape.}
\item{min_exceed}{The fewest excesses that a tail is fitted to.}
\item{weights}{Case weights: a column, bare or quoted, an expression in the columns, or a vector. Whole numbers count
  repeated rows, so intervals narrow as they grow; any other weights are relative. Divide sampling weights by their mean.}
\item{side}{\code{"upper"} or \code{"lower"}, to override what \code{tau0} implies.}
\item{missing}{\code{"drop"} leaves out incomplete rows and counts them; \code{"raise"} refuses them.}
\item{threshold}{In place of \code{tau0}: a number in the response's units, or a column. The formula then models the
  probability of exceeding it.}
\item{decluster}{Keep only the peak of each cluster, which ends after this many rows short of the threshold; or
  \code{"auto"}.}
\item{time}{The column of dates, which gives the order, the missing dates and the rows in a year. A counter gives
  the order alone. Intervals then resample blocks of dates.}
\item{group}{The column, bare or quoted, that labels each row's station, firm or person: a factor, numbers or text.
  Years, clusters and filters then run within each group, intervals resample groups, and the automatic tail gives each
  group a level and a scale. A new row of an unseen group, or of none, gets the tail of a new group.}
\item{censored}{A column, expression or vector that is \code{TRUE} where the response is only a lower bound.}
\item{volatility}{\code{"gjr"}, \code{"garch"} or \code{"ewma"}, to standardise the response by its one-step-ahead
  volatility. \code{newdata} then follows the training rows; one row without its response is the next.}
\item{validate}{Whether the automatic tail checks itself on held-out rows, and blends in steadier models as far as they
  demand; see \code{\link{validation}}.}
\item{adapt}{Whether the threshold and the scale follow a drift. \code{newdata} then holds its responses, and each row is
  forecast from earlier dates alone.}
\item{subset}{The rows to use: a condition, which sees the columns, or their numbers or names. A row whose condition is
  \code{NA} is left out. Without \code{time}, the rows that remain count as consecutive.}
\item{na.action}{\code{na.omit}; \code{na.exclude}, which also pads \code{predict}, \code{fitted} and \code{residuals} with \code{NA};
  or \code{na.fail}.}
\item{default_tau}{The level that \code{predict}, \code{fitted} and the like give when they get no \code{tau}: by default
  0.99, or 0.01 for a lower tail. It does not change the fit. \code{geom_smooth(method = emi)} takes it in
  \code{method.args}.}
}
\details{
Coefficients print under R's names, such as \code{(Intercept)} and \code{gb}, with factors first. They can be indexed by
those, or by Python's (\code{Intercept}, \code{g[T.b]}), which are what \code{names} returns, and so what
\code{cbind} or \code{diag} shows, unless you set \code{options(emistats.r_names = TRUE)}. Every factor has treatment
contrasts, whatever its \code{contrasts} attribute or \code{options("contrasts")} says, unless the formula has \code{C} or
\code{ordered}.

Errors have the class \code{emistats_error}. Warnings have the class \code{emistats_warning} and usually a finer one,
such as \code{emistats_calibration_warning} or \code{emistats_shape_warning}.
}
\value{
An \code{emi_fit}, which \code{saveRDS} can store, and \code{update} refits with a changed call. See
\code{\link{coef.emi_fit}} for what else it answers.
}
\references{
Li, Wang and Hou (2023), \dQuote{Online Prediction of Extreme Conditional Quantiles via B-Spline Interpolation}.
The estimator is written out in plain R in \code{system.file("reference", "emi_reference.R", package = "emistats")}.
}
\seealso{
\code{\link{summary.emi_fit}}, \code{\link{predict.emi_fit}}, \code{\link{plot.emi_fit}}, \code{\link{tidy.emi_fit}},
\code{\link{anova.emi_fit}}, \code{\link{cross_check}}, \code{\link{select_threshold}}, \code{\link{backtest}}
}
\examples{
\donttest{
fit <- emi(loss ~ marketret + vix, load_market())
fit
coef(update(fit, tail = "regression", scale = ~ log(vix)), "tail")
}
}
