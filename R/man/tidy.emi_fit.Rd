\name{tidy.emi_fit}
\alias{tidy.emi_fit}
\alias{glance.emi_fit}
\alias{augment.emi_fit}
\alias{tidy}
\alias{glance}
\alias{augment}
\title{A fit as tidy data frames}
\description{The verbs of \pkg{broom}. Their generics are re-exported from \pkg{generics}.}
\usage{
\method{tidy}{emi_fit}(x, conf.int = TRUE, conf.level = 0.95, method = "log", ...)

\method{glance}{emi_fit}(x, ...)

\method{augment}{emi_fit}(x, data = NULL, newdata = NULL, tau = NULL, ...)
}
\arguments{
\item{x}{A fit.}
\item{conf.int, conf.level, method}{Whether to give intervals, their level and their kind.}
\item{data}{The data that was fitted, to keep the columns that the model does not use.}
\item{newdata}{Other rows.}
\item{tau}{The level of \code{.fitted}: 0.99 by default, or 0.01 for a lower tail.}
\item{...}{For \code{tidy}, the bootstrap options of \code{\link{summary.emi_fit}}.}
}
\value{
A data frame. \code{tidy} has a row for each estimate, with a \code{p.value} for each coefficient, Python's name in
\code{term} and R's in \code{label}. The component \code{"at means"} is the row that \code{summary} describes: the
covariate means or, where those make no row, a typical row. \code{glance} has one row for the whole fit. \code{augment} adds
\code{.fitted}, \code{.threshold}, \code{.shape} and \code{.scale} to the rows used or to \code{newdata}, and
\code{.resid} and \code{.exceeded} if the response is there.
}
\examples{
\donttest{
fit <- emi(loss ~ vix, tail(load_market(), 400))
glance(fit)
subset(augment(fit), .exceeded)
}
}
