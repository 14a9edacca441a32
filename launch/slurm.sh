#!/usr/bin/env bash
# Runs wsn_mpi as a Slurm job, with one rank for each task. Options before the script's name go to
# sbatch, and options after it go to wsn-mpi.
#
#   sbatch [--ntasks=64 ...] launch/slurm.sh [options of wsn-mpi]
#
#SBATCH --job-name=wsn-mpi
#SBATCH --ntasks=16
#SBATCH --time=00:30:00
set -euo pipefail

if [[ -z ${SLURM_JOB_ID:-} ]]; then
    echo "wsn-mpi: error: this is a batch job; submit it with: sbatch $0" >&2
    exit 2
fi
# Slurm runs a copy of this file, so search for the checkout. scontrol gives the path of the
# original.
submitted=$(scontrol show job "$SLURM_JOB_ID" 2>/dev/null |
    sed -n 's|^ *Command=\(.*\)/launch/[^/]*\.sh.*|\1|p' | head -n 1) || true
for home in "${WSN_HOME:-}" "$(dirname "$0")/.." "$submitted" "${SLURM_SUBMIT_DIR:-}"; do
    [[ ! -f $home/launch/site.sh ]] || break
done
# shellcheck source=launch/site.sh
source "$home/launch/site.sh" || {
    echo "wsn-mpi: error: cannot find the wsn_mpi checkout; set WSN_HOME to it" >&2
    exit 2
}

forget_earlier_launch
load_modules
choose_python
program=("$python" -P -m wsn_mpi)
# Without --export=ALL, a job's `sbatch --export` would hide the modules' variables from the tasks.
srun=(srun --export=ALL --kill-on-bad-exit)
ranks=${SLURM_NTASKS:-1} parts=${SLURM_HET_SIZE:-1} pmis=(pmix pmi2)
if ((parts > 1)); then # a heterogeneous job: by default srun would use only its first part
    srun+=("--het-group=0-$((parts - 1))")
    probe=(--ntasks=1 --nodes=1) probed=$parts # one probe task in each part
    pmis=(pmi2 pmix) # under pmix, srun 22.05 can hang after a heterogeneous step has ended
else
    ((ranks > 1)) || exec "${program[@]}" "$@"
    [[ -z ${SLURM_CPUS_PER_TASK:-} ]] || srun+=("--cpus-per-task=$SLURM_CPUS_PER_TASK")
    probe=(--ntasks=2 "--nodes=$((${SLURM_JOB_NUM_NODES:-1} > 1 ? 2 : 1))") probed=2
fi

# Prints the process management interface (PMI) under which srun's tasks form one MPI job, or
# "mpirun" if there is none. The right PMI depends on how Slurm and the MPI library were built, so
# try each on a small probe job, starting with the site's default.
choose_pmi() {
    local offered pmi said
    offered=$(srun --mpi=list 2>&1) || true
    for pmi in "" "${pmis[@]}" cray_shasta; do
        [[ $offered == *"$pmi"* ]] || continue
        if said=$("${srun[@]}" ${pmi:+"--mpi=$pmi"} "${probe[@]}" \
            "${program[@]}" doctor --json 2>&1 </dev/null) &&
            grep -q "\"ranks\": $probed,\$" <<<"$said"; then
            echo "${pmi:-default}"
            return
        fi
        # If the MPI library is missing, no other PMI or launcher can help, so stop.
        if grep -m 1 "wsn-mpi: error: .*mpi4py" <<<"$said" >&2; then
            return 2
        fi
    done
    echo mpirun
}

pmi=${WSN_PMI:-$(choose_pmi)}
case $pmi in
mpirun)
    ((parts == 1)) || fail "only srun can join the parts of a heterogeneous job, and the ranks" \
        "do not meet under it; submit the job as one part"
    choose_mpirun
    launcher=("${mpirun[@]}" -n "$ranks")
    ;;
default) launcher=("${srun[@]}") ;;
*) launcher=("${srun[@]}" "--mpi=$pmi") ;;
esac
echo "wsn-mpi: launching with ${launcher[*]}" >&2
exec "${launcher[@]}" "${program[@]}" "$@"
