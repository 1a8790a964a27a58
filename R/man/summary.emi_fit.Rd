\name{summary.emi_fit}
\alias{summary.emi_fit}
\alias{confint.emi_fit}
\alias{coef.emi_summary}
\alias{vcov.emi_fit}
\alias{profile.emi_fit}
\alias{bootstrap_draws}
\alias{format.emi_summary}
\alias{toLatex.emi_summary}
\title{Estimates with intervals}
\description{
Every stage of the fit, the threshold included, is repeated on each resample. A fit keeps its latest draws, so a further
table with the same bootstrap options needs no new ones.

Where the tail has a likelihood (see \code{\link{logLik.emi_fit}}), \code{profile} gives the same fit with
profile-likelihood intervals in all its tables, predictions and plots. They hold the threshold fixed.
}
\usage{
\method{summary}{emi_fit}(object, level = 0.95, method = "log", digits = 2, ...)

\method{confint}{emi_fit}(object, parm, level = 0.95, method = "log", ...)

\method{coef}{emi_summary}(object, part = c("threshold", "tail"), ...)

\method{vcov}{emi_fit}(object, part = c("threshold", "tail"), complete = TRUE, ...)

\method{profile}{emi_fit}(fitted, ...)

bootstrap_draws(fit, ...)

\method{format}{emi_summary}(x, style = c("text", "markdown", "html"), ...)

\method{toLatex}{emi_summary}(object, caption = NULL, label = NULL, notes = TRUE, ...)
}
\arguments{
\item{object, x, fitted, fit}{A fit; for \code{coef}, \code{format} and \code{toLatex}, the summary of a fit or a backtest.}
\item{level}{The confidence level.}
\item{method}{\code{"log"} (t intervals, with the likelihood's skew for the tail), \code{"normal"},
  \code{"percentile"} or \code{"basic"}; or \code{"profile"}, for the profile likelihood in place of the bootstrap.}
\item{digits}{The significant digits of each standard error.}
\item{parm}{Names or positions of the summary's rows, such as \code{"tail shape"}. The default is those of \code{coef}.}
\item{part}{The coefficients of the threshold, or of the tail's formulas.}
\item{complete}{Has no effect, as no coefficient is ever aliased.}
\item{style}{The markup.}
\item{caption, label}{The table's caption, as plain text, and its LaTeX label.}
\item{notes}{Whether to print the call, the checks and any warnings under the table.}
\item{...}{The bootstrap options below.}
}
\section{Bootstrap options}{
\describe{
\item{\code{n_boot}}{The number of draws: by default 19 to 399, by the tail and the rows.}
\item{\code{scheme}}{\code{"halves"}, \code{"pairs"} or \code{"weights"} for independent rows, \code{"block"} for a time
  series, \code{"cluster"}, or \code{"two-way"} for clusters and blocks of dates at once. The default, \code{"auto"},
  follows the fit's \code{group} and \code{time}, and without them is \code{"halves"}.}
\item{\code{cluster}}{A vector with a label for each row of the data, in the order given; by default the groups.}
\item{\code{block_length}}{The mean block length; automatic by default.}
\item{\code{seed}}{0 by default, and \code{NULL} picks one. \code{set.seed} has no effect.}
\item{\code{n_jobs}}{The number of processes, or -1 for one on each core. By default, long work moves to
  several. It does not change the result.}
}
}
\value{
\code{summary} gives an \code{emi_summary}, whose numbers \code{as.data.frame} returns at full precision.
\code{confint} gives a matrix, \code{format} a string, and \code{toLatex} the lines of a table that needs booktabs.
\code{coef} of a summary is the usual matrix of four columns; the p-value of a constant shape follows its skewed
interval, and not its t value.

\code{vcov} is the bootstrap covariance of \code{coef(fit)}. With \code{part = "tail"} it is the inverse of the observed
information, which takes the threshold as known, and so differs from the summary's standard errors.
\code{bootstrap_draws} has a row for each draw and a column for each estimate.
}
\examples{
\donttest{
fit <- emi(loss ~ vix, tail(load_market(), 400))
summary(fit, n_boot = 49)
confint(fit, "tail shape", n_boot = 49)
toLatex(summary(fit, n_boot = 49), caption = "Weekly losses")
}
}
