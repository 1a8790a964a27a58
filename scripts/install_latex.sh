#!/bin/sh
# Make sure that pdflatex, booktabs, pdftotext and pandoc are there.
# Installs them where apt can; otherwise says how and exits with status 1.
set -u
. "$(dirname "$0")/apt.sh"

# The first is the smallest Debian package with booktabs. It depends on the one with pdflatex.
PACKAGES="texlive-latex-recommended poppler-utils pandoc"

has_latex() {
    command -v pdflatex >/dev/null && kpsewhich booktabs.sty >/dev/null 2>&1 &&
        command -v pdftotext >/dev/null && command -v pandoc >/dev/null
}

has_latex && exit 0

if can_use_apt; then
    apt_install $PACKAGES
    has_latex && exit 0
fi

cat >&2 <<END
pdflatex with booktabs, pdftotext or pandoc is missing, and could not be installed. To get it:
  Debian, Ubuntu:  sudo apt-get install $PACKAGES
  elsewhere:       install TeX Live, MacTeX or MiKTeX, with Poppler and pandoc
Until then the tests of LaTeX and Markdown tables are skipped, and the vignette that writes an article is not rebuilt.
Under CI=true this is a failure.
END
exit 1
