#!/usr/bin/env bash
# Runs wsn_mpi on this machine, under the bundled MPICH. Sets up .venv the first time.
#
#   launch/local.sh [-n RANKS] [options of wsn-mpi]        RANKS is 16 unless given
set -euo pipefail
# shellcheck source=launch/env.sh
source "$(dirname "${BASH_SOURCE[0]}")/env.sh"

ranks=16
options=()
while (($#)); do
    case $1 in
    -n | -np)
        [[ ${2:-} =~ ^[1-9][0-9]*$ ]] || fail "$1 needs the number of ranks, as in: $1 4"
        ranks=$2
        shift
        ;;
    -h | --help)
        printf 'usage: %s [-n RANKS] [options]    runs 16 ranks unless -n is given\n\n' "$0"
        ranks=1
        options+=("$1")
        ;;
    *) options+=("$1") ;;
    esac
    shift
done

make_env "$root/.venv" mpich
# The odd expansion is for the Bash 3.2 of macOS, where an empty array counts as unset.
exec "$root/.venv/bin/mpirun" -n "$ranks" \
    "$root/.venv/bin/python" -m wsn_mpi ${options[@]+"${options[@]}"}
