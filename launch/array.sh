#!/usr/bin/env bash
# Runs a sweep as a job array, under Slurm or PBS. Each task runs its share of the trials in one
# process, and the last task to finish writes the tables. To resume a sweep, submit it again, with
# any number of tasks.
#
#   sbatch --array=1-20 launch/array.sh --vary nodes=8,16 --trials 300 --out study
#   qsub -J 1-20 -v WSN_TASKS=20,WSN_OPTIONS='--config study.toml' launch/array.sh
#
# Submit the job from the checkout, or set WSN_HOME to the checkout. qsub -v splits its value at
# commas, so if an option contains a comma, export WSN_OPTIONS instead.
#
#SBATCH --job-name=wsn-mpi
#SBATCH --ntasks=1
#SBATCH --time=00:30:00
#PBS -N wsn-mpi
#PBS -l select=1:ncpus=1
#PBS -l walltime=00:30:00
#PBS -r y
#PBS -V
set -euo pipefail

task=${SLURM_ARRAY_TASK_ID:-${PBS_ARRAY_INDEX:-${PBS_ARRAYID:-}}}
[[ -n ${SLURM_ARRAY_TASK_ID:-} ]] || cd "${PBS_O_WORKDIR:-.}" # PBS starts in the home folder
# The scheduler runs a copy of this file, so search for the checkout. Slurm records the path of the
# original.
job=$(scontrol show job "${SLURM_JOB_ID:-none}" 2>/dev/null) || true
submitted=$(grep -o -m 1 '/.*/launch/array' <<<"$job") || true
for home in "${WSN_HOME:-}" "$(dirname "$0")/.." "${submitted%/launch/array}" .; do
    [[ ! -f $home/launch/site.sh ]] || break
done
# shellcheck source=launch/site.sh
source "$home/launch/site.sh" || {
    echo "wsn-mpi: error: cannot find the wsn_mpi checkout; set WSN_HOME to it" >&2
    exit 2
}

[[ -n $task ]] || fail "this is a job array; submit it with: sbatch --array=1-20 $0"
tasks=${WSN_TASKS:-}
if [[ -z $tasks ]]; then
    first=${SLURM_ARRAY_TASK_MIN:-0} tasks=${SLURM_ARRAY_TASK_COUNT:-0}
    ((${SLURM_ARRAY_TASK_MAX:-0} - first + 1 == tasks)) ||
        fail "cannot tell this task's share; number the tasks from 1, and set WSN_TASKS to the last"
    task=$((task - first + 1))
fi

forget_earlier_launch
take_options
[[ ${1:-} != sweep ]] || shift
load_modules
choose_python
exec "$python" -P -m wsn_mpi sweep --task "$task/$tasks" ${options[@]+"${options[@]}"} "$@"
