# shellcheck shell=bash
# Sourced by the other scripts. `make_env` needs nothing but Python 3.11 or later.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

fail() {
    echo "wsn-mpi: error: $*" >&2
    exit 2
}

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

# make_env FOLDER EXTRA...: a virtual environment that holds this checkout with those extras.
# It is left alone while it is up to date. Standard output stays free for results.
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
    # Otherwise every rank compiles the same files at once.
    "$folder/bin/python" -m compileall -q "$root/wsn_mpi" >&2 || true
}

# take_ranks ARGUMENT...: sets `ranks` if -n is among them, and the array `options` to the rest.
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

# Sets the array `options` from WSN_OPTIONS, since qsub passes no arguments to a script.
take_options() {
    local words word
    # xargs splits words and quotes, and runs none of them.
    words=$(xargs printf '%s\n' <<<"${WSN_OPTIONS:-}") || fail "WSN_OPTIONS has an unmatched quote"
    options=()
    while IFS= read -r word; do
        [[ -z $word ]] || options+=("$word")
    done <<<"$words"
}

# spare_input ARGUMENT...: mpirun reads all of standard input, which may hold the rest of the
# caller's script or loop. So it gets none, unless an option names it as a file.
spare_input() {
    [[ "$* " =~ /dev/stdin\ |/fd/0\  ]] || exec </dev/null
}

# The comment at the top of the running script.
usage() {
    sed -n '1d; /^#/!q; s/^# \{0,1\}//p' "$0"
}
