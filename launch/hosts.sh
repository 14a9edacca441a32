#!/usr/bin/env bash
# Runs wsn_mpi on the hosts of a hostfile in either dialect, under MPICH or Open MPI.
#
#   launch/hosts.sh HOSTFILE [-n RANKS] [options of wsn-mpi]     a rank a slot unless -n is given
set -euo pipefail
# shellcheck source=launch/site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"

case ${1:-} in
-h | --help) usage && exit ;;
"" | -*) fail "name a hostfile first, as in: $0 hostfiles/local.mpich" ;;
esac
hostfile=$1
[[ -r $hostfile && ! -d $hostfile ]] || fail "cannot read the hostfile $hostfile; see hostfiles/ for examples"
ranks=
take_ranks "${@:2}"

spare_input "$@"
load_modules
choose_python
choose_mpirun

listed=$("$python" -P -m wsn_mpi.cli.hostfile "$hostfile") || exit
read -r slots hosts <<<"$listed"
flags=(-host "$hosts")
if [[ $mpirun_kind == intel && $hosts != *,* ]]; then
    flags=(-host "${hosts%:*}") # it would take a lone HOST:SLOTS for the host's name
elif [[ $mpirun_kind == open ]]; then
    # Unlike the others, it gives the ranks on other hosts only the variables that it is told to.
    for name in $(compgen -e); do
        case $name in
        OMPI_* | PRTE_* | PMIX_* | PMI_* | SLURM_* | PBS_* | SSH_* | XDG_*) ;; # a launcher's or a host's
        HOST | HOSTNAME | DISPLAY | TMPDIR | PWD | OLDPWD | SHLVL | _ | *[![:alnum:]_]*) ;;
        *) flags+=(-x "$name") ;;
        esac
    done
fi
exec "${mpirun[@]}" "${flags[@]}" -n "${ranks:-$slots}" \
    "$python" -P -m wsn_mpi ${options[@]+"${options[@]}"}
