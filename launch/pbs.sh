#!/usr/bin/env bash
# A PBS job with a rank for each line of its node file. Submit it from the checkout, or set WSN_HOME.
#
#   qsub [-l select=4:ncpus=16:mpiprocs=16:ompthreads=1] [-v WSN_OPTIONS='--seed 3'] launch/pbs.sh
#
#PBS -N wsn-mpi
#PBS -l select=1:ncpus=16:mpiprocs=16:ompthreads=1
#PBS -l walltime=00:30:00
#PBS -V
set -euo pipefail

fail() {
    echo "wsn-mpi: error: $*" >&2
    exit 2
}

[[ -n ${PBS_NODEFILE:-} ]] || fail "this is a batch job; submit it with: qsub $0"
cd "$PBS_O_WORKDIR" # a job starts in the home folder
hosts=${WSN_HOME:-.}/launch/hosts.sh
[[ -f $hosts ]] || fail "cannot find the wsn_mpi checkout; set WSN_HOME to it"

# qsub passes no arguments to a script. xargs splits words and quotes, and runs none of them.
words=$(xargs printf '%s\n' <<<"${WSN_OPTIONS:-}") || fail "WSN_OPTIONS has an unmatched quote"
options=()
while IFS= read -r word; do
    [[ -z $word ]] || options+=("$word")
done <<<"$words"
exec bash "$hosts" "$PBS_NODEFILE" ${options[@]+"${options[@]}"} "$@"
