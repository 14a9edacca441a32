#!/usr/bin/env bash
# Runs wsn_mpi on this machine, under the bundled MPICH. Sets up .venv the first time.
#
#   launch/local.sh [-n RANKS] [command and options of wsn-mpi]
#
# By default RANKS is 16; for sweep and reproduce it is the number of cores.
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

ranks=
take_ranks "$@"
extras=(mpich fast plot data)
case ${options[0]:-} in
design | inspect | report) ranks=1 ;;
sweep | reproduce) ranks=${ranks:-$(cores)} ;;
esac
[[ ${options[0]:-} != reproduce ]] || extras+=(sdp)
if [[ " $* " == *" -h "* || " $* " == *" --help "* || " $* " == *" --help-all "* ]]; then
    usage && echo
    ranks=1
fi

spare_input "$@"
make_env "$venv" "${extras[@]}"
# ${options[@]+...} is for the Bash 3.2 of macOS, where an empty array counts as unset.
exec "$venv/bin/mpirun" -n "${ranks:-16}" \
    "$venv/bin/python" -m wsn_mpi ${options[@]+"${options[@]}"}
