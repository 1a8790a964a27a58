\name{cross_check}
\alias{cross_check}
\alias{goodness_of_fit}
\alias{extremal_index}
\alias{validation}
\title{Check a fit}
\description{
\code{cross_check} has this R process read the formulas and repeat the fit with \pkg{quantreg}, \pkg{evd} and, for a
regression tail, \pkg{VGAM}. R has no automatic tail, so there only the threshold is checked.

\code{goodness_of_fit} is the Anderson-Darling test that the excesses follow the fitted tail. Its p-value allows for
estimation, and takes the rows to be independent.

\code{extremal_index} is the intervals estimator of Ferro and Segers (2003), for the exceedances of a fitted quantile in
row order. It is 1 without clustering, and its inverse is the mean size of a cluster.

\code{validation} refits without each of four folds of whole groups, consecutive dates or rows, and scores the rows left out.
}
\usage{
cross_check(fit)

goodness_of_fit(fit, n_boot = 199, seed = 0, n_jobs = NULL)

extremal_index(fit, tau = NULL)

validation(fit, tau = NULL, by = NULL)
}
\arguments{
\item{fit}{A fit.}
\item{n_boot, seed, n_jobs}{As in \code{\link{summary.emi_fit}}.}
\item{tau}{The quantile's level; by default \code{tau0}, or for \code{validation} four levels beyond it.}
\item{by}{\code{"group"}, \code{"time"} or \code{"rows"}; by default the first that the fit has.}
}
\value{
\code{cross_check} gives a list of \code{passed}, the \code{table} of comparisons, the parts that were \code{checked} and
\code{unchecked}, and \code{notes}. \code{goodness_of_fit} gives an \code{htest}, and \code{extremal_index} a number.
\code{validation} gives a row for each level, with the \code{expected} and \code{observed} exceedances and the \code{check_loss}.
}
\examples{
\donttest{
fit <- emi(flow ~ 1, load_river(), threshold = 70)
extremal_index(fit)
if (requireNamespace("quantreg") && requireNamespace("evd") && requireNamespace("VGAM")) cross_check(fit)
}
}
