\name{coef.emi_fit}
\alias{coef.emi_fit}
\alias{fitted.emi_fit}
\alias{residuals.emi_fit}
\alias{model.matrix.emi_fit}
\alias{model.frame.emi_fit}
\title{The parts of a fit}
\description{
The usual accessors of a model. A fit also answers \code{nobs}, \code{df.residual}, \code{weights}, \code{formula} and
\code{terms}, which like \code{model.frame} describe the main formula.
}
\usage{
\method{coef}{emi_fit}(object, part = c("threshold", "tail", "volatility"), ...)

\method{fitted}{emi_fit}(object, type = c("quantile", "threshold"), tau = NULL, ...)

\method{residuals}{emi_fit}(object, type = c("response", "threshold", "exponential"), tau = NULL, ...)

\method{model.matrix}{emi_fit}(object, part = c("threshold", "scale", "shape"), data = NULL, ...)

\method{model.frame}{emi_fit}(formula, ...)
}
\arguments{
\item{object, formula}{A fit.}
\item{part}{The main formula, the tail's \code{scale} and \code{shape}, or the volatility filter.}
\item{type}{By default the \code{tau} quantile, as from \code{predict}, and the response less that.
  \code{"threshold"} takes each row's threshold instead: for the pooled and regression tails, the fitted values and
  residuals of \code{quantreg::rq} at \code{tau0}. \code{"exponential"} gives the excesses on a scale on which they are
  standard exponential if the tail is right, and \code{NA} for the other rows.}
\item{tau}{One level: 0.99 by default, or 0.01 for a lower tail.}
\item{data}{Other rows. The columns are in the order of \code{coef}, with factors first, which may not be that of
  \code{model.matrix(formula, data)}.}
\item{...}{Must be empty.}
}
\value{Named coefficients, or a value or row for each row used, in the data's order. With \code{group}, the
volatility's coefficients are a data frame with a row for each group.}
\examples{
\donttest{
fit <- emi(loss ~ vix, tail(load_market(), 400), tail = "regression", scale = ~ log(vix))
coef(fit, "tail")
mean(residuals(fit, tau = 0.95) > 0)
mean(residuals(fit, "exponential"), na.rm = TRUE)
}
}
