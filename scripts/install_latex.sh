#!/bin/sh
# Make sure that pdflatex and booktabs are there.
# Installs them where apt can; otherwise says how and exits with status 1.
set -u
. "$(dirname "$0")/apt.sh"

# The smallest Debian package with booktabs. It depends on the one with pdflatex.
PACKAGES="texlive-latex-recommended"

has_latex() {
    command -v pdflatex >/dev/null && kpsewhich booktabs.sty >/dev/null 2>&1
}

has_latex && exit 0

if can_use_apt; then
    apt_install $PACKAGES
    has_latex && exit 0
fi

cat >&2 <<END
pdflatex with booktabs is missing, and could not be installed. To get it:
  Debian, Ubuntu:  sudo apt-get install $PACKAGES
  elsewhere:       install TeX Live, MacTeX or MiKTeX
Until then the vignette that writes an article is not rebuilt. Under CI=true this is a failure.
END
exit 1
