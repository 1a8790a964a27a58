\name{plot.emi_fit}
\alias{plot.emi_fit}
\title{Plot a fit}
\description{
Puts the figure on R's current device, as an image that fills the figure region. For a paper, \code{file} gives vector
graphics.
}
\usage{
\method{plot}{emi_fit}(x, kind = "diagnostics", ..., along = NULL, newdata = NULL,
     file = NULL, dpi = NULL)
}
\arguments{
\item{x}{A fit.}
\item{kind}{\code{"diagnostics"}; one of its panels, \code{"qq"}, \code{"calibration"}, \code{"shape"} and
  \code{"scale"}; \code{"quantile"}; \code{"return_level"}; or \code{"spline"}.}
\item{...}{\code{tau} for \code{"quantile"} and \code{"spline"}; \code{period} and \code{rows_per_period} for
  \code{"return_level"}; \code{of} (\code{"quantile"}, \code{"shape"} or \code{"scale"}) for \code{"spline"}; and for a
  confidence band, \code{level} and the bootstrap options of \code{\link{summary.emi_fit}}, with 199 draws by default.}
\item{along}{The name of the covariate that \code{"quantile"} is drawn against.}
\item{newdata}{The one row for \code{"return_level"}; by default, a typical row.}
\item{file}{A path ending in \file{.pdf}, \file{.svg}, \file{.eps} or \file{.png}, to write to instead of the device.}
\item{dpi}{Pixels to the inch; by default those of a bitmap device, and otherwise 300.}
}
\value{\code{x}, invisibly.}
\examples{
\donttest{
plot(emi(loss ~ vix, tail(load_market(), 400)), "qq")
}
}
