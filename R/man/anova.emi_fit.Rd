\name{anova.emi_fit}
\alias{anova.emi_fit}
\alias{logLik.emi_fit}
\alias{compare}
\title{Test and compare fits}
\description{
\code{anova} tests each of several nested fits against the one before it, or adds the terms of one fit in turn. Fits with
a likelihood and the same exceedances get the likelihood-ratio test. Any others, and all whose scheme is \code{"block"},
\code{"cluster"} or \code{"two-way"}, get a Wald test of the extra coefficients of threshold, scale and shape at once, with a resampled
covariance; its p-value allows for the finite number of draws.

\code{logLik} is the GPD log-likelihood of the excesses, with the threshold taken as known. The regression tail has one,
and so has the pooled tail with no covariate. \code{deviance}, \code{AIC} and \code{BIC} follow from it, and the last two
refuse to compare fits whose excesses differ.

\code{compare} sets any fits side by side, and can rank them on rows left out.
}
\usage{
\method{anova}{emi_fit}(object, ..., test = "Chisq")

\method{logLik}{emi_fit}(object, ...)

compare(..., names = NULL, show = c("std_error", "interval"), level = 0.95,
        method = "log", digits = 2, folds = NULL, tau = NULL)
}
\arguments{
\item{object}{A fit.}
\item{...}{Fits, and the bootstrap options of \code{\link{summary.emi_fit}}. For \code{compare}, the fits may have names,
  or come in one list.}
\item{test}{Can only be \code{"Chisq"}.}
\item{names}{A heading for each fit.}
\item{show}{What stands under each estimate.}
\item{level, method, digits}{As in \code{\link{summary.emi_fit}}.}
\item{folds, tau}{The number of folds and the levels of an out-of-fold check loss, for fits to the same rows.}
}
\value{
An \code{anova} table, whose attribute \code{test} names each row's test; a \code{logLik}; or an \code{emi_summary}, for
\code{print}, \code{toLatex}, \code{format} and \code{as.data.frame}.
}
\examples{
\donttest{
small <- emi(loss ~ vix, tail(load_market(), 400), tail = "regression", scale = ~ 1)
large <- update(small, scale = ~ log(vix))
anova(small, large)
AIC(small, large)
compare(constant = small, growing = large, n_boot = 49, folds = 5)
}
}
