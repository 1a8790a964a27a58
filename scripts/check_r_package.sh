#!/bin/sh
# R CMD build and check, with the examples and testthat tests run against PYTHON. A warning is a failure.
set -eu
: "${1:?usage: sh scripts/check_r_package.sh PYTHON}"
. "$(dirname "$0")/r_environment.sh"
needs reticulate generics testthat quantreg evd VGAM ggplot2

cd "$work"
# The check looks for dependency cycles in a repository. An empty one keeps it off the network.
mkdir -p empty/src/contrib
: >empty/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work/empty'))" >profile.R
export R_PROFILE_USER="$work/profile.R" _R_CHECK_TESTS_NLINES_=0

R CMD build "$root/R" >log 2>&1 && R CMD check --no-manual --run-donttest emistats_*.tar.gz >>log 2>&1 &&
    ! grep -Eq '^Status:.*(ERROR|WARNING)' log || { cat log; exit 1; }
grep -q '^Status: OK' log || cat log
echo "R package: $(grep '^Status:' log), $(grep '^\[ FAIL' emistats.Rcheck/tests/testthat.Rout | tail -n 1)"
