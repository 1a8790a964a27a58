#!/bin/sh
# Knit the R vignettes to Markdown and a PDF in OUTDIR, with the package in a temporary library.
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

# These data are no part of the repository, so their absence is no failure.
rain=../shared/data/rain_colorado.csv.gz
if [ -f "$root/$rain" ]; then
    mkdir "$work/rain"
    cd "$work/rain"
    cp "$root/$rain" .
    knit rain-stations-in-r.Rmd
    cp -R rain-stations-in-r.md figures "$out"
else
    echo "rain-stations-in-r: not built, because $rain is absent" >&2
fi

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
