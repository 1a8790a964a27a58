\name{backtest}
\alias{backtest}
\title{Forecast from the past alone, and test the forecasts}
\description{
Fits on \code{window} rows, forecasts the \code{tau} quantile of the next \code{step}, and moves on by \code{step}.
Rows must run oldest first, and each row's covariates must be known before its response. With \code{group} and
\code{time} the rows may come in any order, and all groups of a date are forecast together.
}
\usage{
backtest(formula, data, tau = 0.99, window = 520, step = 4,
         expanding = FALSE, n_jobs = NULL, ..., weights = NULL,
         baseline = NULL, baseline_shortfall = NULL, horizon = 1,
         p_values = "auto")
}
\arguments{
\item{formula, data, weights}{As in \code{\link{emi}}.}
\item{tau}{The level to forecast, or several, for which each window is fitted once. Below 0.5 it means the lower tail, with \code{tau0 = 0.2}.}
\item{window, step}{The rows in each fit, and the rows between fits, of all groups together.}
\item{expanding}{Whether to keep all earlier rows.}
\item{n_jobs}{The number of processes, or -1 for one on each core. It does not change the result.}
\item{...}{Options of \code{\link{emi}} up to \code{adapt}, such as \code{group} and \code{time}.
  The \code{solver} is \code{"newton"} here.}
\item{baseline, baseline_shortfall}{Your own quantile forecasts, in place of quantile regression, and their expected
  shortfalls: a column, or a vector for all rows or for the forecast rows. For several levels, names of columns, or a
  matrix, list or data frame whose columns are named by level or stand in the order of \code{tau}. A missing value in a
  tested row is an error.}
\item{horizon}{The rows that each response spans, from its own on. Windows stop \code{horizon - 1} rows short of their
  first forecast, and the tests allow for the overlap.}
\item{p_values}{\code{"exact"}, \code{"asymptotic"}, or \code{"auto"}, which is exact where fewer than 20 exceedances
  are expected or the horizon exceeds 1.}
}
\value{
An \code{emi_backtest}, which answers \code{print}, \code{nobs}, \code{\link[=plot.emi_backtest]{plot}} and \code{summary} (see \code{\link{format.emi_summary}}).
It holds plain R data:
\item{forecasts}{\code{observed}, \code{forecast}, \code{exceeded}, \code{expected_shortfall} and \code{baseline}
  (plain quantile regression at \code{tau}, or your own), after \code{date} if the data has dates, and the
  group's column if there is one. \code{as.data.frame} gives it too.}
\item{tests}{The \code{statistic} and \code{p_value} of each test; \code{NA} where it is undefined.}
\item{exceedance_rate, check_loss, traffic_light}{The share of forecasts exceeded, their mean check loss, and the Basel
  zone.}
\item{traffic_lights}{The exceedances and Basel zone of each 250 tested rows.}
\item{joint_score}{The mean FZ0 loss of quantile and shortfall; \code{NA} if a shortfall is infinite or has the wrong
  sign.}
\item{levels}{With several levels, each one's backtest, as \code{levels[["0.99"]]}. The tables above are then stacked
  after a column \code{tau}, and the numbers are named vectors.}
}
\examples{
\donttest{
result <- backtest(loss ~ vix, load_market(), step = 260)
result
plot(result)
}
}
