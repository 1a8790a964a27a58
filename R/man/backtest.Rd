\name{backtest}
\alias{backtest}
\alias{plot.emi_backtest}
\title{Forecast from the past alone, and test the forecasts}
\description{
Fits on \code{window} rows, forecasts the \code{tau} quantile of the next \code{step}, and moves on by \code{step}.
Rows must run oldest first, and each row's covariates must be known before its response.
}
\usage{
backtest(formula, data, tau = 0.99, window = 520, step = 4,
         expanding = FALSE, n_jobs = NULL, ..., weights = NULL)

\method{plot}{emi_backtest}(x, xlab = NULL, ylab = x$response, ylim = NULL, ...)
}
\arguments{
\item{formula, data, weights}{As in \code{\link{emi}}.}
\item{tau}{The level to forecast. Below 0.5 it means the lower tail, with \code{tau0 = 0.2}.}
\item{window, step}{The rows in each fit, and the rows between fits.}
\item{expanding}{Whether to keep all earlier rows.}
\item{n_jobs}{The number of processes, or -1 for one on each core. It does not change the result.}
\item{...}{Options of \code{\link{emi}}, whose \code{solver} is \code{"newton"} here. For \code{plot}, graphical
  parameters.}
\item{x}{A backtest.}
\item{xlab, ylab, ylim}{As in \code{\link{plot.default}}.}
}
\value{
An \code{emi_backtest}, which answers \code{print}, \code{nobs} and \code{summary} (see \code{\link{format.emi_summary}}).
It holds plain R data:
\item{forecasts}{\code{observed}, \code{forecast}, \code{exceeded}, \code{expected_shortfall} and \code{baseline}
  (plain quantile regression at \code{tau}), after \code{date} if the data has dates. \code{as.data.frame} gives it too.}
\item{tests}{The \code{statistic} and \code{p_value} of each test; \code{NA} where it is undefined.}
\item{exceedance_rate, check_loss, traffic_light}{The share of forecasts exceeded, their mean check loss, and the Basel
  zone.}
}
\examples{
\donttest{
result <- backtest(loss ~ vix, load_market(), step = 260)
result
plot(result)
}
}
