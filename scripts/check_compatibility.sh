#!/bin/sh
# The tests with the oldest and the newest supported libraries, then the demo from a wheel and from a git URL.
# Usage: check_compatibility.sh [oldest] [newest] [packages]. OLDEST and NEWEST can name the interpreters.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# A Python of this version: on the PATH, among pyenv's, or else fetched by uv.
interpreter() {
    for candidate in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$1".*/bin/python; do
        if "$candidate" -c '' 2>/dev/null; then echo "$candidate" && return; fi
    done
    if command -v uv >/dev/null && uv python install --quiet "$1" >&2; then uv python find "$1" && return; fi
    echo "There is no Python $1: install it, or name an interpreter in OLDEST or NEWEST." >&2
    return 1
}

environment() {  # interpreter, name, what to install
    "$1" -m venv "$work/$2"
    name=$2
    shift 2
    "$work/$name/bin/python" -m pip install --quiet --disable-pip-version-check "$@"
}

tests() {
    extras=test
    if command -v R >/dev/null; then extras=test,r; fi
    environment "$@" "${root}[$extras]"
    (cd "$root" && "$work/$2/bin/pytest" -n 2 -q -p no:cacheprovider)
}

[ $# -gt 0 ] || set -- oldest newest packages
for check; do
    echo "Checking: $check"
    case $check in
    oldest)
        # Each lower bound that pyproject.toml gives a library becomes a pin.
        sed -n '/^dependencies/,/^test = /p' "$root/pyproject.toml" | grep -oE '"[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+' |
            sed -E 's/"//; s/\[.*\]//; s/>=/==/' >"$work/pins.txt"
        python=${OLDEST:-$(interpreter 3.10)}
        tests "$python" oldest --constraint "$work/pins.txt"
        ;;
    newest)
        python=${NEWEST:-$(interpreter 3.13)}
        tests "$python" newest
        ;;
    packages)
        git clone --quiet "$root" "$work/clone"
        python=${NEWEST:-$(interpreter 3.13)}
        environment "$python" user "git+file://$work/clone"
        pip="$work/user/bin/python -m pip --quiet --disable-pip-version-check"
        (cd "$work" && user/bin/emistats demo)
        $pip wheel --no-deps --wheel-dir "$work" "$work/clone"
        $pip install --no-deps --force-reinstall "$work"/emistats-*.whl
        (cd "$work" && user/bin/emistats demo >/dev/null)
        ;;
    *) echo "unknown check $check: choose oldest, newest or packages" >&2 && exit 2 ;;
    esac
done
