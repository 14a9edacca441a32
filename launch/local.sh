#!/usr/bin/env bash
# Runs wsn_mpi on this machine, under the bundled MPICH. Sets up .venv the first time.
#
#   launch/local.sh [-n RANKS] [options of wsn-mpi]        RANKS is 16 unless given
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

ranks=16
take_ranks "$@"
if [[ " $* " == *" -h "* || " $* " == *" --help "* ]]; then
    usage && echo
    ranks=1
fi

make_env "$root/.venv" mpich
# The odd expansion is for the Bash 3.2 of macOS, where an empty array counts as unset.
exec "$root/.venv/bin/mpirun" -n "$ranks" \
    "$root/.venv/bin/python" -m wsn_mpi ${options[@]+"${options[@]}"}
