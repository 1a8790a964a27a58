#!/bin/sh
# Make sure that pdflatex and booktabs are there.
# Installs them where apt can; otherwise says how and exits with status 1.
set -u

# The smallest Debian package with booktabs. It depends on the one with pdflatex.
PACKAGES="texlive-latex-recommended"

has_latex() {
    command -v pdflatex >/dev/null && kpsewhich booktabs.sty >/dev/null 2>&1
}

has_latex && exit 0

if [ "$(id -u)" = 0 ]; then
    sudo=""
elif [ -t 0 ]; then
    sudo="sudo"
else
    sudo="sudo -n"
fi

if command -v apt-get >/dev/null && { [ -z "$sudo" ] || command -v sudo >/dev/null; }; then
    echo "Installing with apt: $PACKAGES"
    # One unreachable source fails the update, yet the install may still work.
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $PACKAGES >/dev/null
    has_latex && exit 0
fi

cat >&2 <<END
pdflatex with booktabs is missing, and could not be installed. To get it:
  Debian, Ubuntu:  sudo apt-get install $PACKAGES
  elsewhere:       install TeX Live, MacTeX or MiKTeX
Until then the vignette that writes an article is not rebuilt. Under CI=true this is a failure.
END
exit 1
