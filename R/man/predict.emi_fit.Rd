\name{predict.emi_fit}
\alias{predict.emi_fit}
\alias{forecast.emi_fit}
\alias{forecast}
\title{Extreme quantiles and other risk measures}
\description{One result for each row of \code{newdata}, and \code{NA} where a covariate is missing.
\code{forecast} gives the quantile and the expected shortfall of the row after the last, and its volatility if the fit
has a filter.}
\usage{
\method{predict}{emi_fit}(object, newdata = NULL, tau = NULL,
        type = c("quantile", "expected_shortfall", "return_level",
                 "exceedance_probability", "tail_params", "annual_return_level"),
        interval = c("none", "confidence"), ..., period = NULL,
        rows_per_period = NULL, rows_per_year = NULL, value = NULL, exact = FALSE,
        level = 0.95, method = "log", se.fit = FALSE)

\method{forecast}{emi_fit}(object, newdata = NULL, tau = NULL, ...)
}
\arguments{
\item{object}{A fit.}
\item{newdata}{A data frame; by default, the rows used in the fit. For \code{forecast}, the next row's covariates, or
  one such row for each of several groups.}
\item{tau}{One or more levels for the quantile or the shortfall: 0.99 by default, or 0.01 for a lower tail.}
\item{type}{The quantile; the mean response beyond it; the level exceeded once in \code{period} periods; the probability of
  exceeding \code{value}; the threshold, shape and scale; or the one level that all the rows together exceed once in
  \code{period} years.}
\item{interval}{Whether to add intervals, which every type but \code{"tail_params"} has.}
\item{...}{The bootstrap options of \code{\link{summary.emi_fit}}.}
\item{period, rows_per_period}{One or more return periods, and the number of rows in one period (1 by default).}
\item{rows_per_year}{For \code{"annual_return_level"}, unless the fit has \code{time}.}
\item{value}{One response value, or one for each row: of \code{newdata}, or else of the fit's data in the order given.}
\item{exact}{Whether to fit the pooled tail at each row's own threshold and skip the spline.}
\item{level, method}{The confidence level and the kind of interval, as in \code{\link{summary.emi_fit}}.}
\item{se.fit}{Whether to return a list of \code{fit} and \code{se.fit}, as \code{\link{predict.lm}} does.}
}
\value{
A vector named by row, or a data frame with a column for each of several levels or for each tail parameter.

With intervals, a data frame of \code{estimate}, \code{std_error}, \code{lower} and \code{upper}. Several levels are then
stacked, and labelled by the columns \code{row} and \code{tau} (or \code{period}).

With \code{group}, each group among the rows has its own \code{"annual_return_level"}: a vector named by group, or for
several periods a data frame that starts with the group's column. Intervals follow that column and \code{period}. If
\code{newdata} lacks the column, the result is that of one new group. \code{forecast} gives a data frame with a row for
each group, unless \code{newdata} is one row.
}
\examples{
\donttest{
market <- load_market()
fit <- emi(loss ~ vix, tail(market, 400))
predict(fit, tail(market, 3), tau = c(0.99, 0.999))
predict(fit, data.frame(vix = 30), type = "return_level", period = 10, rows_per_period = 52)
}
}
