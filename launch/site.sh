# shellcheck shell=bash
# Sourced by the cluster scripts: finds the site's Python and MPI. docs/clusters.md lists the
# variables that steer it.

# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

load_modules() {
    local names
    read -ra names <<<"${WSN_MODULES:-}"
    ((${#names[@]})) || return 0
    set +eu # the module system's own scripts are not written for these
    # shellcheck source=/dev/null
    type module >/dev/null 2>&1 || source /etc/profile >&2
    module load "${names[@]}" >&2 || fail "could not load the modules $WSN_MODULES; see module avail"
    set -eu
}

# -P, since the checkout would count as installed when it is the working folder.
has_package() {
    "$1" -P -c 'import importlib.util as u; exit(not u.find_spec("wsn_mpi"))' 2>/dev/null
}

# Sets `python`: the one at hand if it has the package, or else one that brings no MPI of its own.
choose_python() {
    python=${PYTHON:-python3}
    if has_package "$python"; then
        python=$("$python" -c 'import sys; print(sys.executable)')
    else
        python=$root/.venv-site/bin/python
        (
            flock 9 2>/dev/null || true # the tasks of a job array may all come here at once
            make_env "$root/.venv-site"
        ) 9>>"$root/.venv-site.lock" || exit
    fi
}

# Sets `mpirun`, an array with the flags that its kind needs.
choose_mpirun() {
    local found
    # mpi4py prefers a library in its own environment, so the launcher must come from there too.
    found=$(PATH=${python%/*}:$PATH && { command -v "${MPIRUN:-mpirun}" || command -v "${MPIRUN:-mpiexec}"; }) ||
        fail "found no ${MPIRUN:-mpirun}; load your site's MPI (WSN_MODULES), name its launcher" \
            "(MPIRUN), or install one: $python -m pip install mpich"
    mpirun=("$found")
    case $("$found" --version 2>&1) in
    *"Open MPI"* | *OpenRTE*)
        mpirun+=(--oversubscribe --bind-to none)
        ((EUID)) || mpirun+=(--allow-run-as-root)
        ;;
    esac
}
