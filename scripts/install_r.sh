#!/bin/sh
# Make sure that R, the R packages below and the headers that rpy2 builds against are there.
# Installs them where apt can; otherwise says how and exits with status 1.
set -u
. "$(dirname "$0")/apt.sh"

R_PACKAGES="quantreg evd VGAM reticulate generics testthat knitr ggplot2"
PACKAGES="r-base-dev libtirpc-dev$(printf ' r-cran-%s' $R_PACKAGES | tr '[:upper:]' '[:lower:]')"

has_r() {
    Rscript -e 'for (name in commandArgs(TRUE)) find.package(name)' $R_PACKAGES >/dev/null 2>&1
}

# Debian's R can be installed without the headers. An R from elsewhere brings its own.
lacks_headers() {
    dpkg -s r-base-core >/dev/null 2>&1 && ! dpkg -s r-base-dev libtirpc-dev >/dev/null 2>&1
}

has_r && ! lacks_headers && exit 0

if can_use_apt; then
    apt_install $PACKAGES
    has_r && ! lacks_headers && exit 0
fi

cat >&2 <<END
R or one of its packages is missing, and could not be installed. To get it:
  Debian, Ubuntu:  sudo apt-get install $PACKAGES
  elsewhere:       install R, then in R: install.packages(c("$(echo "$R_PACKAGES" | sed 's/ /", "/g')"))
Until then the tests compare with stored R values only. Under CI=true this is a failure.
END
exit 1
