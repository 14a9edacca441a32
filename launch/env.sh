# shellcheck shell=bash
# Functions that the other scripts source: setting up a virtual environment, and parsing options.
# `make_env` needs nothing but Python 3.11 or later.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck disable=SC2034
venv=$root/${WSN_TEST_VENV:-.venv} # launch/test.sh sets this to try the scripts on other versions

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

# lost_without EXTRA: prints what is lost without an optional extra, and fails for any other.
lost_without() {
    case $1 in
    fast) echo "large runs are several times slower" ;;
    plot) echo "there are no reports or figures" ;;
    data) echo "workbooks, Parquet and NetCDF files cannot be read" ;;
    sdp) echo "there is no semidefinite relaxation" ;;
    *) return 1 ;;
    esac
}

# install_into FOLDER OPTION EXTRA...: installs this checkout with the extras, and an option of pip.
install_into() {
    local python=$1/bin/python option=$2
    shift 2
    "$python" -m pip install --quiet --disable-pip-version-check "$option" \
        --editable "$root${*:+[$(IFS=,; echo "$*")]}" >&2
}

# make_env FOLDER EXTRA...: makes a virtual environment in FOLDER, and installs this checkout in it
# with the given extras. An environment that is up to date is not reinstalled. An optional extra
# that fails is left out, and not tried again until pyproject.toml changes. Messages go to standard
# error, so that standard output holds only results.
# shellcheck disable=SC2086 # the names of extras are single words
make_env() {
    local folder=$1 stamp extra kept='' optional='' is_stale='' python
    shift
    [[ $(uname -s) != M*_NT* ]] || fail "on Windows, run this inside WSL (wsl --install)"
    stamp="$root $(cksum <"$root/pyproject.toml")"
    [[ -x $folder/bin/python ]] || rm -f "$folder/.installed"
    grep -qsxF "$stamp base" "$folder/.installed" || is_stale=yes
    for extra in "$@"; do
        if grep -qsxF "$stamp $extra" "$folder/.installed"; then
            kept+=" $extra"
        elif ! lost_without "$extra" >/dev/null; then
            kept+=" $extra" is_stale=yes
        elif ! grep -qsxF "$stamp without $extra" "$folder/.installed"; then
            optional+=" $extra" is_stale=yes
        fi
    done
    if [[ $is_stale ]]; then
        echo "wsn-mpi: setting up $folder${*:+ ($*)}" >&2
        trap 'exit 130' INT # pip takes Ctrl-C for an error, which would count against an extra
        if ! "$folder/bin/python" -m pip --version >/dev/null 2>&1; then
            python=$(find_python) || exit
            "$python" -m venv "$folder" >&2 ||
                fail "$python could not make a virtual environment; on Debian, install python3-venv"
        fi
        # An older wheel is better than the newest source, which needs compilers and libraries.
        if [[ $optional ]] && install_into "$folder" --only-binary=:all: $kept $optional 2>/dev/null; then
            kept+=$optional optional=
        else
            install_into "$folder" --prefer-binary $kept ||
                fail "pip could not install the packages; see its message above, then run this again"
        fi
        for extra in $optional; do
            if install_into "$folder" --prefer-binary $kept "$extra"; then
                kept+=" $extra"
            else
                echo "wsn-mpi: note: going on without the extra $extra, which pip could not install," \
                    "so $(lost_without "$extra"); to try again, delete $folder/.installed" >&2
                echo "$stamp without $extra" >>"$folder/.installed"
            fi
        done
        for extra in base $kept; do
            echo "$stamp $extra"
        done >>"$folder/.installed"
        trap - INT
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
