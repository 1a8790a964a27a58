\name{emi_setup}
\alias{emi_setup}
\title{Set up the Python side}
\description{
The Python package \pkg{emistats} does the computing. Call this once, to name a Python that has it or to install it
into a new virtual environment.
}
\usage{
emi_setup(python = NULL, source = NULL, envdir = NULL, remember = TRUE)
}
\arguments{
\item{python}{The path of a Python, 3.10 or later, with its shared library. Without \code{source} it must already have
  \pkg{emistats}. With \code{source} it only creates the environment, and defaults to \code{python3}.}
\item{source}{The project's folder, a wheel, or a git URL. A bare package name is refused.}
\item{envdir}{Where to create the environment; by default under \code{tools::R_user_dir("emistats", "data")}.}
\item{remember}{Whether to store the choice for later R processes, under \code{tools::R_user_dir("emistats", "config")}.}
}
\details{
The Python used is the first of: that of a call in this R process, the environment variables \env{EMISTATS_PYTHON} and
\env{RETICULATE_PYTHON}, the remembered one, and one that \pkg{reticulate} already runs. So with either variable set, this
function is not needed. R can start only one Python. If \env{RETICULATE_PYTHON} or another package has chosen a different
one, you get a warning, or an error if it lacks \pkg{emistats}.
}
\value{The path of the Python, invisibly.}
\examples{
\dontrun{
emi_setup(source = "path/to/checkout")
emi_setup(python = "path/to/checkout/.venv/bin/python")
}
}
