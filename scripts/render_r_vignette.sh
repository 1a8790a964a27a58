#!/bin/sh
# Knit the R vignettes to OUTDIR/first-fit-in-r.md and OUTDIR/floods-in-r.pdf, with the package in a temporary library.
set -eu
: "${2:?usage: sh scripts/render_r_vignette.sh PYTHON OUTDIR}"
. "$(dirname "$0")/r_environment.sh"
needs reticulate generics knitr quantreg evd VGAM

mkdir -p "$work/library" "$2"
R CMD INSTALL --library="$work/library" "$root/R" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
out=$(cd "$2" && pwd)
knit() {
    R_LIBS="$work/library${R_LIBS:+:$R_LIBS}" Rscript \
        -e 'knitr::opts_knit$set(root.dir = getwd()); invisible(knitr::knit(commandArgs(TRUE), quiet = TRUE))' \
        "$root/vignettes/$1"
}
cd "$out"
knit first-fit-in-r.Rmd

for program in pandoc pdflatex pdfimages; do
    command -v $program >/dev/null || skip "the PDF needs $program. Run scripts/install_latex.sh."
done
cd "$work"
knit floods-in-r.Rmd
# As rmarkdown::render() does, but with a template that needs less of LaTeX.
cat >plain.latex <<'END'
\documentclass{article}
\usepackage{booktabs,graphicx,hyperref}
\usepackage[margin=2.5cm]{geometry}
\makeatletter\def\fps@figure{ht}\makeatother
\setlength{\parindent}{0pt}\setlength{\parskip}{6pt}
\title{$title$}\date{}
\begin{document}\maketitle
$body$
\end{document}
END
pandoc floods-in-r.md --template plain.latex --no-highlight --output "$out/floods-in-r.pdf"
test "$(pdfimages -list "$out/floods-in-r.pdf" | wc -l)" -eq 2 || { echo "floods-in-r.pdf holds a bitmap" >&2; exit 1; }
