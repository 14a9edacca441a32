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

# sbatch passes on the environment of the shell that called it. If that was itself a task of srun
# or mpirun, its rank and size would be taken for this job's.
forget_earlier_launch() {
    local name
    # srun sets these for its tasks, but also reads them as options.
    [[ -z ${SLURM_STEP_ID:-} ]] || unset "${!SLURM_CPU_BIND@}"
    if [[ ${SLURM_JOB_ID_HET_GROUP_0:-} != "${SLURM_JOB_ID:-}" ]]; then # another job's parts
        for name in "${!SLURM_@}"; do
            [[ $name != *_HET_* && $name != *_PACK_* ]] || unset "$name"
        done
    fi
    for name in "${!PMI_@}" "${!PMIX_@}" "${!OMPI_COMM_WORLD_@}" "${!MPI_LOCAL@}" \
        "${!SLURM_STEP@}" "${!SLURM_PTY_@}"; do
        case $name in
        PMI_FD | PMI_JOBID | PMI_RANK | PMI_SIZE | PMI_PORT | PMI_ID) unset "$name" ;;
        PMI_* | PMIX_MCA_*) ;; # the site's settings
        *) unset "$name" ;;
        esac
    done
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

# Sets `mpirun`, an array with the flags that its kind needs, and `mpirun_kind`.
# shellcheck disable=SC2030,SC2031,SC2034
choose_mpirun() {
    local found
    # mpi4py prefers a library in its own environment, so the launcher must come from there too.
    found=$(PATH=${python%/*}:$PATH && { command -v "${MPIRUN:-mpirun}" || command -v "${MPIRUN:-mpiexec}"; }) ||
        fail "found no ${MPIRUN:-mpirun}; load your site's MPI (WSN_MODULES), name its launcher" \
            "(MPIRUN), or install one: $python -m pip install mpich"
    mpirun=("$found") mpirun_kind=other
    [[ :$PATH: == *":${found%/*}:"* ]] || PATH=${found%/*}:$PATH # Intel's looks for its parts there
    case $("$found" --version 2>&1) in
    *"Intel(R) MPI"*) mpirun_kind=intel ;;
    *"Open MPI"* | *OpenRTE*)
        mpirun+=(--oversubscribe --bind-to none)
        ((EUID)) || mpirun+=(--allow-run-as-root)
        mpirun_kind=open
        ;;
    esac
}
