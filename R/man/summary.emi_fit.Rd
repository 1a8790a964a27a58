\name{summary.emi_fit}
\alias{summary.emi_fit}
\alias{confint.emi_fit}
\alias{format.emi_summary}
\alias{toLatex.emi_summary}
\title{Estimates with bootstrap intervals}
\description{
Every stage of the fit, the threshold included, is repeated on each resample. A fit keeps its latest draws, so a further
table with the same bootstrap options needs no new ones.
}
\usage{
\method{summary}{emi_fit}(object, level = 0.95, method = "log", digits = 2, ...)

\method{confint}{emi_fit}(object, parm, level = 0.95, method = "log", ...)

\method{format}{emi_summary}(x, style = c("text", "markdown", "html"), ...)

\method{toLatex}{emi_summary}(object, caption = NULL, label = NULL, ...)
}
\arguments{
\item{object, x}{A fit; for \code{format} and \code{toLatex}, the summary of a fit or a backtest.}
\item{level}{The confidence level.}
\item{method}{\code{"log"} (t intervals, with the likelihood's skew for the tail), \code{"normal"},
  \code{"percentile"} or \code{"basic"}.}
\item{digits}{The significant digits of each standard error.}
\item{parm}{Names or positions of the summary's rows, such as \code{"tail shape"}. The default is those of \code{coef}.}
\item{style}{The markup.}
\item{caption, label}{The table's caption, as plain text, and its LaTeX label.}
\item{...}{For \code{summary} and \code{confint}, the bootstrap options below.}
}
\section{Bootstrap options}{
\describe{
\item{\code{n_boot}}{The number of draws: by default 59 to 399, by the tail.}
\item{\code{scheme}}{\code{"halves"} (the default), \code{"pairs"} or \code{"weights"} for independent rows,
  \code{"block"} for a time
  series, or \code{"cluster"}.}
\item{\code{cluster}}{A vector with a label for each row of the data.}
\item{\code{block_length}}{The mean block length; automatic by default.}
\item{\code{seed}}{0 by default, and \code{NULL} picks one. \code{set.seed} has no effect.}
\item{\code{n_jobs}}{The number of processes, or -1 for one on each core. By default, long work moves to
  several. It does not change the result.}
}
}
\value{
\code{summary} gives an \code{emi_summary}, whose numbers \code{as.data.frame} returns at full precision.
\code{confint} gives a matrix, \code{format} a string, and \code{toLatex} the lines of a table that needs booktabs.
}
\examples{
\donttest{
fit <- emi(loss ~ vix, tail(load_market(), 400))
summary(fit, n_boot = 49)
confint(fit, "tail shape", n_boot = 49)
toLatex(summary(fit, n_boot = 49), caption = "Weekly losses")
}
}
