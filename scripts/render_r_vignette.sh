#!/bin/sh
# Knit the R vignette to OUTDIR/first-fit-in-r.md and OUTDIR/figures, with the package in a temporary library.
set -eu
: "${2:?usage: sh scripts/render_r_vignette.sh PYTHON OUTDIR}"
. "$(dirname "$0")/r_environment.sh"
needs reticulate generics knitr

mkdir -p "$work/library" "$2"
R CMD INSTALL --library="$work/library" "$root/R" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
cd "$2"
R_LIBS="$work/library${R_LIBS:+:$R_LIBS}" Rscript \
    -e 'knitr::opts_knit$set(root.dir = getwd()); invisible(knitr::knit(commandArgs(TRUE), quiet = TRUE))' \
    "$root/vignettes/first-fit-in-r.Rmd"
