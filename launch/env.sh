# shellcheck shell=bash
# Functions that the other scripts source: setting up a virtual environment, and parsing options.
# `make_env` needs nothing but Python 3.11 or later.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "wsn-mpi: error: $*" >&2
    exit 2
}

# Prints the command of a Python 3.11 or later: $PYTHON if that is set, or else the first found.
find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.{14,13,12,11} python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
        [[ -z ${PYTHON:-} ]] || fail "PYTHON=$PYTHON is not Python 3.11 or later; name one that is"
    done
    fail "found no Python 3.11 or later; install one, or name it in the variable PYTHON"
}

# make_env FOLDER EXTRA...: makes a virtual environment in FOLDER, and installs this checkout in it
# with the given extras. An environment that is up to date is not reinstalled. Messages go to
# standard error, so that standard output holds only results.
make_env() {
    local folder=$1 stamp extra missing=() python
    shift
    stamp="$root $(cksum <"$root/pyproject.toml")"
    for extra in base "$@"; do
        grep -qsxF "$stamp $extra" "$folder/.installed" || missing+=("$extra")
    done
    if ((${#missing[@]})) || [[ ! -x $folder/bin/python ]]; then
        echo "wsn-mpi: setting up $folder${*:+ ($*)}" >&2
        if ! "$folder/bin/python" -m pip --version >/dev/null 2>&1; then
            python=$(find_python) || exit
            "$python" -m venv "$folder" >&2 ||
                fail "$python could not make a virtual environment; on Debian, install python3-venv"
        fi
        "$folder/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${*:+[$(IFS=,; echo "$*")]}" >&2 ||
            fail "pip could not install the packages; see its message above, then run this again"
        for extra in base "$@"; do
            echo "$stamp $extra"
        done >>"$folder/.installed"
    fi
    # Compile the bytecode here, or every rank would compile the same files at once.
    "$folder/bin/python" -m compileall -q "$root/wsn_mpi" >&2 || true
}

# take_ranks ARGUMENT...: sets `ranks` from -n or -np, if given, and the array `options` to the
# other arguments.
# shellcheck disable=SC2034
take_ranks() {
    options=()
    while (($#)); do
        if [[ $1 == -n || $1 == -np ]]; then
            [[ ${2:-} =~ ^[1-9][0-9]*$ ]] || fail "$1 needs the number of ranks, as in: $1 4"
            ranks=$2
            shift
        else
            options+=("$1")
        fi
        shift
    done
}

# Prints the number of cores that this process may use.
cores() {
    env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN
}

# Sets the array `options` from WSN_OPTIONS, since qsub passes no arguments to a script.
take_options() {
    local words word
    # xargs splits the words and honours quotes but, unlike eval, executes nothing in them.
    words=$(xargs printf '%s\n' <<<"${WSN_OPTIONS:-}") || fail "WSN_OPTIONS has an unmatched quote"
    options=()
    while IFS= read -r word; do
        [[ -z $word ]] || options+=("$word")
    done <<<"$words"
}

# spare_input ARGUMENT...: redirects standard input from /dev/null, unless an argument names it as
# an input file. mpirun would otherwise consume all of it, and it may hold the rest of the caller's
# script or the input of the caller's loop.
spare_input() {
    [[ "$* " =~ /dev/stdin\ |/fd/0\  ]] || exec </dev/null
}

# Prints the comment at the top of the running script, as its help text.
usage() {
    sed -n '1d; /^#/!q; s/^# \{0,1\}//p' "$0"
}
