\name{select_threshold}
\alias{select_threshold}
\title{Choose the threshold}
\description{
Chooses the least extreme level beyond those at which a GPD is rejected, by the rule of Bader, Yan and Zhang (2018). This
is what \code{emi(tau0 = "auto")} does.
}
\usage{
select_threshold(formula, data, ..., candidates = NULL, tau = NULL)
}
\arguments{
\item{formula, data, ...}{As in \code{\link{emi}}, less \code{tau0}, \code{threshold} and the last three. For a lower
  tail, give \code{side}.}
\item{candidates}{The levels to test; by default, those from 0.7 up that leave 50 exceedances.}
\item{tau}{The quantile to show beside each, which does not affect the choice.}
}
\value{
A list of the chosen \code{tau0}, its \code{threshold} in the response's units at a typical row, and a \code{table} with
a row for each candidate. It answers \code{print}, \code{as.data.frame} and
\code{\link[=plot.emi_threshold_choice]{plot}}.
}
\examples{
\donttest{
choice <- select_threshold(loss ~ 1, load_market())
choice
plot(choice, "mean_excess")
}
}
