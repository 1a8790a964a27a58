# Sourced by the scripts that run the R package, whose first argument is a Python with emistats.
# Sets $root and a temporary $work, and defines `needs`.

root=$(cd "$(dirname "$0")/.." && pwd)
python=$(command -v "$1") || { echo "There is no Python at $1" >&2; exit 2; }
EMISTATS_PYTHON=$(cd "$(dirname "$python")" && pwd)/$(basename "$python")
export EMISTATS_PYTHON OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
unset RETICULATE_PYTHON
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# As with the tests against R, what is missing is a skip, but a failure under CI=true.
skip() {
    echo "The R package was not run: $1" >&2
    [ "${CI:-}" != true ] || exit 1
    exit 0
}

needs() {
    Rscript -e 'for (name in commandArgs(TRUE)) find.package(name)' "$@" >/dev/null 2>&1 ||
        skip "it needs R with $*. Run scripts/install_r.sh."
    facts=$("$EMISTATS_PYTHON" "$root/R/inst/python/probe.py")
    case $facts in
    *"shared: False"*) skip "$EMISTATS_PYTHON has no shared library (libpython). See docs/r.md." ;;
    esac
    inspection=$(Rscript -e 'cat(system.file("config", "config.py", package = "reticulate"))')
    [ -z "$inspection" ] || "$EMISTATS_PYTHON" "$inspection" >/dev/null 2>&1 ||
        skip "this reticulate cannot start $EMISTATS_PYTHON. Update it, or use Python 3.10 or 3.11."
}
