\name{plot.emi_fit}
\alias{plot.emi_fit}
\alias{plot.emi_threshold_choice}
\alias{plot.emi_backtest}
\alias{autoplot.emi_fit}
\title{Plot a fit, a choice of threshold or a backtest}
\description{
These draw with base graphics in the data's coordinates, so \code{abline} and \code{points} can add to a single panel.
Categories stand at 1, 2, and so on. Several panels fill the layout that you have set, or else one page.

With \code{group}, \code{"annual_return_level"} has a curve for each group, and a band only if \code{newdata} is of one.
A backtest then has two panels for each level: the exceedances over time, and each group's rate.

With \pkg{ggplot2} loaded, \code{autoplot} returns the same figure as a ggplot. It takes the same arguments, less
\code{file}, \code{dpi} and the graphical parameters.
}
\usage{
\method{plot}{emi_fit}(x, kind = "diagnostics", ..., which = NULL, along = NULL,
     newdata = NULL, file = NULL, dpi = NULL)

\method{plot}{emi_threshold_choice}(x, kind = c("stability", "mean_excess"), ...,
     which = NULL, file = NULL, dpi = NULL)

\method{plot}{emi_backtest}(x, xlab = NULL, ylab = x$response, ylim = NULL, ...,
     which = NULL, file = NULL, dpi = NULL)
}
\arguments{
\item{x}{A fit, a choice or a backtest.}
\item{kind}{For a fit: \code{"diagnostics"}, whose four panels are \code{"qq"}, \code{"calibration"}, and \code{"shape"}
  and \code{"scale"} or, with no covariate, \code{"density"} and \code{"mean_excess"}; any of those; \code{"quantile"};
  \code{"return_level"}; \code{"annual_return_level"}; \code{"spline"}; or \code{"adaptation"}.}
\item{which}{The numbers of the panels to draw. For a fit, it may also name kinds.}
\item{...}{Graphical parameters such as \code{main}, \code{xlab}, \code{xlim}, \code{log} and \code{las}. \code{col},
  \code{lwd} and \code{lty} are the estimate's, and \code{pch} and \code{cex} the data's. \code{legend} is \code{FALSE} or
  a place such as \code{"topleft"}, and \code{add = TRUE} draws over the current panel.

  For a fit, also: \code{tau} for \code{"quantile"} and \code{"spline"}; \code{period}, \code{rows_per_period} and
  \code{rows_per_year} for return levels; \code{of} (\code{"quantile"}, \code{"shape"} or \code{"scale"}) for
  \code{"spline"}; and for a confidence band, \code{level}, \code{method} and the bootstrap options of
  \code{\link{summary.emi_fit}}.}
\item{along}{The name of the covariate that \code{"quantile"} is drawn against.}
\item{newdata}{The one row for \code{"return_level"}, by default a typical one; or the rows of a year for
  \code{"annual_return_level"}, by default the record.}
\item{file}{A path ending in \file{.pdf}, \file{.svg}, \file{.eps} or \file{.png}, to write to instead of the device, at
  the width of a journal's column or page.}
\item{dpi}{Pixels to the inch of a bitmap \code{file}; by default 300.}
\item{xlab, ylab, ylim}{As in \code{\link{plot.default}}.}
}
\value{\code{x}, invisibly.}
\examples{
\donttest{
fit <- emi(flow ~ 1, load_river(), threshold = 70, decluster = 5, time = date)
plot(fit, which = 1:2)
plot(fit, "annual_return_level", method = "profile", main = "The Fulda")
abline(h = 400, lty = 2)
}
}
